//! Swaps all of a rank's private data, each part by the method that suits its size.

use std::ops::Range;

use super::remapped::RemappedPages;
use super::sparse::{self, SparsePages};
use super::{CacheLines, Changes, Region};
use crate::memory::Found;
use crate::system;

/// From this size on, moving page tables is cheaper than comparing.
const LARGE: usize = 256 << 10;
/// Each rank's copy of remapped pages is a mapping, and the kernel allows 65,530 by default.
const MOST_MAPPINGS: usize = 32_768;

pub struct Eager {
    ranks: u32,
    lines: CacheLines,
    remapped: Vec<RemappedPages>,
    sparse: Vec<SparsePages>,
    /// There are remapped or sparse pages.
    has_large: bool,
}

impl Eager {
    pub const fn new() -> Eager {
        Eager {
            ranks: 0,
            lines: CacheLines::new(),
            remapped: Vec::new(),
            sparse: Vec::new(),
            has_large: false,
        }
    }

    pub fn ranks(&self) -> u32 {
        self.ranks
    }

    /// How many cache lines, remapped stretches and sparse ones there are.
    pub fn census(&self) -> (usize, usize, usize) {
        (self.lines.len(), self.remapped.len(), self.sparse.len())
    }

    #[inline(always)]
    pub fn has_large(&self) -> bool {
        self.has_large
    }

    /// All that there is, unless some data is large.
    #[inline(always)]
    pub fn lines(&mut self) -> &mut CacheLines {
        &mut self.lines
    }

    pub fn set_ranks(&mut self, ranks: u32) {
        self.ranks = ranks;
    }

    /// Makes a region private. What it holds now is what every rank starts with.
    ///
    /// # Safety
    /// The region stays mapped and writable, overlaps no other, and no Rust value lives in it.
    pub unsafe fn add(&mut self, region: Region) {
        let Region { range, zeros_from } = region;
        let pages = system::inner_pages(&range);
        // SAFETY: each part is within the region, and they do not overlap.
        unsafe {
            if pages.len() < LARGE {
                return self.lines.add(range);
            }
            let untouched = sparse::untouched_tail(
                zeros_from.next_multiple_of(system::PAGE).clamp(pages.start, pages.end)..pages.end,
            );
            self.lines.add(range.start..pages.start);
            self.add_pages(pages.start..untouched, false);
            self.add_pages(untouched..pages.end, true);
            self.lines.add(pages.end..range.end);
        }
    }

    unsafe fn add_pages(&mut self, pages: Range<usize>, zeros: bool) {
        if pages.len() >= LARGE {
            let ranks = self.ranks as usize;
            let bytes = pages.len() + self.remapped.iter().map(|pages| pages.live().len()).sum::<usize>();
            let fits = (self.remapped.len() + 1) * ranks <= MOST_MAPPINGS
                && bytes * ranks <= system::mappable_bytes() / 2;
            // SAFETY: the caller's promise covers these pages.
            let remap = || unsafe { RemappedPages::new(pages.clone(), zeros, ranks) };
            if let Some(Ok(remapped)) = fits.then(remap) {
                self.has_large = true;
                return self.remapped.push(remapped);
            }
            if let Some(Ok(sparse)) = zeros.then(|| SparsePages::new(pages.clone())) {
                self.has_large = true;
                return self.sparse.push(sparse);
            }
        }
        // SAFETY: as above.
        unsafe { self.lines.add(pages) };
    }

    pub fn remapped_ranges(&self) -> Vec<Range<usize>> {
        self.remapped.iter().map(|pages| pages.live().clone()).collect()
    }

    /// Puts away the data in place, which is this rank's.
    #[inline(always)]
    pub fn take_out(&mut self, index: u32) -> Changes {
        if self.has_large {
            self.take_out_large(Some(index));
        }
        self.lines.take_out()
    }

    /// Forgets the data in place.
    #[inline]
    pub fn discard(&mut self) {
        if self.has_large {
            self.take_out_large(None);
        }
        self.lines.take_out().discard();
    }

    #[inline(always)]
    pub fn put_in(&mut self, index: u32, changes: Changes) {
        if self.has_large {
            self.put_in_large(index);
        }
        self.lines.put_in(changes);
    }

    #[inline(never)]
    fn take_out_large(&mut self, keep_for: Option<u32>) {
        self.sparse.iter_mut().for_each(|sparse| sparse.adopt_touched(&mut self.lines));
        if let Some(index) = keep_for {
            self.remapped.iter_mut().for_each(|pages| pages.take_out(index));
        }
    }

    #[inline(never)]
    fn put_in_large(&mut self, index: u32) {
        self.remapped.iter_mut().for_each(|pages| pages.put_in(index));
    }

    /// Copies a stretch of a rank's data to its address, and keeps it too. It lies within one page and one region.
    pub fn load(&mut self, index: u32, changes: &mut Changes, stretch: &Range<usize>) {
        if let Some(remapped) = self.remapped.iter_mut().find(|pages| pages.live().contains(&stretch.start)) {
            remapped.load(index, stretch);
        } else if !self.lines.load(changes, stretch) {
            // SAFETY: it is private, and so must be a sparse page that nobody has touched.
            unsafe { (stretch.start as *mut u8).write_bytes(0, stretch.len()) };
        }
    }

    /// A rank is to run without being put in place, perhaps for the first time.
    pub fn expect(&mut self, index: u32) {
        self.remapped.iter_mut().for_each(|pages| pages.park_pristine(index));
    }

    /// A rank whose data is not in place has ended.
    pub fn forget(&mut self, index: u32, changes: Changes) {
        self.remapped.iter_mut().for_each(|pages| pages.forget(index));
        changes.discard();
    }

    #[inline(always)]
    pub fn known_gap(&self) -> Range<usize> {
        if self.has_large { 0..0 } else { self.lines.known_gap() }
    }

    /// Where the start of `range` is for a rank whose data is not in place.
    #[inline]
    pub fn find(&mut self, index: u32, changes: &mut Changes, range: Range<usize>, writing: bool) -> Found {
        if self.has_large {
            if let Some(remapped) = self.remapped.iter().find(|pages| pages.live().contains(&range.start)) {
                return remapped.find(index, range);
            }
            self.sparse.iter_mut().for_each(|sparse| sparse.adopt(&range, &mut self.lines));
        }
        self.lines.find(changes, range, writing)
    }
}
