//! Operations in progress.
//!
//! A request *completes* when the simulation knows the virtual time at which it is done, which may lie
//! in its owner's future. The owner *finishes* it later, in a wait or a test.

mod cancel;
mod finish;
mod generalized;
mod hooks;
mod plain_wait;
mod wait;

use std::rc::Rc;

use throng_base::{Time, apart};
use throng_mpi_types::{CommId, MpiResult, Peer, RequestId, Status, Tag, mpi_error};
use throng_process::Memory;
use throng_report::Trail;

pub use self::finish::Finished;
pub use self::generalized::Generalized;
pub use self::hooks::RequestHooks;
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::objects::table::nameable;
use crate::p2p::P2p;
use crate::p2p::failures::Obstacle;
use crate::p2p::matching::MessageSlot;
use crate::p2p::matching::{Envelope, Linked, Message, Pattern};
use crate::sched::LocalRank;
use crate::sched::WorldRank;
use crate::sched::rank::{State, Wait};
use crate::slab::Key;
use crate::slab::{Slab, slot_type};

slot_type! {
    /// Where an instance keeps a request.
    RequestSlot
}

pub type Requests = Slab<Request, RequestSlot>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    No,
    /// The owner is blocked until this or another request is done.
    AmongOthers,
    /// Nothing can cancel it any more: the owner is blocked on it, or has no handle for it.
    Fully,
}

pub struct Receive {
    pub pattern: Pattern,
    pub buffer: Buffer,
    /// Its place among the owner's receives.
    pub order: u64,
    pub posted: Time,
    /// The slot of the message that it matched and has yet to unpack, or `NONE`.
    pub message: MessageSlot,
}

/// What is left of a message once its data is in the buffer.
#[derive(Clone, Copy)]
pub struct Receipt {
    pub source: u32,
    pub tag: u32,
    pub from: WorldRank,
    pub truncated: bool,
    /// The receive was there first, so the sender decided when it was done.
    pub expected: bool,
    /// What was sent; if truncated, how much of it was lost.
    pub bytes: u64,
    pub departure: Time,
    pub overhead: Time,
    pub trail: Trail,
}

impl Receipt {
    #[inline(always)]
    pub fn new(envelope: &Envelope, sent: u64, room: u64, posted: Time) -> Receipt {
        let Envelope { source, tag, from, departure, receive_overhead: overhead, trail, .. } = *envelope;
        let truncated = sent > room;
        Receipt {
            source,
            tag,
            from,
            truncated,
            expected: posted < envelope.arrival,
            bytes: if truncated { sent - room } else { sent },
            departure,
            overhead,
            trail,
        }
    }

    #[inline(always)]
    pub fn status(&self) -> Status {
        let bytes = if self.truncated { 0 } else { self.bytes };
        Status {
            source: Peer::Rank(self.source as i32),
            tag: Tag::Value(self.tag as i32),
            ..Status::of_bytes(bytes)
        }
    }
}

#[derive(Clone, Copy)]
pub struct Send {
    pub route: crate::p2p::route::Route,
    pub sequence: u64,
    /// While the answer to a cancel is due: when the send is done otherwise, or `NEVER`.
    pub cancelling: Option<Time>,
    /// When the matching receive was posted, once that is known.
    pub receive_posted: Time,
}

/// An operation of another module. That module completes the request.
pub trait Operation {
    /// Runs in the owner when it finishes the request, with its clock already past the completion.
    fn finish(self: Box<Self>, cx: &mut Cx) -> MpiResult<Status>;

    /// What a deadlock report says that the owner waits for.
    fn describe(&self, _sim: &crate::sim::Sim) -> String {
        "an operation that nothing completes".to_owned()
    }

    /// The messages that it needs, if a failure of their source is to end it.
    fn awaits(&self) -> Option<Pattern> {
        None
    }

    /// The failure or revocation that has broken it off.
    fn obstacle(&self) -> Option<Obstacle> {
        None
    }
}

/// What `MPI_Start` does with a persistent request: starts the operation and gives its request.
pub type Starter = Rc<dyn Fn(&mut Cx) -> MpiResult<RequestSlot>>;

pub enum Work {
    Receive(Receive),
    Received(Receipt),
    Send(Send),
    /// Nothing is left to do but to report this.
    Report(Status),
    /// Done when all its parts are. It reports the first part's status.
    All {
        parts: Vec<RequestSlot>,
        open: u32,
        latest: Time,
    },
    /// `active` is the request of the current start, or `NONE`. A partitioned request has a channel.
    Persistent {
        start: Starter,
        active: RequestSlot,
        channel: Option<u64>,
    },
    /// Its `finish` is what moves the owner's clock.
    Collective(Box<dyn Operation>),
    Generalized(Generalized),
    Other(Box<dyn Operation>),
}

