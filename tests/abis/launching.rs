//! What stands between `throng` and a program's MPI calls.

use std::fs;

use crate::Bench;

fn with_programs() -> Bench {
    let bench = Bench::new();
    bench.output("mpicc.openmpi $PROGRAMS/abis/parts.c -o open; throng cc $PROGRAMS/abis/parts.c -o ours");
    bench
}

#[test]
fn python_runs_as_it_is() {
    let bench = Bench::new();
    bench.output(
        "{ echo '#!/usr/bin/env -S /usr/bin/python3'; cat $PROGRAMS/abis/sums.py; } > sums; chmod +x sums",
    );
    for line in ["/usr/bin/python3 sums", "./sums", "-j 2 --launcher mpirun.openmpi /usr/bin/python3 sums"] {
        let outcome = bench.shell(&format!("throng run -n 4 {line}")).expect_status(0);
        assert_eq!((&*outcome.stdout, &*outcome.stderr), ("6 18.0\n", ""));
    }
    let helper_first = "/usr/bin/python3 -c 'print(1)'; /usr/bin/python3 sums; echo done";
    let outcome = bench.shell(&format!("throng run -n 2 sh -c \"{helper_first}\"")).expect_status(0);
    assert_eq!(outcome.expect_stderr(&["loads MPI late"]).stdout, "1\n1 3.0\ndone\n");
}

#[test]
fn the_sites_of_a_python_program_are_its_lines() {
    let bench = Bench::new();
    bench.output("throng run -n 2 --report out.json /usr/bin/python3 $PROGRAMS/abis/sums.py");
    let report: serde_json::Value = serde_json::from_slice(&fs::read(bench.at("out.json")).unwrap()).unwrap();
    let sites = report["statistics"]["sites"].as_array().unwrap();
    let site = sites.iter().find(|site| site["call"] == "MPI_Allreduce").unwrap();
    assert!(site["file"].as_str().unwrap().ends_with("sums.py") && site["line"] == 8, "{site}");
}

#[test]
fn calls_looked_up_in_a_real_library_are_throngs() {
    let bench = Bench::new();
    bench.output("cc $PROGRAMS/abis/late.c -o late");
    for library in ["libmpich.so.12", "libmpi.so.12", "libmpi.so.40"] {
        assert_eq!(bench.lines(&format!("throng run -n 3 ./late {library}")), ["rank 0", "rank 1", "rank 2"]);
    }
}

#[test]
fn a_script_runs_once_and_its_program_as_the_ranks() {
    let bench = with_programs();
    fs::write(
        bench.at("job"),
        "#!/bin/sh\nmkdir -p sub; cd sub; export COLOUR=red; ../open \"$@\"; exit $((7 + $?))\n",
    )
    .unwrap();
    let expected = ["0: program 0 after 0, sum 0, a b, red", "1: program 0 after 0, sum 0, a b, red"];
    let outcome = bench.shell("chmod +x job; throng run -n 2 --report out.json ./job 'a b'").expect_status(7);
    assert_eq!(outcome.sorted_lines(), expected);
    assert!(bench.at("out.json").is_file());
    for before in ["env COLOUR=red LD_PRELOAD=libm.so.6", "-j 2 env -u X COLOUR=red nice"] {
        assert_eq!(bench.lines(&format!("throng run -n 2 {before} ./open 'a b'")), expected);
    }
}

#[test]
fn a_script_that_cannot_be_right_is_reported() {
    let bench = with_programs();
    bench.shell("throng run -n 2 sh -c true").expect_status(2).expect_stderr(&["nothing was simulated"]);
    let by_rank = bench.shell("throng run -n 2 sh -c './ours $PMI_RANK'").expect_status(0);
    by_rank.expect_stderr(&["warning", "PMI_RANK", "runs once"]);
}

#[test]
fn a_batch_system_s_warnings_reach_a_script() {
    let bench = with_programs();
    for signal in ["USR1", "USR2"] {
        let script =
            format!("trap \"echo warned\" {signal}; kill -{signal} $PPID; ./ours >/dev/null; sleep 1");
        assert_eq!(bench.output(&format!("throng run -n 2 sh -c '{script}'")), "warned\n");
    }
}

