//! A message's way from its sender to the receive that takes it.

use bytemuck::{Pod, Zeroable, bytes_of};
use throng_base::Time;
use throng_machine::Rendezvous;
use throng_pdes::EventKey;
use throng_process::Memory;

use super::{ANY, Envelope, Message, Pattern};
use crate::objects::table::NONE;
use crate::p2p::request::{Awaited, Receipt, Receive, Work};
use crate::sched::rank::{State, Wait};
use crate::sched::time_queue::Parked;
use crate::sched::wire::Record;
use crate::sim::Sim;

/// Links are shared by all ranks, so one instance keeps their state.
const NETWORK_KEEPER: u32 = 0;

/// Tells a waiting send that its message was matched.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Acknowledgement {
    sender: u32,
    request: u32,
    /// When the receive was ready.
    ready: Time,
    done: Time,
}

impl Sim {
    /// Takes a message, whose arrival time is final, towards its receiver.
    #[inline(always)]
    pub(crate) fn route(&mut self, envelope: &Envelope, payload: &[u8]) {
        self.livelock.expect(envelope.arrival);
        let Some(index) = self.share.index_of(envelope.to) else {
            self.budget.spend(payload.len() as u64);
            return self.wire.post(
                self.share.instance_of(envelope.to),
                Record::Message,
                bytes_of(envelope),
                payload,
            );
        };
        self.prefetch_receivers(index);
        match self.take_receive(index, envelope.pattern()) {
            Some(request) if self.requests[request].awaited == Awaited::Fully => {
                let done = self.shake_hands(
                    envelope,
                    envelope.bytes(payload),
                    self.requests[request].receive().posted,
                );
                self.fill(request, envelope, payload);
                self.complete_request(request, done);
            }
            taker => self.keep(index, envelope, payload, taker),
        }
    }

    #[inline(always)]
    fn keep(&mut self, index: u32, envelope: &Envelope, payload: &[u8], taker: Option<u32>) {
        self.budget.spend(payload.len() as u64);
        let message = Message::new(envelope, payload);
        self.budget.hold(message.weight());
        let slot = self.messages.insert(message);
        if let Some(request) = taker {
            return self.pair(request, slot, Time::ZERO);
        }
        self.queue_message(index, slot);
        let rank = &self.ranks[index as usize];
        if rank
            .matcher
            .as_ref()
            .is_some_and(|m| !m.held.is_empty() || rank.state == State::Blocked(Wait::Probe))
        {
            self.note_change(index);
        }
    }

    /// Queues a message for the contended network, which sets its arrival time.
    #[inline(never)]
    pub(crate) fn enter_network(&mut self, envelope: &Envelope, payload: &[u8]) {
        self.budget.spend(payload.len() as u64);
        if self.share.instance != NETWORK_KEEPER {
            return self.wire.post(NETWORK_KEEPER, Record::Departure, bytes_of(envelope), payload);
        }
        let key =
            EventKey { time: envelope.departure + self.time_queue.lookahead(), ..envelope.arrival_key() };
        let message = Box::new(Message::new(envelope, payload));
        self.budget.hold(message.weight());
        self.livelock.expect(key.time);
        self.time_queue.park(key, Parked::Departure(message));
    }

    pub(crate) fn cross_network(&mut self, mut message: Message) {
        self.budget.release(message.weight());
        let Message { envelope, payload, .. } = &mut message;
        envelope.arrival =
            self.machine.traverse(envelope.from, envelope.to, envelope.bytes(payload), envelope.departure);
        self.route(envelope, payload);
    }

    /// Whether a receive with this pattern has to wait for a decision in virtual time.
    #[inline(always)]
    pub(crate) fn must_hold(&self, index: u32, pattern: Pattern) -> bool {
        let competes = |held: &super::ReceivesByPattern| {
            !held.is_empty() && (pattern.tag == ANY || pattern.widened().iter().any(|wider| held.has(wider)))
        };
        pattern.source == ANY
            || self.ranks[index as usize].matcher.as_ref().is_some_and(|m| competes(&m.held))
    }

