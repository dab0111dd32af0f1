//! The C interface, its agreement with MPICH's ABI, the compiler wrappers and `throng check`.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use throng_testkit::*;

fn program(name: &str) -> PathBuf {
    repository("tests/programs/bindings").join(name)
}

fn stdout_of(command: &mut Command) -> String {
    execute(command).expect_status(0).stdout
}

#[track_caller]
fn assert_sums(executable: impl Into<PathBuf>) {
    assert_eq!(Program::at(executable).run(100).succeed().stdout, "sum 4950\n");
}

#[test]
fn addresses_and_layouts_are_those_of_mpich() {
    let addresses = "BOTTOM IN_PLACE STATUS_IGNORE STATUSES_IGNORE ERRCODES_IGNORE ARGV_NULL COMM_NULL_COPY_FN T_CB_REQUIRE_THREAD_SAFE";
    let mut values: Vec<_> = addresses.split(' ').map(|name| format!("MPI_{name}")).collect();
    let types = "Status F08_status Aint Count Offset Fint File Comm Datatype Request Session";
    values.extend(types.split(' ').map(|name| format!("sizeof(MPI_{name})")));
    values.extend(["SOURCE", "TAG", "ERROR"].map(|field| format!("offsetof(MPI_Status, MPI_{field})")));
    let prints: String =
        values.iter().map(|value| format!("printf(\"{value} %ld\\n\", (long)({value}));\n")).collect();

    let folder = tempdir().unwrap();
    let source = folder.path().join("values.c");
    fs::write(
        &source,
        format!("#include <mpi.h>\n#include <stddef.h>\n#include <stdio.h>\nint main(void) {{\n{prints}}}\n"),
    )
    .unwrap();
    let [ours, theirs] = [wrapper("throngcc"), "mpicc.mpich".into()].map(|compiler| {
        stdout_of(Command::new(compiler).arg(&source).current_dir(&folder));
        stdout_of(&mut Command::new(folder.path().join("a.out")))
    });
    assert_eq!(ours.lines().count(), values.len());
    ours.lines().zip(theirs.lines()).for_each(|(ours, theirs)| assert_eq!(ours, theirs));
}

#[test]
fn prototypes_agree_with_those_of_mpich() {
    let header = fs::read_to_string(profile_folder().join("include/mpi.h")).unwrap();
    // MPICH has macros for handle conversions, and lacks a `const` of the standard's in one call.
    let differs = |line: &str| ["2f(", "2c(", "Pready_list"].iter().any(|part| line.contains(part));
    let is_prototype = |line: &&str| line.ends_with(");") && !line.starts_with([' ', 't']) && !differs(line);
    let prototypes: Vec<_> = header.lines().filter(is_prototype).collect();
    assert!(prototypes.len() > 1000);
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("again.c"), format!("#include <mpi.h>\n{}\n", prototypes.join("\n")))
        .unwrap();
    stdout_of(Command::new("mpicc.mpich").args(["-fsyntax-only", "again.c"]).current_dir(&folder));
}