pub struct Request {
    pub owner: LocalRank,
    /// The next in a queue of receives.
    next: RequestSlot,
    /// The `All` request that this is a part of, or `NONE`.
    parent: RequestSlot,
    pub awaited: Awaited,
    /// The program gave up its handle, so completing it is the end of it.
    detached: bool,
    pub complete: bool,
    pub done: Time,
    /// Whose error handler hears if it fails.
    pub comm: CommId,
    pub work: Work,
}

impl Request {
    #[inline(always)]
    pub fn receive(&self) -> &Receive {
        let Work::Receive(receive) = &self.work else { panic!("the request is not a receive") };
        receive
    }

    #[inline(always)]
    pub fn receive_mut(&mut self) -> &mut Receive {
        let Work::Receive(receive) = &mut self.work else { panic!("the request is not a receive") };
        receive
    }

    /// Puts a message's data in the buffer of this receive.
    #[inline(always)]
    pub(crate) fn fill(&mut self, envelope: &Envelope, payload: &[u8]) {
        let (memory, Receive { buffer, posted, .. }) = (Memory::of(self.owner.0), self.receive_mut());
        let receipt = Receipt::new(envelope, payload.len() as u64, buffer.bytes(), *posted);
        match buffer.as_run() {
            Some(_) if payload.is_empty() || buffer.bytes() == 0 => {}
            Some(address) => memory.write(address, &payload[..payload.len().min(buffer.bytes() as usize)]),
            None => apart(|| std::mem::take(buffer).unpack(memory, payload)),
        }
        // Without a datatype a receive owns nothing, and dropping any kind of work is a call.
        std::mem::forget(std::mem::replace(&mut self.work, Work::Received(receipt)));
    }

    /// The program has its handle.
    #[inline(always)]
    fn has_handle(&self) -> bool {
        !self.detached && self.parent == RequestSlot::NONE
    }

    /// Completing it concerns nobody yet.
    #[inline(always)]
    pub(crate) fn is_unwatched(&self) -> bool {
        self.awaited == Awaited::No && self.has_handle()
    }

    /// Its owner is blocked on it, and completing it does nothing but [count](P2p::count_completion).
    #[inline(always)]
    pub(crate) fn blocks_its_owner(&self) -> bool {
        self.awaited == Awaited::Fully && self.has_handle()
    }

    pub fn obstacle(&self) -> Option<Obstacle> {
        if let Work::Other(operation) = &self.work { operation.obstacle() } else { None }
    }

    pub fn is_part(&self) -> bool {
        self.parent != RequestSlot::NONE
    }

    pub fn is_detached(&self) -> bool {
        self.detached
    }

    #[inline]
    pub fn done_by(&self, time: Time) -> bool {
        self.complete && self.done <= time
    }
}

impl Linked<RequestSlot> for Request {
    #[inline(always)]
    fn next(&self) -> RequestSlot {
        self.next
    }

    #[inline(always)]
    fn set_next(&mut self, next: RequestSlot) {
        self.next = next;
    }
}

/// The handle for a request's slot.
#[inline]
pub fn handle(slot: RequestSlot) -> MpiResult<RequestId> {
    nameable(slot.number()).map(RequestId::User)
}

impl P2p {
    /// An incomplete request of the running rank.
    #[inline(always)]
    pub fn new_request(&mut self, comm: CommId, work: Work) -> RequestSlot {
        self.add_request(comm, work, None)
    }

    #[inline(always)]
    fn add_request(&mut self, comm: CommId, work: Work, done: Option<Time>) -> RequestSlot {
        let (owner, awaited) = (self.current, Awaited::No);
        self.requests.insert(Request {
            owner,
            next: RequestSlot::NONE,
            parent: RequestSlot::NONE,
            awaited,
            detached: false,
            complete: done.is_some(),
            done: done.unwrap_or(Time::NEVER),
            comm,
            work,
        })
    }

    /// A request of the running rank that is done at `done`.
    #[inline(always)]
    pub fn completed_request(&mut self, comm: CommId, work: Work, done: Time) -> RequestSlot {
        self.add_request(comm, work, Some(done))
    }

