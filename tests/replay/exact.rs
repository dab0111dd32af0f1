//! A replay takes the time that the program would, and says when it may not.

use serde_json::Value;
use throng_testkit::{Program, Run};

use crate::script::{Features, generate};
use crate::{Desk, cases, nanoseconds, seconds, warnings};

const DETAILED: &str = "format = 1
ranks_per_node = 2
topology = 'torus'
[network]
latency = '3us'
bandwidth = '2GB/s'
send_overhead = '300ns'
send_tail = '70ns'
receive_overhead = '500ns'
receive_copy = '9GB/s'
eager_limit = 512
hop_latency = '100ns'
[node]
latency = '200ns'
[processor]
speeds = [1.0, 1.7]
";

/// As options, with `detailed.toml` for the machine above.
const MACHINES: [&str; 5] = [
    "latency=7us bandwidth=1Gbps",
    "machine=detailed.toml",
    "machine=detailed.toml contention=links noise=1us/10us",
    "machine=detailed.toml collectives=messages node-placement=cyclic",
    "latency=0 bandwidth=inf",
];

/// What two reports of one run share, whatever the instances.
fn essence(report: &Value) -> Value {
    let parts = ["computation_seconds", "communication_seconds", "waiting_seconds"];
    let ranks = parts.map(|part| ["least", "greatest"].map(|end| report["statistics"][part][end].clone()));
    let calls =
        report["statistics"]["calls"].as_array().unwrap().iter().filter(|it| it["call"] == "MPI_Send");
    let sends: Vec<_> = calls.map(|call| &call["count"]).collect();
    serde_json::json!([report["simulated_seconds"], report["messages"], report["bytes"], ranks[0], sends])
}

/// Records once, and compares a replay on each machine with a run there.
fn replays_equal_runs(run: impl Fn() -> Run, turn: usize, machines: &[&str]) {
    let desk = Desk::new();
    desk.write("detailed.toml", DETAILED);
    desk.record(run().instances(1 + turn as u32 % 3)).expect_status(0);
    for (nth, machine) in machines.iter().enumerate() {
        let options = machine.split(' ').filter_map(|option| option.split_once('='));
        let direct = options.fold(run(), |run, (name, value)| run.option(name, value));
        let direct = direct.in_folder(desk.path("")).with_report().succeed();
        let (instances, placement) = (1 + (turn + nth) % 4, ["block", "cyclic"][turn / 4 % 2]);
        let options = machine.replace(' ', " --");
        let replayed =
            desk.replay(&format!("run.rec --cpu-scale 0 -j {instances} --placement {placement} --{options}"));
        assert_eq!(
            essence(&replayed),
            essence(direct.report()),
            "turn {turn}, {machine}, {instances} instances"
        );
        assert_eq!(warnings(&replayed, "not-replayed"), "");
    }
}

/// `RANDOM_PROGRAMS=N` tries N seeds.
#[test]
fn random_programs_replay_exactly_on_other_machines() {
    let program = Program::build("tests/programs/core/script.c");
    for seed in 0..std::env::var("RANDOM_PROGRAMS").map_or(10, |seeds| seeds.parse().unwrap()) {
        let (desk, ranks) = (Desk::new(), 4 + seed * 5 % 9);
        let script = generate(seed as u64, ranks, 30, Features { rendezvous: true, ..Features::default() });
        // A split of the script ends at a time that it reads from the clock, which would make it depend on time.
        let text: String = script.text().lines().map(|line| untimed(line) + "\n").collect();
        let file = desk.write("script", text);
        let machines = [MACHINES[seed % 5], MACHINES[(seed + 1 + seed / 5 % 4) % 5]];
        replays_equal_runs(|| program.run(ranks as u32).arg(&file), seed, &machines);
    }
}

fn untimed(line: &str) -> String {
    let mut words: Vec<_> = line.split(' ').collect();
    if words[1] == "split" {
        words[2] = "-1";
    }
    words.join(" ")
}

#[test]
fn every_kind_of_call_replays_exactly_on_other_machines() {
    let program = Program::build("tests/programs/replay/tour.c");
    replays_equal_runs(|| program.run(6), 0, &MACHINES);
    replays_equal_runs(|| program.run(12), 5, &MACHINES[1..4]);
}

#[test]
fn fortran_and_other_abis_are_recorded_too() {
    let fortran = Program::build("tests/programs/fortran/ring.f90");
    replays_equal_runs(|| fortran.run(5), 0, &MACHINES[..1]);
    let sections = Program::build("tests/programs/replay/sections.f90");
    replays_equal_runs(|| sections.run(4), 0, &MACHINES[..1]);
    let foreign =
        throng_testkit::Build::new("tests/programs/replay/tour.c").for_mpich().flag("-DNATIVE").finish();
    replays_equal_runs(|| foreign.run(4).under_throng(), 0, &MACHINES[1..2]);
}

