//! `throng predict`, from outside. Wall times come from traces with made-up costs, so they have closed forms.

use std::fmt::Write;
use std::process::Command;

use serde_json::Value;
use throng_testkit::{Outcome, TempDir, execute, repository, tempdir};

/// A folder in which commands run.
struct Desk(TempDir);

impl Desk {
    fn with(name: &str, contents: impl AsRef<[u8]>) -> Desk {
        let desk = Desk(tempdir().unwrap());
        desk.write(name, contents);
        desk
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn attempt(&self, line: &str) -> Outcome {
        execute(Command::new(env!("CARGO_BIN_EXE_throng")).args(line.split_whitespace()).current_dir(&self.0))
    }

    fn report(&self, line: &str) -> Value {
        self.attempt(&format!("{line} --report report.json")).expect_status(0);
        serde_json::from_str(&self.read("report.json")).unwrap()
    }

    fn predict(&self, line: &str) -> Value {
        self.report(&format!("predict {line}"))["predictions"][0].take()
    }
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    let error = value.as_f64().unwrap_or_else(|| panic!("{value} is no number")) / expected - 1.0;
    assert!(error.abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

/// 64 LPs in a ring. For 100 units of time, each has one event in each unit, sent by the LP before it.
fn ring(wall_us: fn(u32) -> u32) -> Desk {
    let mut trace = String::from("type,lp,time,wall_us,source,sent\n");
    for (step, lp) in (1..=100).flat_map(|step| (0..64).map(move |lp| (step, lp))) {
        let time = f64::from(step) + f64::from(lp) / 64.0;
        writeln!(trace, "hop,{lp},{time},{},{},{}", wall_us(lp), (lp + 63) % 64, time - 1.0).unwrap();
    }
    Desk::with("ring.csv", trace)
}

#[test]
fn event_counts_are_within_two_percent_of_real_runs() {
    let desk = Desk::with("empty", "");
    let models = [("phold --end 40 --lps", 256), ("cells --wavelength 128 --end 40 --cells", 128)];
    for ((model, size), cpus) in models.into_iter().flat_map(|model| [(model, 1), (model, 2)]) {
        desk.attempt(&format!("model {model} {size} --seed 7 --profile profile.json")).expect_status(0);
        let real = desk.report(&format!("model {model} {} -j {cpus} --sync conservative", size * cpus));
        let predicted = desk.report(&format!("predict profile.json --cpus {cpus}"));
        assert_near(&predicted["events"], real["committed_events"].as_f64().unwrap(), 0.02);
        assert!(predicted["predicted_seconds"].as_f64().unwrap() > 0.0);
        let run = &predicted["predictions"][0];
        assert_near(&run["windows"], real["rounds"].as_f64().unwrap(), 0.03);
        if cpus == 2 {
            assert_near(&run["remote_share"], real["remote_share"].as_f64().unwrap(), 0.4);
        }
    }
}

#[test]
fn a_profile_describes_each_type_of_event() {
    let desk = Desk::with("empty", "");
    let line = "model la-pdes --n-ent 64 --s-ent 400 --ops-ent 500";
    let profiled = desk.report(&format!("{line} --profile profile.json"));
    assert_eq!(profiled["state_hash"], desk.report(line)["state_hash"]);

    let profile: Value = serde_json::from_str(&desk.read("profile.json")).unwrap();
    let (send, receive) = (&profile["event_types"][0], &profile["event_types"][1]);
    assert_eq!((&send["name"], &send["events"]), (&"send".into(), &profiled["totals"]["messages_sent"]));
    assert_eq!(receive["creates"], Value::Array(Vec::new()));
    let (timer, message) = (&send["creates"][0], &send["creates"][1]);
    assert_eq!(timer["destinations"]["own_cluster"], 1.0);
    assert_near(&timer["mean_delay"], 2.5, 0.2);
    assert_eq!((&message["event_type"], &message["per_event"]), (&"receive".into(), &1.0.into()));
    assert_near(&message["mean_delay"], 1.0, 1e-9);
    assert_near(&message["destinations"]["far"], 31.0 / 64.0, 0.2);

    desk.attempt(&format!("{line} --profile p --sync optimistic"))
        .expect_status(2)
        .expect_stderr(&["sequential"]);
}

#[test]
fn one_cpu_takes_as_long_as_its_events() {
    let desk = ring(|_| 10);
    let run = desk.predict("ring.csv --cpus 1");
    assert_near(&run["events"], 6400.0, 0.04);
    assert_near(&run["predicted_seconds"], run["events"].as_f64().unwrap() * 10e-6, 1e-6);
    assert_eq!((&run["blocked_seconds"], &run["remote_share"]), (&0.0.into(), &0.0.into()));
    let faster = desk.predict("ring.csv --cpus 1 --cpu-scale 0.25");
    assert_near(&faster["predicted_seconds"], run["predicted_seconds"].as_f64().unwrap() / 4.0, 1e-6);
}

#[test]
fn a_reduction_takes_a_logarithm_of_latencies() {
    let desk = ring(|_| 10);
    let machine = "--cpu-scale 0 --latency 1ms --bandwidth inf";
    for (cpus, rounds) in [(2, 1.0), (64, 6.0), (100, 7.0)] {
        let run = desk.predict(&format!("ring.csv --cpus {cpus} --partition cyclic {machine}"));
        // One more latency in each window carries its events, and one reduction precedes the first window.
        let windows = run["windows"].as_f64().unwrap();
        assert_near(&run["predicted_seconds"], 1e-3 * (windows * (rounds + 1.0) + rounds), 0.02);
        assert_near(&run["windows"], 100.0, 0.02);
        assert_near(&run["events"], 6400.0 * f64::from(cpus), 0.03);
    }
}

#[test]
fn the_partition_decides_balance_and_traffic() {
    let desk = ring(|lp| if lp < 16 { 100 } else { 0 });
    let shared_by =
        |partition| desk.predict(&format!("ring.csv --cpus 4 --copies 1 --partition {partition}"));
    let block = shared_by("block");
    assert_near(&block["imbalance"], 4.0, 1e-6);
    assert_near(&block["predicted_seconds"], 0.16, 0.08);
    assert_near(&block["cpu_blocked_seconds"][3], 0.16, 0.08);
    assert!(block["cpu_blocked_seconds"][0].as_f64().unwrap() < 0.001);
    assert_near(&block["remote_share"], 1.0 / 16.0, 0.02);

    let cyclic = shared_by("cyclic");
    assert_near(&cyclic["imbalance"], 1.0, 0.08);
    assert_near(&cyclic["remote_share"], 1.0, 0.02);

    desk.write(
        "mine.txt",
        format!("# the costly quarter is split\r\n0\r\n1\r\n2\r\n3\r\n{}", "3\r\n".repeat(12)),
    );
    let given = shared_by("mine.txt");
    assert_near(&given["imbalance"], 1.0, 0.15);
    assert_near(&given["cpu_events"][3], 5200.0, 0.05);
    assert_near(&given["peak_cpu_memory_bytes"], 52.0 / 64.0 * given["memory_bytes"].as_f64().unwrap(), 0.05);
}

#[test]
fn pep_trades_more_events_for_fewer_reductions() {
    let desk = ring(|_| 1);
    let line = "ring.csv --cpus 16 --lookahead 0 --latency 50us --windows 4000";
    let (strict, pep) = (desk.predict(line), desk.predict(&format!("{line} --scheme pep --pep-ratio 0.4")));
    assert_near(&strict["windows"], 16.0 * 6400.0, 0.03);
    assert_near(&strict["events"], 16.0 * 6400.0, 0.03);
    assert_near(&strict["simulated_windows"], 4000.0, 0.03);
    // Windows are 0.4 of a step wide, so the mean event is 0.2 of a step early.
    assert_near(&pep["windows"], 100.0 / 0.4, 0.03);
    assert_near(&pep["events"], 16.0 * 6400.0 / 0.8, 0.03);
    assert!(
        pep["predicted_seconds"].as_f64().unwrap() * 100.0 < strict["predicted_seconds"].as_f64().unwrap()
    );
}

#[test]
fn a_version_1_profile_scales_to_65536_cpus() {
    let desk = Desk::with("cells.json", std::fs::read(repository("tests/samples/cells-v1.profile")).unwrap());
    let events = serde_json::from_str::<Value>(&desk.read("cells.json")).unwrap()["events"].as_f64().unwrap();
    let report = desk.report("predict cells.json --cpus 512,65536 --windows 8 --page page.html");
    assert!(report.get("predicted_seconds").is_none());
    let large = &report["predictions"][1];
    assert_near(&large["events"], 65536.0 * events, 0.1);
    assert_eq!(large["cpu_events"].as_array().unwrap().len(), 65536);
    let page = desk.read("page.html");
    assert!(page.contains("Each of 65,536 CPUs") && page.contains("field update") && page.len() < 1 << 20);
}

fn sample_trace() -> String {
    std::fs::read_to_string(repository("tests/samples/trace.csv")).unwrap()
}

#[test]
fn a_trace_reads_the_same_however_it_was_saved() {
    let clean = sample_trace();
    let printed =
        |contents: &[u8]| Desk::with("t", contents).attempt("predict t --cpus 3").expect_status(0).stdout;
    let expected = printed(clean.as_bytes());
    assert!(expected.contains("lookahead 0.5"), "{expected}");
    let quoted = clean.lines().map(|line| format!("\"{}\"\r\n", line.replace(',', "\", \"")));
    let saved = [
        format!("\u{feff}sep=;\r\n{}", clean.replace(',', ";").replace('.', ",").replace('\n', ";;\r\n")),
        format!(
            "Run 7, by time,,\n\n{},,,,,,\n# end\n",
            clean.replace("wall_us", "Wall (µs)").replace("lp,", "LP,")
        ),
        format!("# {}", clean.replace(",,,", ",NA,NA,NA").replace(',', "   ")),
        clean.replace(",,,", ",-1,-1,").replace(',', "\t").replace('\n', "\r"),
        clean.replace("1250.5", "1.2505E+03").replace(",3,", ",3.0,"),
        quoted.collect(),
    ];
    for text in saved {
        assert_eq!(printed(text.as_bytes()), expected, "{text}");
    }
    assert_eq!(printed(&Vec::from_iter(clean.encode_utf16().flat_map(u16::to_le_bytes))), expected);
}

#[test]
fn a_bad_trace_is_refused_by_line() {
    let cases = [
        ("14.25", "fast", "line 3: `fast` in column `wall_us` is not a number"),
        ("field,1,0.5,14.25", "\n\nfield,1,0.5,-1", "line 5: `-1` in column `wall_us` is negative"),
        ("1250.5", "\"1,250\"", "line 9: `1,250` in column `wall_us`"),
        ("1250.5", "1250,5", "line 9: it has more fields"),
        ("field,3,1.0,", "field,3.5,1.0,", "line 5: `3.5` in column `lp`"),
        ("2,0.75,particle", "2,9,particle", "line 8: `9` in column `sent` is after"),
        ("3.5,4.5,0,2.25,particle", "3.5", "line 14: column `wall_us` is empty"),
        ("particle,1,3.5", "Total,1,3.5", "line 14: `Total` looks like a row of totals"),
        (",sent,", ",when,", "line 1: the header has no column `sent`"),
        ("cause", "time", "line 1: the header has two columns `time`"),
    ];
    for (good, bad, message) in cases {
        let desk = Desk::with("t.csv", sample_trace().replace(good, bad));
        desk.attempt("predict t.csv --cpus 2").expect_status(2).expect_stderr(&["t.csv", message]);
    }
}

#[test]
fn wrong_files_and_options_are_named() {
    let profile = std::fs::read_to_string(repository("tests/samples/cells-v1.profile")).unwrap();
    let desk = Desk::with("good", &profile);
    desk.write("later", profile.replace("\"format\":1", "\"format\":2"));
    desk.write("cut", &profile[..profile.len() / 2]);
    desk.write("edited", profile.replace("\"lps\":8", "\"lps\":9"));
    desk.write("report", "{\"format\":1}");
    desk.write("parts", "0\n5\n");
    desk.write("gap", "cpu\n\"0.0\",\n#N/A\n1\n");
    desk.write("words", "0\none\n");
    let cases = [
        ("absent --cpus 2", "cannot read absent"),
        ("later --cpus 2", "format is 2"),
        ("cut --cpus 2", "damaged"),
        ("edited --cpus 2", "does not cover"),
        ("report --cpus 2", "not an event profile"),
        ("parts --cpus 2", "neither a profile nor a CSV trace"),
        ("good --cpus 0", "--cpus"),
        ("good --cpus 2 --partition parts", "entry 2: CPU 5"),
        ("good --cpus 2 --partition words", "line 2"),
        ("good --cpus 2 --partition gap", "gap, line 3: `#N/A` is not a CPU's number"),
        ("good --cpus 2 --partition blocks", "block, cyclic or a file"),
        ("good --cpus 2 --pep-ratio 2", "from 0 to 1"),
        ("good --cpus 2 --report good", "would be replaced"),
    ];
    for (line, cause) in cases {
        desk.attempt(&format!("predict {line}")).expect_status(2).expect_stderr(&[cause]);
    }
    assert_eq!(desk.read("good"), profile);
}
