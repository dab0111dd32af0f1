//! Decides whether to load a rank's data into the caches before a span.
//!
//! A real rank has its core to itself, but here the other ranks have emptied the caches. Loading costs wall time, so
//! where it would take far longer than the span, a short trial shows whether the span needs it.

use crate::Site;

const WARM_SPANS_FIRST: u16 = 8;
const TRIALS: u16 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caches {
    Warmed,
    LeftCold,
    /// Left cold to see what that costs.
    Trial,
}

/// The spans that start from one site. Lengths are in nanoseconds.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct History {
    warm: f32,
    cold: f32,
    warm_spans: u16,
    cold_spans: u16,
}

pub struct Warming {
    by_site: Vec<History>,
    /// What was decided for the span under way, and the nanoseconds that loading would take.
    pending: Option<(Caches, f32)>,
    learning: bool,
}

impl Warming {
    pub fn new() -> Warming {
        Warming { by_site: bytemuck::zeroed_vec(1 << u16::BITS), pending: None, learning: false }
    }

    /// For the span about to start `from` a site, when loading takes `cost` nanoseconds.
    #[inline]
    pub fn decide(&mut self, from: Site, cost: f32) -> Caches {
        let History { warm, cold, warm_spans, cold_spans } = self.by_site[from.slot()];
        let caches = if warm_spans < WARM_SPANS_FIRST || cost <= 2.0 * warm {
            Caches::Warmed
        } else if cold_spans < TRIALS {
            Caches::Trial
        } else if cold > 1.1 * warm + 200.0 && cost <= 10.0 * cold {
            Caches::Warmed
        } else {
            Caches::LeftCold
        };
        self.pending = Some((caches, cost));
        self.learning = caches != Caches::LeftCold;
        caches
    }

    /// Whether the span under way must be reported, however short it is.
    #[inline(always)]
    pub fn is_learning(&self) -> bool {
        self.learning
    }

    /// For a span that ended without being measured.
    #[inline(always)]
    pub fn skip(&mut self) {
        self.pending = None;
    }

    /// Learns from the span that has ended, and gives its length without the cost of a trial.
    #[inline]
    pub fn learn(&mut self, from: Site, nanos: f32) -> f32 {
        let Some((caches, cost)) = self.pending.take() else { return nanos };
        self.learning = false;
        let history = &mut self.by_site[from.slot()];
        let (mean, spans, first) = match caches {
            Caches::Warmed => (&mut history.warm, &mut history.warm_spans, WARM_SPANS_FIRST),
            _ => (&mut history.cold, &mut history.cold_spans, TRIALS),
        };
        // The least of the first few, and then a mean that one interrupt hardly moves.
        *mean = match *spans {
            0 => nanos,
            spans if spans < first => mean.min(nanos),
            _ => *mean + (nanos.min(2.0 * *mean + 100.0) - *mean) / 16.0,
        };
        *spans = spans.saturating_add(1);
        if caches == Caches::Trial && nanos < history.warm + 4.0 * cost {
            nanos.min(history.warm)
        } else {
            nanos
        }
    }
}
