//! Tells the recorder what ranks do. Nothing here moves a clock.

use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_mpi_types::Call;
use throng_report::{Dependency, Origin, Recorder, Subject, Trail};

use super::Scheduler;
use super::rank::Thread;

use crate::sched::LocalRank;
use crate::sched::WorldRank;

/// Something that a rank did and another may wait for, with the critical path that led to it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Cause {
    pub rank: WorldRank,
    pub time: Time,
    pub trail: Trail,
}

/// The most time between two polls of a loop that only waits, unless it sleeps.
const LONGEST_TURN: Time = Time::from_nanos(2000);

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

    /// The same, if it has not computed and is at a site that is in use. Otherwise false, and nothing is noted.
    #[inline(always)]
    pub(crate) fn observe_plain_entry(&mut self, call: &'static Call, site: usize) -> bool {
        let (recorder, subject) = self.observed();
        let origin = Origin { return_address: site, id: call.id, name: call.name };
        site != 0 && recorder.entered_plainly(subject.tally, origin)
    }

    /// The running rank's call has taken no time. False, and nothing is noted, if there is more to say of it.
    #[inline(always)]
    pub(crate) fn observe_prompt_return(&mut self) -> bool {
        let (recorder, subject) = self.observed();
        recorder.left_promptly(subject.tally)
    }

    /// The running rank is taken to have made a call so many more times than it entered it.
    pub(crate) fn observe_repeats(&mut self, call: &'static Call, site: usize, calls: i64) {
        self.recorder.repeated(Origin { return_address: site, id: call.id, name: call.name }, calls);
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
        self.observe_dependency_of_all(from, trail, departure, arrival, expected, 1);
    }

    /// The same for each of the `members` of a collective.
    #[inline(always)]
    pub(crate) fn observe_dependency_of_all(
        &mut self,
        from: WorldRank,
        trail: &Trail,
        departure: Time,
        arrival: Time,
        expected: bool,
        members: u32,
    ) {
        let held_up = expected && self.is_held_up_until(arrival);
        let (recorder, subject) = self.observed();
        recorder.depended(subject, Dependency { from: from.0, trail, departure, arrival, held_up }, members);
    }

    /// A rank that polls has passed the arrival by the time it notices, but was held up all the same.
    #[inline(always)]
    pub(crate) fn is_held_up_until(&self, arrival: Time) -> bool {
        let &Thread { clock, streak, has_rested, .. } = self.thread();
        arrival > clock || (streak > 0 && !has_rested && arrival + LONGEST_TURN > clock)
    }

    /// What the running rank does now, unless nobody keeps statistics.
    pub(crate) fn own_cause(&self) -> Option<Cause> {
        let cause = Cause { rank: self.world_rank(), time: self.now(), trail: self.rank().trail };
        self.recorder.is_enabled().then_some(cause)
    }

    /// The running rank is about to move its clock to `arrival`, or has just noticed it by polling.
    #[cold]
    pub(crate) fn observe_cause(&mut self, cause: &Cause, arrival: Time) {
        if self.is_held_up_until(arrival) {
            self.observe_dependency(cause.rank, &cause.trail, cause.time, arrival, true);
        }
    }

    /// The same, for a rank whose clock has already moved on from `since`.
    #[cold]
    pub(crate) fn observe_cause_since(&mut self, since: Time, cause: &Cause, arrival: Time) {
        if cause.time < since && since < arrival {
            // The last turn of a spin, in which the rank was as idle as in the others.
            let Cause { rank, time: departure, ref trail } = *cause;
            let (recorder, subject) = self.observed();
            return recorder.depended(
                subject,
                Dependency { from: rank.0, trail, departure, arrival, held_up: true },
                1,
            );
        }
        let now = std::mem::replace(&mut self.thread_mut().clock, since);
        self.observe_cause(cause, arrival);
        self.thread_mut().clock = now;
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
