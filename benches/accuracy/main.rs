//! How near predictions come to the right time, on default settings. It needs an otherwise idle host.
//!
//!     cargo bench --bench accuracy [-- equal|imbalance|busy|repeats|memory|two-ranks|largest ...]

mod host;
mod planted;
mod two_ranks;

use throng_testkit::run_sections;

fn main() {
    run_sections(&[
        ("equal", planted::equal_work),
        ("imbalance", planted::imbalance),
        ("busy", host::three_at_once),
        ("repeats", host::repeats),
        ("memory", host::shared_memory_bandwidth),
        ("two-ranks", two_ranks::beside_mpich),
        ("largest", planted::largest),
    ]);
}
