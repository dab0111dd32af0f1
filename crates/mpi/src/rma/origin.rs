//! Issuing orders, and waiting for their answers.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use throng_base::Time;
use throng_mpi_types::{CommId, ErrorTarget, MpiError, MpiResult, Status, WinId, mpi_error};
use throng_process::Memory;

use super::causes::Provenance;
use super::protocol::{Answer, Order, Refusal, decode, encode};
use super::{Action, Hold, Window};
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::objects::group::Group;
use crate::p2p::failures::Obstacle;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::{Operation, Work};
use crate::p2p::service::{Service, ServiceMessage};
use crate::rma::RemoteWord;
use crate::sched::rank::State;
use crate::sim::Sim;

/// The kind of epoch in which a rank may access a window.
#[derive(Clone, Default, PartialEq, Eq)]
pub enum Access {
    #[default]
    Closed,
    Fence,
    Started(Group),
    /// The locked targets. `None` for a lock that was only asserted.
    Locked(FxHashMap<u32, Option<Hold>>),
    LockedAll(AllLocks),
}

/// How `MPI_Win_lock_all` holds the window.
#[derive(Clone, PartialEq, Eq)]
pub enum AllLocks {
    Asserted,
    /// The first operation on a target claims its lock.
    Claimed(FxHashSet<u32>),
    Gate,
}

/// Where the result of an operation goes.
#[derive(Default)]
pub struct Outcome {
    pub result: Option<Buffer>,
    /// Done when the result has come.
    pub request: Option<RequestSlot>,
}

/// An order that awaits its answer.
pub struct Ticket {
    win: WinId,
    target: u32,
    /// How many orders the rank had issued in the window before this one.
    serial: u64,
    outcome: Outcome,
}

/// Orders that a rank has yet to synchronise with.
#[derive(Clone, Copy, Default)]
struct Tally {
    unanswered: u32,
    latest_answer: Time,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Completion {
    /// The origin's buffers are free. Data is copied when it is sent, so only fetches count.
    Local = 0,
    Remote = 1,
}

#[derive(Default)]
struct Traffic {
    /// By `Completion`.
    tallies: [Tally; 2],
    /// Later orders must not overtake.
    last_arrival: Time,
}

struct Waiter {
    request: RequestSlot,
    /// `None` for all.
    target: Option<u32>,
    completion: Completion,
    /// Orders from this one on are other threads', issued while it waits.
    issued: u64,
    unanswered: u32,
}

#[derive(Default)]
pub struct Origin {
    pub access: Access,
    /// By target, since the last remote completion there.
    traffic: FxHashMap<u32, Traffic>,
    /// Whether anything was issued since the last synchronisation.
    pub active: bool,
    /// The word fetched since then, if that is all.
    pub fetched: Option<RemoteWord>,
    issued: u64,
    /// One for each thread that is completing orders.
    waiters: SmallVec<[Waiter; 1]>,
    /// The first refusal that the program has not heard of.
    failure: Option<MpiError>,
}

impl Origin {
    pub fn is_quiet(&self) -> bool {
        self.traffic.is_empty()
    }

    pub fn is_answered(&self) -> bool {
        self.tally(None, Completion::Remote).unanswered == 0
    }

    fn tally(&self, target: Option<u32>, completion: Completion) -> Tally {
        let of = |traffic: &Traffic| traffic.tallies[completion as usize];
        let Some(target) = target else {
            return self.traffic.values().map(of).fold(Tally::default(), |sum, tally| Tally {
                unanswered: sum.unanswered + tally.unanswered,
                latest_answer: sum.latest_answer.max(tally.latest_answer),
            });
        };
        self.traffic.get(&target).map(of).unwrap_or_default()
    }
}

/// The wait for answers, as a request.
struct Answers {
    win: WinId,
    target: Option<u32>,
}

impl Operation for Answers {
    fn finish(self: Box<Self>, cx: &mut Cx) -> MpiResult<Status> {
        let Some(failure) = cx.window(self.win).ok().and_then(|window| window.origin.failure.take()) else {
            return Ok(Status::of_bytes(0));
        };
        cx.objects.error_target = Some(ErrorTarget::Win(self.win));
        Err(failure)
    }

    /// Nothing else keeps a target from answering.
    fn describe(&self, _sim: &Sim) -> String {
        match self.target {
            Some(target) => format!("the lock on the window of rank {target}"),
            None => "a lock on a window".to_owned(),
        }
    }
}

impl Sim {
    /// An incomplete request for an answer from `target`.
    pub fn rma_request(&mut self, win: WinId, target: Option<u32>) -> RequestSlot {
        self.new_request(CommId::Null, Work::Other(Box::new(Answers { win, target })))
    }

    /// Checks that the running rank may access `target` now, and claims its lock if that is still to do.
    pub fn begin_access(&mut self, win: WinId, target: u32) -> MpiResult<()> {
        let window = self.window(win)?;
        let lack = match &mut window.origin.access {
            Access::Closed => "no epoch is open: call MPI_Win_fence, MPI_Win_start or MPI_Win_lock first",
            Access::Started(group) if !group.contains(window.group.world_rank(target)) => {
                "it is not in the group given to MPI_Win_start"
            }
            Access::Locked(locked) if !locked.contains_key(&target) => "it is not locked",
            Access::LockedAll(AllLocks::Claimed(claimed)) if !claimed.contains(&target) => {
                claimed.insert(target);
                return self.issue(win, target, Action::Lock(Hold::Shared), &[], Outcome::default());
            }
            _ => return Ok(()),
        };
        Err(mpi_error!(RmaSync, "cannot access rank {target}: {lack}"))
    }

