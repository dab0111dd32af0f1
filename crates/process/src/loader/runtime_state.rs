//! Variables of the shared runtimes that are nevertheless private to each rank.
//!
//! They are swapped like the program's own, and only if the program uses them.

use std::collections::BTreeSet;
use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;

use super::elf::{self, Object};
use super::{any_definition, ownership};
use crate::instance_cell::InstanceCell;
use crate::interpose::{environment, input, streams};
use crate::{globals, threads};

const GETOPT: [&CStr; 4] = [c"optind", c"opterr", c"optopt", c"optarg"];
/// What a program can change only if it names it. The streams have their flags, error states and buffer pointers.
const BY_NAME: [&CStr; 16] = [
    c"stdin",
    c"stdout",
    c"stderr",
    c"signgam",
    c"_ZSt4cout",
    c"_ZSt4cerr",
    c"_ZSt4clog",
    c"_ZSt3cin",
    c"_ZSt5wcout",
    c"_ZSt5wcerr",
    c"_ZSt5wclog",
    c"_ZSt4wcin",
    c"_ZNSt3__14coutE",
    c"_ZNSt3__14cerrE",
    c"_ZNSt3__14clogE",
    c"_ZNSt3__13cinE",
];
const RTLD_DL_SYMENT: c_int = 1;

/// The variables that are private by now.
static ADDED: InstanceCell<BTreeSet<usize>> = InstanceCell::new(BTreeSet::new());
static CXX_DATA: InstanceCell<Vec<Range<usize>>> = InstanceCell::new(Vec::new());
static FOUND_SETTINGS: InstanceCell<Vec<&str>> = InstanceCell::new(Vec::new());

/// Whether a variable that the linker copied into the executable may stay there, among the program's own.
pub fn claim_copy(name: &CStr, address: usize) -> bool {
    BY_NAME.contains(&name) && ADDED.with(|added| added.insert(address))
}

/// The C++ streams must be built, and lead to the ranks' output, before their first contents are taken.
pub fn prepare_streams() {
    if let Some(construct) =
        any_definition(c"_ZNSt8ios_base4InitC1Ev").filter(|&code| !super::is_private(code))
    {
        // SAFETY: the constructor of `std::ios_base::Init`, an empty class. It builds the streams once.
        unsafe { std::mem::transmute::<usize, extern "C" fn(&mut u8)>(construct)(&mut 0) };
    }
    // From GCC 13 on the library has built them by itself, on the streams that the process started with.
    for word in cxx_words() {
        // SAFETY: the library's own data, in which such a pointer can only be a stream's.
        unsafe { streams::replacement_of(*word).inspect(|&replacement| *word = replacement) };
    }
}

fn cxx_runtimes() -> impl Iterator<Item = Object> {
    elf::loaded()
        .into_iter()
        .filter(|object| ownership::is_language_runtime(object) && !ownership::is_fortran_runtime(object))
}

pub fn is_in_cxx_runtime(address: usize) -> bool {
    CXX_DATA.with(|data| data.iter().any(|range| range.contains(&address)))
}

fn cxx_words() -> Vec<*mut usize> {
    cxx_runtimes().flat_map(|runtime| runtime.data_words()).collect()
}

/// Makes private what these objects of the program use.
pub fn make_private(objects: &[Object]) {
    let imports = |is_wanted: &dyn Fn(&[u8]) -> bool| {
        objects.iter().any(|object| object.imports().any(|name| is_wanted(name.to_bytes())))
    };
    if imports(&|name| name.starts_with(b"getopt") || name == b"__posix_getopt") {
        GETOPT.into_iter().for_each(add_named);
    }
    if imports(&input::reads_standard_input) {
        add(input::set_up(), size_of::<input::File>());
    }
    if imports(&|name| name == b"environ" || name == b"__environ") {
        environment::note_direct_reader();
    }
    prepare_streams();
    let named = objects.iter().flat_map(Object::imports).filter(|name| BY_NAME.contains(name));
    named.collect::<BTreeSet<_>>().into_iter().for_each(add_named);
    CXX_DATA.set(
        cxx_runtimes().flat_map(|runtime| runtime.data(Vec::new())).map(|region| region.range).collect(),
    );
    // Its thread-local data has the exceptions in flight, and the arguments of `std::call_once`.
    for runtime in cxx_runtimes() {
        threads::on_main_thread(|| {
            runtime.thread_data().into_iter().for_each(|data| add(Some(data.range.start), data.range.len()))
        });
    }
}

fn add_named(name: &CStr) {
    let address = any_definition(name);
    add(address, address.map_or(0, size_of_variable));
}

fn add(address: Option<usize>, len: usize) {
    if let Some(address) = address.filter(|&address| ADDED.with(|added| added.insert(address))) {
        // SAFETY: a variable of a runtime. If it was copied into the executable, it was left out there.
        globals::with(|globals| unsafe { globals.add((address..address + len).into()) });
    }
}

/// Runs `store`, and makes private the word of the C++ runtime that it changes to `value`.
pub fn make_private_where_stored(
    setting: &'static str,
    value: usize,
    store: impl FnOnce() -> usize,
) -> usize {
    if FOUND_SETTINGS.with(|found| found.contains(&setting)) {
        return store();
    }
    let mut words = cxx_words();
    // SAFETY: the library's own data. The word has its old value only while that is taken for every rank's first.
    unsafe {
        words.retain(|&word| *word != value);
        let (before, result) = (words.iter().map(|&word| *word).collect::<Vec<_>>(), store());
        for (word, before) in words.into_iter().zip(before).filter(|&(word, _)| *word == value) {
            word.write_volatile(before);
            add(Some(word as usize), size_of::<usize>());
            word.write_volatile(value);
            FOUND_SETTINGS.with(|found| found.push(setting));
        }
        result
    }
}

fn size_of_variable(address: usize) -> usize {
    let mut symbol: *mut c_void = std::ptr::null_mut();
    // SAFETY: both results are writable, and the second is a symbol-table entry or null.
    unsafe {
        libc::dladdr1(address as _, &mut std::mem::zeroed(), &raw mut symbol, RTLD_DL_SYMENT);
        symbol.cast::<libc::Elf64_Sym>().as_ref().map_or(0, |symbol| symbol.st_size as usize)
    }
}
