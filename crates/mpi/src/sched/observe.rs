//! Tells the recorder what ranks do. Nothing here moves a clock.

use throng_base::Time;
use throng_mpi_types::Call;
use throng_report::{Dependency, Origin, Recorder, Subject, Trail};

use super::Scheduler;

use crate::sched::LocalRank;
use crate::sched::WorldRank;

impl<Mpi, Event> Scheduler<Mpi, Event> {
    #[inline(always)]
    fn observed(&mut self) -> (&mut Recorder, Subject<'_>) {
        let (me, rank) = (self.world_rank(), self.ranks.running_mut());
        (
            &mut self.recorder,
            Subject { rank: me.0, clock: rank.thread.clock, tally: &mut rank.tally, trail: &mut rank.trail },
        )
    }

    /// The running rank has computed for `span`, up to its clock.
    #[inline(always)]
    pub(crate) fn observe_computation(&mut self, span: Time) {
        let (recorder, subject) = self.observed();
        recorder.computed(subject, span);
    }

    /// The running rank makes `call` from `site`. Sleeping and reading libc's clocks have no site, and count as
    /// part of the computation around them.
    #[inline(always)]
    pub(crate) fn observe_entry(&mut self, call: &'static Call, site: usize) {
        if site != 0 {
            let (recorder, subject) = self.observed();
            recorder.entered(subject, Origin { return_address: site, id: call.id, name: call.name });
        }
    }

    /// The running rank's call, entered at `entered`, returns now.
    #[inline(always)]
    pub(crate) fn observe_return(&mut self, entered: Time) {
        let (recorder, subject) = self.observed();
        recorder.left(subject, entered);
    }

    #[inline(always)]
    pub fn observe_send(&mut self, to: WorldRank, bytes: u64) {
        self.recorder.sent(self.world_rank().0, to.0, bytes);
    }

    /// The running rank is about to move its clock to `arrival`, because of what `from` did at `departure`.
    /// Unless it `expected` that, it came late itself, and only the transfer is left.
    #[inline(always)]
    pub(crate) fn observe_dependency(
        &mut self,
        from: WorldRank,
        trail: &Trail,
        departure: Time,
        arrival: Time,
        expected: bool,
    ) {
        // A rank that polls has passed the arrival by the time it notices, but was held up all the same.
        let (clock, spins) = (self.thread().clock, self.thread().spins);
        let noticed_late = || spins > 0 && arrival + super::livelock::longest_spin(spins) > clock;
        let held_up = expected && (arrival > clock || noticed_late());
        let (recorder, subject) = self.observed();
        recorder.depended(subject, Dependency { from: from.0, trail, departure, arrival, held_up });
    }

    /// The running rank can do nothing before `until`: a poll has failed, or its receiver is not ready.
    #[inline(always)]
    pub(crate) fn observe_wait_until(&mut self, until: Time) {
        let (recorder, subject) = self.observed();
        if until > subject.clock {
            recorder.waits(subject, until);
        }
    }

    pub(crate) fn observe_end(&mut self, index: LocalRank) {
        let (me, rank) = (self.share.world_rank(index), &mut self.ranks[index]);
        if let Some(bytes) = throng_process::heap::peak(index.0) {
            self.recorder.heap_peak(me.0, bytes);
        }
        self.recorder.finished(Subject {
            rank: me.0,
            clock: rank.thread.clock,
            tally: &mut rank.tally,
            trail: &mut rank.trail,
        });
    }
}
