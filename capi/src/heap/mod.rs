//! Keeps Throng's own blocks out of the program's heap.
//!
//! Among the program's they would change how long its `malloc` takes, by a fifth and differently from rank to rank.

mod mapped;

use std::alloc::{GlobalAlloc, Layout};

use dlmalloc::GlobalDlmalloc;

/// A block of this size is worth a mapping, which can grow without a copy.
const LARGE: usize = 128 << 10;

pub struct OwnHeap;

#[inline(always)]
fn is_mapped(size: usize, layout: Layout) -> bool {
    // A rank whose stack overflows must not die with the heap's lock held, since reporting that allocates.
    // SAFETY: it reads the stack, or faults as the next few calls would. Valgrind grows a stack only to its pointer.
    unsafe { std::arch::asm!("sub rsp, 1024", "cmp byte ptr [rsp], 0", "add rsp, 1024") };
    size >= LARGE && layout.align() <= mapped::PAGE
}

#[used]
#[unsafe(link_section = ".init_array")]
static SET_UP: extern "C" fn() = set_up;

extern "C" fn set_up() {
    // SAFETY: it only registers handlers that hold the heap's lock across a fork.
    unsafe { dlmalloc::enable_alloc_after_fork() };
}

// SAFETY: a block's layout, which the caller always passes, tells which of the two allocators it is from.
unsafe impl GlobalAlloc for OwnHeap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = layout.size();
        // SAFETY: the caller's promise.
        if is_mapped(size, layout) { mapped::allocate(size) } else { unsafe { GlobalDlmalloc.alloc(layout) } }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_mapped(layout.size(), layout) {
            return mapped::zeroed(layout.size());
        }
        // SAFETY: the caller's promise.
        unsafe { GlobalDlmalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let size = layout.size();
        // SAFETY: the caller's promise.
        unsafe {
            if is_mapped(size, layout) {
                mapped::free(block, size)
            } else {
                GlobalDlmalloc.dealloc(block, layout)
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise, which covers the new size too. A new block overlaps no other.
        unsafe {
            match (is_mapped(layout.size(), layout), is_mapped(size, layout)) {
                (false, false) => return GlobalDlmalloc.realloc(block, layout, size),
                (true, true) => return mapped::resize(block, layout.size(), size),
                _ => {}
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
