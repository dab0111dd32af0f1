//! The three Fortran bindings.

use std::fs;
use std::path::PathBuf;

use throng_testkit::*;

fn program(name: &str) -> PathBuf {
    repository("tests/programs/fortran").join(name)
}

/// Real MPICH prints what Throng does, whether the program was compiled for Throng or is MPICH's own binary.
#[track_caller]
fn assert_agrees_with_mpich(build: impl Fn() -> Build) {
    let (ours, theirs) = (build().finish(), build().for_mpich().finish());
    let expected = theirs.run(3).succeed();
    assert!(expected.sorted_lines().len() >= 3, "{expected}");
    for run in [ours.run(3), ours.run(3).instances(2), theirs.run(3).under_throng()] {
        let outcome = run.succeed();
        assert_eq!(outcome.sorted_lines(), expected.sorted_lines(), "{outcome}");
        assert!(!outcome.stderr.contains("WRONG"), "{outcome}");
    }
}

#[test]
fn mpif_h_in_fixed_form() {
    assert_agrees_with_mpich(|| Build::new(program("fixed_form.f")));
}

#[test]
fn the_mpi_module_with_callbacks() {
    assert_agrees_with_mpich(|| Build::new(program("callbacks.f90")));
}

#[test]
fn the_mpi_f08_module() {
    assert_agrees_with_mpich(|| Build::new(program("modern.f90")).flag("-O2"));
}

#[test]
fn c_and_fortran_share_handles_and_attributes() {
    assert_agrees_with_mpich(|| Build::new(program("mixed.f90")).source(program("mixed.c")));
}

#[test]
fn array_sections_work_in_every_kind_of_call() {
    let sections = Build::new(program("sections.f90")).flag("-O1").finish();
    for instances in [1, 2] {
        assert_eq!(sections.run(3).instances(instances).succeed().stdout, "sections agree\n".repeat(3));
    }
}

#[test]
fn c_pointers_typed_handles_profiling_and_throngs_own_calls() {
    let outcome = Program::build(program("beyond_mpich.f90")).run(1).succeed();
    assert_eq!(outcome.stdout, "profiled\nT 31 T F T\n2.5 1099511627777\nT\n");
}

#[test]
fn a_ring_of_many_ranks() {
    let outcome = Build::new(program("ring.f90")).flag("-O2").finish().run(20_000).succeed();
    assert_eq!(outcome.stdout, "20000 ranks hold the right token\n");
}

#[test]
fn the_modules_check_arguments() {
    let folder = tempdir().unwrap();
    for (module, call) in [("mpi", "MPI_Barrier(MPI_COMM_WORLD)"), ("mpi_f08", "MPI_Barrier(MPI_INTEGER)")] {
        fs::write(folder.path().join("wrong.f90"), format!("use {module}\ncall {call}\nend\n")).unwrap();
        execute(throng().args(["fc", "-c", "wrong.f90"]).current_dir(&folder))
            .expect_status(1)
            .expect_stderr(&["MPI_Barrier"]);
    }
}

#[test]
fn another_compiler_gets_its_own_modules_in_the_cache() {
    // A compiler that says it has another version.
    let folder = tempdir().unwrap();
    fs::write(
        folder.path().join("other"),
        "case $1 in -dumpfullversion) echo 99 ;; *) exec gfortran \"$@\" ;; esac\n",
    )
    .unwrap();
    let compiler = format!("sh {}", folder.path().join("other").display());
    let wrapper = |words: &[&str]| {
        let mut command = throng();
        command.arg("fc").args(words).env("THRONG_FC", &compiler).env("XDG_CACHE_HOME", folder.path());
        execute(command.current_dir(&folder)).expect_status(0).stdout
    };
    std::thread::scope(|scope| {
        for output in ["first", "second"] {
            scope.spawn(move || wrapper(&[program("ring.f90").to_str().unwrap(), "-o", output]));
        }
    });
    assert!(
        wrapper(&["-showme:incdirs"]).starts_with(folder.path().join("throng/fortran-").to_str().unwrap())
    );
    assert_eq!(
        Program::at(folder.path().join("second")).run(4).succeed().stdout,
        "4 ranks hold the right token\n"
    );
}

#[test]
fn the_liberties_of_old_programs_compile() {
    assert_eq!(Program::build("tests/programs/fortran/lax.f90").run(2).succeed().stdout, "30\n30\n");
}
