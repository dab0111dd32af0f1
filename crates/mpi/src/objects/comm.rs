//! Communicators: what all members on an instance share, and what each member keeps.

use std::rc::Rc;

use throng_mpi_types::{CommId, ErrhandlerId, MpiError, MpiResult, mpi_error};

use crate::objects::group::Group;
use crate::objects::participants::Participants;
use crate::objects::shared_values::SharedValues;
use crate::sched::WorldRank;

use crate::objects::Objects;

const WORLD_CONTEXT: u64 = 0;
const SELF_CONTEXT: u64 = 1;

/// A context for the `child`th thing made from `parent`. Every rank computes it alike, so nothing has
/// to be agreed; two of a run's contexts are equal with a chance of 2^-64.
#[inline]
pub fn derive_context(parent: u64, child: u64) -> u64 {
    let mix = |mut bits: u64| {
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    };
    mix(mix(parent.wrapping_add(0x9e37_79b9_7f4a_7c15)).wrapping_add(child))
}

/// Stored once for all the members on an instance.
#[derive(Clone)]
pub struct Communicator {
    pub context: u64,
    pub local: Group,
    /// The other side of an intercommunicator.
    pub remote: Option<Group>,
    /// `remote`, or else `local`.
    peers: Group,
    /// Everyone in its collectives. For an intercommunicator both sides, in an order that both agree on.
    pub participants: Rc<Participants>,
    /// Where `local` starts in `participants`.
    pub local_offset: u32,
}

impl Communicator {
    pub fn world(ranks: u32) -> Rc<Communicator> {
        Communicator::intra(WORLD_CONTEXT, Group::strided(WorldRank(0), 1, ranks))
    }

    pub fn intra(context: u64, group: Group) -> Rc<Communicator> {
        Rc::new(Communicator {
            context,
            participants: Participants::new(group.clone()),
            peers: group.clone(),
            local: group,
            remote: None,
            local_offset: 0,
        })
    }

    /// Neither group is empty.
    pub fn inter(context: u64, local: Group, remote: Group) -> Rc<Communicator> {
        let local_first = local.world_rank(0) < remote.world_rank(0);
        let (low, high) = if local_first { (&local, &remote) } else { (&remote, &local) };
        let participants = Participants::new(low.iter().chain(high.iter()).collect());
        let local_offset = if local_first { 0 } else { remote.size() };
        Rc::new(Communicator {
            context,
            local,
            peers: remote.clone(),
            remote: Some(remote),
            participants,
            local_offset,
        })
    }

    /// The same members under another context.
    pub fn with_context(&self, context: u64) -> Rc<Communicator> {
        Rc::new(Communicator { context, ..self.clone() })
    }

    /// The group that a rank argument refers to.
    #[inline]
    pub fn peers(&self) -> &Group {
        &self.peers
    }

    /// Where the peers are in `participants`.
    pub fn peer_range(&self) -> std::ops::Range<u32> {
        let start = if self.remote.is_some() && self.local_offset == 0 { self.local.size() } else { 0 };
        start..start + self.peers().size()
    }

    #[inline(always)]
    pub fn peer(&self, rank: i32) -> MpiResult<u32> {
        let size = self.peers().size();
        if (rank as u32) < size {
            return Ok(rank as u32);
        }
        Err(mpi_error!(Rank, "invalid rank {rank}: the communicator has ranks 0 to {}", size - 1))
    }
}

/// By context and the first world rank of the local group, which tells an intercommunicator's sides apart.
pub type Communicators = SharedValues<(u64, WorldRank), Communicator>;

