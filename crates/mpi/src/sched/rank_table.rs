//! An instance's ranks. The running one is used a dozen times a call, so its address is kept.

use std::ops::{Index, IndexMut};
use std::ptr::NonNull;

use crate::sched::LocalRank;
use crate::sched::rank::Rank;

pub struct RankTable<Mpi> {
    /// Never freed: an instance has one table, until it exits.
    all: NonNull<[Rank<Mpi>]>,
    /// One of `all`, or the spare after them.
    running: NonNull<Rank<Mpi>>,
}

impl<Mpi> RankTable<Mpi> {
    pub fn new(count: u32) -> Self
    where
        Mpi: Default,
    {
        // The spare is for an instance that has no ranks.
        let ranks: Box<[Rank<Mpi>]> =
            std::iter::repeat_with(Rank::default).take(count as usize + 1).collect();
        let first = NonNull::from(Box::leak(ranks)).cast();
        RankTable { all: NonNull::slice_from_raw_parts(first, count as usize), running: first }
    }

    #[inline(always)]
    pub fn choose(&mut self, LocalRank(index): LocalRank) {
        assert!((index as usize) < self.all.len());
        // SAFETY: the index is within the allocation.
        self.running = unsafe { self.all.cast().add(index as usize) };
    }

    #[inline(always)]
    pub fn all(&self) -> &[Rank<Mpi>] {
        // SAFETY: as in `running`.
        unsafe { self.all.as_ref() }
    }

    pub fn iter(&self) -> impl Iterator<Item = (LocalRank, &Rank<Mpi>)> {
        (0..).map(LocalRank).zip(self.all())
    }

    /// Starts loading what resuming this rank will read.
    #[inline(never)]
    pub fn prefetch(&self, LocalRank(index): LocalRank) {
        throng_base::cache::prefetch(self.all().as_ptr().wrapping_add(index as usize));
        throng_process::prefetch(index);
    }

    #[inline(always)]
    pub fn running(&self) -> &Rank<Mpi> {
        // SAFETY: the ranks are reached only through `self`, which is borrowed.
        unsafe { self.running.as_ref() }
    }

    #[inline(always)]
    pub fn running_mut(&mut self) -> &mut Rank<Mpi> {
        // SAFETY: as in `running`.
        unsafe { self.running.as_mut() }
    }
}

impl<Mpi> Index<LocalRank> for RankTable<Mpi> {
    type Output = Rank<Mpi>;

    #[inline(always)]
    fn index(&self, index: LocalRank) -> &Rank<Mpi> {
        &self.all()[index.0 as usize]
    }
}

impl<Mpi> IndexMut<LocalRank> for RankTable<Mpi> {
    #[inline(always)]
    fn index_mut(&mut self, index: LocalRank) -> &mut Rank<Mpi> {
        // SAFETY: as in `running`.
        unsafe { &mut self.all.as_mut()[index.0 as usize] }
    }
}
