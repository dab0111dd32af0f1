//! Large zero-filled data when there are too many ranks to give each a mapping.
//!
//! The kernel knows which pages anybody has touched. Only those are compared at a switch.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use super::CacheLines;
use crate::system::{self, PAGE};

/// Bits of an entry in /proc/self/pagemap.
const PRESENT_OR_SWAPPED: u64 = 0b11 << 62;

pub struct SparsePages {
    pages: Range<usize>,
    adopted: Vec<bool>,
    map: PageMap,
    faults_seen: i64,
}

struct PageMap {
    file: File,
    entries: Vec<[u8; 8]>,
}

impl PageMap {
    fn open() -> io::Result<PageMap> {
        Ok(PageMap { file: File::open("/proc/self/pagemap")?, entries: Vec::new() })
    }

    /// For each page, whether it was ever touched.
    fn touched(
        &mut self,
        pages: &Range<usize>,
    ) -> io::Result<impl DoubleEndedIterator<Item = bool> + ExactSizeIterator> {
        self.entries.resize(pages.len() / PAGE, [0; 8]);
        self.file.read_exact_at(self.entries.as_flattened_mut(), (pages.start / PAGE * 8) as u64)?;
        Ok(self.entries.iter().map(|entry| u64::from_ne_bytes(*entry) & PRESENT_OR_SWAPPED != 0))
    }
}

/// Where the pages begin that still hold the zeros they started with.
///
/// # Safety
/// The pages are readable.
pub unsafe fn untouched_tail(pages: Range<usize>) -> usize {
    let known = PageMap::open().and_then(|mut map| Ok(map.touched(&pages)?.rposition(|touched| touched)));
    let last = known.unwrap_or_else(|_| {
        // SAFETY: the caller vouches for the pages.
        let bytes = unsafe { std::slice::from_raw_parts(pages.start as *const u8, pages.len()) };
        bytes.chunks(PAGE).rposition(|page| page != [0; PAGE])
    });
    pages.start + last.map_or(0, |page| (page + 1) * PAGE)
}

fn page_faults() -> i64 {
    // SAFETY: all zeros is a valid `rusage`, and it is writable.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::syscall(libc::SYS_getrusage, libc::RUSAGE_SELF, &raw mut usage);
        usage.ru_minflt + usage.ru_majflt
    }
}

impl SparsePages {
    /// `pages` are untouched, and meet the conditions of [`CacheLines::add`].
    pub(super) fn new(pages: Range<usize>) -> io::Result<SparsePages> {
        let mut map = PageMap::open()?;
        map.touched(&pages).map(drop)?;
        // SAFETY: advice changes no contents.
        unsafe { libc::madvise(pages.start as _, pages.len(), libc::MADV_NOHUGEPAGE) };
        Ok(SparsePages { adopted: vec![false; pages.len() / PAGE], pages, map, faults_seen: -1 })
    }

    /// Has `lines` compare every page that was touched since the last call.
    pub fn adopt_touched(&mut self, lines: &mut CacheLines) {
        // A first touch is a fault, and counting faults is much cheaper than reading the map.
        let faults = page_faults();
        if std::mem::replace(&mut self.faults_seen, faults) == faults {
            return;
        }
        let touched = self.map.touched(&self.pages);
        let touched =
            touched.unwrap_or_else(|error| system::die(format_args!("cannot read the page map: {error}")));
        for (page, _) in touched.enumerate().filter(|(_, touched)| *touched) {
            adopt_page(&mut self.adopted[page], self.pages.start + page * PAGE, lines);
        }
    }

    /// Has `lines` compare every page that overlaps `range`.
    pub fn adopt(&mut self, range: &Range<usize>, lines: &mut CacheLines) {
        let overlap = system::page_start(range.start).max(self.pages.start)..range.end.min(self.pages.end);
        // The caller asks again for each line of the range, and the first time did all the work.
        let done = |address: usize| self.adopted[(address - self.pages.start) / PAGE];
        if overlap.is_empty() || done(overlap.start) {
            return;
        }
        for start in overlap.step_by(PAGE) {
            adopt_page(&mut self.adopted[(start - self.pages.start) / PAGE], start, lines);
        }
    }
}

fn adopt_page(adopted: &mut bool, start: usize, lines: &mut CacheLines) {
    if !std::mem::replace(adopted, true) {
        // SAFETY: `SparsePages::new` was promised these pages, and each is added once.
        unsafe { lines.add_zeros(start..start + PAGE) };
    }
}
