//! The cost of a bare coroutine: `cargo run --release -p throng-process --example round_trip [RANKS]`.
//!
//! Each rank has a 192-byte frame and does nothing but suspend. Prints `name nanoseconds`, one a line.

use std::ffi::{c_char, c_int};
use std::hint::black_box;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use throng_process::{Config, Hooks, Program, Stop};

const TRIALS: u32 = 5;
const ROUND_TRIPS: u32 = 1 << 22;

static WAITS: AtomicBool = AtomicBool::new(true);

extern "C" fn rank_main(_: c_int, _: *mut *mut c_char, _: *mut *mut c_char) -> c_int {
    let mut frame = std::mem::MaybeUninit::<[u8; 192]>::uninit();
    black_box(&mut frame);
    while WAITS.load(Relaxed) {
        throng_process::suspend();
    }
    0
}

/// Nanoseconds for each turn.
#[inline(never)]
fn take_turns(ranks: Range<u32>, rounds: u32) -> f64 {
    let start = Instant::now();
    for index in (0..rounds).flat_map(|_| ranks.clone()) {
        if let Stop::Crashed(crash) = throng_process::resume(index) {
            panic!("{crash}");
        }
    }
    start.elapsed().as_secs_f64() * 1e9 / (f64::from(rounds) * ranks.len() as f64)
}

fn best_round_trip(ranks: Range<u32>) -> f64 {
    let rounds = ROUND_TRIPS.div_ceil(ranks.len() as u32);
    (0..TRIALS).map(|_| take_turns(ranks.clone(), rounds)).fold(f64::INFINITY, f64::min)
}

fn main() {
    let ranks = std::env::args().nth(1).map_or(Ok(1 << 20), |text| throng_base::units::parse_positive(&text));
    let ranks = ranks.expect("the argument is a number of ranks").max(3);
    // SAFETY: `rank_main` ignores its arguments.
    let program = unsafe { Program::new(rank_main, Vec::new()) };
    let config = Config {
        ranks: 2 * ranks,
        threads_per_rank: 1,
        measures_computation: false,
        count: 2 * ranks,
        numbering: throng_process::Numbering::From(0),
        arguments: vec!["round_trip".into()],
        options: Default::default(),
        hooks: Hooks::TIMELESS,
    };
    throng_process::start(program, config).expect("the ranks fit in memory");

    println!("round_trip_own_stacks {:.1}", best_round_trip(0..2));
    println!("start_and_suspend {:.1}", take_turns(2..ranks, 1));
    println!("round_trip_shared_stack {:.1}", best_round_trip(0..ranks));
    WAITS.store(false, Relaxed);
    println!("start_and_exit {:.1}", take_turns(ranks..2 * ranks, 1));
}
