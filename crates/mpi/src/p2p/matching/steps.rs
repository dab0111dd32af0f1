//! A blocked rank's place in the time queue.

use throng_pdes::EventKey;

use super::Grant;
use crate::p2p::P2p;
use crate::sched::LocalRank;
use crate::sched::rank::State;
use crate::sched::time_queue::{Parked, Step};

impl P2p {
    /// Has the scheduler look again at what a blocked rank can decide.
    pub(crate) fn note_change(&mut self, index: LocalRank) {
        let rank = &mut self.sched.ranks[index];
        if rank.thread.state != State::Ready && !std::mem::replace(&mut rank.mpi.matcher_mut().changed, true)
        {
            self.sched.time_queue.changed.push(index);
        }
    }

    /// The rank to run next, once every blocked one has decided what it can.
    #[inline]
    pub(crate) fn next_to_run(&mut self) -> Option<LocalRank> {
        if !self.sched.time_queue.changed.is_empty() {
            self.advance_changed_ranks();
        }
        if self.ready.is_working_through_released() {
            self.prefetch_released();
        }
        self.next_ready()
    }

    #[inline(never)]
    fn advance_changed_ranks(&mut self) {
        let mut next = 0;
        while let Some(&index) = self.sched.time_queue.changed.get(next) {
            self.prefetch_changed(next);
            self.sched.ranks[index].mpi.matcher_mut().changed = false;
            self.advance(index, Grant::WhenSafe);
            next += 1;
        }
        self.sched.time_queue.changed.clear();
    }

    /// Replaces the rank's place in the queue. Its old entry stays there, and is skipped.
    pub(super) fn park_step(&mut self, index: LocalRank, step: Step) {
        let key = step.key(self.sched.share.world_rank(index));
        if self.ranks[index].mpi.matcher_mut().parked != Some(step) {
            self.forget_step(index);
            self.ranks[index].mpi.matcher_mut().parked = Some(step);
            self.time_queue.park(key, Parked::Step(index));
        }
    }

    pub(crate) fn forget_step(&mut self, index: LocalRank) {
        if self.ranks[index].mpi.matcher_mut().parked.take().is_some() {
            self.time_queue.one_less_stands();
        }
    }

    /// The first entry that still stands. Stale ones must not count: which exist depends on the host.
    pub(crate) fn earliest_parked(&mut self) -> EventKey {
        while let Some(key) = self.sched.time_queue.first_key() {
            let stands = |(rank, step)| {
                let rank = &self.sched.ranks
                    [self.sched.share.index_of(rank).expect("a step is parked where its rank runs")];
                rank.mpi.matcher.as_ref().is_some_and(|matcher| matcher.parked == Some(step))
            };
            if Step::of(key).is_none_or(stands) {
                return key;
            }
            self.sched.time_queue.pop();
        }
        EventKey::NEVER
    }
}
