//! How the members know that they are in the same collective: by counting.

use std::rc::Rc;

use throng_mpi_types::{CommId, MpiResult};

use super::Participants;
use crate::objects::comm::derive_context;
use crate::sim::Sim;

/// One rank's place in one collective.
#[derive(Clone)]
pub struct Participation {
    pub participants: Rc<Participants>,
    /// The same for every member, and for no other collective. New contexts derive from it.
    pub id: u64,
    /// The communicator's.
    pub context: u64,
    pub member: u32,
}

impl Sim {
    /// The running rank's place in the communicator's next collective.
    #[inline]
    pub fn next_collective(&mut self, id: CommId) -> MpiResult<Participation> {
        let (shared, rank) = self.objects.comm(id)?;
        let (participants, context, member) =
            (shared.participants.clone(), shared.context, shared.local_offset + rank);
        let started = match id {
            CommId::World => &mut self.rank_mut().mpi.world_collectives,
            _ => &mut self.objects.membership(id)?.collectives,
        };
        *started = started.wrapping_add(1);
        Ok(Participation { participants, id: derive_context(context, (*started).into()), context, member })
    }
}