    /// One request that stands for several of the running rank's.
    pub fn request_for_all(&mut self, comm: CommId, parts: Vec<RequestSlot>) -> RequestSlot {
        let open = parts.iter().filter(|part| !self.requests[**part].complete).count() as u32;
        let completed = parts.iter().map(|part| &self.requests[*part]).filter(|part| part.complete);
        let latest = completed.fold(self.now(), |latest, part| latest.max(part.done));
        let slot = self.new_request(comm, Work::All { parts: parts.clone(), open, latest });
        for part in parts {
            (self.requests[part].parent, self.requests[part].awaited) = (slot, Awaited::Fully);
        }
        if open == 0 {
            self.complete_request(slot, latest);
        }
        slot
    }

    /// An inactive persistent request of the running rank.
    pub fn persistent_request(
        &mut self,
        comm: CommId,
        start: impl Fn(&mut Cx) -> MpiResult<RequestSlot> + 'static,
    ) -> RequestSlot {
        self.new_request(
            comm,
            Work::Persistent { start: Rc::new(start), active: RequestSlot::NONE, channel: None },
        )
    }

    /// Says when a request, of any rank here, is done. That is no sooner than the event being handled.
    #[inline(always)]
    pub fn complete_request(&mut self, slot: RequestSlot, done: Time) {
        let request = &mut self.requests[slot];
        (request.complete, request.done) = (true, done);
        let owner = request.owner;
        if !request.has_handle() || request.awaited == Awaited::AmongOthers {
            self.complete_indirectly(slot, done);
        } else if request.awaited == Awaited::Fully {
            self.count_completion(owner);
        }
    }

    /// One of the requests that a rank is blocked on has completed.
    #[inline(always)]
    pub(crate) fn count_completion(&mut self, owner: LocalRank) {
        let rank = &mut self.sched.ranks[owner];
        rank.thread.awaited -= 1;
        if rank.thread.awaited == 0 {
            self.wake(owner);
        }
    }

    #[inline(never)]
    fn complete_indirectly(&mut self, slot: RequestSlot, done: Time) {
        let Request { owner, parent, detached, .. } = self.requests[slot];
        if detached {
            self.discard(slot);
        } else if parent == RequestSlot::NONE {
            let rank = &mut self.sched.ranks[owner];
            if matches!(rank.thread.state, State::Blocked(Wait::AnyRequest | Wait::First)) {
                let matcher = rank.mpi.matcher_mut();
                matcher.alarm = matcher.alarm.min(done);
                self.note_change(owner);
            }
        } else if let Work::All { open, latest, .. } = &mut self.requests[parent].work {
            (*open, *latest) = (*open - 1, done.max(*latest));
            if let (0, latest) = (*open, *latest) {
                self.complete_request(parent, latest);
            }
        }
    }

    /// Lets a request run on without anyone ever finishing it.
    pub fn detach(&mut self, slot: RequestSlot) {
        let request = &mut self.requests[slot];
        (request.detached, request.awaited) = (true, Awaited::Fully);
        if request.complete {
            self.discard(slot);
        }
    }

    fn discard(&mut self, slot: RequestSlot) {
        self.unpack_early(slot);
        self.take_cause(slot);
        if let Work::All { parts, .. } = self.requests.remove(slot).work {
            parts.into_iter().for_each(|part| self.discard(part));
        }
    }

    /// Moves a matched receive's data into its buffer, after which the match cannot be undone.
    #[inline(never)]
    pub(crate) fn unpack_early(&mut self, slot: RequestSlot) {
        let request = &mut self.requests[slot];
        if let Work::Receive(Receive { message, .. }) = request.work {
            let Message { envelope, payload, .. } = &self.messages[message];
            request.fill(envelope, payload);
            self.remove_message(message);
        }
    }

    /// The slot behind a handle of the running rank. `None` for the null request.
    #[inline(always)]
    pub fn request_slot(&self, id: RequestId) -> MpiResult<Option<RequestSlot>> {
        let held = |request: &Request| request.owner == self.current && request.has_handle();
        match id {
            RequestId::Null => Ok(None),
            RequestId::User(slot) if self.requests.get(RequestSlot(slot)).is_some_and(held) => {
                Ok(Some(RequestSlot(slot)))
            }
            _ => Err(mpi_error!(Request, "invalid request: it was completed or freed, or never made")),
        }
    }

    /// The operation under way behind a handle. `None` for a null or inactive request.
    #[inline(always)]
    pub fn active_request(&self, id: RequestId) -> MpiResult<Option<RequestSlot>> {
        Ok(self.request_slot(id)?.and_then(|slot| match self.requests[slot].work {
            Work::Persistent { active, .. } => (active != RequestSlot::NONE).then_some(active),
            _ => Some(slot),
        }))
    }
}
