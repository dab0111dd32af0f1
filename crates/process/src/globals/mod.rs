//! The data that is private to each rank but has one address for all.

mod lines;
mod remapped;
mod sparse;

use std::ops::Range;

pub use lines::{CacheLines, Changes};
use remapped::RemappedPages;
use sparse::SparsePages;

use crate::instance_cell::InstanceCell;
use crate::memory::Found;
use crate::system;

/// From this size on, moving page tables is cheaper than comparing.
const LARGE: usize = 256 << 10;
/// Each rank's copy of remapped pages is a mapping, and the kernel allows 65,530 by default.
const MOST_MAPPINGS: usize = 32_768;

/// Writable data, and where its part that started as zeros begins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    pub range: Range<usize>,
    pub zeros_from: usize,
}

impl From<Range<usize>> for Region {
    fn from(range: Range<usize>) -> Region {
        Region { zeros_from: range.end, range }
    }
}

pub struct Globals {
    ranks: u32,
    lines: CacheLines,
    remapped: Vec<RemappedPages>,
    sparse: Vec<SparsePages>,
    /// There are remapped or sparse pages.
    has_large: bool,
}

static GLOBALS: InstanceCell<Globals> = InstanceCell::new(Globals {
    ranks: 0,
    lines: CacheLines::new(),
    remapped: Vec::new(),
    sparse: Vec::new(),
    has_large: false,
});

#[inline(always)]
pub fn with<R>(work: impl FnOnce(&mut Globals) -> R) -> R {
    GLOBALS.with(work)
}

impl Globals {
    pub fn set_ranks(&mut self, ranks: u32) {
        self.ranks = ranks;
    }

    /// Makes a region private. What it holds now is what every rank starts with.
    ///
    /// # Safety
    /// The region stays mapped and writable, overlaps no other, and no Rust value lives in it.
    pub unsafe fn add(&mut self, region: Region) {
        if self.ranks <= 1 {
            return;
        }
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

    /// True only if none of the range is private.
    #[inline(always)]
    pub fn known_to_miss(&self, range: Range<usize>) -> bool {
        !self.has_large && self.lines.known_to_miss(range)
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
