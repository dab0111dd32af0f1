//! Cancelling. It succeeds if the operation has not been matched by then in virtual time.

use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_mpi_types::{CommId, MpiResult, Status, mpi_error};

use super::{Receive, Request, Send, Work};
use crate::cx::Cx;
use crate::p2p::P2p;
use crate::p2p::matching::Envelope;
use crate::p2p::matching::MessageSlot;
use crate::p2p::matching::Pattern;
use crate::p2p::request::RequestSlot;
use crate::p2p::service::{Service, ServiceMessage};
use crate::sched::WorldRank;
use crate::sched::rank::Wait;
use crate::slab::Key;

const CANCELLED: Status = Status { cancelled: true, ..Status::of_bytes(0) };

/// What the three messages of a cancel carry.
#[derive(Serialize, Deserialize)]
struct Note {
    request: RequestSlot,
    /// For a receive: the request on which its owner waits for the outcome.
    outcome: RequestSlot,
    context: u64,
    source: u32,
    sequence: u64,
    withdrawn: bool,
}

impl Note {
    fn about(request: RequestSlot) -> Note {
        Note { request, outcome: RequestSlot::NONE, context: 0, source: 0, sequence: 0, withdrawn: false }
    }

    fn read(message: &ServiceMessage) -> Note {
        postcard::from_bytes(&message.payload).expect("instances run one program")
    }
}

impl Cx {
    pub(crate) fn cancel(&mut self, slot: RequestSlot) -> MpiResult<()> {
        let slot = self.hooked_receive(slot).unwrap_or(slot);
        if self.is_collective(slot) {
            return Err(mpi_error!(Request, "a collective cannot be cancelled"));
        }
        self.unstall(slot);
        let now = self.now();
        let request = &mut self.requests[slot];
        match &mut request.work {
            Work::Receive(_) => {
                self.catch_up();
                // As a window opens, what has been matched does not depend on the host.
                let outcome = self.new_request(CommId::Null, Work::Report(Status::EMPTY));
                let me = self.world_rank();
                self.send_note(Service::CancelReceive, me, now, &Note { outcome, ..Note::about(slot) });
                self.mark_for_rank(outcome);
                self.wait_in_time_order(Wait::Cancel);
                self.finish(outcome).1?;
            }
            Work::Send(send) if send.cancelling.is_none() => {
                send.cancelling = Some(std::mem::replace(&mut request.done, Time::NEVER));
                request.complete = false;
                let Send { route: crate::p2p::route::Route { to, context, source, .. }, sequence, .. } =
                    *send;
                let arrival = self.service_arrival(self.world_rank(), to, 0, now);
                let note = Note { context, source, sequence, ..Note::about(slot) };
                self.send_note(Service::CancelSend, to, arrival, &note);
                if to == self.world_rank() {
                    // No other rank has a say, so the answer is there when the call returns.
                    self.mark(slot);
                    self.wait_for_marked();
                    let answered = self.requests[slot].done;
                    self.advance_to(answered);
                }
            }
            Work::Generalized(generalized) => {
                let complete = request.complete;
                super::Generalized::cancel(*generalized, self, complete)?;
            }
            // Too late: the operation goes on, and its status says so.
            _ => {}
        }
        Ok(())
    }
}

impl P2p {
    /// One that is timed by its messages has two parts, and its data is the first.
    pub(crate) fn is_collective(&self, slot: RequestSlot) -> bool {
        match &self.requests[slot].work {
            Work::All { parts, .. } if parts.len() == 2 => {
                matches!(self.requests[parts[0]].work, Work::Collective(_))
            }
            work => matches!(work, Work::Collective(_)),
        }
    }

    fn send_note(&mut self, service: Service, to: WorldRank, time: Time, note: &Note) {
        let payload = postcard::to_stdvec(note).expect("a note serialises");
        self.send_service(ServiceMessage { service, from: self.world_rank(), to, time, payload });
    }

    pub(crate) fn serve_cancel_receive(&mut self, message: &ServiceMessage) {
        let Note { request, outcome, .. } = Note::read(message);
        self.decide_no_earlier_than(message.time);
        if self.requests[request].complete {
            self.undo_future_match(request, message.time);
        } else {
            self.unqueue_receive(self.current, request);
        }
        if !self.requests[request].complete {
            self.requests[request].work = Work::Report(CANCELLED);
            self.complete_request(request, message.time);
        }
        self.complete_request(outcome, message.time);
    }