#[test]
fn measured_computation_is_replayed_and_scaled() {
    let desk = Desk::new();
    let run = desk
        .record(cases().run(8).arg("compute").option("cpu-scale", 2).option("latency", 0))
        .expect_status(0);
    let same = desk.replay("run.rec --cpu-scale 2 --latency 0");
    assert!(seconds(&same) > 0.0);
    assert_eq!(seconds(&same), seconds(run.report()));
    for end in ["least_seconds", "greatest_seconds"] {
        let [replayed, recorded] = [&same, run.report()].map(|report| report["trust"][end].as_f64().unwrap());
        assert!((replayed / recorded - 1.0).abs() < 1e-9, "{replayed} {recorded}");
    }
    let faster = desk.replay("run.rec --cpu-scale 0.5 --latency 0");
    assert!((seconds(&faster) / seconds(&same) - 0.25).abs() < 1e-4);
    let step = &same["statistics"]["critical_path"]["steps"][0];
    assert!(step["file"].as_str().unwrap().ends_with("cases.c"), "{step}");
    assert!(
        warnings(&desk.replay("run.rec --threads-per-rank 4"), "not-replayed").contains("`threads-per-rank`")
    );
}

#[test]
fn threads_are_one_computation_and_calls_at_once_are_told_of() {
    let (desk, program) = (
        Desk::new(),
        throng_testkit::Build::new("tests/programs/replay/threads.c").flag("-fopenmp").finish(),
    );
    let run = || program.run(4).option("cpu-scale", 1).option("threads-per-rank", 4);
    let recorded = desk.record(run()).expect_status(0);
    let report = desk.replay("run.rec --threads-per-rank 4");
    assert_eq!(
        (seconds(&report), warnings(&report, "not-replayed")),
        (seconds(recorded.report()), String::new())
    );
    desk.record(run().arg("at-once")).expect_status(0).expect_stderr(&["one at a time"]);
    assert_eq!(desk.replay("run.rec --threads-per-rank 4")["messages"], 40);
}

#[test]
fn a_wildcard_takes_its_recorded_source_and_the_summary_says_so() {
    let desk = Desk::new();
    desk.record(cases().run(3).arg("race")).expect_status(0);
    let same = desk.replay("run.rec --cpu-scale 0");
    assert_eq!((nanoseconds(&same), warnings(&same, "recorded-order")), (1_081_000, String::new()));
    // The program itself would now take the late word first, and end after 8,001 us.
    let slow = desk.replay("run.rec --cpu-scale 0 --bandwidth 1Gbps");
    assert_eq!(nanoseconds(&slow), 9_001_000);
    desk.throng("replay run.rec --cpu-scale 0 --bandwidth 1Gbps").expect_stderr(&[
        "recorded order",
        "MPI_Irecv (1)",
        "MPI_Recv (1)",
    ]);
}

#[test]
fn a_loop_of_polls_lasts_as_long_as_the_new_machine_needs() {
    let desk = Desk::new();
    desk.record(cases().run(2).arg("poll").option("latency", "1ms")).expect_status(0);
    for latency in [5_000, 20_000_000] {
        let report = desk.replay(&format!("run.rec --cpu-scale 0 --latency {latency}ns"));
        assert_eq!(nanoseconds(&report), 2 * latency + 27, "the probe that succeeds has a cost");
        assert!(warnings(&report, "recorded-order").contains("MPI_Test (1)"));
    }
}

#[test]
fn calls_that_cannot_be_replayed_are_named_and_keep_their_time() {
    let desk = Desk::new();
    let run = desk.record(cases().run(4).arg("file")).expect_stderr(&["warning", "MPI_File_open (4)"]);
    let report = desk.replay("run.rec --cpu-scale 0");
    assert_eq!(seconds(&report), seconds(run.report()));
    for call in ["MPI_File_open (4)", "MPI_File_iwrite_at (4)", "MPI_Wait (4)"] {
        assert!(warnings(&report, "not-replayed").contains(call), "{report}");
    }
}

#[test]
fn a_failure_aborts_a_replay_which_says_that_it_has_no_checkpoints() {
    let desk = Desk::new();
    let run = || cases().run(2).args(["pingpong", "10"]);
    desk.record(run()).expect_status(0);
    let direct = run().option("fail", "1@450us").option("restarts", 1).with_report().succeed();
    let report = desk.replay("run.rec --cpu-scale 0 --fail 1@450us --restarts 1");
    assert_eq!(seconds(&report), seconds(direct.report()));
    assert!(warnings(&report, "not-replayed").contains("checkpoints"), "{report}");
}

#[test]
fn a_replay_holds_no_payloads() {
    let desk = Desk::new();
    let run = desk.record(cases().run(16).arg("exchange")).expect_status(0);
    let report = desk.replay("run.rec --cpu-scale 0");
    assert_eq!(seconds(&report), seconds(run.report()));
    let memory = |report: &Value| report["peak_memory_bytes"].as_u64().unwrap();
    assert!(memory(run.report()) > 256_000_000 && memory(&report) < 64_000_000, "{}", memory(&report));
}
