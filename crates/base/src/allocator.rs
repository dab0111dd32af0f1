//! The system's allocator, with huge pages for large blocks.
//!
//! Tables of millions of ranks or events are read all over, and with small pages most reads miss the TLB.

use std::alloc::{GlobalAlloc, Layout, System};

/// From this size on, the unused end of a huge page is a small share of a block.
const LARGE: usize = 4 << 20;
const PAGE: usize = 4096;

pub struct HugePages;

/// Asks for huge pages for a block that is large enough, and gives it back.
#[inline(always)]
pub fn advised(block: *mut u8, size: usize) -> *mut u8 {
    advise(block, size, libc::MADV_HUGEPAGE)
}

/// For a new block of which only a little may ever be touched.
pub fn keep_sparse<T>(block: &[T]) {
    advise(block.as_ptr().cast_mut().cast(), size_of_val(block), libc::MADV_NOHUGEPAGE);
}

#[inline(always)]
fn advise(block: *mut u8, size: usize, advice: i32) -> *mut u8 {
    if size >= LARGE && !block.is_null() {
        // Whole pages, so that the block stays one mapping, which `realloc` can move without copying.
        let offset = block as usize % PAGE;
        // SAFETY: advice changes no contents.
        unsafe { libc::madvise(block.wrapping_sub(offset).cast(), size + offset, advice) };
    }
    block
}

// SAFETY: every block is `System`'s, with the same layout.
unsafe impl GlobalAlloc for HugePages {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise.
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}
