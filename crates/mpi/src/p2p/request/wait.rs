//! Blocking on requests.

use throng_base::Time;
use throng_mpi_types::{MpiResult, Status};
use throng_process::threads;

use super::Awaited;
use crate::cx::Cx;
use crate::p2p::Blocked;
use crate::p2p::P2p;
use crate::p2p::interests::Question;
use crate::p2p::request::RequestSlot;
use crate::sched::rank::Wait;

impl P2p {
    /// Adds a request of the running rank to those that `wait_for_marked` waits for.
    #[inline(always)]
    pub fn mark(&mut self, slot: RequestSlot) {
        if threads::others_may_run() {
            return self.mark_for_thread(slot);
        }
        self.mark_for_rank(slot);
    }

    /// The same, for a wait that takes no time, and so need not let other threads run.
    #[inline(always)]
    pub(crate) fn mark_for_rank(&mut self, slot: RequestSlot) {
        let request = &mut self.requests[slot];
        if !request.complete && std::mem::replace(&mut request.awaited, Awaited::Fully) != Awaited::Fully {
            self.thread_mut().awaited += 1;
        }
    }

    #[inline(always)]
    pub(crate) fn block_on_marked(&mut self) -> Blocked {
        match self.thread().awaited {
            0 if self.thread_waits.marked.is_empty() => Blocked::No,
            0 => Blocked::AmongThreads,
            _ => self.block(Wait::AllRequests),
        }
    }

    #[cold]
    #[inline(never)]
    fn mark_for_thread(&mut self, slot: RequestSlot) {
        self.thread_waits.marked.push(slot);
    }

    #[inline(never)]
    fn mark_among_others(&mut self, slots: &[(usize, RequestSlot)], awaited: Awaited) {
        let mut alarm = Time::NEVER;
        for (_, slot) in slots {
            let request = &mut self.requests[*slot];
            request.awaited = awaited;
            alarm = alarm.min(request.done);
        }
        let matcher = self.rank_mut().mpi.matcher_mut();
        (matcher.alarm, matcher.missed) = (alarm, None);
    }
}

impl Cx {
    /// Returns when every marked request is complete. Their order in time does not matter.
    #[inline(always)]
    pub fn wait_for_marked(&mut self) {
        let blocked = self.block_on_marked();
        self.suspend_if(blocked);
    }

    /// Waits for one request of the running rank and finishes it.
    #[inline(always)]
    pub fn wait(&mut self, slot: RequestSlot) -> MpiResult<Status> {
        self.mark(slot);
        self.wait_for_marked();
        self.finish_or_fail(slot)
    }

    #[inline(never)]
    fn finish_or_fail(&mut self, slot: RequestSlot) -> MpiResult<Status> {
        let (status, result) = self.finish(slot);
        result.map(|()| status)
    }

    /// Returns with the clock at the first moment when one of the requests is done. Each has its position.
    #[inline(always)]
    pub(crate) fn wait_for_any(&mut self, slots: &[(usize, RequestSlot)]) {
        if threads::others_may_run() {
            self.wait_among_threads(Question::AnyDone(slots.iter().map(|(_, slot)| *slot).collect()));
        }
        self.mark_among_others(slots, Awaited::AmongOthers);
        self.wait_in_time_order(Wait::AnyRequest);
        self.mark_among_others(slots, Awaited::No);
    }
}