    /// Sends an order of the running rank, with copies of the `data`.
    pub fn issue(
        &mut self,
        win: WinId,
        target: u32,
        action: Action,
        data: &[Buffer],
        outcome: Outcome,
    ) -> MpiResult<()> {
        let (from, now, bytes) = (self.world_rank(), self.now(), data.iter().map(Buffer::bytes).sum());
        let window = self.window(win)?;
        let (context, to) = (window.context, window.group.world_rank(target));
        let arrival = self.service_arrival(from, to, bytes, now);

        let origin = &mut self.window(win)?.origin;
        let serial = origin.issued;
        (origin.active, origin.issued) = (true, serial + 1);
        let traffic = origin.traffic.entry(target).or_default();
        traffic.tallies[Completion::Remote as usize].unanswered += 1;
        traffic.tallies[Completion::Local as usize].unanswered += u32::from(outcome.result.is_some());
        traffic.last_arrival = traffic.last_arrival.max(arrival);
        let time = traffic.last_arrival;

        let (cause, causes) = (self.own_cause(), &mut self.window(win)?.causes);
        let provenance = cause.map(|cause| Provenance::of((&action, target, bytes), cause, time, causes));
        let ticket = self.rma.unanswered.insert(Ticket { win, target, serial, outcome });
        let mut payload = encode(
            &Order { context, ticket, action, provenance: provenance.unwrap_or_default() },
            bytes as usize,
        );
        data.iter().for_each(|buffer| buffer.pack(&mut payload));
        let sent = now + self.machine.message(from.0, to.0, bytes).send_overhead;
        self.advance_to(sent);
        self.thread_mut().streak = 0;
        if bytes > 0 {
            self.observe_send(to, bytes);
        }
        self.send_across(ServiceMessage { service: Service::RmaOrder, from, to, time, payload }, bytes, now);
        Ok(())
    }

    pub(crate) fn serve_rma_answer(&mut self, message: &ServiceMessage) {
        let (Answer { ticket, refusal, cause }, data) = decode(&message.payload);
        let Ticket { win, target, serial, outcome } = self.rma.unanswered.remove(ticket);
        if let Some(result) = outcome.result.as_ref().filter(|_| self.thread().state != State::Done) {
            result.unpack(Memory::of(self.current.0), data);
        }
        let Window { origin, causes, .. } = self.window(win).expect("a window outlives its orders");
        if let Some(cause) = cause {
            causes.get_or_insert_default().answered = Some((cause, message.time));
        }
        if let Some(refusal) = refusal {
            origin.failure.get_or_insert_with(|| match refusal {
                Refusal::Outside(cause) => mpi_error!(RmaRange, "an access to rank {target} failed: {cause}"),
                Refusal::Failed(rank) => Obstacle { since: message.time, failed: Some(rank) }.error(),
            });
        }
        let counts = |completion| completion == Completion::Remote || outcome.result.is_some();
        let traffic = origin.traffic.get_mut(&target).expect("an unanswered order is counted");
        for completion in [Completion::Local, Completion::Remote].into_iter().filter(|kind| counts(*kind)) {
            let tally = &mut traffic.tallies[completion as usize];
            *tally = Tally { unanswered: tally.unanswered - 1, latest_answer: message.time };
        }
        let mut satisfied = SmallVec::<[RequestSlot; 2]>::from_iter(outcome.request);
        origin.waiters.retain(|waiter| {
            let is_awaited = serial < waiter.issued && waiter.target.is_none_or(|one| one == target);
            waiter.unanswered -= u32::from(is_awaited && counts(waiter.completion));
            satisfied.extend((waiter.unanswered == 0).then_some(waiter.request));
            waiter.unanswered > 0
        });
        for request in satisfied {
            self.complete_request(request, message.time);
        }
    }
}

impl Cx {
    /// Waits until the running rank's orders to `target`, or to all, are complete.
    pub fn complete_orders(
        &mut self,
        win: WinId,
        target: Option<u32>,
        completion: Completion,
    ) -> MpiResult<()> {
        let Tally { unanswered, latest_answer } = self.window(win)?.origin.tally(target, completion);
        let (entered, mut waited) = (self.now(), Ok(()));
        if unanswered > 0 {
            let request = self.rma_request(win, target);
            let origin = &mut self.window(win)?.origin;
            origin.waiters.push(Waiter { request, target, completion, issued: origin.issued, unanswered });
            waited = self.wait(request).map(drop);
        }
        self.advance_to(latest_answer);
        let now = self.now();
        let answered =
            self.window(win)?.causes.as_mut().and_then(|it| it.answered.take_if(|(_, time)| *time <= now));
        if let Some((cause, time)) = answered {
            // A spin has been waiting since before this turn.
            self.observe_cause_since(entered.min(cause.time - Time::from_picos(1)), &cause, time);
        }
        let origin = &mut self.window(win)?.origin;
        origin.active = false;
        match (completion, target) {
            (Completion::Local, _) => {}
            // Other threads have issued more meanwhile.
            _ if origin.tally(target, completion).unanswered > 0 => {}
            (Completion::Remote, Some(target)) => _ = origin.traffic.remove(&target),
            (Completion::Remote, None) => origin.traffic = FxHashMap::default(),
        }
        waited.and(origin.failure.take().map_or(Ok(()), Err))
    }

    /// Lets the orders up to now take effect. A rank that can see one does not go on before its arrival.
    pub fn synchronise_memory(&mut self, win: WinId) -> MpiResult<()> {
        self.catch_up();
        let written = self.window(win)?.last_written;
        if let Some((cause, time)) = self.window(win)?.causes.as_mut().and_then(|it| it.unseen_write()) {
            self.observe_cause(&cause, time);
        }
        self.advance_to(written);

        // Another instance may have stored to a shared window.
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        Ok(())
    }
}