/// What a member may set on its communicator.
#[derive(Default)]
pub struct CommSettings {
    /// `Null` until one is set.
    pub errhandler: ErrhandlerId,
    pub(crate) topology: Option<Rc<crate::objects::topology::Topology>>,
    pub(crate) name: Option<Box<str>>,
    pub(crate) hints: Option<Box<crate::objects::info::Info>>,
    /// How many communicators the member has made from this one with only their members, by occasion.
    pub(crate) creations: rustc_hash::FxHashMap<u64, u64>,
    /// How many of its members' failures the member has acknowledged.
    pub(crate) acknowledged: u32,
    /// Counted apart from other collectives, which after a failure not all members have started.
    pub(crate) agreements: u32,
}

/// One rank's handle on a communicator.
pub struct Membership {
    pub shared: Rc<Communicator>,
    pub rank: u32,
    /// How many collectives the member has started.
    pub collectives: u32,
    pub settings: Option<Box<CommSettings>>,
}

#[cold]
fn invalid(id: CommId) -> MpiError {
    match id {
        CommId::Null => mpi_error!(Comm, "invalid communicator: it is MPI_COMM_NULL"),
        CommId::User(_) => mpi_error!(Comm, "invalid communicator: it was freed, or never made"),
        _ => mpi_error!(Comm, "invalid communicator: the handle is not a communicator's"),
    }
}

impl Objects {
    /// Gives the running rank, which is member `rank`, a handle.
    pub fn add_comm(&mut self, shared: Rc<Communicator>, rank: u32) -> MpiResult<CommId> {
        self.comms
            .insert(self.owner, Membership { shared, rank, collectives: 0, settings: None })
            .map(CommId::User)
    }

    /// Any communicator but the world, which costs its members nothing.
    #[inline]
    pub fn membership(&mut self, id: CommId) -> MpiResult<&mut Membership> {
        let slot = match id {
            CommId::User(slot) => slot,
            CommId::Alone => self.alone_slot()?,
            _ => return Err(invalid(id)),
        };
        self.comms.get_mut(self.owner, slot).ok_or_else(|| invalid(id))
    }

    #[inline(never)]
    fn alone_slot(&mut self) -> MpiResult<u32> {
        if let Some(slot) = self.settings_mut().alone {
            return Ok(slot);
        }
        let me = self.world_rank();
        let shared = Communicator::intra(derive_context(SELF_CONTEXT, me.0.into()), Group::strided(me, 1, 1));
        let slot =
            self.comms.insert(self.owner, Membership { shared, rank: 0, collectives: 0, settings: None })?;
        self.settings_mut().alone = Some(slot);
        Ok(slot)
    }

    /// The communicator, and the running rank's rank in it.
    #[inline(always)]
    pub fn comm(&mut self, id: CommId) -> MpiResult<(&Rc<Communicator>, u32)> {
        if id == CommId::World {
            return Ok((&self.world, self.world_rank().0));
        }
        self.membership(id).map(|member| (&member.shared, member.rank))
    }

    /// As [`Self::comm`] without a call: `None` for `MPI_COMM_SELF` too.
    #[inline(always)]
    pub fn plain_comm(&self, id: CommId) -> Option<(&Communicator, u32)> {
        match id {
            CommId::World => Some((&self.world, self.world_rank().0)),
            CommId::User(slot) => {
                self.comms.get(self.owner, slot).map(|member| (&*member.shared, member.rank))
            }
            _ => None,
        }
    }

    /// `None` until something is set.
    pub fn comm_settings(&mut self, id: CommId) -> MpiResult<Option<&CommSettings>> {
        if id == CommId::World {
            return Ok(self.settings().and_then(|settings| settings.world.as_deref()));
        }
        // Asking must not take a slot: it may be that of a freed handle whose use is being reported.
        if id == CommId::Alone && self.settings().is_none_or(|settings| settings.alone.is_none()) {
            return Ok(None);
        }
        Ok(self.membership(id)?.settings.as_deref())
    }

    pub fn comm_settings_mut(&mut self, id: CommId) -> MpiResult<&mut CommSettings> {
        if id == CommId::World {
            return Ok(self.settings_mut().world.get_or_insert_default());
        }
        Ok(self.membership(id)?.settings.get_or_insert_default())
    }
}
