//! `throng model`, from outside: every way of running a model commits the same events.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;
use throng_testkit::{Outcome, execute, repository, tempdir};

const PHOLD: &str = "phold --lps 96 --start-events 4 --remote 0.5 --lookahead 0.1 --end 30";
const LA_PDES: &str = "la-pdes --n-ent 24 --s-ent 200 --p-receive 0.2 --p-send 0.1 --invert --m-ent 9 \
                       --p-list 0.1 --q-avg 5 --ops-ent 10 --ops-sigma 0.3 --end-time 300";
/// Saturated, so that packets wait for credits.
const DRAGONFLY: &str =
    "dragonfly --routers 3 --terminals 2 --global-links 1 --routing adaptive --load 0.9 --buffer 4 --end 8us";

fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_throng"));
    command.arg("model").args(line.split_whitespace());
    command
}

fn attempt(line: &str) -> Outcome {
    execute(&mut command(line))
}

fn report(line: &str) -> Value {
    let folder = tempdir().unwrap();
    let path = folder.path().join("report.json");
    execute(command(line).arg("--report").arg(&path)).expect_status(0);
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

fn results(report: &Value) -> [&Value; 3] {
    [&report["committed_events"], &report["state_hash"], &report["totals"]]
}

fn figure(report: &Value, name: &str) -> f64 {
    report[name]
        .as_f64()
        .or(report["totals"][name].as_f64())
        .unwrap_or_else(|| panic!("no {name} in {report}"))
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

/// Kills a run of two instances as soon as it has a checkpoint.
fn kill_at_first_checkpoint(line: &str, file: &Path) {
    let mut command = command(&format!("{line} -j 2 --checkpoint-every 0 --checkpoint"));
    let mut child = command.arg(file).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    while !file.exists() {
        assert!(child.try_wait().unwrap().is_none() || file.exists(), "{command:?} wrote no checkpoint");
        std::thread::sleep(Duration::from_millis(1));
    }
    child.kill().unwrap();
    child.wait_with_output().unwrap();
}

fn is_the_same_every_way(model: &str) {
    let expected = report(model);
    assert!(figure(&expected, "committed_events") > 5000.0);
    let same = |options: &str| {
        let report = report(&format!("{model} {options}"));
        assert_eq!(results(&report), results(&expected), "{options}");
        report
    };
    same("--sync check");
    for instances in 1..=3 {
        for sync in ["sequential", "conservative", "optimistic"] {
            let report = same(&format!("--sync {sync} -j {instances}"));
            assert_eq!((&report["sync"], &report["instances"]), (&sync.into(), &instances.into()));
            assert_eq!(figure(&report, "remote_share") > 0.0, instances > 1 && sync != "sequential");
        }
    }

    // Unthrottled, an instance runs past the other's events unless both keep exactly in step.
    let reckless = same("--sync optimistic -j 2 --optimism 1h --mapping cyclic");
    assert!(figure(&reckless, "rollbacks") > 0.0 && figure(&reckless, "efficiency") < 1.0);

    for (sync, instances) in [("conservative", 3), ("optimistic", 2)] {
        let moved =
            same(&format!("--sync {sync} -j {instances} --mapping first --migrate --migrate-every 0"));
        assert!(figure(&moved, "migrations") > 0.0);
    }

    for (killed, restarted) in [("optimistic", "conservative -j 3"), ("conservative", "optimistic -j 1")] {
        // On a busy host the run may end before the signal, and is then tried again.
        let was_cut_short = (0..10).any(|_| {
            let folder = tempdir().unwrap();
            let file = folder.path().join("checkpoint");
            kill_at_first_checkpoint(&format!("{model} --sync {killed}"), &file);
            let report = same(&format!("--sync {restarted} --restart {}", file.display()));
            figure(&report, "restored_events") < figure(&report, "committed_events")
        });
        assert!(was_cut_short);
    }
}

#[test]
fn phold_is_the_same_every_way() {
    is_the_same_every_way(PHOLD);
}

#[test]
fn la_pdes_is_the_same_every_way() {
    is_the_same_every_way(LA_PDES);
}

#[test]
fn dragonfly_is_the_same_every_way() {
    is_the_same_every_way(DRAGONFLY);
}

#[test]
fn cells_are_the_same_every_way() {
    is_the_same_every_way("cells --cells 24 --wavelength 24 --peak 20 --end 40");
}

#[test]
fn the_pulse_of_particles_moves_and_none_is_lost() {
    let after =
        |end| report(&format!("cells --cells 64 --wavelength 64 --background 0 --peak 40 --end {end}"));
    let (early, late) = (after(1), after(32));
    assert_eq!(figure(&early, "particles"), figure(&late, "particles"));
    assert_eq!(figure(&early, "particles_in_first_half"), figure(&early, "particles"));
    assert!(figure(&late, "particles_in_first_half") < 0.1 * figure(&late, "particles"));
}

#[test]
fn phold_matches_its_closed_forms() {
    let lockstep = report("phold --lps 10 --start-events 3 --lookahead 1 --end 20.5");
    assert_eq!(lockstep["committed_events"], 10 * 3 * 20);
    let usual = report("phold --lps 100 --start-events 8 --remote 0.4 --end 100 -j 2");
    assert_near(figure(&usual, "committed_events"), 100.0 * 8.0 * 100.0, 0.02);
    assert_near(figure(&usual, "remote_share"), 0.4 / 2.0, 0.05);
    assert_ne!(report(PHOLD)["state_hash"], report(&format!("{PHOLD} --seed 2"))["state_hash"]);
}

#[test]
fn phold_needs_no_lookahead() {
    let line = "phold --lps 16 --start-events 2 --lookahead 0 --end 10";
    for sync in ["conservative", "optimistic"] {
        assert_eq!(results(&report(&format!("{line} -j 2 --sync {sync}"))), results(&report(line)));
    }
}

#[test]
fn la_pdes_follows_its_parameters() {
    let run = report("la-pdes --n-ent 20 --s-ent 1000 --p-receive 0.5 --p-send 0.25 --m-ent 7 --ops-ent 5");
    assert_near(figure(&run, "messages_sent"), 20_000.0, 0.03);
    assert_near(figure(&run, "received_by_entity_0"), 10_000.0, 0.04);
    assert_near(figure(&run, "sent_by_entity_0"), 5000.0, 0.05);
    assert_eq!(figure(&run, "list_elements"), 140.0);
    assert_eq!(figure(&run, "operations"), 5.0 * figure(&run, "messages_received"));

    let extreme =
        report("la-pdes --n-ent 8 --s-ent 50 --p-send 1 --invert --p-receive 1 --p-list 1 --ops-ent 2");
    assert_eq!(figure(&extreme, "sent_by_entity_0"), 0.0);
    assert_eq!(figure(&extreme, "operations"), 16.0 * figure(&extreme, "received_by_entity_0"));
}

#[test]
fn la_pdes_has_eight_scenarios() {
    let scenarios = [
        ("event-queue", "q_avg", 2.0),
        ("computation", "ops_ent", 1e4),
        ("memory", "m_ent", 1e6),
        ("synchronization", "end_time", 1000.0),
        ("load-balance", "p_receive", 0.5),
        ("uneven-ops", "p_list", 0.5),
        ("buffering", "end_time", 10.0),
        ("agglomerative", "ops_sigma", 0.3),
    ];
    for (name, parameter, value) in scenarios {
        let run = report(&format!("la-pdes --scenario {name} --n-ent 1 --s-ent 4"));
        assert_eq!(run["parameters"][parameter], value, "{name}");
    }
}

#[test]
fn an_idle_dragonfly_has_the_latency_of_its_links() {
    let line = "dragonfly --routers 1 --terminals 1 --global-links 2 --packet-size 1000 --bandwidth 10GB/s \
                --terminal-latency 10ns --global-latency 500ns --load 0.0005 --end 20ms";
    for (routing, hops) in [("minimal", 1.0), ("valiant", 2.0), ("adaptive", 1.0)] {
        let run = report(&format!("{line} --routing {routing}"));
        assert_eq!(figure(&run, "mean_router_hops"), hops);
        assert_near(figure(&run, "mean_latency_ns"), 2.0 * 110.0 + hops * 600.0, 0.002);
    }
}

#[test]
fn a_dragonfly_port_queues_as_theory_says() {
    // Credits allow one packet in a round trip: two link times of 100 ns and two latencies of 150 ns.
    let line = "dragonfly --routers 1 --terminals 2 --global-links 1 --packet-size 1000 --bandwidth 10GB/s \
                --terminal-latency 150ns --traffic nearest-neighbour --load 1 --buffer 1 --end 200us";
    let run = report(line);
    assert_near(figure(&run, "packets_delivered"), 4.0 * 200_000.0 / 500.0, 0.01);
    assert_eq!(figure(&run, "router_hops"), 0.0);
}

#[test]
fn detours_relieve_a_dragonfly_whose_traffic_shares_one_link() {
    let line = "dragonfly --routers 4 --terminals 2 --global-links 2 --traffic next-group --load 0.3 \
                --packet-size 1000 --bandwidth 10GB/s --end 40us";
    let delivered = |routing| figure(&report(&format!("{line} --routing {routing}")), "packets_delivered");
    // Nine groups, each with one useful link, which carries 400 packets in this time.
    assert_near(delivered("minimal"), 9.0 * 400.0, 0.04);
    for routing in ["valiant", "adaptive"] {
        assert_near(delivered(routing), 72.0 * 0.3 * 400.0, 0.12);
    }
}

#[test]
fn transpose_traffic_in_a_dragonfly_crosses_off_the_diagonal() {
    // Four terminals on two routers: 1 and 2 are each other's image, and 0 and 3 their own.
    let run = report("dragonfly --routers 1 --terminals 2 --global-links 1 --traffic transpose --end 200us");
    assert_near(figure(&run, "mean_router_hops"), 0.5, 0.05);
}

#[test]
fn an_interrupted_run_saves_itself_and_goes_on_to_the_same_end() {
    for options in ["", "-j 2", "-j 2 --sync optimistic"] {
        let folder = tempdir().unwrap();
        let [saved, partial] = ["saved", "partial.json"].map(|name| folder.path().join(name));
        let mut endless = command(&format!("phold --lps 96 --end 1e7 {options} --checkpoint-every 200ms"));
        endless.arg("--checkpoint").arg(&saved).arg("--report").arg(&partial);
        let child = endless.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        while !saved.exists() {
            std::thread::sleep(Duration::from_millis(1));
        }
        execute(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())])).expect_status(0);
        let ended = child.wait_with_output().unwrap();
        assert_eq!(ended.status.code(), Some(130), "{options}: {ended:?}");
        assert!(String::from_utf8_lossy(&ended.stderr).contains("continue with --restart"));

        let partial: Value = serde_json::from_slice(&std::fs::read(partial).unwrap()).unwrap();
        let line = format!("phold --lps 96 --end {}", figure(&partial, "reached_seconds").ceil() + 1.0);
        let resumed = report(&format!("{line} --restart {}", saved.display()));
        assert_eq!((&partial["partial"], &resumed["partial"]), (&true.into(), &false.into()));
        assert_eq!(resumed["restored_events"], partial["committed_events"]);
        assert_eq!(results(&resumed), results(&report(&line)));
    }
}

