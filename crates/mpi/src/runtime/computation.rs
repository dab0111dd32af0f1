//! Measures what a rank computes between two calls, and charges it to the rank's clock.

use throng_base::Time;

use crate::sched::livelock::REAL_WORK;
use crate::sim::Sim;

impl Sim {
    #[inline(always)]
    pub(crate) fn start_burst(&mut self) {
        self.machine.start_work();
    }

    /// Charges the running rank for what it computed since `start_burst`.
    #[inline(always)]
    pub(crate) fn end_burst(&mut self) {
        if let Some(work) = self.machine.end_work() {
            self.charge_burst(work);
        }
    }

    #[inline(never)]
    fn charge_burst(&mut self, work: Time) {
        let span = self.span_of(work);
        let rank = self.rank_mut();
        rank.thread.clock += span;
        if span > REAL_WORK {
            rank.thread.spins = 0;
        }
        self.observe_computation(span);
    }

    /// How long the running rank takes over `work`.
    #[inline(always)]
    pub(super) fn span_of(&mut self, work: Time) -> Time {
        self.samples.count(self.current, work);
        self.machine.charged(self.world_rank().0, self.now(), work)
    }
}
