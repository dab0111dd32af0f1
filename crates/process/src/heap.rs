//! Each rank's heap high-water mark, on request.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

use crate::diversion::diversions;
use crate::instance_cell::InstanceCell;
use crate::switch::running;

#[derive(Clone, Copy, Default)]
struct Usage {
    held: u64,
    peak: u64,
}

/// By local index. Empty unless counting.
static USAGE: InstanceCell<Vec<Usage>> = InstanceCell::new(Vec::new());

/// The most that a rank has held at once, if [`start`] was called.
pub fn peak(index: u32) -> Option<u64> {
    USAGE.with(|usage| usage.get(index as usize).map(|usage| usage.peak))
}

/// # Safety
/// `block` is null or a live block.
unsafe fn size(block: *mut c_void) -> u64 {
    // SAFETY: as the caller promised.
    unsafe { libc::malloc_usable_size(block) as u64 }
}

/// # Safety
/// `gained` is null or a live block.
unsafe fn count(lost: u64, gained: *mut c_void) -> *mut c_void {
    if running::on_rank_thread() {
        USAGE.with(|usage| {
            let usage = &mut usage[running::index() as usize];
            // SAFETY: as the caller promised. A rank may free what it did not allocate, hence the floor.
            usage.held = usage.held.saturating_sub(lost) + unsafe { size(gained) };
            usage.peak = usage.peak.max(usage.held);
        });
    }
    gained
}

/// Starts counting for `ranks` ranks.
pub fn start(ranks: u32) {
    USAGE.set(vec![Usage::default(); ranks as usize]);
    divert_all();
}

diversions! {
    fn malloc(bytes: usize) -> *mut c_void = |real| count(0, real(bytes));
    fn calloc(items: usize, bytes: usize) -> *mut c_void = |real| count(0, real(items, bytes));
    fn aligned_alloc(alignment: usize, bytes: usize) -> *mut c_void = |real| count(0, real(alignment, bytes));
    fn memalign(alignment: usize, bytes: usize) -> *mut c_void = |real| count(0, real(alignment, bytes));
    fn posix_memalign(block: *mut *mut c_void, alignment: usize, bytes: usize) -> c_int = |real| {
        let error = real(block, alignment, bytes);
        count(0, if error == 0 { *block } else { null_mut() });
        error
    };
    fn realloc(block: *mut c_void, bytes: usize) -> *mut c_void = |real| {
        let (before, moved) = (size(block), real(block, bytes));
        count(if moved.is_null() && bytes != 0 { 0 } else { before }, moved)
    };
    fn free(block: *mut c_void) -> () = |real| {
        count(size(block), null_mut());
        real(block)
    };
}
