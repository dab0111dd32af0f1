//! Every way in which a rank stops running: `block`, and then `suspend_if`.

use super::P2p;
use super::matching::Grant;
use crate::cx::Cx;
use crate::sched::rank::{State, Wait};

/// Whether a rank has to suspend. It does so in its outermost frame, since a suspended stack is copied.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum Blocked {
    No,
    Yes,
    /// Only the running thread has to wait, for the marked requests.
    AmongThreads,
}

impl P2p {
    /// Marks the running rank as blocked, unless what it can decide at once ends the wait.
    #[inline]
    pub(crate) fn block(&mut self, wait: Wait) -> Blocked {
        let rank = self.rank_mut();
        rank.thread.state = State::Blocked(wait);
        if rank.mpi.matcher.is_none() { Blocked::Yes } else { self.decide_before_suspending() }
    }

    #[inline(never)]
    fn decide_before_suspending(&mut self) -> Blocked {
        let index = self.current;
        self.advance(index, Grant::WhenSafe);
        if self.thread().state == State::Ready && self.sched.ready.take_back(index) {
            Blocked::No
        } else {
            Blocked::Yes
        }
    }
}

impl Cx {
    #[inline(always)]
    pub(crate) fn suspend_if(&mut self, blocked: Blocked) {
        match blocked {
            Blocked::No => {}
            Blocked::Yes => self.suspend(),
            Blocked::AmongThreads => self.wait_for_marked_among_threads(),
        }
    }

    /// Lets every other rank that can run do so first.
    pub fn give_way(&mut self) {
        let index = self.current;
        self.ready.push_last(index);
        self.suspend();
    }

    /// Blocks in a way that only the time-ordered queue can end.
    #[inline(always)]
    pub(crate) fn wait_in_time_order(&mut self, wait: Wait) {
        self.rank_mut().mpi.matcher_mut();
        let blocked = self.block(wait);
        self.suspend_if(blocked);
    }

    #[inline(always)]
    pub(crate) fn wait_for_own_clock(&mut self, wait: Wait) {
        let may_decide = self.rank().mpi.matcher.as_ref().is_some_and(|matcher| matcher.holds_receives());
        if may_decide || !self.time_queue.is_safe(self.now()) {
            self.wait_in_time_order(wait);
        }
    }

    /// Returns once everything up to the running rank's clock has happened. Every poll starts with this.
    #[inline(always)]
    pub fn catch_up(&mut self) {
        self.wait_for_own_clock(Wait::Poll);
    }

    /// Comes before each send. It never changes a result or a virtual time.
    #[inline(always)]
    pub fn respect_budget(&mut self) {
        if self.budget.is_spent() {
            self.end_turn();
        }
    }

    #[cold]
    #[inline(never)]
    fn end_turn(&mut self) {
        if self.budget.is_crowded() {
            // Receivers that use wildcards make room only as the safe time moves.
            self.wait_for_own_clock(Wait::Clock);
        }
        self.give_way();
    }
}
