//! Watches the C library's allocator, at a nanosecond or two a call, since the rank is being timed.
//!
//! Large blocks, and a sample of the small ones, go into a log that becomes the rank's footprint after the span.

use std::ffi::{c_int, c_void};
use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicU32, AtomicUsize};

use super::footprint::{self, Change};
use super::off_the_clock;
use crate::diversion::{diversions, undiverted};
use crate::loader::elf;
use crate::switch::running;

/// From this size on, the allocator first merges every small block that has been freed, by whichever rank.
const LARGE: usize = 1000;
/// One small block is logged for this many bytes of them, and stands for its surroundings.
const SAMPLE_BYTES: usize = 2048;
/// Merging this many blocks takes about a microsecond.
const FEW: usize = 64;
const LOG_ENTRIES: usize = 128;

static UNTIL_SAMPLE: AtomicIsize = AtomicIsize::new(SAMPLE_BYTES as isize);
/// The last small block that was logged, and the bytes between samples.
static SAMPLED: [AtomicUsize; 2] = [const { AtomicUsize::new(SAMPLE_BYTES) }; 2];
static UNMERGED: AtomicUsize = AtomicUsize::new(0);
static MERGED: AtomicUsize = AtomicUsize::new(0);
/// The rank for which small blocks were last merged, unless another has run since.
static MERGED_FOR: AtomicU32 = AtomicU32::new(running::NOBODY);

/// Addresses, each with the length of its block, or zero if that was freed.
static LOG: [[AtomicUsize; 2]; LOG_ENTRIES] = [const { [const { AtomicUsize::new(0) }; 2] }; LOG_ENTRIES];
static LOGGED: AtomicUsize = AtomicUsize::new(0);

pub fn set_up() {
    let malloc = undiverted(c"malloc");
    if elf::loaded().iter().any(|object| object.contains(malloc) && object.name().starts_with(b"libc.so")) {
        divert_all();
    }
}

/// The heap would shrink at one rank's `free`, by what all had freed. Setting that also stops the allocator from
/// raising its threshold for mappings by itself, so that goes to where it would have ended.
#[cold]
fn keep_heap_from_shrinking() {
    if !crate::loader::imports(|name| name == b"mallopt") {
        // SAFETY: both settings take any value.
        unsafe {
            libc::mallopt(libc::M_TRIM_THRESHOLD, c_int::MAX);
            libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
        }
    }
}

/// Has the allocator merge the small blocks that other ranks have freed, before the running rank is charged for it.
#[inline(always)]
fn before_large() {
    if MERGED_FOR.load(Relaxed) != running::index() && running::on_rank_thread() {
        merge_for_others();
    }
}

#[inline(never)]
fn merge_for_others() {
    static FIRST: Once = Once::new();
    FIRST.call_once(|| off_the_clock(keep_heap_from_shrinking));
    MERGED_FOR.store(running::index(), Relaxed);
    let unmerged = UNMERGED.load(Relaxed);
    if unmerged > FEW {
        UNMERGED.store(0, Relaxed);
        MERGED.store(MERGED.load(Relaxed) + unmerged, Relaxed);
        // A request sorts at most 10,000 blocks.
        // SAFETY: the block is freed at once.
        let request = |_| unsafe { libc::free(std::hint::black_box(libc::malloc(60_000))) };
        off_the_clock(|| (0..=unmerged / 10_000).for_each(request));
    }
}

/// How many small blocks the ranks have freed.
pub fn blocks_freed() -> u64 {
    (MERGED.load(Relaxed) + UNMERGED.load(Relaxed)) as u64
}

/// A small block costs a subtraction and a jump: all else is out of line.
#[inline(always)]
fn allocate(bytes: usize, real: impl FnOnce() -> *mut c_void) -> *mut c_void {
    if bytes < LARGE {
        let left = UNTIL_SAMPLE.load(Relaxed) - bytes as isize - 8;
        UNTIL_SAMPLE.store(left, Relaxed);
        if left > 0 {
            return real();
        }
    }
    allocate_and_log(bytes, real)
}

#[inline(never)]
fn allocate_and_log(bytes: usize, real: impl FnOnce() -> *mut c_void) -> *mut c_void {
    if bytes < LARGE {
        return sample(bytes, real());
    }
    before_large();
    let block = real();
    log(block, bytes);
    block
}

