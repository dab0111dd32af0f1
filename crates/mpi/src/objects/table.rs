//! Slots that the ranks of an instance share, so that a rank with no objects pays nothing.

use std::ops::{Index, IndexMut};

use throng_mpi_types::{HANDLE_LIMIT, MpiResult, mpi_error};

/// No slot: the end of a list.
pub const NONE: u32 = u32::MAX;

enum Slot<T> {
    Used(T),
    Free { next: u32 },
}

/// Values under small numbers. The last slot freed is the next one used, while it is still in cache.
pub struct Slab<T> {
    slots: Vec<Slot<T>>,
    free: u32,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Slab { slots: Vec::new(), free: NONE }
    }
}

impl<T> Slab<T> {
    #[inline(always)]
    pub fn insert(&mut self, value: T) -> u32 {
        if self.free == NONE {
            self.grow();
        }
        let index = self.free;
        match self.slots.get_mut(index as usize) {
            Some(slot @ &mut Slot::Free { next }) => {
                self.free = next;
                std::mem::forget(std::mem::replace(slot, Slot::Used(value)));
                self.prefetch(next);
                index
            }
            _ => unreachable!("the list of free slots holds free slots"),
        }
    }

    /// Apart from `insert`, so that a value is built in its slot and not copied there.
    #[cold]
    #[inline(never)]
    fn grow(&mut self) {
        self.free = self.slots.len() as u32;
        self.slots.push(Slot::Free { next: NONE });
    }

    #[inline(always)]
    pub fn remove(&mut self, index: u32) -> T {
        let next = std::mem::replace(&mut self.free, index);
        match std::mem::replace(&mut self.slots[index as usize], Slot::Free { next }) {
            Slot::Used(value) => value,
            Slot::Free { .. } => panic!("a slot was freed twice"),
        }
    }

    /// Frees the slot of a value that owns nothing, without moving or dropping the value.
    #[inline(always)]
    pub fn forget(&mut self, index: u32) {
        std::mem::forget(self.remove(index));
    }

    #[inline(always)]
    pub fn prefetch(&self, index: u32) {
        if let Some(slot) = self.slots.get(index as usize) {
            throng_base::cache::prefetch(slot);
        }
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> Option<&T> {
        match self.slots.get(index as usize) {
            Some(Slot::Used(value)) => Some(value),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: u32) -> Option<&mut T> {
        match self.slots.get_mut(index as usize) {
            Some(Slot::Used(value)) => Some(value),
            _ => None,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        (0..self.slots.len() as u32).filter_map(|index| Some((index, self.get(index)?)))
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;
    #[inline(always)]
    fn index(&self, index: u32) -> &T {
        self.get(index).expect("the slot is in use")
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    #[inline(always)]
    fn index_mut(&mut self, index: u32) -> &mut T {
        self.get_mut(index).expect("the slot is in use")
    }
}

/// The objects behind one kind of handle. Each has an owner, a local index, and no other rank finds it.
pub struct Table<T>(Slab<(u32, T)>);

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
    pub fn insert(&mut self, owner: u32, value: T) -> MpiResult<u32> {
        nameable(self.0.insert((owner, value)))
    }

    #[inline]
    pub fn get(&self, owner: u32, index: u32) -> Option<&T> {
        self.0.get(index).filter(|slot| slot.0 == owner).map(|slot| &slot.1)
    }

    #[inline]
    pub fn get_mut(&mut self, owner: u32, index: u32) -> Option<&mut T> {
        self.0.get_mut(index).filter(|slot| slot.0 == owner).map(|slot| &mut slot.1)
    }

    pub fn remove(&mut self, owner: u32, index: u32) -> Option<T> {
        self.get(owner, index)?;
        Some(self.0.remove(index).1)
    }
}
