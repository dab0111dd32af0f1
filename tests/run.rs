//! `throng run`, and the three spellings of an option.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;
use std::process::Command;

use throng_testkit::{Outcome, Program, execute, repository, tempdir, throng};

const ECHO: &str = "tests/programs/run/echo.c";
const FORTRAN: &str = "tests/programs/run/count.f90";

fn throng_run(options: &str, program: impl AsRef<OsStr>) -> Command {
    let mut command = throng();
    command.arg("run").args(options.split_whitespace()).arg(program).env_remove("LD_LIBRARY_PATH");
    command
}

fn direct(words: &str, variables: &[(&str, &str)]) -> Outcome {
    let mut command = Command::new(Program::build(ECHO).path());
    execute(command.args(words.split_whitespace()).envs(variables.iter().copied()))
}

#[track_caller]
fn prints(command: &mut Command, expected: &str) {
    assert_eq!(execute(command).expect_status(0).stdout.trim_end(), expected);
}

#[track_caller]
fn refuses(command: &mut Command, parts: &[&str]) {
    assert_eq!(execute(command).expect_status(2).expect_stderr(parts).stdout, "");
}

#[test]
fn the_command_line_beats_the_environment() {
    let variables = [("THRONG_NP", "3"), ("THRONG_LATENCY", "7s"), ("THRONG_QUIET", "1")];
    let from_environment = direct("", &variables);
    assert_eq!((&*from_environment.stdout, &*from_environment.stderr), ("ranks=3 seconds=7\n", ""));
    assert_eq!(direct("a -sim-np 5 b -sim-latency=9s", &variables).stdout, "ranks=5 seconds=9 [a] [b]\n");
    assert_eq!(direct("", &[("THRONG_NP", ""), ("THRONG_HOME", "/opt")]).stdout, "ranks=1 seconds=0\n");
    let program = Program::build(ECHO);
    prints(throng_run("--latency 11s", program.path()).envs(variables), "ranks=3 seconds=11");
}

#[test]
fn a_wrong_option_is_named_in_the_spelling_that_was_used() {
    type Variables<'a> = &'a [(&'a str, &'a str)];
    let cases: [(&str, Variables, &[&str]); 8] = [
        ("-sim-latancy 1us", &[], &["-sim-latancy", "did you mean -sim-latency?"]),
        ("-sim-latency 5parsecs", &[], &["-sim-latency", "5parsecs"]),
        ("-sim-np", &[], &["-sim-np needs a value"]),
        ("-sim-np 0", &[], &["-sim-np", "'0'"]),
        ("-sim-np -4", &[], &["-sim-np", "'-4'"]),
        ("-sim-placement cyclick", &[], &["-sim-placement", "'cyclic'"]),
        ("", &[("THRONG_BANDWIDTH", "fast")], &["THRONG_BANDWIDTH", "fast"]),
        ("", &[("THRONG_LATENCE", "1us")], &["THRONG_LATENCE", "did you mean THRONG_LATENCY?"]),
    ];
    for (words, variables, parts) in cases {
        assert_eq!(direct(words, variables).expect_status(2).expect_stderr(parts).stdout, "");
    }
    let program = Program::build(ECHO);
    refuses(&mut throng_run("--latancy 1us", program.path()), &["--latancy", "--latency"]);
    refuses(throng_run("", program.path()).env("THRONG_STAK", "1"), &["THRONG_STACK"]);
}

#[test]
fn sim_help_lists_the_options_and_does_not_run_the_program() {
    let help = direct("-sim-help", &[]).expect_status(0).stdout;
    assert!(help.contains("-sim-latency <") && help.contains("-sim-stack <"), "{help}");
    assert!(!help.contains("--latency") && !help.contains("ranks="), "{help}");
}

#[test]
fn arguments_reach_the_program_as_they_are() {
    let program = Program::build(ECHO);
    for options in ["-n 4", "-n 4 -j 2", "-n 4 -j 2 --launcher mpirun.openmpi"] {
        let mut command = throng_run(options, program.path());
        command.args(["-n", ":", "", "it's $HOME", "--help"]);
        prints(&mut command, "ranks=4 seconds=0 [-n] [:] [] [it's $HOME] [--help]");
    }
}

#[test]
fn source_files_are_compiled_and_leave_nothing_behind() {
    let (folder, cache) = (tempdir().unwrap(), tempdir().unwrap());
    let run = |options, source: &Path| {
        let mut command = throng_run(options, source);
        command.current_dir(&folder).env("XDG_CACHE_HOME", cache.path());
        command
    };
    prints(&mut run("-n 5 -j 2", &repository(ECHO)), "ranks=5 seconds=0");
    prints(&mut run("-n 100", &repository(FORTRAN)), "total=4950");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);

    fs::write(folder.path().join("bad.c"), "int main() { return oops; }").unwrap();
    refuses(&mut run("", Path::new("bad.c")), &["oops", "bad.c did not compile"]);
}

#[test]
fn binaries_built_for_mpich_are_preloaded() {
    let (c, fortran) = (Program::build_for_mpich(ECHO), Program::build_for_mpich(FORTRAN));
    for instances in ["-j 1", "-j 2", "-j 2 --launcher mpirun.openmpi"] {
        prints(&mut throng_run(&format!("{instances} -n 100 --latency 3s"), c.path()), "ranks=100 seconds=3");
        prints(&mut throng_run(&format!("{instances} -n 100"), fortran.path()), "total=4950");
    }
}

#[test]
fn what_cannot_run_is_told_apart() {
    let folder = tempdir().unwrap();
    let make = |line: &str| {
        let mut shell = Command::new("sh");
        execute(shell.args(["-c", line, "sh"]).arg(repository(ECHO)).current_dir(&folder)).expect_status(0);
    };
    make("mpicc.openmpi \"$1\" -o open");
    make("echo 'int main() { return 0; }' > empty.c && cc empty.c -o serial && cc -static empty.c -o static");
    make(
        "echo '#!/bin/sh' > script && : > nothing && head -c 100 open > cut && chmod +x cut && mkdir folder",
    );
    let cases = [
        ("serial", "is not an MPI program"),
        ("static", "is statically linked"),
        ("cut", "damaged"),
        ("script", "is a script"),
        ("nothing", "is neither a binary nor"),
        ("folder", "is a directory"),
        ("absent", "cannot find the program"),
    ];
    for (name, cause) in cases {
        refuses(throng_run("-n 4", name).current_dir(&folder), &[name, cause]);
    }
}

#[test]
fn a_launcher_that_is_absent_or_starts_no_job_is_an_error() {
    let (program, folder) = (Program::build(ECHO), tempdir().unwrap());
    refuses(&mut throng_run("-j 2 --launcher ./nowhere", program.path()), &["cannot start ./nowhere"]);

    std::os::unix::fs::symlink("/usr/bin/ldd", folder.path().join("ldd")).unwrap();
    let mut native = throng_run("-j 2", program.path());
    refuses(native.env("PATH", folder.path()).env("THRONG_TRANSPORT", "native"), &["no mpirun is on PATH"]);

    let copies = folder.path().join("copies");
    fs::write(&copies, "shift 2; \"$@\"; \"$@\"").unwrap();
    let mut command = throng_run("-j 2", program.path());
    refuses(
        command.env("THRONG_LAUNCHER", format!("sh {}", copies.display())),
        &["2 instances were asked for"],
    );
}
