//! What was set aside from one class, and how much of it noise does not explain.
//!
//! A slow span that moves from rank to rank looks like noise each time. But work repeats its length and noise does
//! not, so together such spans make a peak among those set aside, or are more than the host's noise accounts for.

use std::collections::BTreeMap;

use super::class::Verdict;
use super::noise::{Noise, chance_of_so_many};

const BINS_AN_OCTAVE: f32 = 64.0;
/// The bins on either side that show how much noise to expect in three.
const BACKGROUND: i32 = 14;

#[derive(Clone, Copy, Default)]
struct Bin {
    count: f32,
    /// Sums of nanoseconds.
    work: f32,
    excess: f32,
}

#[derive(Default)]
pub struct Residue(BTreeMap<i32, Bin>);

/// The nanoseconds by which the run might be longer, were spans that were set aside the program's own.
#[derive(Default)]
pub struct Delay {
    /// For those that noise does not explain.
    pub unexplained: f32,
    pub all: f32,
}

impl Residue {
    pub fn add(&mut self, verdict: Verdict) {
        let bin = self.0.entry((verdict.seen.log2() * BINS_AN_OCTAVE) as i32).or_default();
        bin.count += 1.0;
        bin.work += verdict.work;
        bin.excess += verdict.seen - verdict.work;
    }

    fn count(&self, bins: std::ops::Range<i32>) -> f32 {
        self.0.range(bins).map(|(_, bin)| bin.count).sum()
    }

    /// The class had `spans` in `steps`. A step waits for its slowest rank, so each counts once, longest first.
    pub fn delay(&self, noise: Noise, spans: f32, steps: f32) -> Delay {
        let (mut delay, mut steps_left, mut unexplained_left) = (Delay::default(), steps, steps);
        for (&at, bin) in self.0.iter().rev() {
            let (work, excess) = (bin.work / bin.count, bin.excess / bin.count);
            let take = |left: &mut f32, count: f32| {
                let taken = count.min(*left);
                *left -= taken;
                taken * excess
            };
            delay.all += take(&mut steps_left, bin.count);
            let count = self.count(at - 1..at + 2);
            let width = (work + excess) * 1.5 / BINS_AN_OCTAVE;
            let by_model = spans * (noise.chance(work, excess - width) - noise.chance(work, excess + width));
            let sides =
                [at - 1 - BACKGROUND..at - 1, at + 2..at + 2 + BACKGROUND].map(|side| self.count(side));
            let by_neighbours =
                (sides[0].max(sides[1]) * 0.6 + sides[0].min(sides[1]) * 0.4 + 1.0) * 3.0 / BACKGROUND as f32;
            let expected = (2.0 * by_model).min(1.1 * by_neighbours);
            // Work that is there in most steps cannot make a peak far higher than their number.
            if chance_of_so_many(count, expected) < 1e-3
                && (count > 2.0 * by_model || count - expected < 4.0 * steps)
            {
                delay.unexplained += take(&mut unexplained_left, bin.count * (1.0 - expected / count));
            }
        }
        delay
    }
}
