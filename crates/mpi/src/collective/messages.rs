//! Times a blocking collective by sending its algorithm's messages, in place of the cost model.
//!
//! The messages carry only their size. The data still goes through the collective, so results are the same
//! either way. A member joins before it sends, so whoever has heard from everyone finds them all there.

use throng_machine::{Algorithm, CollectiveKind, Schedule, Step, Transfer};
use throng_mpi_types::{Address, CommId, MpiResult};

use super::join::Joined;
use super::open::shape_of;
use super::{Contribution, Delivery, Flow, Participation, Places, Plan};
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::objects::comm::derive_context;
use crate::p2p::matching::Pattern;
use crate::p2p::route::Route;

/// Where the sizes of a member's messages come from.
pub(super) enum Sizes {
    Scheduled,
    /// A gather passes on its own block and all that it has received.
    Gathered(u64),
    /// An all-to-all whose pieces differ.
    Pieces(Places),
}

impl Sizes {
    pub(super) fn of(&self, send: Transfer, members: u32) -> u64 {
        match self {
            Sizes::Scheduled => send.bytes,
            Sizes::Gathered(held) => *held,
            Sizes::Pieces(places) => places.at(send.peer, members).bytes(),
        }
    }
}

/// The bytes that choose the algorithm. Wherever there is a choice, all members arrive at the same figure.
fn weight(plan: &Plan, members: u32) -> u64 {
    let (bytes, parts) = match (&plan.give, &plan.take) {
        (_, Delivery::Each(places, _)) if plan.kind == CollectiveKind::Allgather => (places.bytes(), members),
        (Contribution::Operand(operand, _), _) if plan.kind == CollectiveKind::ReduceScatter => {
            (operand.bytes(), members)
        }
        (Contribution::Block(block) | Contribution::Operand(block, _), _) => (block.bytes(), 1),
        (Contribution::Pieces(places, _), _) => (places.bytes(), members),
        (Contribution::Nothing, Delivery::Each(places, _)) => (places.bytes(), 1),
        (Contribution::Nothing, _) => (0, 1),
    };
    bytes / u64::from(parts)
}

impl Cx {
    /// Whether the run asks for messages, and an algorithm covers the communicator.
    #[inline(always)]
    pub(super) fn goes_by_messages(&mut self, comm: CommId) -> bool {
        self.machine.sends_collectives()
            && self.objects.comm(comm).is_ok_and(|(shared, _)| shared.remote.is_none())
    }

    #[inline(never)]
    pub(super) fn collective_by_messages(&mut self, comm: CommId, plan: Plan) -> MpiResult<()> {
        let (participation, call) = (self.next_collective(comm)?, self.thread().call_name());
        let (schedule, sizes) = self.schedule_for(&participation, &plan);
        let joined = self.join(&participation, call, plan);
        if let Joined::Refused(obstacle) = joined {
            return Err(obstacle.error());
        }
        let followed = self.follow(comm, &participation, &schedule, sizes);
        let Joined::Inside(mut pending) = joined else { return followed };
        if followed.is_err() {
            self.collectives.open[pending.collective].inside -= 1;
            self.close_if_over(pending.collective);
            return followed;
        }
        pending.is_timed = true;
        let blocked = self.block_in_collective(&pending);
        self.suspend_if(blocked);
        self.leave_collective(&pending)
    }

    pub(super) fn schedule_for(&self, participation: &Participation, plan: &Plan) -> (Schedule, Sizes) {
        let shape = shape_of(
            &participation.participants,
            plan.kind,
            plan.flow,
            weight(plan, participation.participants.size()),
        );
        match (&plan.give, plan.flow) {
            (Contribution::Pieces(places @ Places::Uneven(_), _), Flow::AllToAll) => {
                (self.machine.schedule(&shape, Some(Algorithm::Pairwise)), Sizes::Pieces(places.clone()))
            }
            _ if plan.kind == CollectiveKind::Gather => {
                (self.machine.schedule(&shape, None), Sizes::Gathered(shape.bytes))
            }
            _ => (self.machine.schedule(&shape, None), Sizes::Scheduled),
        }
    }

    fn follow(
        &mut self,
        comm: CommId,
        participation: &Participation,
        schedule: &Schedule,
        mut sizes: Sizes,
    ) -> MpiResult<()> {
        let (context, group) =
            (derive_context(participation.id, u64::MAX), &participation.participants.group);
        let mut heard = 0u64.to_ne_bytes();
        let room = Buffer::of_bytes(Address(heard.as_mut_ptr().expose_provenance()), heard.len() as u64);
        self.thread_mut().clock += schedule.preparation();
        for round in 0..schedule.rounds() {
            let Step { send, receive, work } = schedule.step(participation.member, round);
            let pattern = receive.map(|from| Pattern { context, source: from.peer, tag: 0 });
            let receiving = pattern.map(|_| self.start_receive(comm, pattern, room.clone()));
            let receiving = receiving.map(|slot| self.vetted(slot));
            let mut sent = Ok(());
            if let Some(send) = send {
                let bytes = sizes.of(send, group.size());
                let to = group.world_rank(send.peer);
                // Without this, a root would feed all its children at once at full speed.
                let free_at = self.now() + self.machine.injection(self.world_rank().0, to.0, bytes);
                if let Some(sending) =
                    self.send_size(comm, Route { context, source: participation.member, to, tag: 0 }, bytes)
                {
                    let sending = self.vetted(sending);
                    sent = self.wait(sending).map(drop);
                }
                self.advance_to(free_at);
            }
            if let Some(receiving) = receiving {
                self.wait(receiving)?;
                self.thread_mut().clock += work;
                if let Sizes::Gathered(held) = &mut sizes {
                    *held += u64::from_ne_bytes(heard);
                }
            }
            sent?;
        }
        Ok(())
    }
}
