//! What the ranks know of failures and revocations, and the transfers that cannot go on because of them.
//!
//! All ranks learn of a failure at one instant, at which no rank runs. What is open then is broken off, and what
//! starts later is checked as it starts.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use throng_base::Time;
use throng_mpi_types::{CommId, MpiError, MpiResult, Peer, Status, mpi_error};

use super::matching::{ANY, MessageSlot, Pattern};
use super::request::{Awaited, Operation, RequestSlot, Work};
use crate::cx::Cx;
use crate::objects::comm::Communicator;
use crate::objects::group::Group;
use crate::sched::rank::{State, Wait};
use crate::sched::{LocalRank, WorldRank};
use crate::sim::Sim;
use crate::slab::Key;

/// Why an operation cannot go on, and since when that is known.
#[derive(Clone, Copy)]
pub struct Obstacle {
    pub since: Time,
    /// `None` for a revocation.
    pub failed: Option<WorldRank>,
}

impl Obstacle {
    pub fn error(self) -> MpiError {
        match self.failed {
            Some(rank) => mpi_error!(ProcFailed, "world rank {rank} has failed"),
            None => mpi_error!(Revoked, "the communicator was revoked"),
        }
    }
}

pub struct Revocation {
    /// When it reaches every member.
    pub arrival: Time,
    /// The ranks here that know sooner, because they revoked it. `None` once it has arrived.
    pub revokers: Option<FxHashSet<LocalRank>>,
}

#[derive(Default)]
pub struct Failures {
    /// Until something has failed or been revoked, no call looks at the rest.
    any: bool,
    /// The ranks here that have died, and when.
    pub dead: FxHashMap<LocalRank, Time>,
    /// The failures that every rank knows of, in the order in which they learnt.
    known: Vec<(WorldRank, Time)>,
    known_since: FxHashMap<WorldRank, Time>,
    /// By a group's fingerprint: how many of `known` were looked at, and which of them are members.
    by_group: FxHashMap<u64, (usize, Vec<Obstacle>)>,
    /// By context.
    pub revocations: FxHashMap<u64, Revocation>,
    /// Probes that are to look up at that time, whatever has arrived.
    interrupted_probes: FxHashMap<(LocalRank, Pattern), Time>,
    /// The communicators that were freed under a receive, by the receive's owner and order.
    orphans: FxHashMap<(LocalRank, u64), Rc<Communicator>>,
}

impl Failures {
    #[inline(always)]
    pub fn any(&self) -> bool {
        self.any
    }

    pub fn begin(&mut self) {
        self.any = true;
    }

    pub fn learn(&mut self, rank: WorldRank, time: Time) {
        self.known.push((rank, time));
        self.known_since.insert(rank, time);
    }

    pub fn count_known(&self) -> usize {
        self.known.len()
    }

    pub fn failure_of(&self, rank: WorldRank) -> Option<Obstacle> {
        self.known_since.get(&rank).map(|&since| Obstacle { since, failed: Some(rank) })
    }

    /// In the order in which they became known.
    pub fn failures_in(&mut self, group: &Group) -> &[Obstacle] {
        if self.known.is_empty() {
            return &[];
        }
        let (seen, members) = self.by_group.entry(group.fingerprint()).or_default();
        let fresh = self.known[std::mem::replace(seen, self.known.len())..].iter();
        let fresh = fresh.filter(|(rank, _)| group.contains(*rank));
        members.extend(fresh.map(|&(rank, since)| Obstacle { since, failed: Some(rank) }));
        members
    }

    /// As the rank `asker` knows it, or without one as all ranks do.
    pub fn revocation_of(&self, context: u64, asker: Option<LocalRank>) -> Option<Obstacle> {
        let Revocation { arrival, revokers } = self.revocations.get(&context)?;
        let since = match revokers {
            None => *arrival,
            Some(revokers) => revokers.get(&asker?).map(|_| Time::ZERO)?,
        };
        Some(Obstacle { since, failed: None })
    }

    /// What keeps a collective of these members from completing.
    pub fn obstacle_to_all(
        &mut self,
        context: u64,
        group: &Group,
        asker: Option<LocalRank>,
    ) -> Option<Obstacle> {
        self.revocation_of(context, asker).or_else(|| self.failures_in(group).first().copied())
    }

    #[cold]
    pub fn interruption_of_probe(&self, rank: LocalRank, pattern: Pattern) -> Time {
        self.interrupted_probes.get(&(rank, pattern)).copied().unwrap_or(Time::NEVER)
    }
}

/// What is left of an operation that was broken off.
struct Broken(Obstacle);