    /// Whether a receive has a message whose first byte arrives after `now`, and whose sender was told nothing. No
    /// later message of that sender can have arrived either.
    fn can_undo(&self, slot: RequestSlot, now: Time) -> bool {
        let request = &self.requests[slot];
        let Work::Receive(receive) = &request.work else { return false };
        let envelope = self.messages.get(receive.message).map(|message| &message.envelope);
        let is_ahead = |envelope: &Envelope| {
            let head =
                envelope.departure + self.machine.message(envelope.from.0, self.world_rank().0, 0).flight;
            head.min(envelope.arrival) > now && envelope.waiting_send == RequestSlot::NONE
        };
        request.parent == RequestSlot::NONE && envelope.is_some_and(is_ahead)
    }

    /// Ranks run ahead, so a receive may hold a message from its future. This puts that message back and
    /// matches the later receives again, as if the cancelled one had never been posted.
    fn undo_future_match(&mut self, cancelled: RequestSlot, now: Time) {
        if !self.can_undo(cancelled, now) {
            return;
        }
        let (index, order) = (self.current, self.requests[cancelled].receive().order);
        let sender =
            |receive: &Receive| self.messages.get(receive.message).map(|message| message.envelope.from);
        let from = sender(self.requests[cancelled].receive());
        let is_later = |request: &Request| {
            request.owner == index
                && matches!(&request.work, Work::Receive(r) if r.order >= order && sender(r) == from)
        };
        let undone: Vec<_> =
            self.requests.iter().filter(|(_, request)| is_later(request)).map(|(slot, _)| slot).collect();
        if !undone.iter().all(|slot| self.can_undo(*slot, now)) {
            return;
        }
        let (mut messages, mut receives) = (self.queued_messages(index), self.queued_receives(index));
        messages.iter().for_each(|slot| self.unqueue_message(index, *slot));
        receives.iter().for_each(|slot| self.unqueue_receive(index, *slot));
        for slot in undone {
            let request = &mut self.requests[slot];
            (request.complete, request.done) = (false, Time::NEVER);
            messages.push(std::mem::replace(&mut request.receive_mut().message, MessageSlot::NONE));
            receives.push(slot);
        }
        messages.sort_by_key(|slot| self.messages[*slot].envelope.sequence);
        for slot in messages {
            self.messages[slot].envelope.to = self.world_rank();
            self.queue_message(index, slot);
        }
        receives.sort_by_key(|slot| self.requests[*slot].receive().order);
        for slot in receives.into_iter().filter(|slot| *slot != cancelled) {
            self.post(index, slot, self.requests[slot].receive().pattern);
        }
    }

    pub(crate) fn serve_cancel_send(&mut self, message: &ServiceMessage) {
        let note = Note::read(message);
        let from_sender =
            Pattern { context: note.context, source: note.source, tag: crate::p2p::matching::ANY };
        let unmatched = self.queued_messages(self.current).into_iter().find(|slot| {
            let envelope = &self.messages[*slot].envelope;
            from_sender.fits(&envelope.pattern()) && envelope.sequence == note.sequence
        });
        if let Some(slot) = unmatched {
            self.unqueue_message(self.current, slot);
            self.remove_message(slot);
            self.note_change(self.current);
        }
        let arrival = self.service_arrival(message.to, message.from, 0, message.time);
        self.send_note(
            Service::CancelSendAnswer,
            message.from,
            arrival,
            &Note { withdrawn: unmatched.is_some(), ..note },
        );
    }

    pub(crate) fn serve_cancel_answer(&mut self, message: &ServiceMessage) {
        let Note { request, withdrawn, sequence, .. } = Note::read(message);
        if withdrawn {
            self.release_withdrawn(sequence, message.time);
        }
        let work = &mut self.requests[request].work;
        let Work::Send(Send { cancelling: Some(otherwise), .. }) = *work else { panic!("no cancel is due") };
        *work = Work::Report(if withdrawn { CANCELLED } else { Status::of_bytes(0) });
        // A match came before this answer, and so did its acknowledgement.
        self.complete_request(request, if withdrawn { message.time } else { message.time.max(otherwise) });
    }

    /// Completes a send that waited for its match, unless it must also wait for the answer to a cancel.
    pub(crate) fn send_matched(&mut self, slot: RequestSlot, ready: Time, done: Time) {
        if let Work::Send(send) = &mut self.requests[slot].work {
            send.receive_posted = ready;
        }
        match &mut self.requests[slot].work {
            Work::Send(Send { cancelling: Some(otherwise), .. }) => *otherwise = done,
            _ => self.complete_request(slot, done),
        }
    }
}
