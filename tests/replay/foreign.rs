//! The traces of SimGrid and LogGOPSim.

use std::fs;

use throng_testkit::{Build, execute};

use crate::{Desk, nanoseconds, sample, seconds};

/// A byte takes a nanosecond.
const NETWORK: &str = "--latency 1us --bandwidth 1GB/s";
const RELAY: u64 = 2 * 1008 + 30_000;
const EXCHANGE: u64 = 1_000_000 + 9000 + 2_000_000 + 11_000 + 1000;

fn text(name: &str) -> String {
    fs::read_to_string(sample(name)).unwrap()
}

#[test]
fn text_reads_the_same_however_it_was_saved() {
    let desk = Desk::new();
    for (name, expected) in [("relay.goal", RELAY), ("exchange.txt", EXCHANGE)] {
        let clean = text(name);
        let windows = format!("\u{feff}\r\n{}", clean.replace(' ', " \t").replace('\n', "  \r\n"));
        let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin = [b"# caf\xe9\n", clean.as_bytes()].concat();
        for saved in
            [latin, clean.clone().into(), windows.into(), wide, clean.to_uppercase().trim_end().into()]
        {
            desk.write("trace", saved);
            assert_eq!(nanoseconds(&desk.replay(&format!("trace {NETWORK}"))), expected, "{name}");
        }
        assert_eq!(nanoseconds(&desk.replay(&format!("trace --record kept.rec {NETWORK}"))), expected);
        assert_eq!(nanoseconds(&desk.replay(&format!("kept.rec -j 2 {NETWORK}"))), expected);
    }
}

#[test]
fn a_schedule_charges_overheads_in_order_of_arrival_and_overlaps_processors() {
    let desk = Desk::new();
    desk.write("loggop.toml", "format = 1\n[network]\nlatency = '2500ns'\nbandwidth = 'inf'\nsend_overhead = '1500ns'\nreceive_overhead = '1500ns'");
    let gather = "num_ranks 3\nrank 0 {\nrecv 1b from 1\nrecv 1b from 2\n}\nrank 1 {\na: calc 9000\nb: send 1b to 0\nb requires a\n}\nrank 2 {\nsend 1b to 0\n}";
    desk.write("gather.goal", gather);
    assert_eq!(nanoseconds(&desk.replay("gather.goal --machine loggop.toml")), 9000 + 1500 + 2500 + 1500);
    desk.write("cores.goal", "num_ranks 1\nrank 0 {\ncalc 700 cpu 1\ncalc 500\ncalc 100 cpu 1\n}");
    assert_eq!(nanoseconds(&desk.replay("cores.goal")), 800);
    assert_eq!(nanoseconds(&desk.replay("cores.goal --cpu-scale 2")), 1600);
}

#[test]
fn mistakes_name_their_line() {
    let desk = Desk::new();
    let (goal, actions) = (text("relay.goal"), text("exchange.txt"));
    for (wrong, causes) in [
        (goal.replace("to 2 tag", "to 3 tag"), ["t:8", "must be below 3"]),
        (goal.replace("requires quick", "requires quack"), ["t:9", "`quack`"]),
        (goal.replace("own irequires slow", "slow requires after"), ["t:5", "cycle"]),
        (goal.replace("calc 500", "calc 1,5"), ["t:7", "`1,5`"]),
        (goal[..goal.find("l3:").unwrap()].to_owned(), ["t:25", "cut short"]),
        (goal[..goal.find("/*").unwrap()].to_owned(), ["no block for rank 2", "cut short"]),
        (actions.replace("1 sleep", "1 nap"), ["t:9", "not an action"]),
        (actions.replace("8 1e4\n0 recv", "8\n0 recv"), ["t:10", "takes 3 to 4 arguments"]),
        (actions.replace("wait 0 1 7", "wait 0 1 9"), ["t:8", "no open isend or irecv"]),
        (actions.replace("1 finalize\n", ""), ["rank 1", "cut short"]),
    ] {
        desk.write("t", wrong);
        desk.throng("replay t").expect_status(2).expect_stderr(&causes);
    }
    desk.write("t", actions.replace("0 recv 1 8", "0 recv 1 9"));
    desk.throng("replay t").expect_status(3).expect_stderr(&["deadlock", "MPI_Recv"]);
}

#[test]
fn an_undefined_source_is_whatever_the_messages_leave_open() {
    let desk = Desk::new();
    let shift = "0 sendRecv 1000 1 1000 -333\n1 sendRecv 1000 -333 1000 -333\n";
    desk.write("t", shift);
    assert_eq!(nanoseconds(&desk.replay(&format!("t {NETWORK}"))), 2000);
    desk.write("t", format!("{shift}1 irecv -333 0 8\n"));
    desk.throng("replay t").expect_status(2).expect_stderr(&["t:2", "MPI_PROC_NULL"]);
}

/// SimGrid itself traces a program, and the replay of that is the program's time.
#[test]
fn a_trace_that_simgrid_wrote_replays_as_the_program_runs() {
    let (desk, source) = (Desk::new(), throng_testkit::repository("tests/programs/replay/world.c"));
    let tool = |line: &str| {
        let mut words = line.split_whitespace();
        execute(std::process::Command::new(words.next().unwrap()).args(words).current_dir(desk.path("")))
            .expect_status(0)
    };
    fs::copy(&source, desk.path("world.c")).unwrap();
    let platform =
        fs::read_to_string(throng_testkit::repository("benches/workloads/cluster.simgrid.xml")).unwrap();
    desk.write("platform.xml", platform.replace("0-LAST", "0-3"));
    tool("smpicc world.c -o world");
    tool(
        "smpirun -np 4 -platform platform.xml -trace-ti --cfg=tracing/filename:list --cfg=smpi/simulate-computation:no ./world",
    );
    let direct = Build::new(source).finish().run(4).option("bandwidth", "1Gbps").with_report().succeed();
    let replayed = desk.replay("list --cpu-scale 0 --bandwidth 1Gbps");
    assert_eq!(
        (seconds(&replayed), &replayed["bytes"]),
        (seconds(direct.report()), &direct.report()["bytes"])
    );
}
