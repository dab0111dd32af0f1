//! The data that is private to each rank but has one address for all.

mod eager;
pub mod lazy;
mod lines;
mod remapped;
mod sparse;

use std::ops::Range;

use eager::Eager;
use lazy::{Extent, Lazy};
pub use lines::{CacheLines, Changes};

use crate::instance_cell::InstanceCell;
use crate::memory::Found;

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
    eager: Eager,
    extent: Extent,
    lazy: Option<Box<Lazy>>,
    may_be_lazy: bool,
    /// A switch has only a few cache lines to compare.
    is_small: bool,
}

static GLOBALS: InstanceCell<Globals> = InstanceCell::new(Globals {
    eager: Eager::new(),
    extent: Extent::new(),
    lazy: None,
    may_be_lazy: false,
    is_small: true,
});

#[inline(always)]
pub fn with<R>(work: impl FnOnce(&mut Globals) -> R) -> R {
    GLOBALS.with(work)
}

impl Globals {
    pub fn set_ranks(&mut self, ranks: u32) {
        self.eager.set_ranks(ranks);
    }

    /// Before the program's data is added.
    pub fn allow_laziness(&mut self) {
        self.may_be_lazy = true;
    }

    /// Makes a region private. What it holds now is what every rank starts with.
    ///
    /// # Safety
    /// The region stays mapped and writable, overlaps no other, and no Rust value lives in it.
    pub unsafe fn add(&mut self, region: Region) {
        if self.eager.ranks() <= 1 {
            return;
        }
        self.open_all();
        crate::memory::forget_still_range();
        self.extent.add_region(region.range.clone());
        // SAFETY: the caller's promise.
        unsafe { self.eager.add(region) };
        match &mut self.lazy {
            Some(lazy) => lazy.outdate(),
            None if self.may_be_lazy => self.lazy = Lazy::if_worthwhile(&self.eager),
            None => {}
        }
        self.is_small = self.lazy.is_none() && !self.eager.has_large();
    }

    /// Lets pages be [closed](lazy) while ranks do not use them. This follows the addition of their regions.
    ///
    /// # Safety
    /// The pages stay mapped, only the instance's thread touches them, and no Rust value lives in them.
    pub unsafe fn allow_closing(&mut self, pages: Range<usize>) {
        self.open_all();
        self.extent.add_closable(pages);
    }

    /// Whether only some of the resident rank's pages are in place.
    #[inline]
    pub fn is_lazy(&self) -> bool {
        self.lazy.as_ref().is_some_and(|lazy| lazy.is_closed())
    }

    fn open_all(&mut self) {
        self.lazy.iter_mut().for_each(|lazy| lazy.open_all(&mut self.eager, &self.extent));
    }

    fn stay_eager(&mut self) {
        self.open_all();
        self.lazy.iter_mut().for_each(|lazy| lazy.give_up());
    }

    pub fn remapped_ranges(&self) -> Vec<Range<usize>> {
        self.eager.remapped_ranges()
    }

    /// Puts away the data of the `resident` rank, if there is one, and brings in another's. `stored` swaps what is
    /// kept for a suspended rank.
    #[inline(always)]
    pub fn switch(
        &mut self,
        resident: Option<u32>,
        index: u32,
        mut stored: impl FnMut(u32, Changes) -> Changes,
    ) {
        if !self.is_small {
            return self.switch_large(resident, index, &mut stored);
        }
        let lines = self.eager.lines();
        if let Some(resident) = resident {
            stored(resident, lines.take_out());
        }
        lines.put_in(stored(index, Changes::default()));
    }

    #[inline(never)]
    fn switch_large(
        &mut self,
        resident: Option<u32>,
        index: u32,
        stored: &mut dyn FnMut(u32, Changes) -> Changes,
    ) {
        if let Some(resident) = resident {
            let changes = match &mut self.lazy {
                Some(lazy) if lazy.is_closed() => lazy.take_out(),
                _ => self.eager.take_out(resident),
            };
            stored(resident, changes);
        }
        match &mut self.lazy {
            Some(lazy) => lazy.put_in((&mut self.eager, &self.extent), index, stored),
            None => self.eager.put_in(index, stored(index, Changes::default())),
        }
    }

    /// Forgets the data in place.
    #[inline]
    pub fn discard(&mut self) {
        match &mut self.lazy {
            Some(lazy) if lazy.is_closed() => lazy.discard(&mut self.eager),
            _ => self.eager.discard(),
        }
    }

    /// A range of which nothing is private. It may be empty.
    #[inline(always)]
    pub fn known_gap(&self) -> Range<usize> {
        self.eager.known_gap()
    }

    /// Where the start of `range` is for the resident rank.
    #[inline]
    pub fn find_resident(&mut self, range: Range<usize>) -> Found {
        match &mut self.lazy {
            Some(lazy) if lazy.is_closed() => {
                Found::at(range.start, lazy.reach(&mut self.eager, &self.extent, range))
            }
            _ => Found::at(range.start, range.len()),
        }
    }

    /// Where the start of `range` is for a rank whose data is not in place.
    #[inline]
    pub fn find(&mut self, index: u32, changes: &mut Changes, range: Range<usize>, writing: bool) -> Found {
        let newer = self.lazy.as_mut().map_or(Err(range.clone()), |lazy| lazy.find(index, range, writing));
        newer.unwrap_or_else(|rest| self.eager.find(index, changes, rest, writing))
    }
}
