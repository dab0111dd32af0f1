//! Decides whether to load a rank's data into the caches before a span.
//!
//! A real rank has its core to itself, but here the other ranks have emptied the caches. Loading costs wall time, so
//! where it would take far longer than the span, a short trial shows whether the span needs it. If so, and once the
//! run has spent a while on such loading, only a few spans get it, and show what to take off the rest.

use crate::Site;

const WARM_SPANS_FIRST: u8 = 8;
const TRIALS: u8 = 3;
/// A span of fewer nanoseconds has too few misses to matter.
const SHORT: f32 = 800.0;
/// About how many bytes a core loads from memory.
const LOADED_IN_A_NANO: f32 = 16.0;
/// The nanoseconds that a run may spend on loading that takes far longer than its spans.
const ALLOWANCE: f32 = 250e6;
/// After that, such loading takes this share of the time of those spans.
const SAMPLED_SHARE: f32 = 0.08;
/// A cold span may lose this much more to its misses than is usual.
const MISSES_VARY: f32 = 1.3;

/// The usual nanoseconds of some spans.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Usual {
    nanos: f32,
    spans: u8,
}

impl Usual {
    /// The least of the `first` few, and then a mean that one interrupt hardly moves.
    #[inline]
    fn add(&mut self, nanos: f32, first: u8) {
        self.nanos = match self.spans {
            0 => nanos,
            spans if spans < first => self.nanos.min(nanos),
            _ => self.nanos + (nanos.min(2.0 * self.nanos + 2.0 * SHORT) - self.nanos) / 16.0,
        };
        self.spans = self.spans.saturating_add(1);
    }
}

#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Lengths {
    warm: Usual,
    cold: Usual,
}

impl Lengths {
    #[inline]
    fn add(&mut self, nanos: f32, is_warm: bool) {
        if is_warm { self.warm.add(nanos, WARM_SPANS_FIRST) } else { self.cold.add(nanos, TRIALS) }
    }

    /// A cold span, less what such spans lose to their misses. What it has beyond that is its own.
    fn without_misses(self, nanos: f32) -> f32 {
        let misses = MISSES_VARY * (self.cold.nanos - self.warm.nanos).max(0.0);
        if self.warm.spans < TRIALS { nanos } else { nanos.min(self.warm.nanos).max(nanos - misses) }
    }
}

/// The spans that start from one site.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct History {
    lengths: Lengths,
    /// How many are yet to be left cold before the next sample.
    until_sample: u16,
    /// They are short even when the caches are cold.
    is_needless: bool,
}

/// Why the span under way was left cold.
#[derive(Clone, Copy)]
enum Cold {
    /// To see what that costs. Loading would take so many nanoseconds.
    Trial(f32),
    ToSaveTime,
}

pub struct Warming {
    by_site: Box<[History; 1 << u16::BITS]>,
    /// By the sites at both ends.
    by_pair: Box<[Lengths; 1 << u16::BITS]>,
    /// The rank whose data has been loaded, unless another with data has run since.
    warm_rank: Option<u32>,
    cold: Option<Cold>,
    is_learning: bool,
    allowance: f32,
    /// The nanoseconds that were charged for spans left cold to save time.
    pub estimated: f64,
}

impl Warming {
    pub fn new() -> Warming {
        Warming {
            by_site: bytemuck::zeroed_box(),
            by_pair: bytemuck::zeroed_box(),
            warm_rank: None,
            cold: None,
            is_learning: false,
            allowance: ALLOWANCE,
            estimated: 0.0,
        }
    }

    /// False if [`Self::decide`] would surely say no.
    #[inline(always)]
    pub fn may_warm(&self, from: Site) -> bool {
        !self.by_site[from.slot()].is_needless
    }

    /// Whether to load the data of a rank, which is so many `bytes`, before its span `from` a site.
    pub fn decide(&mut self, rank: u32, from: Site, bytes: impl FnOnce() -> usize) -> bool {
        let History { lengths: Lengths { warm, cold }, until_sample, is_needless } =
            &mut self.by_site[from.slot()];
        self.cold = None;
        if *is_needless {
            return false;
        }
        let is_first = warm.spans < WARM_SPANS_FIRST;
        if self.warm_rank == Some(rank) {
            self.is_learning = is_first;
            return false;
        }
        let cost = bytes() as f32 / LOADED_IN_A_NANO;
        let is_cheap = cost <= 2.0 * warm.nanos && warm.nanos > SHORT;
        let warms = if cost == 0.0 {
            false
        } else if is_first || is_cheap {
            true
        } else if cold.spans < TRIALS {
            self.cold = Some(Cold::Trial(cost));
            false
        } else if cold.nanos <= 1.1 * warm.nanos + SHORT / 2.0 {
            false
        } else if self.allowance > 0.0 && cost <= 10.0 * cold.nanos {
            self.allowance -= cost;
            true
        } else if let Some(left) = until_sample.checked_sub(1) {
            (*until_sample, self.cold) = (left, Some(Cold::ToSaveTime));
            false
        } else {
            *until_sample = (cost / cold.nanos / SAMPLED_SHARE) as u16;
            true
        };
        self.is_learning = cost > 0.0 && (is_first || matches!(self.cold, Some(Cold::Trial(_))));
        self.warm_rank = warms.then_some(rank);
        warms
    }

    /// Whether the span under way must be reported, however short it is.
    #[inline(always)]
    pub fn is_learning(&self) -> bool {
        self.is_learning
    }

    /// Learns from the span that has ended, and gives its length without the cost of having been left cold.
    #[inline]
    pub fn learn(&mut self, rank: u32, from: Site, to: Site, nanos: f32) -> f32 {
        self.is_learning = false;
        self.warm_rank = self.warm_rank.filter(|warm| *warm == rank);
        let (history, cause) = (&mut self.by_site[from.slot()], self.cold.take());
        history.lengths.add(nanos, self.warm_rank.is_some());
        let Lengths { warm, cold } = history.lengths;
        history.is_needless = cold.spans >= TRIALS && cold.nanos.max(warm.nanos) < SHORT;
        if self.warm_rank.is_none() && cause.is_none() {
            return nanos;
        }
        let pair = &mut self.by_pair[(from.with(to).wrapping_mul(0x9e37_79b9) >> u16::BITS) as usize];
        pair.add(nanos, self.warm_rank.is_some());
        match cause {
            Some(Cold::Trial(cost)) if nanos < warm.nanos + 4.0 * cost => nanos.min(warm.nanos),
            Some(Cold::ToSaveTime) => {
                let nanos = pair.without_misses(nanos);
                self.estimated += f64::from(nanos);
                nanos
            }
            _ => nanos,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn costly_loading_is_sampled_and_hides_no_slow_rank() {
        let (mut warming, mut random, site) = (Warming::new(), fastrand::Rng::with_seed(1), Site::new(64, 1));
        let (spans, mut loads) = (200_000, 0);
        for span in 0..spans {
            let (rank, is_slow) = (span % 256, span % 1000 == 999);
            let warms = warming.decide(rank, site, || 640_000);
            let work = if is_slow { 30e3 } else { 3e3 };
            let misses = if warms { 0.0 } else { 5e3 + 2e3 * random.f32() };
            let error = warming.learn(rank, site, site, work + misses) / work - 1.0;
            assert!(error.abs() < 0.2 || span < 10_000, "span {span} is off by {error}");
            loads += u32::from(warms);
        }
        assert!(loads < spans / 16, "{loads}");
    }
}
