//! A rank's bytes, wherever they are now.

use std::ptr::copy;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize, compiler_fence};

use throng_base::Address;

use crate::switch::ranks;
use crate::switch::running::{self, NOBODY};

/// The suspended rank whose memory is being copied, so that a bad buffer is blamed on its owner.
static VISITED: AtomicU32 = AtomicU32::new(NOBODY);

/// The start and length of a range, usually the heap, in which every rank's bytes are always at their addresses.
static STILL: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

/// More memory is about to be swapped.
pub fn forget_still_range() {
    STILL[1].store(0, Relaxed);
}

#[inline(always)]
fn is_still(address: usize, len: usize) -> bool {
    let [start, room] = STILL.each_ref().map(|word| word.load(Relaxed));
    room.checked_sub(address.wrapping_sub(start)).is_some_and(|left| len <= left)
}

pub fn visited() -> Option<u32> {
    Some(VISITED.load(Relaxed)).filter(|&index| index != NOBODY)
}

/// Copies, without a call for the commonest sizes: one `int`, or one `double`.
///
/// # Safety
/// `to` has room for the bytes.
#[inline(always)]
unsafe fn store(bytes: &[u8], to: *mut u8) {
    // SAFETY: the caller's promise.
    unsafe {
        match bytes.len() {
            8 => copy(bytes.as_ptr(), to, 8),
            4 => copy(bytes.as_ptr(), to, 4),
            len => copy(bytes.as_ptr(), to, len),
        }
    }
}

/// Where the first bytes of a range are.
pub enum Found {
    At {
        start: *mut u8,
        len: usize,
    },
    /// In a frame that has returned, or a rank that has ended. The address may be another rank's by now.
    Gone,
}

impl Found {
    #[inline]
    pub fn at(address: usize, len: usize) -> Found {
        Found::At { start: address as *mut u8, len }
    }
}

/// One rank's view of memory. A suspended rank's stack and globals may not be at their addresses.
///
/// Addresses are the program's word, as in any MPI library: a wrong one ends in a crash report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory(u32);

impl Memory {
    /// The running rank's memory; with no rank running, plain memory.
    #[inline]
    pub fn current() -> Memory {
        Memory(running::index())
    }

    #[inline]
    pub fn of(index: u32) -> Memory {
        Memory(index)
    }

    /// Every byte is at its address.
    #[inline]
    pub fn is_in_place(self) -> bool {
        self.0 == running::index()
    }

    #[inline]
    pub fn read(self, from: Address, into: &mut [u8]) {
        if self.is_in_place() {
            // SAFETY: the program vouches for its buffer.
            unsafe { copy(from.0 as *const u8, into.as_mut_ptr(), into.len()) };
        } else {
            self.transfer::<false>(from.0, into.as_mut_ptr(), into.len());
        }
    }

    #[inline(always)]
    pub fn write(self, to: Address, bytes: &[u8]) {
        if self.is_in_place() {
            // SAFETY: the program vouches for its buffer.
            unsafe { store(bytes, to.0 as *mut u8) };
        } else if is_still(to.0, bytes.len()) {
            VISITED.store(self.0, Relaxed);
            compiler_fence(SeqCst);
            // SAFETY: as above.
            unsafe { store(bytes, to.0 as *mut u8) };
            compiler_fence(SeqCst);
            VISITED.store(NOBODY, Relaxed);
        } else {
            self.transfer::<true>(to.0, bytes.as_ptr().cast_mut(), bytes.len());
        }
    }

    /// The running rank's bytes. The rank must not suspend, or write to them, while they are lent.
    #[inline(always)]
    pub fn lend(at: &Address, len: usize) -> &[u8] {
        // SAFETY: the program vouches for its buffer, and an empty one is not looked at.
        if len == 0 { &[] } else { unsafe { std::slice::from_raw_parts(at.0 as *const u8, len) } }
    }

    /// Lends the bytes without a copy if they lie together. `work` must not suspend or write to this memory.
    #[inline]
    pub fn with_bytes<R>(self, at: Address, len: usize, work: impl FnOnce(&[u8]) -> R) -> R {
        let mut gathered = Vec::new();
        let start = match len {
            0 => gathered.as_ptr(),
            _ if self.is_in_place() => at.0 as *const u8,
            _ => self.gather(at, len, &mut gathered),
        };
        // SAFETY: the program vouches for its buffer, and `gathered` outlives the slice.
        work(unsafe { std::slice::from_raw_parts(start, len) })
    }

    #[inline(never)]
    fn gather(self, at: Address, len: usize, gathered: &mut Vec<u8>) -> *const u8 {
        match ranks::find(self.0, at.0, len, false) {
            Found::At { start, len: together } if together == len => start,
            _ => {
                gathered.resize(len, 0);
                self.read(at, gathered);
                gathered.as_ptr()
            }
        }
    }

    #[inline(never)]
    fn transfer<const WRITING: bool>(self, address: usize, ours: *mut u8, total: usize) {
        VISITED.store(self.0, Relaxed);
        let mut done = 0;
        while done < total {
            let Found::At { start, len } = ranks::find(self.0, address + done, total - done, WRITING) else {
                break;
            };
            // SAFETY: `ours` has `total` bytes, and the program vouches for its buffer.
            unsafe {
                if WRITING { copy(ours.add(done), start, len) } else { copy(start, ours.add(done), len) }
            };
            done += len;
            if WRITING
                && start as usize == address
                && let Some(still) = ranks::still_range_around(address)
            {
                STILL
                    .iter()
                    .zip([still.start, still.len()])
                    .for_each(|(word, value)| word.store(value, Relaxed));
            }
        }
        VISITED.store(NOBODY, Relaxed);
    }
}
