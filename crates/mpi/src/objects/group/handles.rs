//! The groups that ranks have handles to.

use throng_mpi_types::{GroupId, MpiError, MpiResult, mpi_error};

use super::Group;
use super::algebra::Algebra;
use crate::objects::Objects;
use crate::objects::table::Table;

#[derive(Default)]
pub struct Groups {
    handles: Table<Group>,
    pub algebra: Algebra,
}

#[cold]
fn invalid(id: GroupId) -> MpiError {
    match id {
        GroupId::Null => mpi_error!(Group, "invalid group: it is MPI_GROUP_NULL"),
        _ => mpi_error!(Group, "invalid group: it was freed, or never made"),
    }
}

impl Objects {
    pub fn new_group(&mut self, group: Group) -> MpiResult<GroupId> {
        if group.is_empty() {
            return Ok(GroupId::Empty);
        }
        self.groups.handles.insert(self.owner, group).map(GroupId::User)
    }

    pub fn group(&self, id: GroupId) -> MpiResult<Group> {
        match id {
            GroupId::Empty => Ok(Group::EMPTY),
            GroupId::User(slot) => {
                self.groups.handles.get(self.owner, slot).cloned().ok_or_else(|| invalid(id))
            }
            _ => Err(invalid(id)),
        }
    }

    pub fn free_group(&mut self, id: GroupId) -> MpiResult<()> {
        self.group(id)?;
        if let GroupId::User(slot) = id {
            self.groups.handles.remove(self.owner, slot);
        }
        Ok(())
    }

    /// A group that the call requires to lie within `whole`.
    pub fn subgroup(&mut self, id: GroupId, whole: &Group) -> MpiResult<Group> {
        let group = self.group(id)?;
        if whole.size() < self.world.local.size()
            && let Some(stranger) = self.groups.algebra.difference(&group, whole).iter().next()
        {
            return Err(mpi_error!(
                Group,
                "the group has world rank {stranger}, which is not in the communicator"
            ));
        }
        Ok(group)
    }
}
