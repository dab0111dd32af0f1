//! Puts functions of Throng's in front of the allocator's.
//!
//! Exporting `malloc` would slow every program. Instead, the other objects' slots for it are pointed elsewhere when
//! there is a need. Throng's own slots stay, so its buffers are not seen.

use std::ffi::{CStr, CString};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::instance_cell::InstanceCell;
use crate::loader::elf::{self, Object};
use crate::system;

/// Each name with the function that stands for it. A later one for the same name calls the earlier.
static DIVERSIONS: InstanceCell<Vec<(CString, usize)>> = InstanceCell::new(Vec::new());

/// Defines each function, in which `$real` is the one that it stands in front of, and `divert_all`.
macro_rules! diversions {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty = |$real:ident| $body:expr;)*) => {
        fn divert_all() {
            use std::sync::atomic::{AtomicUsize, Ordering};
            $({
                static REAL: AtomicUsize = AtomicUsize::new(0);
                unsafe extern "C" fn $name($($argument: $type),*) -> $result {
                    type Real = unsafe extern "C" fn($($type),*) -> $result;
                    // SAFETY: the allocator's function has this type, and gets the program's own arguments.
                    unsafe {
                        let $real = std::mem::transmute::<usize, Real>(REAL.load(Ordering::Relaxed));
                        $body
                    }
                }
                // SAFETY: the function above does what the one of its name does.
                unsafe { crate::diversion::add(stringify!($name), &REAL, $name as *const () as usize) };
            })*
            crate::loader::elf::loaded().iter().for_each(crate::diversion::apply);
        }
    };
}
pub(crate) use diversions;

/// The allocator's own function of that name.
pub fn undiverted(name: &CStr) -> usize {
    // An address in the executable is a stub that jumps through one of the slots that are changed.
    let first = system::symbol(name).filter(|&address| !elf::loaded()[0].contains(address));
    // SAFETY: the name is terminated.
    first.unwrap_or_else(|| unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) } as usize)
}

/// # Safety
/// `function` can stand for the function `name`, once the address of what now does is in `real`.
pub unsafe fn add(name: &str, real: &AtomicUsize, function: usize) {
    let name = CString::new(name).unwrap_or_default();
    let earlier = DIVERSIONS.with(|all| all.extract_if(.., |known| known.0 == name).last());
    real.store(earlier.map_or_else(|| undiverted(&name), |earlier| earlier.1), Relaxed);
    DIVERSIONS.with(|all| all.push((name, function)));
}

/// Diverts the calls of one object, such as a library that has just been loaded.
pub fn apply(object: &Object) {
    if !object.is_throng() {
        for (name, function) in DIVERSIONS.with(|all| all.clone()) {
            // SAFETY: as the caller of `add` promised.
            unsafe { object.rebind(&name, function) };
        }
    }
}
