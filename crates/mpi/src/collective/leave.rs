//! A member takes its result from a complete collective.

use std::any::Any;
use std::ops::Range;
use std::rc::Rc;

use throng_machine::CollectiveKind;
use throng_mpi_types::{Address, MpiResult, Status, mpi_error};
use throng_process::Memory;

use super::join::Joined;
use super::reduction_tree::ReductionTree;
use super::{Contribution, Delivery, Flow, Participation, Pending, Places, Plan, Reduction, Rows, Scope};
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::p2p::request::Operation;
use crate::sched::WorldRank;
use crate::sim::Sim;

/// Collectives, unlike receives, must be given exactly as much as they expect.
fn store(into: &Buffer, data: &[u8], from: WorldRank) -> MpiResult<()> {
    into.unpack(Memory::current(), data);
    let (given, expected) = (data.len() as u64, into.bytes());
    match given.cmp(&expected) {
        std::cmp::Ordering::Equal => Ok(()),
        std::cmp::Ordering::Greater => Err(mpi_error!(
            Truncate,
            "mismatched collectives: truncated: rank {from} gave {given} bytes, not {expected}"
        )),
        std::cmp::Ordering::Less => {
            Err(mpi_error!(Other, "mismatched collectives: rank {from} gave {given} bytes, not {expected}"))
        }
    }
}

impl Sim {
    fn take_each(&self, pending: &Pending, into: &Places, peers: &Range<u32>) -> MpiResult<()> {
        let collective = &self.collectives.open[pending.collective];
        let (details, rows, count) =
            (collective.details(), &collective.contributions.rows, peers.len() as u32);
        if let (Places::Even(whole), Some(len)) = (into, collective.common_len)
            && rows.index.len() == peers.len()
            && whole.bytes() == len as u64 * u64::from(count)
            && count == details.participants.size()
        {
            whole.unpack(Memory::current(), &rows.bytes);
            return Ok(());
        }
        let here = details
            .is_personal()
            .then(|| details.participants.members_on(&self.p2p.sched.share, self.p2p.sched.share.instance));
        let place =
            here.map(|members| (members.partition_point(|member| *member < pending.member), members.len()));
        let stored = peers.clone().map(|peer| {
            let data =
                place.map_or_else(|| rows.of(peer), |(position, pieces)| rows.piece(peer, position, pieces));
            store(&into.at(peer - peers.start, count), data, details.participants.group.world_rank(peer))
        });
        stored.fold(Ok(()), MpiResult::and)
    }

    fn step_out(&mut self, pending: &Pending) {
        let (me, collective) = (self.world_rank(), &mut self.collectives.open[pending.collective]);
        let ((last_entry, last_rank), trail) =
            (collective.contributions.entries.last, collective.contributions.trail);
        let (exit, expected) = match pending.is_timed {
            false => collective.exit(&self.p2p.sched.machine, pending.member, pending.entry),
            true if last_rank == me => (last_entry, true),
            // A scan's collective waits for members that its messages do not.
            true => (last_entry + self.p2p.sched.machine.lookahead(), true),
        };
        collective.inside -= 1;
        let members = collective.contributions.entries.members;
        self.observe_dependency_of_all(last_rank, &trail, last_entry, exit, expected, members);
        self.advance_to(exit);
        self.close_if_over(pending.collective);
    }
}

impl Cx {
    #[inline(never)]
    pub(crate) fn leave_collective(&mut self, pending: &Pending) -> MpiResult<()> {
        if let Some(obstacle) = self.collectives.open[pending.collective].obstacle {
            return Err(self.give_up(pending, obstacle));
        }
        let taken = match &pending.take {
            Delivery::Absent | Delivery::Signal => Ok(()),
            Delivery::Each(into, peers) => self.take_each(pending, into, peers),
            Delivery::Result { into, skip, reduction, scope } => {
                self.take_result(pending, into, *skip, reduction, scope)
            }
        };
        self.step_out(pending);
        taken
    }

