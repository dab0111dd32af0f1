//! The command's allocator, which explains itself where Rust's would abort.

use std::alloc::{GlobalAlloc, Layout};

use throng_base::{HugePages, exit};

pub struct Explaining;

#[inline(always)]
fn granted(block: *mut u8) -> *mut u8 {
    if block.is_null() { out_of_memory() } else { block }
}

#[cold]
fn out_of_memory() -> ! {
    const TEXT: &str =
        "throng: not enough memory: choose a smaller model or input, or raise `ulimit -v` and `-d`\n";
    // SAFETY: neither call allocates, and the text is static.
    unsafe {
        libc::write(libc::STDERR_FILENO, TEXT.as_ptr().cast(), TEXT.len());
        libc::_exit(exit::USAGE)
    }
}

// SAFETY: every block is `HugePages`'s, with the same layout.
unsafe impl GlobalAlloc for Explaining {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        granted(unsafe { HugePages.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        granted(unsafe { HugePages.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise.
        granted(unsafe { HugePages.realloc(block, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { HugePages.dealloc(block, layout) }
    }
}
