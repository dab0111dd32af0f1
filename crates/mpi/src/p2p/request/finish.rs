//! The owner's side of a completed request: its clock, its data and its status.

use throng_base::Time;
use throng_mpi_types::{CommId, ErrorTarget, MpiError, MpiResult, Ptr, RequestId, Status, mpi_error};
use throng_process::Memory;
use throng_report::Traced;

use super::{Generalized, Receipt, Receive, Request, Send, Work};
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::p2p::P2p;
use crate::p2p::causes::Polling;
use crate::p2p::matching::MessageSlot;
use crate::p2p::request::RequestSlot;
use crate::slab::Key;

/// A failed operation still has a status.
pub type Finished = (Status, MpiResult<()>);

#[cold]
fn truncation(receipt: &Receipt) -> MpiError {
    let Receipt { source, tag, bytes, .. } = *receipt;
    mpi_error!(
        Truncate,
        "message truncated: the one from rank {source} with tag {tag} is {bytes} bytes longer than the buffer"
    )
}

fn split(result: MpiResult<Status>) -> Finished {
    match result {
        Ok(status) => (status, Ok(())),
        Err(error) => (Status::of_bytes(0), Err(error)),
    }
}

impl P2p {
    /// Unpacks a stored message, which is in no queue, for the running rank.
    #[inline(always)]
    pub(crate) fn consume(
        &mut self,
        slot: MessageSlot,
        buffer: &Buffer,
        posted: Time,
        done: Time,
    ) -> Finished {
        let message = &self.messages[slot];
        buffer.unpack(Memory::current(), &message.payload);
        let receipt = Receipt::new(&message.envelope, message.payload.len() as u64, buffer.bytes(), posted);
        self.remove_message(slot);
        self.received(&receipt, done)
    }

    #[inline(always)]
    fn received(&mut self, receipt: &Receipt, done: Time) -> Finished {
        self.observe_dependency(receipt.from, &receipt.trail, receipt.departure, done, receipt.expected);
        let rank = self.rank_mut();
        rank.thread.clock = rank.thread.clock.max(done) + receipt.overhead;
        rank.thread.streak = 0;
        let (me, now) = (self.world_rank().0, self.now());
        self.sched.recorder.trace(|| {
            (me, Traced::Received { from: receipt.from.0, tag: receipt.tag }, receipt.departure, now)
        });
        (receipt.status(), if receipt.truncated { Err(truncation(receipt)) } else { Ok(()) })
    }

    /// Finishes a receive whose whole message is in its buffer. Apart from `finish`, its status stays in registers.
    #[inline(always)]
    pub(crate) fn finish_if_filled(&mut self, slot: RequestSlot) -> Option<Status> {
        let Request { done, work: Work::Received(receipt @ Receipt { truncated: false, .. }), .. } =
            self.requests[slot]
        else {
            return None;
        };
        self.requests.forget(slot);
        Some(self.received(&receipt, done).0)
    }
}

impl Cx {
    #[cold]
    fn blame(&mut self, comm: CommId) {
        self.objects.error_target = Some(ErrorTarget::Comm(comm));
    }

    /// Ends a completed request of the running rank, and moves its clock past it.
    #[inline(always)]
    pub fn finish(&mut self, slot: RequestSlot) -> Finished {
        let Request { done, comm, work, .. } = &mut self.requests[slot];
        let (done, comm) = (*done, *comm);
        let finished = match work {
            &mut Work::Received(receipt) => {
                self.requests.forget(slot);
                self.received(&receipt, done)
            }
            Work::Receive(Receive { message, buffer, posted, .. }) => {
                let (message, buffer, posted) = (*message, std::mem::take(buffer), *posted);
                self.requests.forget(slot);
                self.consume(message, &buffer, posted, done)
            }
            &mut Work::Send(Send { receive_posted, .. }) => {
                self.requests.forget(slot);
                match self.take_cause(slot) {
                    Some(cause) => self.observe_cause(&cause, done),
                    None => self.observe_wait_until(receive_posted),
                }
                self.advance_to(done);
                self.thread_mut().streak = 0;
                (Status::of_bytes(0), Ok(()))
            }
            _ => self.finish_other(slot, done),
        };
        if finished.1.is_err() && comm != CommId::Null {
            self.blame(comm);
        }
        finished
    }

    #[inline(never)]
    fn finish_other(&mut self, slot: RequestSlot, done: Time) -> Finished {
        let work = self.requests.remove(slot).work;
        if let Some(cause) = self.take_cause(slot) {
            self.observe_cause(&cause, done);
        }
        if let Work::All { parts, .. } = work {
            let mut polling = Polling::before(self);
            let finish = |part| (self.finish(part), polling.resume(self)).0;
            let finished: Vec<Finished> = parts.into_iter().map(finish).collect();
            polling.end(self);
            self.thread_mut().streak = 0;
            self.advance_to(done);
            let status = finished.first().map_or(Status::of_bytes(0), |first| first.0);
            return (status, finished.into_iter().try_for_each(|part| part.1));
        }
        if let Work::Collective(member) = work {
            let finished = split(member.finish(self));
            self.thread_mut().streak = 0;
            return finished;
        }
        self.advance_to(done);
        self.thread_mut().streak = 0;
        match work {
            Work::Report(status) => (status, Ok(())),
            Work::Generalized(generalized) => generalized.finish(self),
            Work::Other(operation) => split(operation.finish(self)),
            _ => unreachable!("the caller finishes transfers, and a persistent request has no end"),
        }
    }

    /// Finishes the operation `active` behind the program's `index`th handle, and updates that handle.
    #[inline(always)]
    pub(crate) fn finish_handle(
        &mut self,
        handles: Ptr<RequestId>,
        index: usize,
        active: RequestSlot,
    ) -> MpiResult<Finished> {
        match handles.at(index)? {
            RequestId::User(slot) if slot != active.number() => {
                if let Work::Persistent { active, .. } = &mut self.requests[RequestSlot::new(slot)].work {
                    *active = RequestSlot::NONE;
                }
            }
            _ => handles.set_at(index, RequestId::Null)?,
        }
        Ok(self.finish(active))
    }

    /// The status of a completed request, which stays behind to be finished. Its data is in place after this.
    pub(crate) fn peek_status(&mut self, slot: RequestSlot) -> Finished {
        if self.failures.any()
            && let Some(error) = self.peek_failure(slot)
        {
            return (Status::EMPTY, Err(error));
        }
        self.unpack_early(slot);
        match &mut self.requests[slot].work {
            Work::Received(receipt) => (receipt.status(), Ok(())),
            Work::Generalized(generalized) => Generalized::query(*generalized, self),
            work => {
                let work = std::mem::replace(work, Work::Report(Status::EMPTY));
                let (comm, done) = (self.requests[slot].comm, self.requests[slot].done);
                let stand_in = self.completed_request(comm, work, done);
                let finished = self.finish(stand_in);
                self.requests[slot].work = Work::Report(finished.0);
                finished
            }
        }
    }
}
