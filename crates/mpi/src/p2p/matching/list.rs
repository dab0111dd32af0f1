//! Queues threaded through a slab, so that an empty one is two words and no allocation.

use crate::slab::{Key, Slab};

pub trait Linked<K> {
    fn next(&self) -> K;
    fn set_next(&mut self, next: K);
}

#[derive(Clone, Copy)]
pub struct List<K> {
    head: K,
    tail: K,
}

impl<K: Key> Default for List<K> {
    fn default() -> Self {
        List { head: K::NONE, tail: K::NONE }
    }
}

/// A search gave up: the list is long enough to deserve an index.
pub struct TooLong;

impl<K: Key> List<K> {
    #[inline(always)]
    pub fn first(&self) -> Option<K> {
        (self.head != K::NONE).then_some(self.head)
    }

    /// `NONE` if it is empty.
    #[inline(always)]
    pub fn last(&self) -> K {
        self.tail
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.head == K::NONE
    }

    #[inline(always)]
    pub fn push<T: Linked<K>>(&mut self, slab: &mut Slab<T, K>, slot: K) {
        slab[slot].set_next(K::NONE);
        self.push_new(slab, slot);
    }

    /// For an entry that has never been in a list.
    #[inline(always)]
    pub fn push_new<T: Linked<K>>(&mut self, slab: &mut Slab<T, K>, slot: K) {
        match std::mem::replace(&mut self.tail, slot) {
            tail if tail == K::NONE => self.head = slot,
            tail => slab[tail].set_next(slot),
        }
    }

    pub fn iter<T: Linked<K>>(self, slab: &Slab<T, K>) -> impl Iterator<Item = K> + Clone {
        std::iter::successors(self.first(), |slot| Some(slab[*slot].next()).filter(|next| *next != K::NONE))
    }

    /// Unlinks the first entry that is `wanted`, looking at no more than `limit`.
    #[inline(always)]
    pub fn take<T: Linked<K>>(
        &mut self,
        slab: &mut Slab<T, K>,
        limit: usize,
        wanted: impl Fn(K, &T) -> bool,
    ) -> Result<Option<K>, TooLong> {
        let (mut previous, mut slot) = (K::NONE, self.head);
        for _ in 0..limit {
            let Some(entry) = slab.get(slot) else { return Ok(None) };
            let next = entry.next();
            if wanted(slot, entry) {
                if previous == K::NONE {
                    self.head = next;
                } else {
                    slab[previous].set_next(next);
                }
                if next == K::NONE {
                    self.tail = previous;
                }
                return Ok(Some(slot));
            }
            (previous, slot) = (slot, next);
        }
        Err(TooLong)
    }

    /// Whether `slot` was there.
    pub fn remove<T: Linked<K>>(&mut self, slab: &mut Slab<T, K>, slot: K) -> bool {
        matches!(self.take(slab, usize::MAX, |at, _| at == slot), Ok(Some(_)))
    }
}