#[test]
fn every_standard_symbol_of_mpich_is_exported() {
    let exported = |library: &Path| -> BTreeSet<String> {
        let listing = stdout_of(Command::new("nm").args(["-D", "--defined-only"]).arg(library));
        listing.lines().filter_map(|line| line.split(' ').next_back().map(str::to_owned)).collect()
    };
    let mpich = |name: &str| {
        exported(stdout_of(Command::new("gcc").arg(format!("-print-file-name={name}"))).trim().as_ref())
    };
    let in_c =
        mpich("libmpich.so").into_iter().filter(|name| name.starts_with("MPI_") || name.starts_with("PMPI_"));
    let is_call = |name: &String| {
        ["mpi_", "pmpi_", "pmpir_"].iter().any(|start| name.starts_with(start)) && name.ends_with('_')
    };
    let extensions =
        ["_delete_error_", "_fn_", "_comm_agree", "_comm_failure", "_comm_revoke", "_comm_shrink", "_query_"];
    let in_fortran = mpich("libmpichfort.so").into_iter().filter(is_call);
    let ours = exported(&library());
    let is_missing =
        |name: &String| !ours.contains(name) && !extensions.iter().any(|part| name.contains(part));
    assert_eq!(in_c.chain(in_fortran).filter(is_missing).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn headers_are_clean_in_old_and_new_dialects() {
    for (language, standard) in [("c", "c89"), ("c", "c17"), ("c++", "c++98"), ("c++", "c++20")] {
        let mut compiler = throng();
        compiler.args(["cc", "-fsyntax-only", "-Wall", "-Wextra", "-pedantic", "-Werror", "-x", language]);
        let headers = ["include/mpi.h", "include/throng.h"].map(|header| profile_folder().join(header));
        stdout_of(compiler.arg(format!("-std={standard}")).args(headers));
    }
}

#[test]
fn values_cross_the_interface_as_under_mpich() {
    assert_same_as_mpich(program("conversions.c"), 2);
}

#[test]
fn the_calls_that_came_after_mpi_4_0() {
    let source = || Build::new(program("newer_calls.c"));
    let (ours, standard) = (source().finish(), source().flag("-mpi-abi").finish());
    for run in [ours.run(2), ours.run(2).instances(2), standard.run(2)] {
        assert_eq!(run.succeed().stdout, "ok\nok\n");
    }
}

#[test]
fn objects_compiled_for_mpich_relink() {
    let folder = tempdir().unwrap();
    for (source, linker) in [("sum.c", "cc"), ("sum.cpp", "cxx"), ("sum.f90", "fc")] {
        let object = Build::new(program(source)).for_mpich().flag("-c").finish();
        stdout_of(
            throng().arg(linker).arg(object.path()).args(["-lmpich", "-o", "sum"]).current_dir(&folder),
        );
        assert_sums(folder.path().join("sum"));
    }
}

#[test]
fn a_profiling_tool_sees_the_programs_calls_and_no_others() {
    let shared = Build::new(program("profiler.c")).flag("-shared").flag("-fPIC").finish();
    let sum = || Build::new(program("sum.c"));
    for profiled in [sum().source(program("profiler.c")), sum().flag(shared.path())] {
        let outcome = profiled.finish().run(2).succeed();
        assert_eq!(outcome.sorted_lines(), ["profiled 2 and 1", "profiled 2 and 1", "sum 1"]);
    }
}

#[test]
fn an_unsupported_call_links_and_raises_its_name() {
    let unsupported = Program::build(program("unsupported.c"));
    assert_eq!(unsupported.run(1).succeed().stdout, "unsupported 1\n");
    let fatal = unsupported.run(1).arg("fatal").finish().expect_status(1);
    fatal.expect_stderr(&["rank 0", "MPI_Open_port", "MPI_ERR_UNSUPPORTED_OPERATION"]);
}

#[test]
fn check_lists_what_is_unsupported() {
    let check = |program: &Program| execute(throng().arg("check").arg(program.path()));
    for source in ["sum.c", "sum.f90"] {
        assert!(
            check(&Program::build(program(source))).expect_status(0).stdout.contains("supports them all")
        );
    }
    let unsupported = || Build::new(program("unsupported.c"));
    let library = unsupported().flag("-shared").flag("-fPIC").finish();
    let through_library = Build::new(program("sum.c")).flag("-Wl,--no-as-needed").flag(library.path());
    for build in [unsupported(), unsupported().for_mpich(), unsupported().flag("-c"), through_library] {
        let listing = check(&build.finish()).expect_status(1).stdout;
        assert!(listing.contains("does not support 2:\n  MPI_Comm_spawn, in "), "{listing}");
    }
    let extension = check(&Program::build_for_mpich(program("extension.c"))).expect_status(1);
    assert!(extension.stdout.contains("MPIX_Delete_error_class (not part of MPI)"), "{extension}");
    check(&Program::at(program("sum.c"))).expect_status(2).expect_stderr(&["sum.c is not an executable"]);
    check(&Program::at("/bin/sh")).expect_status(2).expect_stderr(&["not an MPI program"]);
}

#[test]
fn check_survives_damaged_files() {
    let object = fs::read(Build::new(program("sum.c")).flag("-c").finish().path()).unwrap();
    let (folder, mut random) = (tempdir().unwrap(), fastrand::Rng::with_seed(4));
    let damaged = folder.path().join("damaged.o");
    for round in 0..40 {
        let mut bytes = object.clone();
        if round % 4 == 0 {
            bytes.truncate(random.usize(..bytes.len()));
        } else {
            (0..200).for_each(|_| bytes[random.usize(20..object.len())] = random.u8(..));
        }
        fs::write(&damaged, bytes).unwrap();
        let outcome = execute(throng().arg("check").arg(&damaged));
        assert!(
            outcome.status <= 2 && format!("{}{}", outcome.stdout, outcome.stderr).contains("damaged.o"),
            "{outcome}"
        );
    }
}

#[test]
fn the_coverage_page_is_current() {
    let page = fs::read_to_string(repository("docs/mpi-coverage.md")).unwrap();
    assert!(
        page == throng_api::coverage_page(),
        "run: cargo run -p throng-api --example table coverage > docs/mpi-coverage.md"
    );
}

#[test]
fn wrappers_answer_questions() {
    let ask = |words: &[&str]| stdout_of(throng().args(words).env_remove("THRONG_CC")).trim_end().to_owned();
    let (compile, link) = (ask(&["cc", "-showme:compile"]), ask(&["cc", "--showme:link"]));
    assert!(compile.starts_with("-I") && link.ends_with("-lthrong"), "{compile} and {link}");
    assert_eq!(ask(&["cc", "-show"]), format!("gcc {compile} {link}"));
    assert_eq!(ask(&["cxx", "-link-info"]), format!("g++ {compile} {link}"));
    assert_eq!(ask(&["cc", "-compile-info", "-cc=ccache clang"]), format!("ccache clang {compile}"));
    assert_eq!(ask(&["cc", "-c", "my file.c", "-show"]), format!("gcc {compile} -c \"my file.c\""));
    assert_eq!(
        ask(&["cc", "-show", "-lgfortran", "a.o", "-lmpi"]),
        format!("gcc {compile} a.o {link} -lgfortran")
    );
    assert_eq!(ask(&["cc", "-showme:libs"]), "throng");
    ask(&["cc", "-v"]);
}

#[test]
fn wrappers_name_what_is_wrong() {
    execute(throng().args(["cc", "-static", "a.c"])).expect_status(2).expect_stderr(&["-static"]);
    execute(throng().args(["cc", "-showme:everything"]))
        .expect_status(2)
        .expect_stderr(&["-showme:everything"]);
    for (subcommand, variable) in [("cc", "THRONG_CC"), ("fc", "THRONG_FC")] {
        let missing = execute(throng().args([subcommand, "a.o"]).env(variable, "no-such-compiler"));
        missing.expect_status(2).expect_stderr(&["no-such-compiler", variable]);
    }
    execute(throng().args(["cc", "missing.c"])).expect_status(1).expect_stderr(&["missing.c"]);
}

#[test]
fn cmake_finds_throng_through_the_wrappers() {
    let folder = tempdir().unwrap();
    let mut cmake = Command::new("cmake");
    for (language, name) in [("C", "throngcc"), ("CXX", "throngcxx"), ("Fortran", "throngfc")] {
        cmake.arg(format!("-DMPI_{language}_COMPILER={}", wrapper(name).display()));
    }
    stdout_of(cmake.arg(program("cmake")).current_dir(&folder));
    stdout_of(Command::new("cmake").args(["--build", "."]).current_dir(&folder));
    for executable in ["sum_c", "sum_cxx", "sum_fortran"] {
        assert_sums(folder.path().join(executable));
    }
}

#[test]
fn configure_finds_throng_and_its_programs_are_one_rank() {
    let folder = tempdir().unwrap();
    stdout_of(
        Command::new("autoconf")
            .args(["-o", "configure"])
            .arg(program("autoconf/configure.ac"))
            .current_dir(&folder),
    );
    let log =
        stdout_of(Command::new("sh").arg("./configure").env("CC", wrapper("throngcc")).current_dir(&folder));
    assert!(log.contains("size of MPI_Offset... 8") && log.contains("one rank"), "{log}");
}

#[test]
fn pkg_config_gives_flags_that_work() {
    let prefix = tempdir().unwrap();
    let at = |path: &str| prefix.path().join(path);
    fs::create_dir_all(at("lib/pkgconfig")).unwrap();
    fs::copy(repository("packaging/throng.pc"), at("lib/pkgconfig/throng.pc")).unwrap();
    std::os::unix::fs::symlink(library(), at("lib/libthrong.so")).unwrap();
    std::os::unix::fs::symlink(profile_folder().join("include"), at("include")).unwrap();
    stdout_of(throng().args(["fc", "-show"]));

    let flags = stdout_of(
        Command::new("pkg-config")
            .args(["--cflags", "--libs", "throng"])
            .env("PKG_CONFIG_PATH", at("lib/pkgconfig")),
    );
    for (compiler, source) in [("gcc", "sum.c"), ("gfortran", "sum.f90")] {
        stdout_of(
            Command::new(compiler).arg(program(source)).args(flags.split_whitespace()).current_dir(&prefix),
        );
        assert_sums(at("a.out"));
    }
}
