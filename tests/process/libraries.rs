//! Which libraries are a rank's own, and when.

use throng_testkit::{Build, Program};

use crate::{assert_holds_anywhere, build, program};

/// A library that others know by this name, which is also a file beside it.
fn library(source: &str, name: &str, flag: &str) -> Program {
    let built = build(source)
        .flag("-shared")
        .flag("-fPIC")
        .flag(format!("-Wl,-soname,{name}"))
        .flag(flag)
        .for_mpich()
        .finish();
    let _ = std::os::unix::fs::symlink(built.path(), built.path().with_file_name(name));
    built
}

fn linked_to(libraries: &[Program]) -> Build {
    libraries.iter().fold(build("loading.c").flag("-Wl,--no-as-needed"), |build, library| {
        build.flag(library.path()).flag(format!("-Wl,-rpath,{}", library.path().parent().unwrap().display()))
    })
}

#[test]
fn a_name_that_begins_like_a_shared_one_is_private() {
    assert_holds_anywhere(&linked_to(&[library("counter.c", "libeventlog.so", "-g")]).finish(), "linked");
}

#[test]
fn constructors_are_withheld_when_another_library_starts_first() {
    let libraries =
        [library("counter.c", "libcount.so", "-g"), library("counter.c", "libfirst.so", "-Wl,-z,initfirst")];
    let native = linked_to(&libraries).for_mpich().finish();
    assert_eq!(native.run(3).under_throng().arg("linked").succeed().stdout, "linked ok\n");
}

#[test]
fn a_library_that_is_loaded_again_starts_afresh() {
    let library = library("counter.c", "libcount.so", "-g");
    for program in [build("loading.c").for_mpich().finish().run(2), program("loading.c").run(100)] {
        assert_eq!(program.arg("again").arg(library.path()).succeed().stdout, "again ok\n");
    }
}

#[test]
fn a_fortran_runtime_that_is_loaded_late_is_private() {
    let plugin = library("plugin.f90", "libplugin.so", "-g");
    assert_eq!(
        program("loading.c").run(100).arg("fortran").arg(plugin.path()).succeed().stdout,
        "fortran ok\n"
    );
}

#[test]
fn a_device_runtime_needs_a_process_for_each_rank() {
    let driver = library("counter.c", "libcuda.so.1", "-g");
    let run = || linked_to(std::slice::from_ref(&driver)).finish().run(3).arg("linked");
    run().finish().expect_status(1).expect_stderr(&["libcuda.so.1", "--isolate"]);
    let idle = linked_to(std::slice::from_ref(&driver)).finish().run(3).arg("never_called");
    assert_eq!(idle.succeed().stdout, "never_called ok\n");
    assert_eq!(run().option("isolate", "").succeed().stdout, "linked ok\n");
    let late = program("loading.c").run(3).arg("again").arg(driver.path()).finish();
    late.expect_status(1).expect_stderr(&["rank 0", "libcuda.so.1", "--isolate"]);
}

#[test]
fn address_sanitizer_finds_real_errors_only() {
    let program = build("sanitized.c").flag("-fsanitize=address").finish();
    assert_holds_anywhere(&program, "clean");
    let outcome =
        program.run(100).arg("overrun").finish().expect_stderr(&["stack-buffer-overflow", "descend"]);
    assert_ne!(outcome.status, 0);
}
