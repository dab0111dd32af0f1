//! Decides whether to load a rank's data into the caches before a span.
//!
//! A real rank has its core to itself, but here the other ranks have emptied the caches. Loading costs wall time, so
//! where it would take far longer than the span, a short trial shows whether the span needs it.

use crate::Site;

const WARM_SPANS_FIRST: u8 = 8;
const TRIALS: u8 = 3;
/// A span of fewer nanoseconds has too few misses to matter.
const SHORT: f32 = 800.0;
/// About how many bytes a core loads from memory.
const LOADED_IN_A_NANO: f32 = 16.0;

/// The spans that start from one site. Lengths are in nanoseconds.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct History {
    warm: f32,
    cold: f32,
    warm_spans: u8,
    cold_spans: u8,
    /// They are short even when the caches are cold.
    is_needless: bool,
}

pub struct Warming {
    by_site: Box<[History; 1 << u16::BITS]>,
    /// The rank whose data has been loaded, unless another with data has run since.
    warm_rank: Option<u32>,
    /// If the span under way was left cold to see what that costs: the nanoseconds that loading would take.
    trial: Option<f32>,
    is_learning: bool,
}

impl Warming {
    pub fn new() -> Warming {
        Warming { by_site: bytemuck::zeroed_box(), warm_rank: None, trial: None, is_learning: false }
    }

    /// False if [`Self::decide`] would surely say no.
    #[inline(always)]
    pub fn may_warm(&self, from: Site) -> bool {
        !self.by_site[from.slot()].is_needless
    }

    /// Whether to load the data of a rank, which is so many `bytes`, before its span `from` a site.
    pub fn decide(&mut self, rank: u32, from: Site, bytes: impl FnOnce() -> usize) -> bool {
        let History { warm, cold, warm_spans, cold_spans, is_needless } = self.by_site[from.slot()];
        if is_needless {
            return false;
        }
        let is_first = warm_spans < WARM_SPANS_FIRST;
        if self.warm_rank == Some(rank) {
            self.is_learning = is_first;
            return false;
        }
        let cost = bytes() as f32 / LOADED_IN_A_NANO;
        let is_cheap = cost <= 2.0 * warm && warm > SHORT;
        let is_trial = !is_first && !is_cheap && cold_spans < TRIALS;
        let is_worth_it = cold > 1.1 * warm + SHORT / 2.0 && cost <= 10.0 * cold;
        let warms = cost > 0.0 && (is_first || is_cheap || (!is_trial && is_worth_it));
        self.is_learning = cost > 0.0 && (is_first || is_trial);
        (self.warm_rank, self.trial) = (warms.then_some(rank), (is_trial && cost > 0.0).then_some(cost));
        warms
    }

    /// Whether the span under way must be reported, however short it is.
    #[inline(always)]
    pub fn is_learning(&self) -> bool {
        self.is_learning
    }

    /// Learns from the span that has ended, and gives its length without the cost of a trial.
    #[inline]
    pub fn learn(&mut self, rank: u32, from: Site, nanos: f32) -> f32 {
        self.is_learning = false;
        self.warm_rank = self.warm_rank.filter(|warm| *warm == rank);
        let history = &mut self.by_site[from.slot()];
        let (mean, spans, first) = match self.warm_rank {
            Some(_) => (&mut history.warm, &mut history.warm_spans, WARM_SPANS_FIRST),
            None => (&mut history.cold, &mut history.cold_spans, TRIALS),
        };
        // The least of the first few, and then a mean that one interrupt hardly moves.
        *mean = match *spans {
            0 => nanos,
            spans if spans < first => mean.min(nanos),
            _ => *mean + (nanos.min(2.0 * *mean + 4.0 * SHORT) - *mean) / 16.0,
        };
        *spans = spans.saturating_add(1);
        history.is_needless = history.cold_spans >= TRIALS && history.cold.max(history.warm) < SHORT;
        match self.trial.take() {
            Some(cost) if nanos < history.warm + 4.0 * cost => nanos.min(history.warm),
            _ => nanos,
        }
    }
}