/// A program that uses the same few blocks again and again is sampled ever more rarely.
#[inline(always)]
fn sample(bytes: usize, block: *mut c_void) -> *mut c_void {
    let [last, interval] = SAMPLED.each_ref().map(|word| word.load(Relaxed));
    let is_known = (block as usize).abs_diff(last) < SAMPLE_BYTES / 2;
    let interval = if is_known { (2 * interval).min(32 * SAMPLE_BYTES) } else { SAMPLE_BYTES };
    UNTIL_SAMPLE.store(interval as isize, Relaxed);
    SAMPLED[1].store(interval, Relaxed);
    if !is_known {
        SAMPLED[0].store(block as usize, Relaxed);
        log(block, bytes.max(1));
    }
    block
}

/// # Safety
/// `block` is null or a live block of the C library's allocator.
#[inline(always)]
unsafe fn release<R>(block: *mut c_void, real: impl FnOnce() -> R) -> R {
    // SAFETY: that allocator keeps a block's size, with a few flags in its low bits, in the word before it.
    if block.is_null() || unsafe { *block.cast::<usize>().sub(1) } < LARGE {
        UNMERGED.store(UNMERGED.load(Relaxed) + 1, Relaxed);
        return real();
    }
    log_and_release(block, real)
}

#[inline(never)]
fn log_and_release<R>(block: *mut c_void, real: impl FnOnce() -> R) -> R {
    before_large();
    log(block, 0);
    real()
}

#[inline(always)]
fn log(block: *mut c_void, bytes: usize) {
    crate::large_blocks::count(block, bytes);
    if block.is_null() || !running::on_rank_thread() {
        return;
    }
    let logged = LOGGED.load(Relaxed);
    let last = LOG.get(logged.wrapping_sub(1));
    let is_last =
        |[address, len]: &[AtomicUsize; 2]| address.load(Relaxed) == block as usize && len.load(Relaxed) != 0;
    if bytes == 0 && last.is_some_and(is_last) {
        return LOGGED.store(logged - 1, Relaxed);
    }
    if let Some([address, len]) = LOG.get(logged) {
        address.store(block as usize, Relaxed);
        len.store(bytes, Relaxed);
        LOGGED.store(logged + 1, Relaxed);
    }
    if logged + 1 >= LOG_ENTRIES {
        off_the_clock(file_entries);
    }
}

/// Whether the span that is ending has used a large block, or a few kilobytes of small ones.
#[inline(always)]
pub fn has_allocated() -> bool {
    LOGGED.load(Relaxed) != 0
}

/// Enters what the running rank has allocated and freed in its footprint.
#[inline(always)]
pub fn end_span() {
    if MERGED_FOR.load(Relaxed) != running::index() {
        MERGED_FOR.store(running::NOBODY, Relaxed);
    }
    if LOGGED.load(Relaxed) != 0 {
        file_entries();
    }
}

#[inline(never)]
fn file_entries() {
    let entries =
        LOG[..LOGGED.swap(0, Relaxed)].iter().map(|entry| entry.each_ref().map(|word| word.load(Relaxed)));
    footprint::change(
        running::index(),
        entries.map(|[start, bytes]| match bytes {
            0 => Change::Freed(start),
            1..LARGE => Change::Around(start.saturating_sub(SAMPLE_BYTES)..start + SAMPLE_BYTES),
            _ => Change::Allocated(start..start + bytes),
        }),
    );
}

diversions! {
    fn malloc(bytes: usize) -> *mut c_void = |real| allocate(bytes, move || real(bytes));
    fn calloc(items: usize, bytes: usize) -> *mut c_void =
        |real| allocate(items.saturating_mul(bytes), move || real(items, bytes));
    fn aligned_alloc(alignment: usize, bytes: usize) -> *mut c_void = |real| allocate(bytes, move || real(alignment, bytes));
    fn memalign(alignment: usize, bytes: usize) -> *mut c_void = |real| allocate(bytes, move || real(alignment, bytes));
    fn posix_memalign(block: *mut *mut c_void, alignment: usize, bytes: usize) -> c_int = |real| {
        let mut error = 0;
        allocate(bytes, || {
            error = real(block, alignment, bytes);
            if error == 0 { *block } else { std::ptr::null_mut() }
        });
        error
    };
    fn realloc(block: *mut c_void, bytes: usize) -> *mut c_void =
        |real| release(block, move || allocate(bytes, move || real(block, bytes)));
    fn free(block: *mut c_void) -> () = |real| release(block, move || real(block));
}