impl Operation for Broken {
    fn finish(self: Box<Self>, _: &mut Cx) -> MpiResult<Status> {
        Err(self.0.error())
    }

    fn obstacle(&self) -> Option<Obstacle> {
        Some(self.0)
    }
}

pub fn broken(obstacle: Obstacle) -> Work {
    Work::Other(Box::new(Broken(obstacle)))
}

impl Sim {
    /// What keeps the running rank's message in `context` from or to `peer`, or from any source, from passing.
    fn obstacle(
        &mut self,
        id: CommId,
        comm: &Communicator,
        context: u64,
        peer: Option<WorldRank>,
    ) -> Option<Obstacle> {
        let (me, everyone) = (Some(self.current), &comm.participants.group);
        // It is part of a collective, whose other members may have given up.
        if context != comm.context {
            return self.failures.obstacle_to_all(comm.context, everyone, me);
        }
        self.failures.revocation_of(context, me).or_else(|| match peer {
            Some(peer) => self.failures.failure_of(peer),
            None => {
                let settings = self.objects.comm_settings(id).ok().flatten();
                let acknowledged = settings.map_or(0, |settings| settings.acknowledged);
                self.failures.failures_in(everyone).get(acknowledged as usize).copied()
            }
        })
    }

    fn obstacle_to_receive(&mut self, id: CommId, comm: &Communicator, pattern: Pattern) -> Option<Obstacle> {
        let source = (pattern.source != ANY).then(|| comm.peers().world_rank(pattern.source));
        self.obstacle(id, comm, pattern.context, source)
    }

    fn obstacle_to_request(&mut self, slot: RequestSlot) -> Option<Obstacle> {
        let id = self.requests[slot].comm;
        let comm = self.objects.comm(id).ok().map(|(comm, _)| comm.clone());
        match (&self.requests[slot].work, comm) {
            (Work::Send(send), _) if send.cancelling.is_some() => None,
            (&Work::Send(send), comm) => {
                let (context, to) = (send.route.context, send.route.to);
                let direct = self.failures.revocation_of(context, Some(self.current));
                let direct = direct.or_else(|| self.failures.failure_of(to));
                direct.or_else(|| self.obstacle(id, &*comm?, context, Some(to)))
            }
            (Work::Receive(receive), comm) => {
                let orphaned = self.failures.orphans.get(&(self.current, receive.order)).cloned();
                self.obstacle_to_receive(id, &*orphaned.or(comm)?, receive.pattern)
            }
            (Work::Other(operation), comm) => self.obstacle_to_receive(id, &*comm?, operation.awaits()?),
            _ => None,
        }
    }

    /// Fails a blocking transfer of the running rank before it starts. Without a peer, only a revocation does.
    #[cold]
    pub fn check_transfer(&mut self, id: CommId, to: Peer) -> MpiResult<()> {
        let comm = self.objects.comm(id)?.0.clone();
        let obstacle = match to {
            Peer::Rank(rank) => {
                self.obstacle(id, &comm, comm.context, Some(comm.peers().world_rank(comm.peer(rank)?)))
            }
            _ => self.failures.revocation_of(comm.context, Some(self.current)),
        };
        obstacle
            .filter(|obstacle| obstacle.since <= self.now())
            .map_or(Ok(()), |obstacle| Err(obstacle.error()))
    }

    /// Fails a probe of the running rank that has found nothing, if it never may.
    #[cold]
    pub fn check_probe(&mut self, id: CommId, pattern: Pattern) -> MpiResult<()> {
        let (comm, key, now) = (self.objects.comm(id)?.0.clone(), (self.current, pattern), self.now());
        if self.failures.interruption_of_probe(key.0, pattern) <= now {
            self.failures.interrupted_probes.remove(&key);
        }
        let obstacle = self.obstacle_to_receive(id, &comm, pattern);
        obstacle.filter(|obstacle| obstacle.since <= now).map_or(Ok(()), |obstacle| Err(obstacle.error()))
    }

    /// Passes on a request that the running rank has just started, which fails if it cannot go on.
    #[inline(always)]
    pub fn vetted(&mut self, slot: RequestSlot) -> RequestSlot {
        if self.failures.any() {
            self.vet(slot);
        }
        slot
    }

