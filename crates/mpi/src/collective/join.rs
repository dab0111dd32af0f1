//! A member enters a collective.

use std::borrow::Cow;
use std::ops::Range;

use throng_base::Time;
use throng_machine::CollectiveKind;
use throng_mpi_types::{CommId, MpiResult, Status};

use super::open::{Details, Entries, MemberRequest, Signature};
use super::reduction_tree::{ROOT, leaf};
use super::{Contribution, Delivery, Flow, Participation, Places, Plan, Reduction, Rows};
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::p2p::Blocked;
use crate::p2p::failures::{Obstacle, broken};
use crate::p2p::interests::Question;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::Work;
use crate::sched::rank::Wait;
use crate::sim::Sim;

/// A member's part in a collective that it has joined and has yet to leave.
pub struct Pending {
    pub collective: u32,
    pub(super) member: u32,
    pub(super) entry: Time,
    pub(super) take: Delivery,
    /// The member's clock has been moved by messages, and the cost model does not apply.
    pub(super) is_timed: bool,
}

pub(super) enum Joined {
    /// The member waits for no one, and is done at this time.
    Passing(Time),
    Inside(Pending),
    Refused(Obstacle),
}

fn signature(call: &'static str, plan: &Plan) -> Signature {
    let operands = match (&plan.give, &plan.take) {
        (Contribution::Operand(operand, reduction), _) => Some((operand, reduction)),
        (
            Contribution::Block(operand),
            Delivery::Result { reduction, scope: super::Scope::Below { .. }, .. },
        ) => Some((operand, reduction)),
        _ => None,
    };
    let operands = operands.map(|(operand, reduction)| match reduction {
        Reduction::Builtin(reducer) => (operand.bytes(), Some(reducer.op())),
        Reduction::User(_) => (operand.bytes(), None),
    });
    Signature { call: Cow::Borrowed(call), flow: plan.flow, operands }
}

/// The size of the member's data, as the cost model counts it.
fn weight(participation: &Participation, plan: &Plan) -> u64 {
    match &plan.give {
        Contribution::Nothing => 0,
        Contribution::Pieces(places, peers) => places.bytes() / peers.len() as u64,
        Contribution::Operand(operand, _) if plan.kind == CollectiveKind::ReduceScatter => {
            operand.bytes() / u64::from(participation.participants.size())
        }
        Contribution::Block(data) | Contribution::Operand(data, _) => data.bytes(),
    }
}

impl Cx {
    /// Runs a blocking collective. The plan is made out of line: only the pending part stays on the stack.
    #[inline(always)]
    pub fn collective(
        &mut self,
        comm: CommId,
        plan: impl FnOnce(&mut Cx) -> MpiResult<Plan>,
    ) -> MpiResult<()> {
        self.respect_budget();
        let Some(pending) = self.plan_and_join(comm, plan)? else { return Ok(()) };
        let blocked = self.block_in_collective(&pending);
        self.suspend_if(blocked);
        self.leave_collective(&pending)
    }

    #[inline(never)]
    fn plan_and_join(
        &mut self,
        comm: CommId,
        plan: impl FnOnce(&mut Cx) -> MpiResult<Plan>,
    ) -> MpiResult<Option<Pending>> {
        let plan = plan(self)?;
        if self.goes_by_messages(comm) {
            return self.collective_by_messages(comm, plan).map(|()| None);
        }
        let (participation, call) = (self.next_collective(comm)?, self.thread().call_name());
        Ok(match self.join(&participation, call, plan) {
            Joined::Inside(pending) => Some(pending),
            Joined::Passing(done) => {
                self.advance_to(done);
                None
            }
            Joined::Refused(obstacle) => return Err(obstacle.error()),
        })
    }

    /// Starts a nonblocking collective, and gives its request. Members must give the same `call`.
    pub fn start_collective(
        &mut self,
        comm: CommId,
        participation: &Participation,
        call: &'static str,
        plan: Plan,
    ) -> RequestSlot {
        self.start_timed(comm, participation, call, plan, false)
    }

