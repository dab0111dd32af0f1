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
/// There are a few hundred places for a peak, so chance makes one as unlikely as this in a few runs of a hundred.
const SIGNIFICANT: f32 = 1e-4;
/// One span that is longer by fewer nanoseconds may just have run code for the first time.
const LONG: f32 = 100e3;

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
    /// Noise is so frequent that a rank with twice the work in each step would make no peak.
    pub is_undecidable: bool,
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

    /// The class had `spans` in `steps`, and this share of them was `sharp`.
    /// A step waits for its slowest rank, so each counts once, longest first.
    pub fn delay(&self, noise: Noise, spans: f32, steps: f32, sharp: f32) -> Delay {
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
            let [near, far] = [-width, width].map(|edge| noise.chance(work, excess + edge));
            let by_model = spans * (near - far).max(0.04 * near);
            let sides =
                [at - 1 - BACKGROUND..at - 1, at + 2..at + 2 + BACKGROUND].map(|side| self.count(side));
            let by_neighbours = (sides[0].max(sides[1]) + 1.0) * 3.0 / BACKGROUND as f32;
            let expected = (2.0 * by_model).min(1.1 * by_neighbours);
            delay.is_undecidable |= excess > work
                && steps > 1.0
                && chance_of_so_many(expected + 0.7 * sharp * steps, expected) > SIGNIFICANT;
            // Work that is there in most steps makes a peak about as high as their number.
            let is_peak = (0.4 * sharp * steps..4.0 * steps).contains(&(count - expected)) && count >= 3.0;
            let is_beyond_noise = count > 4.0 * by_model && (count >= 3.0 || excess > LONG);
            if noise.stalls && noise.passes == 1 && excess > 4.0 * LONG {
                // On a calm host it would have been believed.
                delay.unexplained += take(&mut unexplained_left, bin.count);
            } else if chance_of_so_many(count, expected) < SIGNIFICANT && (is_peak || is_beyond_noise) {
                delay.unexplained += take(&mut unexplained_left, bin.count * (1.0 - expected / count));
            }
        }
        delay
    }
}