    #[cold]
    #[inline(never)]
    fn vet(&mut self, slot: RequestSlot) {
        if let Work::All { parts, .. } = &self.requests[slot].work {
            return parts.clone().into_iter().for_each(|part| self.vet(part));
        }
        let (index, now, request) = (self.current, self.now(), &self.requests[slot]);
        let (id, is_complete, is_part) = (request.comm, request.complete, request.is_part());
        let Some(obstacle) = self.obstacle_to_request(slot).or_else(|| {
            let context = self.objects.comm(id).ok()?.0.context;
            let is_trivial =
                matches!(self.requests[slot].work, Work::Report(Status { source: Peer::Null, .. }));
            self.failures.revocation_of(context, Some(index)).filter(|_| is_trivial)
        }) else {
            return;
        };
        match &self.requests[slot].work {
            // What a rank sent before it failed is still delivered.
            Work::Receive(_) if is_complete && (obstacle.failed.is_some() || is_part) => {}
            Work::Receive(receive) if is_complete => {
                self.p2p.remove_message(receive.message);
                self.requests[slot].work = broken(obstacle);
                self.requests[slot].done = now;
            }
            Work::Receive(receive) if obstacle.failed.is_some() && receive.pattern.source != ANY => {
                let pattern = receive.pattern;
                self.unqueue_receive(index, slot);
                let has_message = self.probe_candidate(index, pattern).is_some();
                self.post(index, slot, pattern);
                if !has_message {
                    self.break_off(slot, obstacle, now);
                }
            }
            Work::Other(_) if is_complete => {}
            _ if is_complete => self.requests[slot].work = broken(obstacle),
            _ => self.break_off(slot, obstacle, now),
        }
    }

    /// Ends an incomplete request of the running rank. A wildcard that a failure concerns only stalls: it counts as
    /// done, so that every wait and test returns it, but stays in its queue.
    fn break_off(&mut self, slot: RequestSlot, obstacle: Obstacle, now: Time) {
        let (index, request) = (self.current, &self.requests[slot]);
        let (is_part, is_detached) = (request.is_part(), request.is_detached());
        let done = match &request.work {
            Work::Receive(receive) => now.max(receive.posted),
            _ => now,
        };
        match &request.work {
            Work::Receive(receive)
                if receive.pattern.source == ANY && obstacle.failed.is_some() && !is_part =>
            {
                if !is_detached && !request.complete {
                    self.complete_request(slot, done);
                    let awaited = &mut self.requests[slot].awaited;
                    *awaited = if *awaited == Awaited::Fully { Awaited::No } else { *awaited };
                }
                return;
            }
            Work::Receive(_) => self.withdraw(slot, now),
            Work::Other(_) => self.abandon_reception(index, slot),
            _ => {}
        }
        self.requests[slot].work = broken(obstacle);
        if is_part {
            // The whole knows whose error handler is to hear.
            self.requests[slot].comm = CommId::Null;
        }
        self.complete_request(slot, done);
    }

    fn withdraw(&mut self, receive: RequestSlot, now: Time) {
        let index = self.current;
        self.unqueue_receive(index, receive);
        if self.rank().mpi.matcher.as_ref().is_some_and(|matcher| matcher.holds_receives()) {
            self.decide_no_earlier_than(now);
            self.note_change(index);
        }
    }

    /// Whether the request is a wildcard that a failure has stalled, and no message has matched since.
    pub fn is_stalled(&self, slot: RequestSlot) -> bool {
        let request = &self.requests[slot];
        request.complete
            && matches!(&request.work, Work::Receive(receive) if receive.message == MessageSlot::NONE)
    }

    /// What a wait or a test says of a stalled receive. Its request stays active.
    pub fn still_pending(&mut self, slot: RequestSlot) -> MpiError {
        let done = self.requests[slot].done;
        self.advance_to(done);
        self.objects.error_target = Some(throng_mpi_types::ErrorTarget::Comm(self.requests[slot].comm));
        let rank = self.obstacle_to_request(slot).and_then(|obstacle| obstacle.failed).unwrap_or_default();
        mpi_error!(ProcFailedPending, "world rank {rank} has failed, and may be the receive's source")
    }

    /// Makes a stalled receive an ordinary one again.
    pub fn unstall(&mut self, slot: RequestSlot) {
        if self.failures.any() && self.is_stalled(slot) {
            (self.requests[slot].complete, self.requests[slot].done) = (false, Time::NEVER);
        }
    }

    /// The running rank has acknowledged failures.
    pub fn resume_receives(&mut self) {
        for slot in self.queued_receives(self.current) {
            if self.is_stalled(slot) && self.obstacle_to_request(slot).is_none() {
                self.unstall(slot);
            }
        }
    }