#[test]
fn several_programs_share_one_world() {
    let bench = with_programs();
    let expected = |first: &str, second: &str| {
        [
            format!("0: program 0 after 1, sum 3, x, {first}"),
            format!("1: program 1 after 0, sum 3, y, {second}"),
            format!("2: program 1 after 1, sum 3, y, {second}"),
            format!("3: program 1 after 1, sum 3, y, {second}"),
        ]
    };
    assert_eq!(bench.lines("throng run -n 1 ./ours x : -n 3 ./open y"), expected("-", "-"));
    let line = "throng mpiexec -genv COLOUR red -np 1 ./open x : -n 3 -env COLOUR blue ./ours y";
    assert_eq!(bench.lines(line), expected("red", "blue"));
    bench.shell("throng run -j 3 ./ours : ./ours").expect_status(2).expect_stderr(&["-j cannot be 3"]);
    bench.shell("throng run ./ours : -n 2").expect_status(2).expect_stderr(&["a program is missing"]);
}

#[test]
fn mpiexec_takes_the_options_of_both_launchers_and_throngs() {
    let bench = with_programs();
    let open_mpi = "--oversubscribe --bind-to none --mca btl self -x COLOUR=red -np 1";
    assert_eq!(
        bench.output(&format!("throng mpiexec {open_mpi} ./ours -n")),
        "0: program 0 after 0, sum 0, -n, red\n"
    );
    let echo = "throng mpiexec --latency 3s -sim-cpu-scale=0 -n 2 $PROGRAMS/run/echo.c";
    assert_eq!(bench.output(echo), "ranks=2 seconds=3\n");
    for per_node in ["-ppn 3", "--map-by ppr:3:node"] {
        let lines = bench.lines(&format!("throng mpiexec -n 5 {per_node} $PROGRAMS/comms/nodes.c"));
        assert_eq!(lines[4], "4: node1 30 40");
    }
    assert_eq!(bench.output("mkdir sub; throng mpiexec -n 2 -wdir sub /bin/pwd | grep -c /sub$"), "2\n");
    for (line, cause) in [
        ("-n", "-n needs a value"),
        ("-n 0 ./ours", "'0'"),
        ("-nope ./ours", "-nope"),
        ("-n 2", "no program"),
    ] {
        bench.shell(&format!("throng mpiexec {line}")).expect_status(2).expect_stderr(&[cause]);
    }
}

#[test]
fn a_project_builds_and_tests_with_the_folder_on_its_path() {
    let bench = Bench::new();
    let on_path = "export PATH=$(throng mpi-home)/bin:$PATH";
    bench.output(&format!(
        "{on_path}; cmake $PROGRAMS/bindings/cmake && cmake --build . --target sum_c && ctest"
    ));
    assert_eq!(bench.output(&format!("{on_path}; mpirun -n 100 -j 2 ./sum_c")), "sum 4950\n");
}

#[test]
fn a_shell_inside_a_slurm_step_starts_a_plain_run() {
    let bench = with_programs();
    let step = "export SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_TASK_PID=$$";
    let on_terminal =
        bench.shell(&format!("{step} SLURM_PTY_PORT=1 PMI_RANK=0 PMI_SIZE=4; ./ours -sim-np 3; true"));
    assert_eq!((on_terminal.stdout.lines().count(), &*on_terminal.stderr), (3, ""));
    let in_script =
        bench.shell(&format!("{step}; throng run -n 3 ./open; true")).expect_stderr(&["alone", "--mpi=pmi2"]);
    assert_eq!(in_script.stdout.lines().count(), 3);
}

/// MPICH, under the version string of a derivative.
#[test]
fn a_derivative_of_mpich_joins_instances() {
    let bench = with_programs();
    let source = "#include <string.h>\nint PMPI_Get_library_version(char *text, int *length) {
        *length = strlen(strcpy(text, \"MVAPICH2 Version : 2.3.7\")); return 0; }\n";
    fs::write(bench.at("derivative.c"), source).unwrap();
    bench.output("cc -shared -fPIC derivative.c -Wl,--no-as-needed -lmpich -o derivative.so");
    let run = "THRONG_MPI_LIBRARY=./derivative.so throng run -n 3 -j 2 --launcher mpirun.mpich ./ours";
    assert_eq!(bench.lines(run).len(), 3);
}
