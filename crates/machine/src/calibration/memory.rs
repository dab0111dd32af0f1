//! Measures the bandwidth of this host's memory, by sweeping arrays that no cache holds.

use std::hint::black_box;
use std::sync::Barrier;
use std::time::Instant;

use throng_base::units::Bandwidth;

use super::measure::median;
use crate::{Description, Memory};

const SWEEPS: usize = 31;
/// For all three arrays of all cores.
const LEAST_BYTES: usize = 384 << 20;

/// In bytes a second. An array counts once, whether it is read or written, as it does when a run is sampled.
pub struct MemoryRates {
    pub cores: usize,
    pub one_core: f64,
    /// The median sweep on all cores, and the slowest and the fastest but for a tenth.
    pub all_cores: f64,
    pub slowest: f64,
    pub fastest: f64,
    cache_bytes: u64,
}

/// The rate of each sweep, when so many `cores` share `bytes`.
fn sweeps(cores: usize, bytes: usize) -> Vec<f64> {
    let (len, barrier) = (bytes / cores / 3 / size_of::<f64>(), Barrier::new(cores));
    let sweep_on_one_core = || {
        // Each thread touches its own arrays first, so that they lie in its own part of the memory.
        let [mut sums, left, right] = [1.0, 2.0, 3.0].map(|value| vec![value; len]);
        let sweep = |_| {
            barrier.wait();
            let start = Instant::now();
            for (sum, (left, right)) in sums.iter_mut().zip(left.iter().zip(&right)) {
                *sum = left + 3.0 * right;
            }
            black_box(&mut sums);
            barrier.wait();
            bytes as f64 / start.elapsed().as_secs_f64()
        };
        (0..SWEEPS).map(sweep).collect()
    };
    std::thread::scope(|scope| {
        (1..cores).for_each(|_| drop(scope.spawn(sweep_on_one_core)));
        sweep_on_one_core()
    })
}

impl MemoryRates {
    /// Uses every core that this process may.
    pub fn measure() -> MemoryRates {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let [second, third] = [2, 3].map(throng_base::cache::size);
        let bytes = LEAST_BYTES.max(4 * (third + cores * second)).max(cores * (16 << 20));
        let mut all = sweeps(cores, bytes);
        all.sort_by(f64::total_cmp);
        MemoryRates {
            cores,
            one_core: median(sweeps(1, LEAST_BYTES.max(4 * third))),
            all_cores: all[SWEEPS / 2],
            slowest: all[SWEEPS / 10],
            fastest: all[SWEEPS - 1 - SWEEPS / 10],
            cache_bytes: (second + third / cores) as u64,
        }
    }

    /// Replaces the memory of `machine` by what was measured.
    pub fn fit(&self, machine: &mut Description) {
        let bandwidth = Bandwidth::from_bytes_per_second((self.all_cores / 1e8).round().max(1.0) * 1e8);
        machine.memory =
            Some(Memory { bandwidth, cache: Some(self.cache_bytes >> 10 << 10).filter(|bytes| *bytes > 0) });
    }
}