#[test]
fn a_model_that_cannot_fit_says_so() {
    let capped = |bytes: &str, line: &str| {
        let mut command = Command::new("prlimit");
        execute(
            command
                .args([&format!("--as={bytes}"), env!("CARGO_BIN_EXE_throng"), "model"])
                .args(line.split(' ')),
        )
    };
    let huge = capped("8000000000", "dragonfly --routers 64 --terminals 64 --global-links 64");
    huge.expect_status(2).expect_stderr(&["not enough memory: this needs at least", "is free"]);
    // Here the packets that wait at the one link to the next group pile up as the run goes on.
    let growing =
        "dragonfly --routers 16 --terminals 64 --traffic next-group --load 1 --buffer 30000 --end 1s";
    capped("200000000", growing).expect_status(2).expect_stderr(&["not enough memory"]);
}

#[test]
fn a_parameter_out_of_range_is_named() {
    let cases = [
        ("phold --remote 1.5", "--remote"),
        ("phold --remote nan", "from 0 to 1"),
        ("phold --lookahead -0.1", "--lookahead"),
        ("phold --lps 0", "--lps"),
        ("phold --end 1e30", "--end"),
        ("phold --lps 2000000000 --start-events 2000000000", "not enough memory"),
        ("phold --sync eager", "optimistic"),
        ("phold --report /no/such/folder/report.json", "cannot write"),
        ("phold --checkpoint /no/such/folder/saved", "cannot write"),
        ("la-pdes --scenario stress", "agglomerative"),
        ("la-pdes --end-time 0.5", "at least 1"),
        ("dragonfly --routers 2000 --global-links 2000", "routers and terminals"),
        ("dragonfly --bandwidth inf", "--bandwidth"),
        ("dragonfly --buffer 0", "--buffer"),
    ];
    for (line, cause) in cases {
        assert_eq!(attempt(line).expect_status(2).expect_stderr(&[cause]).stdout, "");
    }
}

