//! Starting sends and receives.

use throng_base::Time;
use throng_mpi_types::{CommId, MpiResult, Status};
use throng_report::Traced;

use crate::objects::buffer::Buffer;
use crate::p2p::P2p;
use crate::p2p::matching::MessageSlot;
use crate::p2p::matching::{Envelope, Pattern};
use crate::p2p::request::RequestSlot;
use crate::p2p::request::{Awaited, Receive, Send, Work};
use crate::p2p::route::Route;
use crate::sched::rank::{State, Wait};
use crate::slab::Key;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SendMode {
    /// Ready sends too: the receive may not have run yet even if it is earlier in virtual time.
    Standard,
    Synchronous,
    /// Never waits. For the messages that MPI sends on its own account.
    Buffered,
}

impl P2p {
    /// Sends for the running rank. The data is copied or delivered before this returns. Gives the request
    /// to wait for if the send is not done until its message is matched.
    #[inline(always)]
    pub fn send(
        &mut self,
        comm: CommId,
        route: Route,
        buffer: &Buffer,
        mode: SendMode,
    ) -> Option<RequestSlot> {
        if buffer.is_hollow() {
            return self.send_hollow(comm, route, buffer.bytes(), mode);
        }
        buffer.with_bytes(|payload| self.send_bytes(comm, route, payload, mode))
    }

    #[inline(never)]
    pub fn send_bytes(
        &mut self,
        comm: CommId,
        route: Route,
        payload: &[u8],
        mode: SendMode,
    ) -> Option<RequestSlot> {
        self.launch(comm, route, payload, None, mode)
    }

    /// Sends a message that takes as long as one of `bytes` would, and holds just that number.
    #[inline(never)]
    pub(crate) fn send_size(&mut self, comm: CommId, route: Route, bytes: u64) -> Option<RequestSlot> {
        self.launch(comm, route, &bytes.to_ne_bytes(), Some(bytes), SendMode::Standard)
    }

    /// The same, unless the number is longer than the message, and might not fit its receive.
    #[inline(never)]
    pub(super) fn send_hollow(
        &mut self,
        comm: CommId,
        route: Route,
        bytes: u64,
        mode: SendMode,
    ) -> Option<RequestSlot> {
        let number = bytes.to_ne_bytes();
        let (payload, size) =
            number.get(..bytes as usize).map_or((&number[..], Some(bytes)), |short| (short, None));
        self.launch(comm, route, payload, size, mode)
    }

    #[inline(always)]
    pub(super) fn launch(
        &mut self,
        comm: CommId,
        route: Route,
        payload: &[u8],
        size: Option<u64>,
        mode: SendMode,
    ) -> Option<RequestSlot> {
        let Route { context, source, to, tag } = route;
        let bytes = size.unwrap_or(payload.len() as u64);
        let from = self.world_rank();
        let cost = self.sched.machine.message(from.0, to.0, bytes);
        let rank = self.rank_mut();
        rank.thread.clock += cost.send_overhead;
        rank.thread.streak = 0;
        let (departure, sequence, trail) = (rank.thread.clock, rank.next_sequence(), rank.trail);
        rank.thread.clock += cost.send_tail;
        let waits = mode == SendMode::Synchronous || (cost.rendezvous && mode == SendMode::Standard);
        let request = waits.then(|| self.new_request(comm, self.last_send(route)));
        self.observe_send(to, bytes);
        self.sched.recorder.trace(|| (from.0, Traced::Sent { to: to.0, tag, bytes }, departure, departure));
        let envelope = Envelope {
            context,
            source,
            tag,
            from,
            to,
            sequence,
            departure,
            arrival: departure + cost.flight,
            receive_overhead: cost.receive_overhead,
            waiting_send: request.unwrap_or(RequestSlot::NONE),
            rendezvous: cost.rendezvous.into(),
            size_only: size.is_some().into(),
            trail,
        };
        if self.sched.machine.contended() {
            self.enter_network(&{ envelope }, payload);
        } else {
            self.route(&envelope, payload);
        }
        request
    }

    #[inline(always)]
    fn last_send(&self, route: Route) -> Work {
        Work::Send(Send {
            route,
            sequence: self.rank().sequence,
            cancelling: None,
            receive_posted: Time::ZERO,
        })
    }

    /// A request for the send that the running rank has just made, and need not wait for.
    #[inline(always)]
    pub fn sent_request(&mut self, comm: CommId, route: Route) -> RequestSlot {
        self.completed_request(comm, self.last_send(route), self.now())
    }

    /// As `send`, but always gives a request. No route is the null process.
    #[inline(always)]
    pub fn start_send(
        &mut self,
        comm: CommId,
        route: Option<Route>,
        buffer: &Buffer,
        mode: SendMode,
    ) -> MpiResult<RequestSlot> {
        let Some(route) = route else {
            return Ok(self.completed_request(comm, Work::Report(Status::FROM_NULL), Time::ZERO));
        };
        match self.send(comm, route, buffer, mode) {
            Some(waiting) => Ok(waiting),
            None => Ok(self.sent_request(comm, route)),
        }
    }

    /// A receive request of the running rank that is in no queue yet.
    #[inline(always)]
    pub(crate) fn new_receive(&mut self, comm: CommId, pattern: Pattern, buffer: Buffer) -> RequestSlot {
        let rank = self.rank_mut();
        let (order, posted) = (rank.next_sequence(), rank.thread.clock);
        let receive = Receive { pattern, buffer, order, posted, message: MessageSlot::NONE };
        let slot = self.new_request(comm, Work::Receive(receive));
        self.note_post(slot);
        slot
    }

    /// Posts a receive and blocks the running rank on it. Its [queues are simple](Self::has_simple_queues_for), and it
    /// has no message.
    #[inline(always)]
    pub(crate) fn block_on_receive(&mut self, comm: CommId, pattern: Pattern, buffer: Buffer) -> RequestSlot {
        let slot = self.new_receive(comm, pattern, buffer);
        self.requests[slot].awaited = Awaited::Fully;
        let rank = self.sched.ranks.running_mut();
        rank.thread.awaited += 1;
        rank.thread.state = State::Blocked(Wait::AllRequests);
        rank.mpi.posted.push_new(&mut self.requests, slot);
        slot
    }

    /// Posts a receive for the running rank. No pattern is the null process.
    #[inline(always)]
    pub fn start_receive(&mut self, comm: CommId, pattern: Option<Pattern>, buffer: Buffer) -> RequestSlot {
        let Some(pattern) = pattern else {
            return self.completed_request(comm, Work::Report(Status::FROM_NULL), Time::ZERO);
        };
        let slot = self.new_receive(comm, pattern, buffer);
        if self.has_simple_queues_for(pattern) && self.rank().mpi.unexpected.is_empty() {
            self.sched.ranks.running_mut().mpi.posted.push_new(&mut self.requests, slot);
        } else {
            self.post(self.current, slot, pattern);
        }
        slot
    }
}