    /// The running rank is about to free the communicator.
    pub fn keep_for_receives(&mut self, id: CommId) -> MpiResult<()> {
        let (index, comm) = (self.current, self.objects.comm(id)?.0.clone());
        for slot in self.queued_receives(index) {
            let request = &self.p2p.requests[slot];
            if request.comm == id {
                self.p2p
                    .failures
                    .orphans
                    .entry((index, request.receive().order))
                    .or_insert_with(|| comm.clone());
            }
        }
        Ok(())
    }

    pub fn has_failed(&self, slot: RequestSlot) -> bool {
        self.is_stalled(slot) || self.requests[slot].obstacle().is_some()
    }

    /// What is wrong with a request that stays behind to be finished.
    #[cold]
    pub fn peek_failure(&mut self, slot: RequestSlot) -> Option<MpiError> {
        if self.is_stalled(slot) {
            return Some(self.still_pending(slot));
        }
        let obstacle = self.requests[slot].obstacle()?;
        self.objects.error_target = Some(throng_mpi_types::ErrorTarget::Comm(self.requests[slot].comm));
        Some(obstacle.error())
    }

    /// A rank here dies. It is suspended, and may never run again.
    pub fn stop_receiving(&mut self, index: LocalRank, now: Time) {
        self.failures.begin();
        self.failures.dead.entry(index).or_insert(now);
        self.queued_receives(index).into_iter().for_each(|slot| self.unqueue_receive(index, slot));
    }

    /// Ends the transfers that what has just become known concerns, and has every probe look up.
    pub fn break_off_transfers(&mut self, now: Time) {
        let is_open = |slot: &RequestSlot| !self.requests[*slot].complete || self.is_stalled(*slot);
        let open: Vec<RequestSlot> = self.requests.iter().map(|(slot, _)| slot).filter(is_open).collect();
        for slot in open {
            let Some(owner) = self.requests.get(slot).map(|request| request.owner) else { continue };
            self.turn_to(owner);
            if !self.failures.dead.contains_key(&owner)
                && let Some(obstacle) = self.obstacle_to_request(slot)
            {
                self.break_off(slot, obstacle, now);
            }
        }
        for index in (0..self.share.count).map(LocalRank) {
            let rank = &self.p2p.sched.ranks[index];
            let Some(matcher) = &rank.mpi.matcher else { continue };
            let probe = (rank.thread.state == State::Blocked(Wait::Probe)).then_some(matcher.probe);
            let polled = matcher.interests.iter().flat_map(|interests| interests.patterns.iter().copied());
            let patterns: Vec<Pattern> = polled.chain(probe).collect();
            for pattern in patterns {
                self.failures.interrupted_probes.insert((index, pattern), now);
                self.note_change(index);
            }
            self.turn_to(index);
            self.window_written(now);
        }
    }

    /// An `MPI_Waitall` returns once one of its requests has failed: the others may wait for what its rank does next.
    pub fn interrupt_waits(&mut self, was_awaited: &[RequestSlot]) {
        let failed =
            was_awaited.iter().filter(|slot| self.requests.get(**slot).is_some() && self.has_failed(**slot));
        let in_waitall = |owner: &LocalRank| {
            let thread = &self.ranks[*owner].thread;
            thread.state == State::Blocked(Wait::AllRequests) && thread.call_name() == "MPI_Waitall"
        };
        let owners: FxHashSet<LocalRank> =
            failed.map(|slot| self.requests[*slot].owner).filter(in_waitall).collect();
        for &slot in was_awaited {
            if let Some(request) =
                self.requests.get_mut(slot).filter(|request| owners.contains(&request.owner))
            {
                request.awaited = Awaited::No;
            }
        }
        for owner in owners {
            self.ranks[owner].thread.awaited = 0;
            self.wake(owner);
        }
    }

    /// The requests that ranks are blocked on.
    pub fn awaited_requests(&self) -> Vec<RequestSlot> {
        let awaited = self.requests.iter().filter(|(_, request)| {
            request.awaited == Awaited::Fully
                && !request.complete
                && !request.is_part()
                && !request.is_detached()
        });
        awaited.map(|(slot, _)| slot).collect()
    }
}

impl Cx {
    /// A blocking receive cannot stay pending: it takes a message that has arrived, or fails.
    #[cold]
    pub(crate) fn end_stall(&mut self, slot: RequestSlot) {
        if self.is_stalled(slot) {
            let done = self.requests[slot].done;
            self.advance_to(done);
            self.catch_up();
        }
        if self.is_stalled(slot) {
            let now = self.now();
            let obstacle = self.obstacle_to_request(slot).unwrap_or(Obstacle { since: now, failed: None });
            self.withdraw(slot, now);
            self.requests[slot].work = broken(obstacle);
        }
    }
}
