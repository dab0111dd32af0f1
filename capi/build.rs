//! Generates the entry points from the API table, and the headers beside the library.

use std::path::{Path, PathBuf};
use std::{env, fs};

use throng_api::{Abi, rust_source, symbols};

fn main() {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    write(&out.join("abi.rs"), &rust_source::abi_rs());
    write(&out.join("entries.rs"), &rust_source::entries_rs());

    let stubs = symbols::stubs();
    write(&out.join("stubs.s"), &symbols::assembly(&stubs));
    write(&out.join("stubs.map"), &symbols::version_script(&stubs));
    cc::Build::new()
        .file(out.join("stubs.s"))
        .file("src/entry/trampoline.s")
        .link_lib_modifier("+whole-archive")
        .compile("stubs");
    // A second version script needs lld, which is rustc's own linker on this target.
    println!("cargo::rustc-cdylib-link-arg=-Wl,--version-script={}", out.join("stubs.map").display());
    // With a name of its own, a preloaded copy stands in for the one that a program was linked to.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libthrong.so");
    // Initialised before the program's libraries, it can keep their constructors for the ranks.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,initfirst");
    println!("cargo::rerun-if-changed=src/entry/trampoline.s");

    // OUT_DIR is <profile>/build/<package>/out, and the library lands in <profile>.
    let include = out.ancestors().nth(3).expect("OUT_DIR is inside the profile's folder").join("include");
    fs::create_dir_all(&include).expect("the target folder is writable");
    for (name, text) in throng_api::include_files(Abi::Mpich) {
        write(&include.join(name), &text);
    }
}

/// Leaves an unchanged file alone, so that programs built against it stay up to date.
fn write(path: &Path, text: &str) {
    if fs::read_to_string(path).is_ok_and(|old| old == text) {
        return;
    }
    fs::write(path, text).unwrap_or_else(|error| panic!("cannot write {}: {error}", path.display()));
}
