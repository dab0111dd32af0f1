//! Looking at messages without receiving them.

use throng_base::Time;
use throng_mpi_types::{CommId, MessageId, MpiResult, Status};
use throng_process::threads;

use crate::cx::Cx;
use crate::p2p::P2p;
use crate::p2p::interests::Question;
use crate::p2p::matching::MessageSlot;
use crate::p2p::matching::{Envelope, Pattern};
use crate::p2p::request::Receipt;
use crate::sched::Cause;
use crate::sched::rank::Wait;

/// A message that a matched probe took out of the queue.
pub struct Probed {
    pub message: MessageSlot,
    pub comm: CommId,
}

impl Cx {
    /// Waits for the message that a receive would take, and gives its slot.
    pub(crate) fn probe(&mut self, comm: CommId, pattern: Pattern) -> MpiResult<MessageSlot> {
        loop {
            if self.failures.any() && self.try_probe(pattern).is_none() {
                self.check_probe(comm, pattern)?;
            }
            if let Some(slot) = self.probe_until_interrupted(pattern) {
                return Ok(slot);
            }
        }
    }

    #[inline(always)]
    fn probe_until_interrupted(&mut self, pattern: Pattern) -> Option<MessageSlot> {
        // Another thread may take the message first.
        while threads::others_may_run() {
            self.wait_among_threads(Question::Message(pattern));
            let index = self.current;
            if self.probe_time(index, pattern) <= threads::clock() {
                break;
            }
        }
        self.rank_mut().mpi.matcher_mut().probe = pattern;
        let before = self.now();
        self.wait_in_time_order(Wait::Probe);
        let index = self.current;
        let slot = self.probe_candidate(index, pattern);
        let slot = slot.filter(|slot| self.messages[*slot].envelope.arrival <= self.now())?;
        let (envelope, found) =
            (self.messages[slot].envelope, std::mem::replace(&mut self.thread_mut().clock, before));
        self.observe_dependency(envelope.from, &envelope.trail, envelope.departure, found, true);
        self.advance_to(found);
        Some(slot)
    }

    /// The same message, if it has arrived by now.
    pub(crate) fn try_probe(&mut self, pattern: Pattern) -> Option<MessageSlot> {
        self.catch_up();
        let index = self.current;
        let found = self.probe_candidate(index, pattern);
        // A loop that has been parked takes its last failing turn after held receives have decided beyond it.
        let decided = self.rank().mpi.matcher.as_ref().map_or(Time::ZERO, |matcher| matcher.decided);
        let slot =
            found.filter(|slot| self.messages[*slot].envelope.arrival.max(decided) <= self.poll_time())?;
        let Envelope { from: rank, departure: time, trail, arrival, .. } = self.messages[slot].envelope;
        self.observe_cause(&Cause { rank, time, trail }, arrival);
        Some(slot)
    }
}

impl P2p {
    pub(crate) fn probed_status(&self, slot: MessageSlot) -> Status {
        let message = &self.messages[slot];
        Receipt::new(&message.envelope, message.payload.len() as u64, u64::MAX, Time::ZERO).status()
    }

    /// Hides a probed message from every other receive.
    pub(crate) fn claim(&mut self, comm: CommId, message: MessageSlot) -> MpiResult<MessageId> {
        self.thread_mut().streak = 0;
        self.unqueue_message(self.current, message);
        self.probed.insert(self.current, Probed { message, comm }).map(MessageId::User)
    }
}