    /// Matches a new receive now, or queues it.
    #[inline(always)]
    pub(crate) fn post(&mut self, index: u32, request: u32, pattern: Pattern) {
        if self.must_hold(index, pattern) {
            self.hold(index, request);
        } else if let Some(message) = self.take_named_message(index, pattern) {
            self.pair(request, message, Time::ZERO);
        } else {
            self.queue_receive(index, request);
        }
    }

    #[inline(never)]
    pub(crate) fn hold(&mut self, index: u32, request: u32) {
        self.time_queue.start_use();
        self.ranks[index as usize].matcher_mut().held.push(&mut self.requests, request);
    }

    /// Gives a stored message to a receive; neither is in a queue. Unless the receive is waited for, the
    /// data stays in the message: the match may lie in the rank's future, and a cancel may yet undo it.
    #[inline(never)]
    pub(crate) fn pair(&mut self, request: u32, slot: u32, not_before: Time) {
        let envelope = self.messages[slot].envelope;
        let bytes = envelope.bytes(&self.messages[slot].payload);
        let done =
            self.shake_hands(&envelope, bytes, not_before.max(self.requests[request].receive().posted));
        if self.requests[request].awaited == Awaited::Fully {
            let message = self.remove_message(slot);
            self.fill(request, &envelope, &message.payload);
        } else {
            self.requests[request].receive_mut().message = slot;
        }
        self.complete_request(request, done);
    }

    #[inline(always)]
    pub(crate) fn remove_message(&mut self, slot: u32) -> Message {
        let message = self.messages.remove(slot);
        self.budget.release(message.weight());
        message
    }

    #[inline(always)]
    pub(crate) fn fill(&mut self, request: u32, envelope: &Envelope, payload: &[u8]) {
        let request = &mut self.requests[request];
        let (memory, Receive { buffer, posted, .. }) = (Memory::of(request.owner), request.receive_mut());
        let buffer = std::mem::take(buffer);
        buffer.unpack(memory, payload);
        let receipt = Receipt::new(envelope, payload.len() as u64, buffer.bytes(), *posted);
        // Without its buffer a receive owns nothing, and dropping any kind of work is a call.
        std::mem::forget(std::mem::replace(&mut request.work, Work::Received(receipt)));
    }

    /// Matches a stored message with a blocking receive of the running rank. Gives the time it is done.
    #[inline(always)]
    pub(crate) fn match_now(&mut self, slot: u32) -> Time {
        let Message { envelope, payload, .. } = &self.messages[slot];
        if envelope.is_eager() {
            return envelope.arrival;
        }
        self.shake_hands(&envelope.clone(), envelope.bytes(payload), self.now())
    }

    /// Answers a sender that waits for the match, and gives the time at which the data is all there.
    #[inline(always)]
    pub(crate) fn shake_hands(&mut self, envelope: &Envelope, bytes: u64, ready: Time) -> Time {
        let matched = ready.max(envelope.arrival);
        if envelope.is_eager() {
            return matched;
        }
        self.answer(envelope, bytes, ready, matched)
    }

    #[inline(never)]
    fn answer(&mut self, envelope: &Envelope, bytes: u64, ready: Time, matched: Time) -> Time {
        let Rendezvous { sender_done, receiver_done } =
            self.machine.rendezvous(envelope.from, envelope.to, bytes);
        if envelope.waiting_send != NONE {
            let done = matched + sender_done.max(self.machine.lookahead());
            self.acknowledge(Acknowledgement {
                sender: envelope.from,
                request: envelope.waiting_send,
                ready,
                done,
            });
        }
        matched + receiver_done
    }

    pub(crate) fn acknowledge(&mut self, answer: Acknowledgement) {
        if self.share.index_of(answer.sender).is_some() {
            self.livelock.expect(answer.done);
            self.send_matched(answer.request, answer.ready, answer.done);
        } else {
            self.wire.post(
                self.share.instance_of(answer.sender),
                Record::Acknowledgement,
                bytes_of(&answer),
                &[],
            );
        }
    }
}
