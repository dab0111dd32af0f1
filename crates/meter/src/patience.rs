//! Decides when to wait for a quiet core, and for how long.

use throng_base::Time;

use crate::filter::Need;
use crate::host::CoreWatch;

/// The share of measured time that may be spent waiting, beyond what the user allows.
const EARNED: f64 = 0.2;
/// A kind of span with this share in a rank's time gets all the patience there is.
const DECISIVE: f64 = 0.4;
/// All figures are in nanoseconds. Waits come in portions, so that signals and limits are seen to.
const PORTION: f64 = 0.25e9;
/// A span may seem long only because the host has stalled, so its wait is at most this multiple of its length so far.
const FOR_EACH_NANO: f64 = 20.0;
/// A run that has measured more than its `START_UP` may wait this long, which is enough to try another processor.
const AT_ONCE: f64 = 40e6;
const START_UP: f64 = 250e3;
/// After a wait this long the program's code has left the caches, which costs the next span up to `COLD`.
const LONG_WAIT: f64 = 20e3;
const COLD: f32 = 10e3;
/// So this many spans go by before the next wait, if they are short.
const SPANS_BETWEEN: u32 = 3;

pub struct Patience {
    allowed: f64,
    spent: f64,
    /// For the next wait: how long the core should have been quiet, and how long the wait may take.
    asked: Option<(f64, f64)>,
    spans_to_skip: u32,
    cold: f32,
}

impl Patience {
    /// One instance's wait holds up the others, so the `instances` share what is `allowed`.
    pub fn new(allowed: Time, instances: u32) -> Patience {
        Patience {
            allowed: allowed.seconds() * 1e9 / f64::from(instances),
            spent: 0.0,
            asked: None,
            spans_to_skip: 0,
            cold: 0.0,
        }
    }

    /// A disturbed `span` has ended, and `measured` is the sum of all so far.
    pub fn ask(&mut self, need: Need, span: f32, measured: f64) {
        let budget = match need {
            _ if self.allowed == 0.0 => return,
            Need::None => return,
            Need::Slight if measured < START_UP => measured,
            Need::Slight => (AT_ONCE + measured).min(self.allowed),
            Need::InProportion(share) => {
                (self.allowed + EARNED * measured) * (f64::from(share) / DECISIVE).min(1.0).powi(2)
            }
        };
        self.spans_to_skip = self.spans_to_skip.saturating_sub(1);
        if budget > self.spent && (self.spans_to_skip == 0 || span > 10.0 * COLD) {
            // A quiet spell that has lasted a while is likely to go on for as long.
            self.asked =
                Some(((4.0 * f64::from(span)).clamp(20e3, 400e3), (budget - self.spent).min(PORTION)));
        }
    }

    #[inline(always)]
    pub fn is_asked(&self) -> bool {
        self.asked.is_some()
    }

    #[inline]
    pub fn wait(&mut self, core: &mut CoreWatch) {
        if let Some((steady, longest)) = self.asked.take() {
            let waited = core.await_quiet(steady, longest);
            self.spent += waited;
            if waited > LONG_WAIT {
                (self.cold, self.spans_to_skip) = (COLD, SPANS_BETWEEN);
            }
        }
    }

    /// Waits in the middle of a span that has `lasted` so long, if the time allows. `measured` is the sum of all before.
    pub fn wait_within_span(&mut self, core: &mut CoreWatch, lasted: f64, measured: f64) {
        self.ask(Need::InProportion(1.0), f32::INFINITY, measured + lasted);
        if let Some((steady, longest)) = self.asked.take() {
            self.spent += core.await_quiet(steady, longest.min(FOR_EACH_NANO * lasted));
        }
    }

    /// How much the span that has just ended may have suffered from a wait.
    #[inline]
    pub fn take_cold(&mut self) -> f32 {
        std::mem::take(&mut self.cold)
    }
}