    fn take_result(
        &mut self,
        at: &Pending,
        into: &Buffer,
        skip: u64,
        reduction: &Reduction,
        scope: &Scope,
    ) -> MpiResult<()> {
        let (slot, skip) = (at.collective, skip as usize);
        match scope {
            Scope::All => {
                if self.collectives.open[slot].contributions.rows.index.len() > 1 {
                    self.merge_by_user_operation(slot, reduction);
                }
                into.unpack(Memory::current(), &self.collectives.open[slot].contributions.rows.bytes[skip..]);
            }
            Scope::Below { inclusive } => {
                let members = 0..self.collectives.open[slot].details().participants.size();
                let prefixes = self.once(slot, 0, |cx, rows| prefixes(cx, rows, members, reduction));
                if let Some(last) = (at.member + u32::from(*inclusive)).checked_sub(1) {
                    into.unpack(Memory::current(), &prefixes[last as usize * into.bytes() as usize..]);
                }
            }
            Scope::Peers(peers) => {
                let rows = &self.collectives.open[slot].contributions.rows;
                let len = rows.of(peers.start).len();
                let first_to_leave =
                    self.collectives.open[slot].shared[usize::from(peers.start == 0)].is_none();
                if len < skip + into.bytes() as usize
                    || (first_to_leave && peers.clone().any(|peer| rows.of(peer).len() != len))
                {
                    return Err(mpi_error!(
                        Other,
                        "mismatched collectives: the other group's operands have another size"
                    ));
                }
                let all = self.once(slot, usize::from(peers.start == 0), |cx, rows| {
                    prefixes(cx, rows, peers.clone(), reduction)
                });
                into.unpack(Memory::current(), &all[all.len() - len + skip..]);
            }
        }
        Ok(())
    }

    /// Subtrees from several instances need a rank to run the program's function in.
    #[inline(never)]
    fn merge_by_user_operation(&mut self, slot: u32, reduction: &Reduction) {
        let collective = &mut self.collectives.open[slot];
        let (size, rows) =
            (collective.details().participants.size(), std::mem::take(&mut collective.contributions.rows));
        self.collectives.open[slot].contributions.rows =
            ReductionTree::merged(size, &rows, |left, right| self.combine(reduction, left, right));
    }

    /// The first member to ask computes the value, and the others on its instance share it.
    #[inline(never)]
    fn once<T: 'static>(
        &mut self,
        slot: u32,
        side: usize,
        compute: impl FnOnce(&mut Cx, &Rows) -> T,
    ) -> Rc<T> {
        let shared = self.collectives.open[slot].shared[side].clone().unwrap_or_else(|| {
            let rows = std::mem::take(&mut self.collectives.open[slot].contributions.rows);
            let value: Rc<dyn Any> = Rc::new(compute(self, &rows));
            let collective = &mut self.collectives.open[slot];
            collective.contributions.rows = rows;
            collective.shared[side].insert(value).clone()
        });
        shared.downcast().expect("members that make the same call compute the same type")
    }

    /// A blocking all-gather of `mine`, after which `compute` runs once an instance on all the members' rows.
    /// It must not depend on which member runs it. `cost` says what the real library would do instead.
    pub fn agree<T: 'static>(
        &mut self,
        participation: &Participation,
        cost: CollectiveKind,
        mine: &[u8],
        compute: impl FnOnce(&mut Sim, &Rows) -> T,
    ) -> MpiResult<Rc<T>> {
        let pending = self.join_to_agree(participation, cost, mine)?;
        let blocked = self.block_in_collective(&pending);
        self.suspend_if(blocked);
        if let Some(obstacle) = self.collectives.open[pending.collective].obstacle {
            return Err(self.give_up(&pending, obstacle));
        }
        let agreed = self.once(pending.collective, 0, |cx, rows| compute(cx, rows));
        self.step_out(&pending);
        Ok(agreed)
    }

    #[inline(never)]
    fn join_to_agree(
        &mut self,
        participation: &Participation,
        kind: CollectiveKind,
        mine: &[u8],
    ) -> MpiResult<Pending> {
        let give = Contribution::Block(Buffer::of_bytes(
            Address(mine.as_ptr().expose_provenance()),
            mine.len() as u64,
        ));
        let call = self.thread().call_name();
        match self.join(
            participation,
            call,
            Plan { kind, flow: Flow::AllToAll, give, take: Delivery::Signal },
        ) {
            Joined::Inside(pending) => Ok(pending),
            Joined::Refused(obstacle) => Err(obstacle.error()),
            Joined::Passing(_) => unreachable!("a member that waits for a signal stays inside"),
        }
    }
}

/// The reductions of the first one, two, ... of the members' blocks, one after another.
fn prefixes(cx: &mut Cx, rows: &Rows, members: Range<u32>, reduction: &Reduction) -> Vec<u8> {
    let mut all = Vec::new();
    for block in members.map(|member| rows.of(member)) {
        let start = all.len();
        all.extend_from_slice(block);
        if let Some(previous) = start.checked_sub(block.len()) {
            let (before, this) = all.split_at_mut(start);
            cx.combine(reduction, &before[previous..], this);
        }
    }
    all
}

impl Operation for Pending {
    fn finish(self: Box<Self>, cx: &mut Cx) -> MpiResult<Status> {
        cx.leave_collective(&self).map(|()| Status::of_bytes(0))
    }

    fn describe(&self, sim: &Sim) -> String {
        sim.collectives.open[self.collective].describe()
    }
}
