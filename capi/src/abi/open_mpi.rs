//! Open MPI's handles in C, which are pointers.
//!
//! A predefined one is the address of an object in Open MPI's library, its stand-in or the executable. Any other is
//! its Fortran number under a bit that no address has.

use std::ffi::{CStr, CString};

use super::{Abi, HANDLE_KINDS, HandleKind, OPEN_MPI_OBJECTS};
use crate::startup;

const NOT_AN_OBJECT: usize = 1 << 47;
/// No handle has this number.
const INVALID: i32 = -1;
const SLOT_BITS: u32 = 10;
/// Above the Fortran number of every predefined handle.
const PREDEFINED: usize = 80;

#[derive(Clone, Copy)]
struct Slot {
    address: usize,
    kind: HandleKind,
    number: u8,
}

struct Objects {
    /// Open addressing. An empty slot has a null address.
    slots: [Slot; 1 << SLOT_BITS],
    addresses: [[usize; PREDEFINED]; HANDLE_KINDS],
}

/// Written once, before the ABI is known to be Open MPI's, and read only after that. With no lock to pass, a call
/// that looks at one handle twice finds it once.
static mut OBJECTS: Objects =
    Objects { slots: [Slot { address: 0, kind: HandleKind::Comm, number: 0 }; _], addresses: [[0; _]; _] };

#[inline(always)]
fn objects() -> &'static Objects {
    let objects = &raw const OBJECTS;
    // SAFETY: see above.
    unsafe { &*objects }
}

impl Objects {
    /// The slot that holds the address, or the empty one where it would go.
    #[inline(always)]
    fn slot(&self, address: usize) -> usize {
        let mut slot = address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (usize::BITS - SLOT_BITS);
        while self.slots[slot].address != address && self.slots[slot].address != 0 {
            slot = (slot + 1) % self.slots.len();
        }
        slot
    }
}

/// Finds the objects as the dynamic linker did for the files at `paths`: among all, and then in their own libraries.
pub(super) fn find_objects<'a>(paths: impl Iterator<Item = &'a str>) {
    let open = |path: CString| {
        // SAFETY: the name is terminated, and RTLD_NOLOAD only finds what is there.
        unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) }
    };
    let own_scopes =
        paths.filter_map(|path| CString::new(path).ok()).map(open).filter(|scope| !scope.is_null());
    let scopes: Vec<_> = [libc::RTLD_DEFAULT].into_iter().chain(own_scopes).collect();
    let find = |name: &CStr| {
        // SAFETY: each scope is open, and the name is terminated.
        let mut found = scopes.iter().map(|&scope| unsafe { libc::dlsym(scope, name.as_ptr()) } as usize);
        found.find(|&address| address != 0)
    };

    let objects = &raw mut OBJECTS;
    // SAFETY: the one caller holds a lock, and has yet to settle the ABI.
    let objects = unsafe { &mut *objects };
    for &(kind, number, name) in OPEN_MPI_OBJECTS {
        let Some(address) = find(name) else { continue };
        objects.slots[objects.slot(address)] = Slot { address, kind, number };
        objects.addresses[kind as usize][usize::from(number)] = address;
    }
    // SAFETY: forgets the failures above, which are not the program's.
    unsafe { libc::dlerror() };
}

#[inline(always)]
pub fn number(kind: HandleKind, handle: usize) -> i32 {
    if handle >> u32::BITS == NOT_AN_OBJECT >> u32::BITS {
        return handle as i32;
    }
    let slot = objects().slots[objects().slot(handle)];
    if slot.address != 0 && slot.kind == kind { slot.number.into() } else { INVALID }
}

#[inline(always)]
pub fn handle(kind: HandleKind, number: i32) -> usize {
    let address = objects().addresses[kind as usize].get(number as usize);
    address.copied().filter(|&address| address != 0).unwrap_or(NOT_AN_OBJECT | number as u32 as usize)
}

#[unsafe(no_mangle)]
extern "C" fn throng_handle_to_integer(handle: usize, kind: HandleKind) -> i32 {
    if super::current() == Abi::OpenMpi { number(kind, handle) } else { handle as i32 }
}

#[unsafe(no_mangle)]
extern "C" fn throng_handle_from_integer(number: i32, kind: HandleKind) -> usize {
    if super::current() == Abi::OpenMpi { handle(kind, number) } else { number as u32 as usize }
}

/// Open MPI's own would write through the handle.
#[unsafe(no_mangle)]
extern "C" fn ompi_op_set_cxx_callback() {
    startup::refuse(
        "the program calls MPI::Op::Init of Open MPI's C++ classes, which Throng lacks; use MPI_Op_create",
    );
}
