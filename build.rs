//! `cargo install` keeps only executables, so for it the library and headers are built here and carried
//! inside `throng`. Every other build leaves them beside it, and the bundle empty. The small libraries that stand in
//! for other MPIs', and the empty program in which a replay runs, are always carried.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-env-changed=THRONG_BUNDLE");
    let out = PathBuf::from(variable("OUT_DIR"));
    #[cfg(feature = "command")]
    build_stand_ins(&out);
    let files = if wants_bundle() { build_library(&out.join("bundle")) } else { Vec::new() };

    let mut digest = DefaultHasher::new();
    let mut entries = String::new();
    for (name, path) in files {
        fs::read(&path).expect("a file of the bundle is readable").hash(&mut digest);
        entries += &format!("({name:?}, include_bytes!({path:?})),");
    }
    let source = format!(
        "static BUNDLE: &[(&str, &[u8])] = &[{entries}];\nconst BUNDLE_DIGEST: u64 = {};\n",
        digest.finish()
    );
    fs::write(out.join("bundle.rs"), source).expect("OUT_DIR is writable");
}

fn variable(name: &str) -> String {
    env::var(name).expect("cargo sets it for build scripts")
}

#[cfg(feature = "command")]
fn build_stand_ins(out: &Path) {
    let libraries = [
        ("open_mpi_core", throng_api::open_mpi::core_stand_in(), None),
        ("open_mpi_bindings", throng_api::open_mpi::bindings_stand_in(), None),
        ("standard_names", throng_api::symbols::names_only(), Some(throng_api::Abi::Standard.libraries()[0])),
    ];
    let empty = out.join("empty_program");
    fs::write(empty.with_extension("c"), "int main(void) { return 2; }\n").expect("OUT_DIR is writable");
    let mut compiler = cc::Build::new().debug(false).get_compiler().to_command();
    let status = compiler.arg("-s").arg(empty.with_extension("c")).arg("-o").arg(&empty).status();
    assert!(status.expect("the C compiler can be run").success(), "the program for replays did not build");
    for (name, assembly, soname) in libraries {
        let source = out.join(name).with_extension("s");
        fs::write(&source, assembly).expect("OUT_DIR is writable");
        let mut compiler = cc::Build::new().debug(false).get_compiler().to_command();
        compiler
            .args(["-shared", "-nostdlib", "-s"])
            .args(soname.map(|soname| format!("-Wl,-soname,{soname}")));
        let status = compiler.arg(&source).arg("-o").arg(source.with_extension("so")).status();
        assert!(status.expect("the C compiler can be run").success(), "{name}.so did not build");
    }
}

fn wants_bundle() -> bool {
    if let Ok(choice) = env::var("THRONG_BUNDLE") {
        return choice == "1";
    }
    // Cargo does not tell a build script that it is installing, but its command line does.
    let cargo =
        fs::read(format!("/proc/{}/cmdline", std::os::unix::process::parent_id())).unwrap_or_default();
    let installing = cargo.split(|&byte| byte == 0).any(|word| word == b"install");
    // A model that merely depends on this crate needs no MPI library.
    installing && option_env!("CARGO_PRIMARY_PACKAGE").is_some()
}

/// Returns each file's place under an install prefix, and where it is now.
fn build_library(target_folder: &Path) -> Vec<(String, PathBuf)> {
    for source in ["Cargo.lock", "bridge", "capi", "crates"] {
        println!("cargo::rerun-if-changed={source}");
    }
    let release = variable("PROFILE") == "release";
    let mut cargo = Command::new(variable("CARGO"));
    cargo.args(["build", "--locked", "--package", "throng-capi", "--target-dir"]).arg(target_folder);
    cargo.args(release.then_some("--release"));
    // The outer cargo holds the lock on its own folders.
    cargo.env("CARGO_BUILD_BUILD_DIR", target_folder).env_remove("CARGO_BUILD_TARGET");
    assert!(cargo.status().expect("cargo can be run").success(), "libthrong.so did not build");

    let built = target_folder.join(if release { "release" } else { "debug" });
    let headers = fs::read_dir(built.join("include")).expect("the library's build writes the headers");
    let mut files: Vec<_> = headers
        .map(|entry| entry.expect("the headers can be listed"))
        .map(|entry| (format!("include/{}", entry.file_name().display()), entry.path()))
        .collect();
    files.push(("lib/libthrong.so".to_owned(), built.join("libthrong.so")));
    files.sort();
    files
}
