//! Replays against the run that they repeat, and against other simulators on one schedule.
//!
//! `LULESH` names that program built for Throng, and `LOGGOPSIM` the folder of `LogGOPSim` and `txt2bin`.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

use serde_json::Value;
use throng_testkit::{Build, execute, median, repository, run_sections, tempdir, throng};

fn main() {
    run_sections(&[("run", against_the_run), ("loggopsim", against_loggopsim), ("smpi", against_smpi)]);
}

/// The median of so many runs of the whole process.
fn seconds(repeats: usize, folder: &Path, mut command: Command, line: &str) -> f64 {
    command.current_dir(folder).args(line.split_whitespace());
    median((0..repeats).map(|_| {
        let start = Instant::now();
        execute(&mut command).expect_status(0);
        start.elapsed().as_secs_f64()
    }))
}

fn against_the_run() {
    let (folder, heat) = (tempdir().unwrap(), Build::new("examples/heat.c").flag("-O2").finish());
    let program =
        env::var("LULESH").map_or(format!("{} 2e7", heat.path().display()), |path| path + " -q -s 10 -i");
    for steps in [10, 40] {
        let run = seconds(
            1,
            folder.path(),
            throng(),
            &format!("run -n 512 --patience 0 --record r {program} {steps}"),
        );
        let replay = seconds(5, folder.path(), throng(), "replay r --report r.json");
        let report: Value = serde_json::from_slice(&fs::read(folder.path().join("r.json")).unwrap()).unwrap();
        let calls: f64 = report["statistics"]["calls"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|it| it["count"].as_f64())
            .sum();
        let bytes = fs::metadata(folder.path().join("r")).unwrap().len() as f64 / calls;
        let memory = report["peak_memory_bytes"].as_f64().unwrap() / f64::from(1 << 20);
        println!(
            "{steps} steps: {:.0} times as fast as the run, from {bytes:.1} bytes a call, in {memory:.1} MiB",
            run / replay
        );
    }
}

/// The times from the text `ring`, and from a recording of it.
fn replays(folder: &Path) -> [f64; 2] {
    seconds(1, folder, throng(), "replay ring --record ring.rec");
    ["replay ring", "replay ring.rec"].map(|line| seconds(5, folder, throng(), line))
}

fn against_loggopsim() {
    let Some(tools) = env::var_os("LOGGOPSIM") else { return println!("LOGGOPSIM is not set") };
    let (folder, ranks) = (tempdir().unwrap(), 65_536);
    let mut text = format!("num_ranks {ranks}\n");
    for rank in 0..ranks {
        writeln!(text, "rank {rank} {{").unwrap();
        for lap in 0..10 {
            writeln!(text, "s{lap}: send 8b to {} tag 0", (rank + 1) % ranks).unwrap();
            writeln!(
                text,
                "r{lap}: recv 8b from {} tag 0\nr{lap} requires s{lap}",
                (rank + ranks - 1) % ranks
            )
            .unwrap();
            text.extend((lap > 0).then(|| format!("s{lap} requires r{}\n", lap - 1)));
        }
        text += "}\n";
    }
    fs::write(folder.path().join("ring"), text).unwrap();
    let tool = |name| Command::new(Path::new(&tools).join(name));
    let converting = seconds(1, folder.path(), tool("txt2bin"), "-i ring -o ring.bin");
    let theirs = seconds(3, folder.path(), tool("LogGOPSim"), "-b -f ring.bin");
    let [from_text, converted] = replays(folder.path());
    println!(
        "{:.1} times as fast as LogGOPSim, and {:.1} from the text",
        theirs / converted,
        (converting + theirs) / from_text
    );
}

fn against_smpi() {
    let (folder, ranks) = (tempdir().unwrap(), 1000);
    let write = |name: &str, text: String| fs::write(folder.path().join(name), text).unwrap();
    for rank in 0..ranks {
        let lap = format!(
            "{rank} send {} 0 8\n{rank} recv {} 0 8\n",
            (rank + 1) % ranks,
            (rank + ranks - 1) % ranks
        );
        write(&format!("rank{rank}"), format!("{rank} init\n{}{rank} finalize\n", lap.repeat(200)));
    }
    write("ring", (0..ranks).map(|rank| format!("rank{rank}\n")).collect());
    let platform = fs::read_to_string(repository("benches/workloads/cluster.simgrid.xml")).unwrap();
    write("platform.xml", platform.replace("0-LAST", &format!("0-{}", ranks - 1)));
    let settings = "--cfg=network/model:CM02 --cfg=network/crosstraffic:0 --cfg=smpi/privatization:no --cfg=contexts/stack-size:128";
    let theirs = seconds(
        1,
        folder.path(),
        Command::new("smpirun"),
        &format!("-np {ranks} -platform platform.xml -replay ring {settings}"),
    );
    let [from_text, converted] = replays(folder.path());
    println!(
        "{:.0} times as fast as SMPI from the text, and {:.0} from a recording",
        theirs / from_text,
        theirs / converted
    );
}
