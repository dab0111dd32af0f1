//! A message's way from its sender to the receive that takes it.

use bytemuck::{Pod, Zeroable, bytes_of};
use throng_base::Time;
use throng_machine::Rendezvous;
use throng_report::Trail;

use super::{ANY, Envelope, Message, Pattern};
use crate::p2p::P2p;
use crate::p2p::matching::MessageSlot;
use crate::p2p::prefetch::prefetch_payload;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::{Awaited, Request, Work};
use crate::sched::LocalRank;
use crate::sched::rank::{State, Wait};
use crate::sched::wire::Record;
use crate::sched::{Cause, WorldRank};
use crate::slab::Key;

/// Tells a waiting send that its message was matched.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Acknowledgement {
    sender: WorldRank,
    request: RequestSlot,
    /// When the receive was ready.
    ready: Time,
    done: Time,
    /// The receiver, if it was late, and its trail then.
    late: WorldRank,
    /// The low half of the message's.
    sequence: u32,
    trail: Trail,
}

impl P2p {
    /// Takes a message, whose arrival time is final, towards its receiver.
    ///
    /// Calls are given copies of the envelope, so that it stays in registers on the paths that make none.
    #[inline(always)]
    pub(crate) fn route(&mut self, envelope: &Envelope, payload: &[u8]) {
        let Some(index) = self.sched.share.index_of(envelope.to) else {
            self.sched.budget.spend(payload.len() as u64);
            return self.sched.wire.post(
                self.sched.share.instance_of(envelope.to),
                Record::Message,
                bytes_of(&{ *envelope }),
                payload,
            );
        };
        self.prefetch_receivers(index);
        let taker = self.take_receive(index, envelope.pattern());
        if let Some(slot) = taker {
            let request = &mut self.requests[slot];
            if request.blocks_its_owner() && envelope.is_eager() {
                let done = request.receive().posted.max(envelope.arrival);
                (request.complete, request.done) = (true, done);
                request.fill(envelope, payload);
                return self.count_completion(index);
            }
            if request.awaited == Awaited::Fully || self.fills_early(payload.len()) {
                return self.deliver_to(slot, &{ *envelope }, payload);
            }
        }
        self.keep(index, envelope, payload, taker);
    }

    #[inline(never)]
    fn deliver_to(&mut self, request: RequestSlot, envelope: &Envelope, payload: &[u8]) {
        let posted = self.requests[request].receive().posted;
        let done = self.shake_hands(envelope, envelope.bytes(payload), posted, request);
        self.requests[request].fill(envelope, payload);
        self.complete_request(request, done);
    }

    #[inline(always)]
    fn keep(&mut self, index: LocalRank, envelope: &Envelope, payload: &[u8], taker: Option<RequestSlot>) {
        self.sched.budget.spend(payload.len() as u64);
        let message = Message::new(envelope, payload);
        self.sched.budget.hold(message.weight());
        let slot = self.messages.insert(message);
        if let Some(request) = taker {
            return self.pair(request, slot, Time::ZERO);
        }
        let rank = &mut self.sched.ranks[index];
        if rank.mpi.matcher.is_none() {
            return rank.mpi.unexpected.push_new(&mut self.messages, slot);
        }
        self.queue_for_matcher(index, slot);
    }

    #[inline(never)]
    fn queue_for_matcher(&mut self, index: LocalRank, slot: MessageSlot) {
        self.queue_message(index, slot);
        let rank = &self.sched.ranks[index];
        if rank.mpi.matcher.as_ref().is_some_and(|m| {
            !m.held.is_empty() || matches!(rank.thread.state, State::Blocked(Wait::Probe | Wait::First))
        }) {
            self.note_change(index);
        }
    }

    /// Whether a receive of the running rank is sure to be neither held nor indexed.
    #[inline(always)]
    pub(crate) fn has_simple_queues_for(&self, pattern: Pattern) -> bool {
        pattern.source != ANY && self.rank().mpi.matcher.is_none()
    }

    /// Whether a receive with this pattern has to wait for a decision in virtual time.
    #[inline(always)]
    pub(crate) fn must_hold(&self, index: LocalRank, pattern: Pattern) -> bool {
        let competes = |held: &super::ReceivesByPattern| {
            !held.is_empty() && (pattern.tag == ANY || pattern.widened().iter().any(|wider| held.has(wider)))
        };
        pattern.source == ANY
            || self.sched.ranks[index].mpi.matcher.as_ref().is_some_and(|m| competes(&m.held))
    }

    /// Matches a new receive now, or queues it.
    #[inline(always)]
    pub(crate) fn post(&mut self, index: LocalRank, request: RequestSlot, pattern: Pattern) {
        if self.must_hold(index, pattern) {
            self.hold(index, request);
        } else if let Some(message) = self.take_named_message(index, pattern) {
            self.pair(request, message, Time::ZERO);
        } else {
            self.queue_receive(index, request);
        }
    }

