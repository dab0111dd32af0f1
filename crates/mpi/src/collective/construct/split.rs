//! Dividing a communicator by colour.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use throng_machine::CollectiveKind;
use throng_mpi_types::{CommId, MpiResult};

use crate::collective::{Participation, Rows};
use crate::cx::Cx;
use crate::objects::comm::{Communicator, derive_context};
use crate::objects::group::Group;

/// No colour, or no part.
const NONE: u32 = u32::MAX;
use crate::sched::placement::Share;

/// The outcome for one instance.
struct Division {
    parts: Vec<Rc<Communicator>>,
    /// For each member of the participants: its part, or `NONE`, and its rank there.
    places: Vec<(u32, u32)>,
}

/// A key, and the member of the participants that gave it.
type Applicant = (i32, u32);

/// Members of the participants from `boundary` on are the other side of an intercommunicator.
fn divide(share: &Share, participation: &Participation, boundary: Option<u32>, rows: &Rows) -> Division {
    let mut colours: FxHashMap<u32, SmallVec<[Applicant; 2]>> = FxHashMap::default();
    for (row, member) in rows.iter().zip(0..) {
        let [colour, key]: [u32; 2] = bytemuck::pod_read_unaligned(row);
        if colour != NONE {
            colours.entry(colour).or_default().push((key as i32, member));
        }
    }
    let everyone = &participation.participants.group;
    let mut division = Division { parts: Vec::new(), places: vec![(NONE, 0); rows.iter().len()] };
    for (colour, mut applicants) in colours {
        if !applicants.iter().any(|(_, member)| share.index_of(everyone.world_rank(*member)).is_some()) {
            continue;
        }
        let first_side =
            applicants.partition_point(|(_, member)| boundary.is_none_or(|boundary| *member < boundary));
        let (low, high) = applicants.split_at_mut(first_side);
        if boundary.is_some() && (low.is_empty() || high.is_empty()) {
            continue;
        }
        let mut place_side = |side: &mut [Applicant], offset: usize| -> Group {
            side.sort_unstable();
            for (&(_, member), rank) in side.iter().zip(0..) {
                division.places[member as usize] = ((division.parts.len() + offset) as u32, rank);
            }
            side.iter().map(|(_, member)| everyone.world_rank(*member)).collect()
        };
        let (context, low, high) =
            (derive_context(participation.id, colour.into()), place_side(low, 0), place_side(high, 1));
        if boundary.is_some() {
            division.parts.push(Communicator::inter(context, low.clone(), high.clone()));
            division.parts.push(Communicator::inter(context, high, low));
        } else {
            division.parts.push(Communicator::intra(context, low));
        }
    }
    division
}

impl Cx {
    pub fn split(&mut self, comm: CommId, colour: Option<u32>, key: i32) -> MpiResult<CommId> {
        let (shared, _) = self.objects.comm(comm)?;
        let boundary = shared.remote.as_ref().map(|_| shared.local_offset.max(shared.peer_range().start));
        let (participation, mine) = (self.next_collective(comm)?, [colour.unwrap_or(NONE), key as u32]);
        let division =
            self.agree(&participation, CollectiveKind::Allgather, bytemuck::bytes_of(&mine), |sim, rows| {
                divide(&sim.share, &participation, boundary, rows)
            })?;
        let (part, rank) = division.places[participation.member as usize];
        let Some(part) = division.parts.get(part as usize) else { return Ok(CommId::Null) };
        let made = self.objects.add_comm(part.clone(), rank)?;
        self.objects.inherit(comm, made)
    }
}
