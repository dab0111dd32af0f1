//! From a call's communicator, rank and tag to where a message goes, or which one a receive takes.

use throng_mpi_types::{CommId, MpiResult, Peer, Tag, mpi_error};

use super::matching::{ANY, Pattern};
use crate::objects::Objects;
use crate::sched::WorldRank;

/// Where a message goes, and how its receiver will know it.
#[derive(Clone, Copy)]
pub struct Route {
    pub context: u64,
    /// The sender's rank in the communicator.
    pub source: u32,
    pub to: WorldRank,
    pub tag: u32,
}

/// Accepts the null process and no other peer.
#[cold]
#[inline(never)]
fn only_null(peer: Peer, otherwise: &str) -> MpiResult<()> {
    if peer == Peer::Null { Ok(()) } else { Err(mpi_error!(Rank, "invalid rank: {otherwise}")) }
}

#[inline(always)]
fn checked_tag(tag: Tag) -> MpiResult<u32> {
    match tag {
        Tag::Value(tag) => {
            u32::try_from(tag).map_err(|_| mpi_error!(Tag, "invalid tag {tag}: it is negative"))
        }
        Tag::Any => Ok(ANY),
    }
}

impl Objects {
    /// As [`Self::route_to`] for a member of a [plain communicator](Self::plain_comm). `None` in any other case.
    #[inline(always)]
    pub fn plain_route(&self, id: CommId, dest: Peer, tag: Tag) -> Option<Route> {
        let (Peer::Rank(rank), Tag::Value(tag)) = (dest, tag) else { return None };
        let ((shared, source), tag) = (self.plain_comm(id)?, u32::try_from(tag).ok()?);
        let peers = shared.peers();
        ((rank as u32) < peers.size()).then(|| Route {
            context: shared.context,
            source,
            to: peers.world_rank(rank as u32),
            tag,
        })
    }

    /// The same for [`Self::pattern_of`].
    #[inline(always)]
    pub fn plain_pattern(&self, id: CommId, source: Peer, tag: Tag) -> Option<Pattern> {
        let (shared, _) = self.plain_comm(id)?;
        let source = match source {
            Peer::Rank(rank) if (rank as u32) < shared.peers().size() => rank as u32,
            Peer::Any => ANY,
            _ => return None,
        };
        let tag = if let Tag::Value(tag) = tag { u32::try_from(tag).ok()? } else { ANY };
        Some(Pattern { context: shared.context, source, tag })
    }

    /// `None` for the null process.
    #[inline(always)]
    pub fn route_to(&mut self, id: CommId, dest: Peer, tag: Tag) -> MpiResult<Option<Route>> {
        let (shared, source) = self.comm(id)?;
        let tag = checked_tag(tag)?;
        match dest {
            _ if tag == ANY => Err(mpi_error!(Tag, "invalid tag: a send cannot have MPI_ANY_TAG")),
            Peer::Rank(rank) => {
                let to = shared.peers().world_rank(shared.peer(rank)?);
                Ok(Some(Route { context: shared.context, source, to, tag }))
            }
            _ => only_null(dest, "a send needs one destination").map(|()| None),
        }
    }

    /// `None` for the null process.
    #[inline(always)]
    pub fn pattern_of(&mut self, id: CommId, source: Peer, tag: Tag) -> MpiResult<Option<Pattern>> {
        let (shared, _) = self.comm(id)?;
        let (context, tag) = (shared.context, checked_tag(tag)?);
        match source {
            Peer::Rank(rank) => Ok(Some(Pattern { context, source: shared.peer(rank)?, tag })),
            Peer::Any => Ok(Some(Pattern { context, source: ANY, tag })),
            _ => only_null(source, "MPI_ROOT is not a source").map(|()| None),
        }
    }
}