    /// If it `is_timed` by messages, the request is only for the data.
    pub(super) fn start_timed(
        &mut self,
        comm: CommId,
        participation: &Participation,
        call: &'static str,
        plan: Plan,
        is_timed: bool,
    ) -> RequestSlot {
        self.respect_budget();
        match self.join(participation, call, plan) {
            Joined::Passing(done) => {
                let done = if is_timed { self.now() } else { done };
                self.completed_request(comm, Work::Report(Status::of_bytes(0)), done)
            }
            Joined::Refused(obstacle) => {
                let now = self.now();
                self.completed_request(comm, broken(obstacle), now)
            }
            Joined::Inside(pending) => {
                let (slot, member, entry) = (pending.collective, pending.member, pending.entry);
                let request =
                    self.new_request(comm, Work::Collective(Box::new(Pending { is_timed, ..pending })));
                self.complete_on_leaving(slot, MemberRequest { request, member, entry, is_timed });
                request
            }
        }
    }

    #[inline(never)]
    pub(super) fn join(
        &mut self,
        participation: &Participation,
        call: &'static str,
        mut plan: Plan,
    ) -> Joined {
        if self.failures.any()
            && let Some(obstacle) = self.obstacle_to_joining(participation)
        {
            return Joined::Refused(obstacle);
        }
        let (me, signature) = (self.world_rank(), signature(call, &plan));
        let slot = self.collectives.find_or_open(participation.id, &signature, me);
        if !self.signatures_agree(slot, &signature, me) {
            self.halt();
        }
        self.collectives.open[slot].details.get_or_insert_with(|| {
            let reducer = match plan.give {
                Contribution::Operand(_, Reduction::Builtin(reducer)) => Some(reducer),
                _ => None,
            };
            Details {
                participants: participation.participants.clone(),
                context: participation.context,
                kind: plan.kind,
                reducer,
            }
        });
        let weight = weight(participation, &plan);
        self.trace_joining(participation, plan.flow, weight);
        if self.collectives.may_be_hollow {
            plan.leave_out_hollow_data();
        }
        self.contribute(slot, participation, &plan.give);
        let passing = matches!(plan.take, Delivery::Absent);
        let entry = self.record_entry(slot, participation, weight, passing);
        let joined = if passing {
            let sim = &mut **self;
            Joined::Passing(
                entry
                    + sim.collectives.open[slot]
                        .cost_for(&sim.p2p.sched.machine, weight)
                        .busy(participation.member),
            )
        } else {
            Joined::Inside(Pending {
                collective: slot,
                member: participation.member,
                entry,
                take: plan.take,
                is_timed: false,
            })
        };
        let collective = &self.collectives.open[slot];
        // Its data may have come before any member here had joined. No one must wait for the other members then.
        let has_heard_from_root =
            matches!(plan.flow, Flow::FromRoot(_)) && collective.from_elsewhere.entries.members > 0;
        if collective.joined == participation.participants.presence(&self.p2p.sched.share).here
            || plan.flow == Flow::FromRoot(participation.member)
            || has_heard_from_root
        {
            self.move_collective_on(slot);
        }
        joined
    }

    /// Leaves the member's data at the collective.
    fn contribute(&mut self, slot: u32, participation: &Participation, give: &Contribution) {
        let held = match give {
            Contribution::Nothing => 0,
            Contribution::Block(block) => {
                self.collectives.open[slot]
                    .contributions
                    .rows
                    .push(participation.member.into(), |bytes| block.pack(bytes));
                block.bytes()
            }
            Contribution::Pieces(places, peers) => {
                self.deal_pieces(slot, participation, places, peers);
                places.bytes()
            }
            Contribution::Operand(operand, reduction) => {
                self.add_operand(slot, participation, operand, reduction);
                if self.collectives.open[slot].joined == 0 { operand.bytes() } else { 0 }
            }
        };
        let collective = &mut self.collectives.open[slot];
        let held =
            held + if collective.joined == 0 { 4 * crate::sched::flow_control::BOOKKEEPING } else { 0 };
        collective.held += held;
        self.p2p.sched.budget.hold(held);
        self.p2p.sched.budget.spend(held);
    }

    /// Leaves `left` op `right` in `right`. A failure would leave the other members without a result.
    pub(super) fn combine(&mut self, reduction: &Reduction, left: &[u8], right: &mut [u8]) {
        self.collectives.reducing = true;
        reduction.apply(self, left, right).unwrap_or_else(|error| self.fatal(error));
        self.collectives.reducing = false;
    }

