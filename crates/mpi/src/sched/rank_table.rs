//! An instance's ranks. The running one is used a dozen times a call, so its address is kept.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use crate::sched::rank::Rank;

pub struct RankTable {
    /// Never freed: an instance has one table, until it exits.
    all: NonNull<[Rank]>,
    /// One of `all`, or the spare after them.
    running: NonNull<Rank>,
}

impl RankTable {
    pub fn new(count: u32) -> RankTable {
        // The spare is for an instance that has no ranks.
        let ranks: Box<[Rank]> = std::iter::repeat_with(Rank::default).take(count as usize + 1).collect();
        let first = NonNull::from(Box::leak(ranks)).cast();
        RankTable { all: NonNull::slice_from_raw_parts(first, count as usize), running: first }
    }

    #[inline(always)]
    pub fn choose(&mut self, index: u32) {
        assert!((index as usize) < self.all.len());
        // SAFETY: the index is within the allocation.
        self.running = unsafe { self.all.cast().add(index as usize) };
    }

    /// Starts loading what resuming this rank will read.
    #[inline(never)]
    pub fn prefetch(&self, index: u32) {
        throng_base::cache::prefetch(self.as_ptr().wrapping_add(index as usize));
        throng_process::prefetch(index);
    }

    #[inline(always)]
    pub fn running(&self) -> &Rank {
        // SAFETY: the ranks are reached only through `self`, which is borrowed.
        unsafe { self.running.as_ref() }
    }

    #[inline(always)]
    pub fn running_mut(&mut self) -> &mut Rank {
        // SAFETY: as in `running`.
        unsafe { self.running.as_mut() }
    }
}

impl Deref for RankTable {
    type Target = [Rank];

    #[inline(always)]
    fn deref(&self) -> &[Rank] {
        // SAFETY: as in `running`.
        unsafe { self.all.as_ref() }
    }
}

impl DerefMut for RankTable {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Rank] {
        // SAFETY: as in `running`.
        unsafe { self.all.as_mut() }
    }
}
