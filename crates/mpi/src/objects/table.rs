//! Slots that the ranks of an instance share, so that a rank with no objects pays nothing.

use throng_mpi_types::{HANDLE_LIMIT, MpiResult, mpi_error};

use crate::sched::LocalRank;
use crate::slab::Slab;

/// The objects behind one kind of handle. Each has an owner, and no other rank finds it.
pub struct Table<T>(Slab<(LocalRank, T)>);

impl<T> Default for Table<T> {
    fn default() -> Self {
        Table(Slab::default())
    }
}

/// Refuses a slot that no handle can name.
#[inline]
pub fn nameable(index: u32) -> MpiResult<u32> {
    if index < HANDLE_LIMIT {
        Ok(index)
    } else {
        Err(mpi_error!(
            NoMem,
            "this instance's ranks hold {HANDLE_LIMIT} objects of one kind; use more instances"
        ))
    }
}

impl<T> Table<T> {
    pub fn insert(&mut self, owner: LocalRank, value: T) -> MpiResult<u32> {
        nameable(self.0.insert((owner, value)))
    }

    #[inline]
    pub fn get(&self, owner: LocalRank, index: u32) -> Option<&T> {
        self.0.get(index).filter(|slot| slot.0 == owner).map(|slot| &slot.1)
    }

    #[inline]
    pub fn get_mut(&mut self, owner: LocalRank, index: u32) -> Option<&mut T> {
        self.0.get_mut(index).filter(|slot| slot.0 == owner).map(|slot| &mut slot.1)
    }

    pub fn remove(&mut self, owner: LocalRank, index: u32) -> Option<T> {
        self.get(owner, index)?;
        Some(self.0.remove(index).1)
    }
}