    #[inline(never)]
    pub(crate) fn hold(&mut self, index: LocalRank, request: RequestSlot) {
        self.sched.time_queue.start_use();
        self.sched.ranks[index].mpi.matcher_mut().held.push(&mut self.requests, request);
    }

    /// Gives a stored message to a receive; neither is in a queue. Unless the receive is waited for, the
    /// data stays in the message: the match may lie in the rank's future, and a cancel may yet undo it.
    #[inline(never)]
    pub(crate) fn pair(&mut self, request: RequestSlot, slot: MessageSlot, not_before: Time) {
        let has_many_ranks = self.has_many_ranks();
        let (taker, message) = (&mut self.requests[request], &self.messages[slot]);
        if taker.is_unwatched() && message.envelope.is_eager() {
            let receive = taker.receive_mut();
            receive.message = slot;
            if has_many_ranks {
                prefetch_payload(message);
            }
            let done = not_before.max(receive.posted).max(message.envelope.arrival);
            (taker.complete, taker.done) = (true, done);
            return;
        }
        self.pair_and_tell(request, slot, not_before);
    }

    /// The same, where the sender or the receiver may be waiting.
    #[inline(never)]
    fn pair_and_tell(&mut self, request: RequestSlot, slot: MessageSlot, not_before: Time) {
        let envelope = self.messages[slot].envelope;
        let bytes = envelope.bytes(&self.messages[slot].payload);
        let ready = not_before.max(self.requests[request].receive().posted);
        let done = self.shake_hands(&envelope, bytes, ready, request);
        self.requests[request].receive_mut().message = slot;
        if self.requests[request].awaited == Awaited::Fully {
            self.unpack_early(request);
        }
        self.complete_request(request, done);
    }

    #[inline(always)]
    pub(crate) fn remove_message(&mut self, slot: MessageSlot) -> Message {
        let message = self.messages.remove(slot);
        self.sched.budget.release(message.weight());
        message
    }

    /// Matches a stored message with a blocking receive of the running rank. Gives the time it is done.
    #[inline(always)]
    pub(crate) fn match_now(&mut self, slot: MessageSlot) -> Time {
        let Message { envelope, payload, .. } = &self.messages[slot];
        if envelope.is_eager() {
            return envelope.arrival;
        }
        self.shake_hands(&envelope.clone(), envelope.bytes(payload), self.now(), RequestSlot::NONE)
    }

    /// Answers a sender that waits for the match, and gives the time at which the data is all there.
    #[inline(always)]
    pub(crate) fn shake_hands(
        &mut self,
        envelope: &Envelope,
        bytes: u64,
        ready: Time,
        receive: RequestSlot,
    ) -> Time {
        let matched = ready.max(envelope.arrival);
        if envelope.is_eager() {
            return matched;
        }
        self.answer(envelope, bytes, ready, matched, receive)
    }

    #[inline(never)]
    fn answer(
        &mut self,
        envelope: &Envelope,
        bytes: u64,
        ready: Time,
        matched: Time,
        receive: RequestSlot,
    ) -> Time {
        let Rendezvous { sender_done, receiver_done } =
            self.sched.machine.rendezvous(envelope.from.0, envelope.to.0, bytes);
        if envelope.waiting_send != RequestSlot::NONE {
            let done = matched + sender_done.max(self.sched.machine.lookahead());
            let trail = self.trail_of_late_post(envelope, receive, ready);
            self.acknowledge(Acknowledgement {
                sender: envelope.from,
                request: envelope.waiting_send,
                ready,
                done,
                late: trail.map_or(WorldRank::NOBODY, |_| envelope.to),
                sequence: envelope.sequence as u32,
                trail: trail.unwrap_or_default(),
            });
        }
        matched + receiver_done
    }

    pub(crate) fn acknowledge(&mut self, answer: Acknowledgement) {
        if let Some(sender) = self.sched.share.index_of(answer.sender) {
            // The send may have been broken off, and its slot used again.
            let is_it = |request: &Request| {
                request.owner == sender
                    && matches!(request.work, Work::Send(send) if send.sequence as u32 == answer.sequence)
            };
            if self.failures.any() && !self.requests.get(answer.request).is_some_and(is_it) {
                return;
            }
            if answer.late != WorldRank::NOBODY {
                self.note_cause(
                    answer.request,
                    Cause { rank: answer.late, time: answer.ready, trail: answer.trail },
                );
            }
            self.send_matched(answer.request, answer.ready, answer.done);
        } else {
            self.sched.wire.post(
                self.sched.share.instance_of(answer.sender),
                Record::Acknowledgement,
                bytes_of(&answer),
                &[],
            );
        }
    }
}
