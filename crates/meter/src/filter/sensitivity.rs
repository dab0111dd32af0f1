//! How much a class of spans slows while another thread shares the core.
//!
//! A chain of dependent operations hardly notices, and a vectorised loop takes nearly twice as long. So each class
//! learns its own factor, from spans on either side of a change in the core's state.

use super::noise::WORST_SLOWDOWN;
use crate::{Core, Sample};

const RATIOS: usize = 9;
/// So that one odd pair does not decide.
const ENOUGH: usize = 3;
/// Spans further apart than this may differ in their work.
const NEAR: u64 = 12;

#[derive(Clone, Default)]
pub struct Sensitivity {
    ratios: [f32; RATIOS],
    learnt: usize,
    slowdown: Option<f32>,
    /// The last span that was not of a mixed state, and its place in the class.
    last: Option<(Core, f32, u64)>,
}

impl Sensitivity {
    #[inline]
    pub fn slowdown(&self) -> Option<f32> {
        self.slowdown
    }

    /// `sample` is the class's `nth`.
    #[inline]
    pub fn observe(&mut self, sample: Sample, nth: u64) {
        if sample.core == Core::Mixed {
            return;
        }
        match self.last.replace((sample.core, sample.nanos, nth)) {
            Some((core, _, then)) if core == sample.core || nth.abs_diff(then) > NEAR => {}
            Some((Core::Quiet, quiet, _)) => self.learn(sample.nanos / quiet),
            Some((_, shared, _)) => self.learn(shared / sample.nanos),
            None => {}
        }
    }

    /// Takes the ratio of a span on a shared core to the like on a quiet one.
    pub fn learn(&mut self, ratio: f32) {
        // Any other ratio compares unlike work.
        if (0.9..WORST_SLOWDOWN).contains(&ratio) {
            self.ratios[self.learnt % RATIOS] = ratio;
            self.learnt += 1;
            let mut sorted = self.ratios;
            let sorted = &mut sorted[..self.learnt.min(RATIOS)];
            sorted.sort_by(f32::total_cmp);
            self.slowdown = (self.learnt >= ENOUGH).then(|| sorted[sorted.len() / 2].max(1.0));
        }
    }
}
