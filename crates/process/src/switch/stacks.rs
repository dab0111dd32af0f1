//! The few real stacks that all ranks take turns on.

use std::io;
use std::ops::Range;
use std::ptr::copy_nonoverlapping;

use crate::switch::running::NOBODY;
use crate::system::{self, PAGE};

/// Up to this many ranks get a stack each, whatever their depth. Among more, a few with stacks of their own would
/// find them cold, and be slower than the rest.
const PRIVATE: usize = 64;
const MOST: usize = 1024;
/// Copying a deeper rank out and back costs more than a stack of its own.
const DEEP: usize = 8 << 10;
/// An automatic array moves the stack pointer without touching what it skips, so the guard is vast.
const GUARD: usize = 32 << 30;
const LEAST_GUARD: usize = 1 << 20;
/// The low bits of an address decide what it collides with in the caches. The stacks agree in these, or some ranks
/// would be slower than others by a quarter.
const ALIKE: usize = 256 << 20;

pub struct Stack {
    pub top: usize,
    pub bottom: usize,
    /// The rank whose frames are on it now.
    pub occupant: u32,
}

impl Stack {
    #[inline(always)]
    pub fn holds(&self, address: usize) -> bool {
        (self.bottom..self.top).contains(&address)
    }
}

pub struct Stacks {
    pub all: Vec<Stack>,
    /// From the lowest stack to the highest.
    pub extent: Range<usize>,
    size: usize,
    guard: usize,
    most: usize,
    private: usize,
    protection: i32,
}

impl Stacks {
    pub const NONE: Stacks =
        Stacks { all: Vec::new(), extent: 0..0, size: 0, guard: 0, most: 0, private: 0, protection: 0 };

    /// `executable` is for programs that build trampolines on the stack, as Fortran's internal procedures do.
    pub fn new(size: usize, ranks: u32, executable: bool) -> io::Result<Stacks> {
        let size = size.next_multiple_of(PAGE);
        // Beyond the first few, even stacks that are all filled leave most of the memory for the program.
        let budget = (system::physical_bytes() / 4).max(PRIVATE * size).min(system::mappable_bytes() / 16);
        let most = (budget / size).min(ranks as usize).clamp(1, MOST);
        let addresses = system::limit(libc::RLIMIT_AS).rlim_cur as usize / 16;
        let guard = system::page_start(addresses / most).clamp(LEAST_GUARD, GUARD);
        let protection = system::READ_WRITE | if executable { libc::PROT_EXEC } else { 0 };
        let private = if ranks as usize <= PRIVATE { PRIVATE } else { 1 };
        let mut stacks = Stacks { all: Vec::new(), extent: 0..0, size, guard, most, private, protection };
        while let Err(error) = stacks.open() {
            if stacks.guard <= LEAST_GUARD {
                return Err(error);
            }
            stacks.guard = system::page_start(stacks.guard / 16);
        }
        Ok(stacks)
    }

    /// Chooses the stack for a new rank, which keeps it for life. `depth_of` gives a rank's live bytes.
    #[inline]
    pub fn bind(&mut self, depth_of: impl FnOnce(u32) -> usize) -> usize {
        let (count, occupant) = (self.all.len(), self.all[self.all.len() - 1].occupant);
        let wanted =
            count < self.most && occupant != NOBODY && (count < self.private || depth_of(occupant) > DEEP);
        if wanted && self.open().is_err() {
            self.most = count;
        }
        self.all.len() - 1
    }

    #[cold]
    fn open(&mut self) -> io::Result<()> {
        let len = self.size + PAGE;
        let alignment = if self.guard >= 4 * ALIKE { ALIKE } else { PAGE };
        let start = system::map(self.guard + len + alignment, libc::PROT_NONE)?;
        let bottom = (start + self.guard).next_multiple_of(alignment);
        // SAFETY: the range is inside the new mapping.
        unsafe {
            system::checked(libc::mprotect(bottom as _, len, self.protection))?;
            libc::madvise(bottom as _, len, libc::MADV_NOHUGEPAGE);
        }
        let lowest = if self.all.is_empty() { bottom } else { self.extent.start.min(bottom) };
        self.extent = lowest..self.extent.end.max(bottom + len);
        crate::memory::forget_still_range();
        self.all.push(Stack { top: bottom + len, bottom, occupant: NOBODY });
        Ok(())
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn guard_of(&self, stack: usize) -> Range<usize> {
        self.all[stack].bottom - self.guard..self.all[stack].bottom
    }
}

/// Frames larger than this usually hold an array, much of which may never have been touched.
const SPARSE: usize = 64 << 10;

/// Copies frames off their stack.
///
/// # Safety
/// As for `copy_nonoverlapping`, and `to` is private, anonymous memory.
#[inline(always)]
pub unsafe fn save(from: *const u8, to: *mut u8, len: usize) {
    // SAFETY: as the caller promised.
    unsafe { if len <= SPARSE { copy_nonoverlapping(from, to, len) } else { save_sparsely(from, to, len) } }
}

/// Copies frames back.
///
/// # Safety
/// As for `copy_nonoverlapping`.
#[inline(always)]
pub unsafe fn restore(from: *const u8, to: *mut u8, len: usize) {
    // SAFETY: as the caller promised.
    unsafe {
        if len <= SPARSE { copy_nonoverlapping(from, to, len) } else { copy_differences(from, to, len) }
    }
}

#[cold]
unsafe fn save_sparsely(from: *const u8, to: *mut u8, len: usize) {
    let pages = system::inner_pages(&(to as usize..to as usize + len));
    // SAFETY: the pages are the caller's, and read as zeros afterwards.
    unsafe {
        libc::madvise(pages.start as _, pages.len(), libc::MADV_DONTNEED);
        for (offset, len) in by_page(to, len) {
            if len < PAGE || std::slice::from_raw_parts(from.add(offset), len) != [0; PAGE] {
                copy_nonoverlapping(from.add(offset), to.add(offset), len);
            }
        }
    }
}

#[cold]
unsafe fn copy_differences(from: *const u8, to: *mut u8, len: usize) {
    for (offset, len) in by_page(to, len) {
        // SAFETY: both are within the caller's ranges.
        unsafe {
            let (from, to) = (
                std::slice::from_raw_parts(from.add(offset), len),
                std::slice::from_raw_parts_mut(to.add(offset), len),
            );
            if from != to {
                to.copy_from_slice(from);
            }
        }
    }
}

/// The offset and length of each part of a range that lies in one page.
fn by_page(start: *mut u8, len: usize) -> impl Iterator<Item = (usize, usize)> {
    let (start, end) = (start as usize, start as usize + len);
    let pages = (system::page_start(start)..end).step_by(PAGE);
    pages.map(move |page| (page.max(start) - start, (page + PAGE).min(end) - page.max(start)))
}
