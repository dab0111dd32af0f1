//! Which objects belong to the program, and which serve all ranks alike.

use super::elf::Object;

/// They keep one state for all ranks, but make their calls for the rank that is running.
const LANGUAGE_RUNTIMES: &[&str] = &["libstdc++", "libc++", "libc++abi", "libgfortran"];

/// Other libraries with one state for all ranks. Whatever they depend on is shared with them.
const SHARED: &[&[&str]] = &[
    // The C library and the compilers' own.
    &[
        "ld-linux-x86",
        "linux-vdso",
        "libc",
        "libm",
        "libmvec",
        "libdl",
        "librt",
        "libpthread",
        "libutil",
        "libanl",
    ],
    &["libgcc_s", "libatomic", "libunwind", "libunwind-x86_64", "libquadmath"],
    &[
        "libasan",
        "libubsan",
        "liblsan",
        "libtsan",
        "libclang_rt.asan-x86_64",
        "libclang_rt.ubsan_standalone-x86_64",
    ],
    // MPI libraries, and what a native one may load later and use between ranks.
    &[
        "libthrong",
        "libmpi",
        "libmpich",
        "libmpichfort",
        "libmpichcxx",
        "libmpifort",
        "libmpicxx",
        "libmpi_abi",
    ],
    &["libmpi_mpifh", "libmpi_usempi", "libmpi_usempif08", "libmpi_usempi_ignore_tkr"],
    &["libhwloc", "libnuma", "libevent", "libevent_core", "libevent_pthreads", "libz", "libudev", "libxml2"],
    // Allocators: Throng's own heap is in them.
    &[
        "libjemalloc",
        "libtcmalloc",
        "libtcmalloc_minimal",
        "libtcmalloc_and_profiler",
        "libmimalloc",
        "libtbbmalloc_proxy",
    ],
    // Megabytes of state that HDF5 and NetCDF bring along for remote files.
    &["libcurl", "libcurl-gnutls", "libssl", "libcrypto", "libgnutls"],
];

/// Their state is partly in the kernel and on a device, where it cannot be swapped.
const DEVICE_RUNTIMES: &[&str] =
    &["libcuda", "libcudart", "libamdhip64", "libhsa-runtime64", "libOpenCL", "libze_loader"];

/// A library's name without its versions: `libevent_core` for `libevent_core-2.1.so.7`.
fn stem(name: &[u8]) -> &str {
    let mut stem = str::from_utf8(name).unwrap_or_default().split(".so").next().unwrap_or_default();
    // Python's wheels add a digest to the libraries that they bring.
    let is_version = |part: &str| {
        part.contains(|letter: char| letter.is_ascii_digit())
            && part.chars().all(|letter| {
                letter.is_ascii_digit() || letter == '.' || (part.len() >= 8 && letter.is_ascii_hexdigit())
            })
    };
    while let Some((rest, _)) = stem.rsplit_once('-').filter(|(_, last)| is_version(last)) {
        stem = rest;
    }
    stem
}

/// Whether the user may name this library although the program does not link it. Any other is taken for a slip.
pub fn may_be_shared_late(name: &str) -> bool {
    const BLAS: &[&str] =
        &["libopenblas", "libscipy_openblas", "libblas", "liblapack", "libblis", "libflexiblas", "libmkl"];
    DEVICE_RUNTIMES.iter().chain(BLAS).any(|known| name.starts_with(known))
}

pub fn is_language_runtime(object: &Object) -> bool {
    LANGUAGE_RUNTIMES.contains(&stem(object.name()))
}

pub fn is_fortran_runtime(object: &Object) -> bool {
    stem(object.name()) == "libgfortran"
}

pub fn is_device_runtime(object: &Object) -> bool {
    DEVICE_RUNTIMES.contains(&stem(object.name()))
}

pub fn is_runtime(object: &Object) -> bool {
    object.is_throng()
        || is_language_runtime(object)
        || is_device_runtime(object)
        || SHARED.iter().any(|names| names.contains(&stem(object.name())))
}

/// The positions of `roots` and all that they need, each after its dependencies.
pub fn closure(objects: &[Object], roots: impl IntoIterator<Item = usize>) -> Vec<usize> {
    fn visit(objects: &[Object], position: usize, seen: &mut [bool], order: &mut Vec<usize>) {
        if std::mem::replace(&mut seen[position], true) {
            return;
        }
        // The dynamic linker starts libraries that do not depend on each other last to first.
        for name in objects[position].needed().collect::<Vec<_>>().into_iter().rev() {
            if let Some(needed) = objects.iter().position(|object| object.answers_to(name)) {
                visit(objects, needed, seen, order);
            }
        }
        order.push(position);
    }
    let (mut seen, mut order) = (vec![false; objects.len()], Vec::new());
    roots.into_iter().for_each(|root| visit(objects, root, &mut seen, &mut order));
    order
}

/// The positions of the objects chosen by `is_shared`, and of all that they need.
pub fn shared(objects: &[Object], is_shared: impl Fn(&Object) -> bool) -> Vec<usize> {
    closure(objects, (1..objects.len()).filter(|&position| is_shared(&objects[position])))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_loses_its_versions_and_nothing_else() {
        let names = [
            ("libevent_core-2.1.so.7", "libevent_core"),
            ("libeventlog.so", "libeventlog"),
            ("libgfortran-040039e1-0352e75f.so.5.0.0", "libgfortran"),
            ("libc-2.31.so", "libc"),
            ("libc-client.so.2007e", "libc-client"),
            ("libm-3d.so", "libm-3d"),
            ("ld-linux-x86-64.so.2", "ld-linux-x86"),
        ];
        names.iter().for_each(|(name, expected)| assert_eq!(stem(name.as_bytes()), *expected));
    }
}
