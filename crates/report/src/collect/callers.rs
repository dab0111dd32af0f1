//! Finds who called a thin wrapper round MPI, at the cost of one load for each call.
//!
//! The unwinder is asked once for each caller. It also tells how far up the stack the wrapper's return address
//! lies, and from a given call site that distance is always the same.

use std::ffi::{c_int, c_void};

/// A function with no more code than this does little but call MPI: it converts, times and checks for errors.
const THIN: usize = 384;
/// One that calls such a wrapper must be thinner still, or a small kernel would lose its name.
const THINNER: usize = 128;
const DEEPEST: usize = 4;
const PAGE: usize = 4096;

/// The most bytes of code that a wrapper has, if it is `depth` wrappers away from MPI.
pub fn thin_size(depth: usize) -> usize {
    match depth {
        0 => THIN,
        1..DEEPEST => THINNER,
        _ => 0,
    }
}

unsafe extern "C" {
    fn _Unwind_Backtrace(
        visit: extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        state: *mut c_void,
    ) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
    fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
    fn _Unwind_FindEnclosingFunction(return_address: usize) -> usize;
}

/// Whether the function that this address returns to is a wrapper. It needs no symbols.
pub fn is_thin(return_address: usize, depth: usize) -> bool {
    // SAFETY: the look-up takes any address, and reads only the unwinding tables.
    let start_of = |address| unsafe { _Unwind_FindEnclosingFunction(address) };
    let (start, size) = (start_of(return_address), thin_size(depth));
    start != 0 && size > 0 && start_of(start + size + 1) != start
}

/// A return address, and where on the stack it is.
#[derive(Clone, Copy)]
pub struct Frame {
    pub return_address: usize,
    slot: usize,
}

struct Search {
    site: usize,
    /// Frames still to pass, once the site's has been seen.
    remaining: usize,
    seen: bool,
    found: Option<Frame>,
}

extern "C" fn visit(frame: *mut c_void, state: *mut c_void) -> c_int {
    // SAFETY: the unwinder's own frame, and the search that `unwind` gave it.
    let (return_address, top, search) =
        unsafe { (_Unwind_GetIP(frame), _Unwind_GetCFA(frame), &mut *state.cast::<Search>()) };
    if search.seen && search.remaining == 0 {
        search.found =
            (return_address != 0).then_some(Frame { return_address, slot: top - size_of::<usize>() });
        return 1;
    }
    search.remaining -= usize::from(search.seen);
    search.seen |= return_address == search.site;
    0
}

/// The running stack, from a fixed point in the function that looks for callers.
pub struct Stack<'a> {
    base: usize,
    /// A page on which the unwinder has found a frame.
    known_page: &'a mut usize,
}

impl<'a> Stack<'a> {
    /// Distances hold only among uses in one function, which must not be inlined.
    #[inline(always)]
    pub fn here(known_page: &'a mut usize) -> Stack<'a> {
        let base;
        // SAFETY: it only reads the stack pointer.
        unsafe { std::arch::asm!("mov {}, rsp", out(reg) base, options(nomem, preserves_flags)) };
        Stack { base, known_page }
    }

    /// The frame of the caller that is `depth` wrappers above the function that returns to `site`, and its distance.
    pub fn unwind(&mut self, site: usize, depth: usize) -> Option<(Frame, u32)> {
        let mut search = Search { site, remaining: depth, seen: false, found: None };
        // SAFETY: the callback takes this argument.
        unsafe { _Unwind_Backtrace(visit, (&raw mut search).cast()) };
        let frame = search.found?;
        *self.known_page = frame.slot / PAGE;
        Some((frame, frame.slot.checked_sub(self.base)?.try_into().ok()?))
    }

    /// The word at a distance that `unwind` gave. A wrapper that uses `alloca` makes it another word than the
    /// return address, perhaps beyond the stack, so only pages that are known to be stack are read.
    #[inline(always)]
    pub fn word(&self, distance: u32) -> Option<usize> {
        let slot = self.base + distance as usize;
        let is_stack = slot / PAGE == self.base / PAGE || slot / PAGE == *self.known_page;
        // SAFETY: an aligned word of a page of the stack.
        is_stack.then(|| unsafe { std::ptr::with_exposed_provenance::<usize>(slot).read_volatile() })
    }
}
