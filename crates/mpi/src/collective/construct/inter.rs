//! Joining two groups in an intercommunicator, and merging them again.

use std::rc::Rc;

use throng_machine::CollectiveKind;
use throng_mpi_types::{CommId, MpiResult, Peer, Tag, mpi_error};

use crate::collective::Participation;
use crate::cx::Cx;
use crate::objects::Objects;
use crate::objects::comm::{Communicator, derive_context};
use crate::objects::group::Group;
use crate::p2p::matching::Pattern;
use crate::p2p::route::Route;
use crate::p2p::transfer::SendMode;

/// Keeps the leaders' messages from the program's receives. No collective has this number.
const BETWEEN_LEADERS: u64 = u64::MAX;

/// What a leader tells the other: its group, and its half of the new context.
type Introduction = (Group, u64);

impl Objects {
    pub fn check_disjoint(&mut self, local: &Group, remote: &Group) -> MpiResult<()> {
        if self.groups.algebra.difference(local, remote) == *local {
            return Ok(());
        }
        Err(mpi_error!(Comm, "the two groups of an intercommunicator must not overlap"))
    }
}

impl Cx {
    /// Gives the other leader's introduction, still encoded.
    #[inline(never)]
    fn meet_leader(
        &mut self,
        participation: &Participation,
        bridge: CommId,
        other: i32,
        tag: Tag,
    ) -> MpiResult<Vec<u8>> {
        let route =
            self.objects.route_to(bridge, Peer::Rank(other), tag)?.expect("a rank is not the null process");
        if route.to == self.world_rank() {
            return Err(mpi_error!(Rank, "the remote leader is the local leader itself"));
        }
        let context = derive_context(route.context, BETWEEN_LEADERS);
        let ours = postcard::to_stdvec(&(&participation.participants.group, participation.id))
            .expect("a group serialises");
        self.send_bytes(bridge, Route { context, ..route }, &ours, SendMode::Buffered);
        let slot = self.probe(bridge, Pattern { context, source: other as u32, tag: route.tag })?;
        let index = self.current;
        self.unqueue_message(index, slot);
        Ok(self.remove_message(slot).payload.to_vec())
    }

    pub fn connect(
        &mut self,
        comm: CommId,
        leader: u32,
        bridge: CommId,
        other_leader: i32,
        tag: Tag,
    ) -> MpiResult<CommId> {
        let participation = self.next_collective(comm)?;
        let heard = if participation.member == leader {
            self.meet_leader(&participation, bridge, other_leader, tag)
        } else {
            Ok(Vec::new())
        };
        // A leader that failed still attends, so that the others fail too rather than wait.
        let made = self.agree(
            &participation,
            CollectiveKind::Allreduce,
            heard.as_deref().unwrap_or_default(),
            |sim, rows| {
                let (remote, theirs): Introduction = postcard::from_bytes(rows.of(leader))
                    .map_err(|_| mpi_error!(Other, "the local leader could not reach the remote one"))?;
                sim.objects.check_disjoint(&participation.participants.group, &remote)?;
                let context = derive_context(participation.id.min(theirs), participation.id.max(theirs));
                MpiResult::Ok(Communicator::inter(context, participation.participants.group.clone(), remote))
            },
        )?;
        heard?;
        let made = self.objects.add_comm((*made).clone()?, participation.member)?;
        self.objects.inherit(comm, made)
    }

    pub fn merge(&mut self, comm: CommId, high: bool) -> MpiResult<CommId> {
        let (shared, _) = self.objects.comm(comm)?;
        let boundary = shared.local_offset.max(shared.peer_range().start);
        let participation = self.next_collective(comm)?;
        let merged = self.agree(&participation, CollectiveKind::Allreduce, &[high.into()], |_, rows| {
            let (everyone, (first, second)) =
                (&participation.participants.group, (rows.of(0), rows.of(boundary)));
            let side_of = |member| if member < boundary { first } else { second };
            if rows.iter().zip(0..).any(|(row, member)| row != side_of(member)) {
                return Err(mpi_error!(Arg, "the members of one group give different values for `high`"));
            }
            let skipped = if first > second { boundary as usize } else { 0 };
            let members = everyone.iter().skip(skipped).chain(everyone.iter().take(skipped));
            Ok(Communicator::intra(participation.id, members.collect()))
        })?;
        let merged: Rc<Communicator> = (*merged).clone()?;
        let rank = merged.local.member_of(self.world_rank()).expect("both groups are merged");
        let made = self.objects.add_comm(merged, rank)?;
        self.objects.inherit(comm, made)
    }
}