    fn add_operand(
        &mut self,
        slot: u32,
        participation: &Participation,
        operand: &Buffer,
        reduction: &Reduction,
    ) {
        let size = participation.participants.size();
        if let Reduction::Builtin(reducer) = reduction {
            let node = if reducer.is_exact() { ROOT } else { leaf(participation.member, size) };
            let tree = &mut self.collectives.open[slot].tree;
            return operand.with_bytes(|bytes| {
                tree.insert(size, node, bytes, |left, right| reducer.apply(left, right))
            });
        }
        let mut tree = std::mem::take(&mut self.collectives.open[slot].tree);
        let combine = |left: &[u8], right: &mut [u8]| self.combine(reduction, left, right);
        operand.with_bytes(|bytes| tree.insert(size, leaf(participation.member, size), bytes, combine));
        self.collectives.open[slot].tree = tree;
    }
}

impl Sim {
    /// A trace has one communicator, of all ranks.
    #[inline(always)]
    fn trace_joining(&mut self, participation: &Participation, flow: Flow, bytes: u64) {
        let (me, now, ranks) = (self.world_rank().0, self.now(), self.share.ranks);
        let group = &participation.participants.group;
        if self.recorder.is_tracing() && group.size() == ranks {
            let root = if let Flow::ToRoot(root) | Flow::FromRoot(root) = flow {
                Some(group.world_rank(root).0)
            } else {
                None
            };
            self.recorder.trace(|| (me, throng_report::Traced::Joined { root, bytes }, now, now));
        }
    }

    fn deal_pieces(&mut self, slot: u32, participation: &Participation, places: &Places, peers: &Range<u32>) {
        let (collective, share) = (&mut self.collectives.open[slot], &self.p2p.sched.share);
        let count = peers.len() as u32;
        let even = matches!(places, Places::Even(_)) && count == participation.participants.size();
        if let (Places::Even(whole), true, 1) = (places, even, share.instances) {
            return collective
                .contributions
                .rows
                .push(participation.member.into(), |bytes| whole.pack(bytes));
        }
        collective.outgoing.resize_with(share.instances as usize, Rows::default);
        for &instance in &participation.participants.presence(share).instances {
            let here = instance == share.instance;
            let rows = if here {
                &mut collective.contributions.rows
            } else {
                &mut collective.outgoing[instance as usize]
            };
            let piece = |member: &u32| match peers.contains(member) {
                true => places.at(member - peers.start, count),
                false => Buffer::default(),
            };
            rows.push_pieces(
                participation.member.into(),
                participation.participants.members_on(share, instance).iter().map(piece),
                even,
            );
        }
    }

    fn record_entry(&mut self, slot: u32, participation: &Participation, weight: u64, passing: bool) -> Time {
        let (me, rank) = (self.world_rank(), self.p2p.sched.ranks.running_mut());
        rank.thread.streak = 0;
        let collective = &mut self.collectives.open[slot];
        collective.joined += 1;
        collective.inside += u32::from(!passing);
        let members = match collective.signature.flow {
            Flow::FromRoot(root) if root == participation.member => participation.participants.size(),
            Flow::FromRoot(_) => return rank.thread.clock,
            _ => 1,
        };
        collective.contributions.count(
            Entries { members, last: (rank.thread.clock, me), heaviest: weight, total: weight },
            &rank.trail,
        );
        rank.thread.clock
    }
}

impl Cx {
    #[inline(never)]
    pub(super) fn block_in_collective(&mut self, pending: &Pending) -> Blocked {
        if throng_process::threads::others_may_run()
            && !self.collectives.open[pending.collective].is_abandoned
        {
            self.wait_in_collective_among_threads(pending);
            return Blocked::No;
        }
        let rank = self.current;
        let collective = &mut self.collectives.open[pending.collective];
        if collective.complete | collective.is_abandoned {
            return Blocked::No;
        }
        collective.blocked.push(rank);
        self.block(Wait::Collective)
    }

    #[cold]
    #[inline(never)]
    fn wait_in_collective_among_threads(&mut self, pending: &Pending) {
        let request = self.new_request(CommId::World, Work::Report(Status::EMPTY));
        self.complete_on_leaving(
            pending.collective,
            MemberRequest {
                request,
                member: pending.member,
                entry: pending.entry,
                is_timed: pending.is_timed,
            },
        );
        self.wait_among_threads(Question::AllDone([request].into_iter().collect()));
        self.requests.remove(request);
    }

    /// Has the request completed at the time when the member leaves.
    fn complete_on_leaving(&mut self, slot: u32, member: MemberRequest) {
        if self.collectives.open[slot].complete {
            self.complete_member(slot, member);
        } else {
            self.collectives.open[slot].requests.push(member);
        }
    }
}
