//! Making communicators. Each is built once an instance, by the first member that needs it.

mod inter;
mod split;

use std::rc::Rc;

use throng_mpi_types::{CommId, ErrhandlerId, ErrorTarget, MpiResult, mpi_error};

use crate::collective::Plan;
use crate::cx::Cx;
use crate::objects::comm::{Communicator, derive_context};
use crate::objects::group::Group;

use crate::objects::Objects;

impl Objects {
    /// Gives the running rank a handle on the communicator, or the null handle if it is not in `local`.
    fn enrol(
        &mut self,
        context: u64,
        local: &Group,
        build: impl FnOnce() -> Rc<Communicator>,
    ) -> MpiResult<CommId> {
        let Some(rank) = local.member_of(self.world_rank()) else { return Ok(CommId::Null) };
        let key = (context, local.world_rank(0));
        let shared = self.communicators.get(&key).unwrap_or_else(|| self.communicators.insert(key, build()));
        self.add_comm(shared, rank)
    }

    /// The group of a communicator that must not be an intercommunicator, and the running rank's rank.
    pub fn intracommunicator(&mut self, comm: CommId) -> MpiResult<(Group, u32)> {
        match self.comm(comm)? {
            (shared, rank) if shared.remote.is_none() => Ok((shared.local.clone(), rank)),
            _ => Err(mpi_error!(Comm, "the call is not allowed on an intercommunicator")),
        }
    }

    /// For creations that only the new members take part in. `occasion` is what they all know about it.
    /// They have all made the same number of earlier ones like it, so counting gives a fresh context.
    fn next_context(&mut self, counted_on: CommId, occasion: u64) -> MpiResult<u64> {
        let earlier = self.comm_settings_mut(counted_on)?.creations.entry(occasion).or_default();
        *earlier += 1;
        Ok(derive_context(occasion, *earlier))
    }

    /// Passes on the error handler, as every constructor does.
    pub fn inherit(&mut self, parent: CommId, child: CommId) -> MpiResult<CommId> {
        let handler = self.errhandler_of(ErrorTarget::Comm(parent))?;
        if handler != ErrhandlerId::Null && child != CommId::Null {
            self.set_errhandler(ErrorTarget::Comm(child), handler)?;
        }
        Ok(child)
    }

    /// Forgets a handle. Operations under way keep what they need.
    pub fn release_comm(&mut self, comm: CommId) {
        if let CommId::User(slot) = comm
            && let Some(settings) = self.comms.remove(self.owner(), slot).and_then(|member| member.settings)
        {
            self.release_errhandler(settings.errhandler);
        }
    }
}

impl Cx {
    /// A copy with no settings. Every member calls this, but none waits.
    pub fn unsynchronised_copy(&mut self, comm: CommId) -> MpiResult<CommId> {
        let context = self.next_collective(comm)?.id;
        let original = self.objects.comm(comm)?.0.clone();
        self.objects.enrol(context, &original.local, || original.with_context(context))
    }

    /// A barrier, which also stands for the time that a real library takes to agree on a context.
    pub fn synchronise(&mut self, comm: CommId) -> MpiResult<()> {
        self.collective(comm, |_| Ok(Plan::BARRIER))
    }

    /// A copy for the library's own traffic. Collective.
    pub fn private_copy(&mut self, comm: CommId) -> MpiResult<CommId> {
        let copy = self.unsynchronised_copy(comm)?;
        self.synchronise(comm).map(|()| copy)
    }

    /// Collective over all of the intracommunicator `parent`, whose members may give disjoint groups.
    pub fn create_within(&mut self, parent: CommId, group: &Group) -> MpiResult<CommId> {
        let context = derive_context(self.next_collective(parent)?.id, group.fingerprint());
        let made = self.objects.enrol(context, group, || Communicator::intra(context, group.clone()))?;
        self.synchronise(parent)?;
        self.objects.inherit(parent, made)
    }

    /// Collective over the groups alone. `label` sets this creation apart from others among them.
    pub fn create_among(
        &mut self,
        parent: CommId,
        label: u64,
        local: &Group,
        remote: Option<&Group>,
    ) -> MpiResult<CommId> {
        if !local.contains(self.world_rank()) {
            return Ok(CommId::Null);
        }
        let members = local.fingerprint().wrapping_add(remote.map_or(0, Group::fingerprint));
        let occasion = derive_context(derive_context(self.objects.comm(parent)?.0.context, members), label);
        let context = self.objects.next_context(parent, occasion)?;
        let made = self.objects.enrol(context, local, || match remote {
            Some(remote) => Communicator::inter(context, local.clone(), remote.clone()),
            None => Communicator::intra(context, local.clone()),
        })?;
        self.synchronise(made).map(|()| made)
    }
}
