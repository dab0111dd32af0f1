//! Values under small numbers, in one vector that the ranks of an instance share.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

/// The number of a slot in one kind of slab.
pub trait Key: Copy + Eq {
    /// No slot: the end of a list.
    const NONE: Self;

    fn new(number: u32) -> Self;
    fn number(self) -> u32;
}

impl Key for u32 {
    const NONE: u32 = NONE;

    #[inline(always)]
    fn new(number: u32) -> u32 {
        number
    }

    #[inline(always)]
    fn number(self) -> u32 {
        self
    }
}

/// Declares a type of [`Key`].
macro_rules! slot_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(bytemuck::Pod, bytemuck::Zeroable, serde::Serialize, serde::Deserialize)]
        #[repr(transparent)]
        pub struct $name(u32);

        impl $crate::slab::Key for $name {
            const NONE: $name = $name(u32::MAX);

            #[inline(always)]
            fn new(number: u32) -> $name {
                $name(number)
            }

            #[inline(always)]
            fn number(self) -> u32 {
                self.0
            }
        }
    };
}
pub(crate) use slot_type;

const NONE: u32 = u32::MAX;

enum Slot<T> {
    Used(T),
    Free { next: u32 },
}

/// The last slot freed is the next one used, while it is still in cache.
pub struct Slab<T, K = u32> {
    slots: Vec<Slot<T>>,
    free: u32,
    key: PhantomData<K>,
}

impl<T, K> Default for Slab<T, K> {
    fn default() -> Self {
        Slab { slots: Vec::new(), free: NONE, key: PhantomData }
    }
}

impl<T, K: Key> Slab<T, K> {
    #[inline(always)]
    pub fn insert(&mut self, value: T) -> K {
        if self.free == NONE {
            self.grow();
        }
        let index = self.free;
        match self.slots.get_mut(index as usize) {
            Some(slot @ &mut Slot::Free { next }) => {
                self.free = next;
                std::mem::forget(std::mem::replace(slot, Slot::Used(value)));
                self.prefetch(K::new(next));
                K::new(index)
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
    pub fn remove(&mut self, key: K) -> T {
        let next = std::mem::replace(&mut self.free, key.number());
        match std::mem::replace(&mut self.slots[key.number() as usize], Slot::Free { next }) {
            Slot::Used(value) => value,
            Slot::Free { .. } => panic!("a slot was freed twice"),
        }
    }

    /// Frees the slot of a value that owns nothing, without moving or dropping the value.
    #[inline(always)]
    pub fn forget(&mut self, key: K) {
        std::mem::forget(self.remove(key));
    }

    #[inline(always)]
    pub fn prefetch(&self, key: K) {
        if key != K::NONE {
            throng_base::cache::prefetch(self.slots.as_ptr().wrapping_add(key.number() as usize));
        }
    }

    #[inline(always)]
    pub fn get(&self, key: K) -> Option<&T> {
        match self.slots.get(key.number() as usize) {
            Some(Slot::Used(value)) => Some(value),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn get_mut(&mut self, key: K) -> Option<&mut T> {
        match self.slots.get_mut(key.number() as usize) {
            Some(Slot::Used(value)) => Some(value),
            _ => None,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &T)> {
        (0..self.slots.len() as u32).map(K::new).filter_map(|key| Some((key, self.get(key)?)))
    }
}

impl<T, K: Key> Index<K> for Slab<T, K> {
    type Output = T;
    #[inline(always)]
    fn index(&self, key: K) -> &T {
        self.get(key).expect("the slot is in use")
    }
}

impl<T, K: Key> IndexMut<K> for Slab<T, K> {
    #[inline(always)]
    fn index_mut(&mut self, key: K) -> &mut T {
        self.get_mut(key).expect("the slot is in use")
    }
}
