//! Large blocks, each a mapping of its own. A few that were freed are kept, since their pages are there already.

use std::ptr::null_mut;
use std::sync::Mutex;

pub const PAGE: usize = 4096;
const MOST_SPARES: usize = 32;
const MOST_SPARE_BYTES: usize = 64 << 20;

/// The address and length of each, oldest first. Nobody waits for the lock, which a fork may leave held.
static SPARES: Mutex<[(usize, usize); MOST_SPARES]> = Mutex::new([(0, 0); MOST_SPARES]);

/// Those that may be kept have eight lengths to an octave, so that a spare often fits.
fn mapped_len(size: usize) -> usize {
    size.next_multiple_of(if size > MOST_SPARE_BYTES / 2 { PAGE } else { 1 << (size.ilog2() - 3) })
}

fn take_spare(len: usize) -> Option<*mut u8> {
    let mut spares = SPARES.try_lock().ok()?;
    let spare = spares.iter_mut().rfind(|spare| spare.1 == len)?;
    Some(std::mem::take(spare).0 as *mut u8)
}

/// Interprets what `mmap` or `mremap` returned.
fn advised(block: *mut libc::c_void, len: usize) -> *mut u8 {
    if block == libc::MAP_FAILED { null_mut() } else { throng_base::allocator::advised(block.cast(), len) }
}

/// `size` is at least eight pages, here and below. The block starts a page, or is null.
pub fn zeroed(size: usize) -> *mut u8 {
    let (len, flags) = (mapped_len(size), libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new mapping replaces nothing.
    advised(unsafe { libc::mmap(null_mut(), len, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) }, len)
}

pub fn allocate(size: usize) -> *mut u8 {
    take_spare(mapped_len(size)).unwrap_or_else(|| zeroed(size))
}

/// # Safety
/// The block is from this module, with this `size`, and is not used again.
pub unsafe fn free(block: *mut u8, size: usize) {
    // SAFETY: nothing uses the caller's block, or a spare.
    let unmap = |(start, len): (usize, usize)| len > 0 && unsafe { libc::munmap(start as _, len) } == 0;
    let freed = (block as usize, mapped_len(size));
    let Some(mut spares) = SPARES.try_lock().ok().filter(|_| freed.1 <= MOST_SPARE_BYTES / 2) else {
        unmap(freed);
        return;
    };
    let vacated = spares.iter().position(|spare| spare.1 == 0).unwrap_or(0);
    unmap(std::mem::replace(&mut spares[vacated], freed));
    spares[vacated..].rotate_left(1);
    let mut kept = 0;
    for spare in spares.iter_mut().rev() {
        kept += spare.1;
        if kept > MOST_SPARE_BYTES {
            unmap(std::mem::take(spare));
        }
    }
}

/// # Safety
/// As for [`free`], unless this gives null.
pub unsafe fn resize(block: *mut u8, size: usize, new_size: usize) -> *mut u8 {
    let (len, new_len) = (mapped_len(size), mapped_len(new_size));
    if len == new_len {
        return block;
    }
    // SAFETY: the block is one mapping of `len` bytes, and a spare is another of `new_len`.
    unsafe {
        let Some(spare) = take_spare(new_len) else {
            return advised(libc::mremap(block.cast(), len, new_len, libc::MREMAP_MAYMOVE), new_len);
        };
        spare.copy_from_nonoverlapping(block, size.min(new_size));
        free(block, size);
        spare
    }
}
