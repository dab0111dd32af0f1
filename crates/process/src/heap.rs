//! Each rank's heap high-water mark, on request.
//!
//! Exporting `malloc` would slow every program. Instead, [`start`] points the other objects' slots for the
//! allocator at the counting functions here. Throng's own slots stay, so its buffers are not counted.

use std::ffi::{CString, c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::instance_cell::InstanceCell;
use crate::loader::elf;
use crate::switch::running;
use crate::system;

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

/// Defines each counting function, in which `$real` is the allocator's own, and [`start`].
macro_rules! counting {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty = |$real:ident| $body:expr;)*) => {
        /// Starts counting for `ranks` ranks.
        pub fn start(ranks: u32) {
            USAGE.set(vec![Usage::default(); ranks as usize]);
            $({
                static REAL: AtomicUsize = AtomicUsize::new(0);
                unsafe extern "C" fn $name($($argument: $type),*) -> $result {
                    type Real = unsafe extern "C" fn($($type),*) -> $result;
                    // SAFETY: the allocator's function has this type, and gets the program's own arguments.
                    unsafe {
                        let $real = std::mem::transmute::<usize, Real>(REAL.load(Relaxed));
                        $body
                    }
                }
                // SAFETY: the function above does what the one of its name does.
                unsafe { divert(stringify!($name), &REAL, $name as *const () as usize) };
            })*
        }
    };
}

counting! {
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

/// # Safety
/// `counting` can stand for the function `name`, once that function's address is in `real`.
unsafe fn divert(name: &str, real: &AtomicUsize, counting: usize) {
    let (objects, name) = (elf::loaded(), CString::new(name).unwrap_or_default());
    // An address in the executable is a stub that jumps through one of the slots about to change.
    let first = system::symbol(&name).filter(|&address| !objects[0].contains(address));
    // SAFETY: the name is terminated.
    real.store(
        first.unwrap_or_else(|| unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) } as usize),
        Relaxed,
    );
    for object in objects.iter().filter(|object| !object.is_throng()) {
        // SAFETY: as the caller promised.
        unsafe { object.rebind(&name, counting) };
    }
}
