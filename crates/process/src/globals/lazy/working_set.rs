//! The private bytes that ranks have lately used, and each rank's version of them.

use std::ops::Range;

use crate::globals::{CacheLines, Changes};
use crate::memory::Found;
use crate::system::{self, PAGE};

/// Room for all is taken at the start, since a fault may add a page while another's bytes are being copied.
const MOST_BYTES: usize = 4 << 20;

/// A rank's version of the first stretches. It is newer than what the eager methods hold for the rank.
#[derive(Default)]
struct Overlay {
    changes: Changes,
    stretches: u32,
}

pub struct WorkingSet {
    /// What ranks are compared with is the version of the first to use a stretch, which is like the others'.
    lines: CacheLines,
    /// In the order of their first use. Each lies within one page and one region.
    stretches: Vec<Range<usize>>,
    overlays: &'static mut [Overlay],
    /// Ranks that have an overlay, among others that had one.
    holders: Vec<u32>,
}

impl WorkingSet {
    pub fn new(ranks: u32) -> Option<WorkingSet> {
        let start = system::map(size_of::<Overlay>() * ranks as usize, system::READ_WRITE).ok()?;
        // SAFETY: the mapping is ours for good, and all zeros is an empty overlay.
        let overlays = unsafe { std::slice::from_raw_parts_mut(start as *mut Overlay, ranks as usize) };
        let lines = CacheLines::with_room_for(MOST_BYTES);
        Some(WorkingSet { lines, stretches: Vec::new(), overlays, holders: Vec::new() })
    }

    pub fn line_count(&self) -> usize {
        self.lines.len()
    }

    pub fn holders(&self) -> &[u32] {
        &self.holders
    }

    /// Adds what is in place as the running rank's version. False if there is no room.
    ///
    /// # Safety
    /// As for [`CacheLines::add`].
    pub unsafe fn add(&mut self, stretch: Range<usize>) -> bool {
        let fits = self.lines.has_room_for(PAGE);
        if fits {
            // SAFETY: the caller's promise.
            unsafe { self.lines.add(stretch.clone()) };
            self.stretches.push(stretch);
        }
        fits
    }

    /// Puts away the version in place, which is this rank's.
    #[inline]
    pub fn take_out(&mut self, index: u32) {
        let overlay = &mut self.overlays[index as usize];
        if overlay.stretches == 0 {
            self.holders.push(index);
        }
        *overlay = Overlay { changes: self.lines.take_out(), stretches: self.stretches.len() as u32 };
    }

    /// The rank in place has ended.
    pub fn discard(&mut self, index: u32) {
        self.lines.take_out().discard();
        self.overlays[index as usize].stretches = 0;
    }

    /// After [`WorkingSet::take_out`] or [`WorkingSet::reset`]. Gives the stretches of which the rank has no version.
    #[inline]
    pub fn put_in(&mut self, index: u32) -> &[Range<usize>] {
        let overlay = &mut self.overlays[index as usize];
        self.lines.put_in(std::mem::take(&mut overlay.changes));
        &self.stretches[overlay.stretches as usize..]
    }

    /// Overwrites every stretch, as if a rank had been taken out.
    pub fn reset(&self) {
        self.stretches.iter().for_each(|stretch| _ = self.lines.load(&mut Changes::default(), stretch));
    }

    /// Writes a rank's overlay over its older data, which is in place, and forgets it.
    pub fn merge(&mut self, index: u32) {
        let Overlay { mut changes, stretches } = std::mem::take(&mut self.overlays[index as usize]);
        self.stretches[..stretches as usize]
            .iter()
            .for_each(|stretch| _ = self.lines.load(&mut changes, stretch));
        changes.discard();
    }

    /// No rank has an overlay any more.
    pub fn clear(&mut self) {
        self.lines = CacheLines::with_room_for(MOST_BYTES);
        self.stretches.clear();
        self.holders.clear();
    }

    /// Drops the ranks that have no overlay now, so that none is listed twice.
    pub fn tidy_holders(&mut self) {
        self.holders.retain(|&index| self.overlays[index as usize].stretches != 0);
    }

    /// Where the start of `range` is in a rank's overlay, or else how much of it is surely not there.
    pub fn find(&mut self, index: u32, range: Range<usize>, writing: bool) -> Result<Found, Range<usize>> {
        let overlay = &mut self.overlays[index as usize];
        if overlay.stretches == 0 {
            return Err(range);
        }
        match self.lines.addition_at(range.start) {
            (Some(number), _) if number < overlay.stretches as usize => {
                Ok(self.lines.find(&mut overlay.changes, range, writing))
            }
            (_, end) => Err(range.start..range.end.min(end)),
        }
    }
}
