//! Queues threaded through a slab, so that an empty one is two words and no allocation.

use crate::objects::table::{NONE, Slab};

pub trait Linked {
    fn next(&self) -> u32;
    fn set_next(&mut self, next: u32);
}

#[derive(Clone, Copy)]
pub struct List {
    head: u32,
    tail: u32,
}

impl Default for List {
    fn default() -> List {
        List { head: NONE, tail: NONE }
    }
}

/// A search gave up: the list is long enough to deserve an index.
pub struct TooLong;

impl List {
    #[inline(always)]
    pub fn first(&self) -> Option<u32> {
        (self.head != NONE).then_some(self.head)
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.head == NONE
    }

    #[inline(always)]
    pub fn push<T: Linked>(&mut self, slab: &mut Slab<T>, slot: u32) {
        slab[slot].set_next(NONE);
        match std::mem::replace(&mut self.tail, slot) {
            NONE => self.head = slot,
            tail => slab[tail].set_next(slot),
        }
    }

    pub fn iter<T: Linked>(self, slab: &Slab<T>) -> impl Iterator<Item = u32> + Clone {
        std::iter::successors(self.first(), |slot| Some(slab[*slot].next()).filter(|next| *next != NONE))
    }

    /// Unlinks the first entry that is `wanted`, looking at no more than `limit`.
    #[inline(always)]
    pub fn take<T: Linked>(
        &mut self,
        slab: &mut Slab<T>,
        limit: usize,
        wanted: impl Fn(u32, &T) -> bool,
    ) -> Result<Option<u32>, TooLong> {
        let (mut previous, mut slot) = (NONE, self.head);
        for _ in 0..limit {
            let Some(entry) = slab.get(slot) else { return Ok(None) };
            let next = entry.next();
            if wanted(slot, entry) {
                match previous {
                    NONE => self.head = next,
                    _ => slab[previous].set_next(next),
                }
                if next == NONE {
                    self.tail = previous;
                }
                return Ok(Some(slot));
            }
            (previous, slot) = (slot, next);
        }
        Err(TooLong)
    }

    /// Whether `slot` was there.
    pub fn remove<T: Linked>(&mut self, slab: &mut Slab<T>, slot: u32) -> bool {
        matches!(self.take(slab, usize::MAX, |at, _| at == slot), Ok(Some(_)))
    }
}
