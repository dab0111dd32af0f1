//! Instances that Throng starts itself.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use throng_testkit::{Outcome, TempDir, execute, tempdir, throng};

use crate::{assert_whole_lines, grouping, program};

/// A folder whose `mpirun` only says that it was started.
struct Host(TempDir);

impl Host {
    fn new() -> Host {
        let folder = tempdir().unwrap();
        let mpirun = folder.path().join("mpirun");
        fs::write(&mpirun, "#!/bin/sh\necho mpirun $1 $2; exit 77").unwrap();
        fs::set_permissions(mpirun, fs::Permissions::from_mode(0o755)).unwrap();
        symlink(throng().get_program(), folder.path().join("throng")).unwrap();
        symlink(program("where").path(), folder.path().join("where")).unwrap();
        Host(folder)
    }

    fn shell(&self, line: &str) -> Outcome {
        let path = format!("{}:{}", self.0.path().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-ec", line]).current_dir(&self.0).env("PATH", path).env_remove("LD_LIBRARY_PATH");
        execute(shell.env("THRONG_MPI_LIBRARY", "libabsent.so"))
    }

    fn placement(&self, line: &str) -> Vec<usize> {
        grouping(&self.shell(line).expect_status(0), 1)
    }
}

#[test]
fn no_native_mpi_is_needed() {
    let host = Host::new();
    assert_eq!(host.placement("throng run -n 6 -j 3 ./where"), [0, 0, 2, 2, 4, 4]);
    assert_eq!(host.placement("throng run -j 3 ./where"), [0, 1, 2]);
    assert_eq!(host.placement("throng run -n 3 -j 2 --isolate ./where"), [0, 1, 2]);
    assert_eq!(host.placement("throng run -n 1 ./where : -n 2 ./where : -n 2 nice ./where"), [0, 1, 1, 3, 3]);
    let model =
        host.shell("throng model phold --end 5 -j 3 --report out.json >&2; cat out.json").expect_status(0);
    assert!(model.stdout.contains(r#""instances": 3"#), "{model}");
}

#[test]
fn a_script_runs_once_and_each_of_its_programs_is_spread() {
    let host = Host::new();
    let script = "echo once >> log; ./where > first; ./where";
    assert_eq!(host.placement(&format!("throng run -n 4 -j 2 sh -c '{script}'")), [0, 0, 2, 2]);
    assert_eq!(host.placement("cat first"), [0, 0, 2, 2]);
    assert_eq!(host.shell("cat log").stdout, "once\n");
    assert_eq!(host.placement("throng run -j 2 sh -c 'throng run -n 2 ./where'"), [0, 0]);
}

#[test]
fn a_part_that_fails_or_starts_two_programs_ends_the_run() {
    let host = Host::new();
    host.shell("throng run ./where : -n 1 sh -c 'exit 9'").expect_status(9);
    let twice = host.shell("throng run ./where : -n 1 sh -c './where; ./where'");
    twice.expect_status(2).expect_stderr(&["each part may start one MPI program"]);
}

#[test]
fn auto_takes_the_cores_that_it_may_use() {
    let host = Host::new();
    let cores = std::thread::available_parallelism().unwrap().get();
    let everywhere = host.placement(&format!("throng run -n {cores} -j auto ./where"));
    assert_eq!(everywhere, Vec::from_iter(0..cores));
    let one_core = "taskset -c $(awk -F'[^0-9]+' '/^Cpus_allowed_list/ {print $2}' /proc/self/status)";
    assert_eq!(host.placement(&format!("{one_core} throng run -n 3 -j auto ./where")), [0, 0, 0]);
    assert!(!host.shell("throng run -j auto ./where").expect_status(0).stderr.contains("instances"));
    host.shell("throng run -j all ./where").expect_status(2).expect_stderr(&["a number, or auto"]);
    host.shell("throng run -j 1e5 ./where").expect_status(2).expect_stderr(&["the most on one host"]);
}

#[test]
fn a_job_with_several_hosts_goes_through_mpirun() {
    let host = Host::new();
    for job in ["SLURM_JOB_NUM_NODES=2", "PBS_NODEFILE=hosts", "THRONG_TRANSPORT=native"] {
        assert_eq!(host.shell(&format!("{job} throng run -j 2 ./where")).stdout, "mpirun -n 2\n");
    }
    assert_eq!(host.placement("SLURM_JOB_NUM_NODES=1 throng run -j 2 ./where"), [0, 1]);
}

#[test]
fn lines_stay_whole_in_a_file_and_in_a_pipe() {
    for after in ["", "| cat"] {
        let line = format!("throng run -n 32 -j 4 {} {after}", program("lines").path().display());
        assert_whole_lines(&Host::new().shell(&line).expect_status(0));
    }
}

#[test]
fn rank_0_gets_all_the_input_in_every_pass() {
    let (host, reader) = (Host::new(), program("input"));
    for options in ["-j 3", "-j 3 --passes 2", "--isolate --passes 2"] {
        let run = format!("throng run -n 3 {options} {}", reader.path().display());
        for line in [format!("seq 20000 > in; {run} < in"), format!("seq 20000 | {run}")] {
            let outcome = host.shell(&line).expect_status(0);
            assert_eq!(outcome.sorted_lines(), ["0 read 108894", "1 read 0", "2 read 0"], "{line}");
        }
    }
}

#[test]
fn a_long_run_on_one_core_suggests_more() {
    let long = program("input").run(2).arg("5.1").under_throng().env("THRONG_QUIET", "0").succeed();
    let has_cores = std::thread::available_parallelism().unwrap().get() > 1;
    assert_eq!(long.stderr.contains("-j auto` would use 2"), has_cores, "{long}");
}
