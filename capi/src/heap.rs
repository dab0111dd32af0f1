//! Keeps Throng's small blocks out of the program's heap.
//!
//! Among the program's they would change how long its `malloc` takes, by a fifth and differently from rank to rank.

use std::alloc::{GlobalAlloc, Layout};

use dlmalloc::GlobalDlmalloc;
use throng_base::HugePages;

/// The C library maps a block of this size by itself, and can grow it without copying.
const LARGE: usize = 128 << 10;

pub struct OwnHeap;

#[inline(always)]
fn heap_for(size: usize) -> &'static dyn GlobalAlloc {
    // A rank whose stack overflows must not die with the heap's lock held, since reporting that allocates.
    // SAFETY: it reads the stack, or faults as the next few calls would.
    unsafe { std::arch::asm!("cmp byte ptr [rsp - 1024], 0", options(readonly)) };
    if size < LARGE { &GlobalDlmalloc } else { &HugePages }
}

#[used]
#[unsafe(link_section = ".init_array")]
static SET_UP: extern "C" fn() = set_up;

extern "C" fn set_up() {
    // SAFETY: it only registers handlers that hold the heap's lock across a fork.
    unsafe { dlmalloc::enable_alloc_after_fork() };
}

// SAFETY: a block's size, which the caller always passes, tells which of the two allocators it is from.
unsafe impl GlobalAlloc for OwnHeap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { heap_for(layout.size()).alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { heap_for(layout.size()).alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { heap_for(layout.size()).dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise, which covers the new size too. A new block overlaps no other.
        unsafe {
            if (layout.size() < LARGE) == (size < LARGE) {
                return heap_for(size).realloc(block, layout, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