const SAMPLE: &str = "phold --lps 4 --start-events 2";

/// Written by that model with `--end 5`.
fn sample_checkpoint() -> Vec<u8> {
    std::fs::read(repository("tests/samples/phold-v1.checkpoint")).unwrap()
}

fn restart(contents: &[u8], line: &str) -> Outcome {
    let folder = tempdir().unwrap();
    let file = folder.path().join("saved");
    std::fs::write(&file, contents).unwrap();
    execute(command(line).arg("--restart").arg(&file))
}

#[test]
fn a_version_1_checkpoint_continues_to_a_later_end() {
    let line = format!("{SAMPLE} --end 40");
    let hash = format!("{}\n", report(&line)["state_hash"].as_str().unwrap());
    assert!(restart(&sample_checkpoint(), &line).expect_status(0).stdout.contains(&hash));
}

#[test]
fn a_damaged_or_foreign_checkpoint_is_refused() {
    let (whole, mut random) = (sample_checkpoint(), fastrand::Rng::with_seed(1));
    let refused = |contents: &[u8], line: &str, cause| {
        restart(contents, line).expect_status(2).expect_stderr(&["cannot restart from", cause]);
    };
    for _ in 0..10 {
        let (mut flipped, at) = (whole.clone(), random.usize(22..whole.len()));
        flipped[at] ^= 1 << random.u8(..8);
        refused(&flipped, SAMPLE, "damaged");
        refused(&whole[..at], SAMPLE, "damaged");
    }
    let mut later = whole.clone();
    later[18] = 2;
    refused(&later, SAMPLE, "version 2");
    refused(b"", SAMPLE, "not a Throng checkpoint");
    refused(&whole, "la-pdes -j 2", "made by `phold");
    refused(&whole, &format!("{SAMPLE} --remote 0.25"), "0.25");
    refused(&whole, &format!("{SAMPLE} --seed 9"), "--seed 1");
    refused(&whole, &format!("{SAMPLE} --end 2"), "after this run's end");
}

#[test]
fn a_model_needs_none_of_the_commands_dependencies() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(repository("")).args(["tree", "--offline", "--package", "throng", "--edges", "no-dev"]);
    let tree = execute(cargo.arg("--no-default-features")).expect_status(0).stdout;
    assert!(tree.contains("throng-pdes"), "{tree}");
    for heavy in ["throng-pages", "throng-report", "throng-api", "plotters", "maud", "clap_mangen", "anyhow"]
    {
        assert!(!tree.contains(heavy), "{heavy} is in\n{tree}");
    }
}
