//! The calls that are always followed by another at once. What lies between them is too short to measure, so the clock
//! is not read for it, which would take a fifth of a small message's time.

use crate::sim::Sim;

const SLOTS: usize = 512;
/// A site's code is looked at when so many of its calls have ended a judged span. Its functions are linked by then.
const VISITS: u8 = 16;
/// The decoder takes a millisecond to start, which a run would not win back with fewer unmeasurable spans.
const LEAST_SPANS: u64 = 80_000;
const NO_SITE: usize = usize::MAX;

/// By return address. Of those that share a slot, the first to be looked at keeps it.
pub struct Gaps {
    proven: [usize; SLOTS],
    visits: Box<[(usize, u8); SLOTS]>,
}

impl Default for Gaps {
    fn default() -> Gaps {
        Gaps { proven: [NO_SITE; SLOTS], visits: Box::new([(NO_SITE, 0); SLOTS]) }
    }
}

impl Gaps {
    #[inline(always)]
    pub fn follows(&self, site: usize) -> bool {
        self.proven[site % SLOTS] == site
    }

    /// Counts a visit. True once for each slot, when its site's code should be looked at.
    #[inline(always)]
    fn is_due(&mut self, site: usize) -> bool {
        let (visitor, visits) = &mut self.visits[site % SLOTS];
        if *visits == VISITS {
            return false;
        }
        *visits = if std::mem::replace(visitor, site) == site { *visits + 1 } else { 1 };
        *visits == VISITS
    }
}

impl Sim {
    /// The call that returns to `site` has ended a span that was judged. The C library's calls have no site.
    #[inline(always)]
    pub(super) fn consider_gap_after(&mut self, site: usize) {
        if self.meter.unreported_spans() > LEAST_SPANS && site != 0 && self.gaps.is_due(site) {
            self.look_for_gap(site);
        }
    }

    #[cold]
    fn look_for_gap(&mut self, site: usize) {
        let interpreter = self.pollers.interpreter.get_or_insert_default();
        if interpreter.is_gap(site as u64, throng_process::libraries(), throng_process::peek) {
            self.gaps.proven[site % SLOTS] = site;
        }
    }
}
