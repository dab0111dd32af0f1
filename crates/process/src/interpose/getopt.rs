//! `getopt`. Its four variables are swapped with the globals; this deals with the state that it hides.
//!
//! That state cannot be read. If another rank has scanned since this one last did, the scan is replayed.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;

use crate::instance_cell::InstanceCell;
use crate::switch::extras;
use crate::switch::running::{self, NOBODY, on_rank_thread};

type Arguments = *mut *mut c_char;

unsafe extern "C" {
    static mut optind: c_int;
    static mut opterr: c_int;
}

/// A scan that has not reached its end.
pub(crate) struct Scan {
    argv: Arguments,
    /// As they were before `getopt` reordered them.
    arguments: Vec<*mut c_char>,
    /// `optind` before each call so far.
    positions: Vec<c_int>,
}

static LAST_CALLER: InstanceCell<u32> = InstanceCell::new(NOBODY);

unsafe fn scan(argc: c_int, argv: Arguments, real: impl Fn(c_int, Arguments) -> c_int) -> c_int {
    let earlier = extras::exist().then(|| extras::with(|extras| extras.getopt.take())).flatten();
    // SAFETY: `argv` has `argc` entries, and only this thread uses the variables.
    unsafe {
        let arguments = std::ptr::slice_from_raw_parts_mut(argv, argc.max(0) as usize);
        let earlier = earlier.filter(|scan| scan.argv == argv && scan.arguments.len() == arguments.len());
        let mut scan = earlier.unwrap_or_else(|| {
            Box::new(Scan { argv, arguments: (*arguments).to_vec(), positions: Vec::new() })
        });
        let (position, reports_errors) = (optind, opterr);
        if LAST_CALLER.with(|last| std::mem::replace(last, running::index())) != running::index() {
            // Position zero makes the C library forget everything.
            (optind, opterr) = (0, 0);
            real(1, [c"".as_ptr().cast_mut(), null_mut()].as_mut_ptr());
            if !scan.positions.is_empty() {
                (*arguments).copy_from_slice(&scan.arguments);
            }
            for &earlier in &scan.positions {
                optind = earlier;
                real(argc, argv);
            }
            (optind, opterr) = (position, reports_errors);
        }
        let option = real(argc, argv);
        if option != -1 {
            scan.positions.push(position);
            extras::with(|extras| extras.getopt = Some(scan));
        }
        option
    }
}

interpose! {
    fn getopt(argc: c_int, argv: Arguments, letters: *const c_char) -> c_int, if on_rank_thread() => {
        scan(argc, argv, |argc, argv| getopt::real(argc, argv, letters))
    }

    fn __posix_getopt(argc: c_int, argv: Arguments, letters: *const c_char) -> c_int, if on_rank_thread() => {
        scan(argc, argv, |argc, argv| __posix_getopt::real(argc, argv, letters))
    }

    fn getopt_long(argc: c_int, argv: Arguments, letters: *const c_char, names: *const c_void, found: *mut c_int) -> c_int, if on_rank_thread() => {
        scan(argc, argv, |argc, argv| getopt_long::real(argc, argv, letters, names, found))
    }

    fn getopt_long_only(argc: c_int, argv: Arguments, letters: *const c_char, names: *const c_void, found: *mut c_int) -> c_int, if on_rank_thread() => {
        scan(argc, argv, |argc, argv| getopt_long_only::real(argc, argv, letters, names, found))
    }
}
