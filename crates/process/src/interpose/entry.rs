//! Takes `main` from the program's start-up code.

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::NextSymbol;
use crate::instance_cell::InstanceCell;
use crate::{Main, Program, loader, output};

type Simulate = fn(Program) -> i32;
type StartMain = unsafe extern "C" fn(Main, c_int, *mut *mut c_char, usize, usize, usize, usize) -> c_int;

static TAKEN: InstanceCell<Option<(Main, Simulate)>> = InstanceCell::new(None);

/// Must run before the constructors of any other library.
pub extern "C" fn before_constructors() {
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    if !HAS_RUN.swap(true, Relaxed) {
        loader::withhold_constructors();
    }
}

/// `__libc_start_main`, with `simulate` in the place of `main`.
pub unsafe fn start_main(
    simulate: Simulate,
    main: Main,
    argc: c_int,
    argv: *mut *mut c_char,
    rest: [usize; 4],
) -> c_int {
    static NEXT: NextSymbol = NextSymbol::new("__libc_start_main\0");
    let [init, fini, linker_fini, stack_end] = rest;
    TAKEN.set(Some((main, simulate)));
    // Before glibc 2.34, programs passed a function of their own to run their constructors.
    let (main, init, fini) =
        if loader::is_taken_over() { (instance_main as Main, 0, 0) } else { (main, init, fini) };
    // SAFETY: the C library's function, with the start-up code's arguments.
    unsafe {
        std::mem::transmute::<usize, StartMain>(NEXT.address())(
            main,
            argc,
            argv,
            init,
            fini,
            linker_fini,
            stack_end,
        )
    }
}

unsafe extern "C" fn instance_main(argc: c_int, argv: *mut *mut c_char, _: *mut *mut c_char) -> c_int {
    let (main, simulate) = TAKEN.get().expect("set before this function was passed on");
    // SAFETY: the C library passes that many strings, and `main` is the program's.
    let program = unsafe {
        let arguments = (0..argc as usize).map(|position| CStr::from_ptr(*argv.add(position)));
        Program::new(main, arguments.map(|argument| OsStr::from_bytes(argument.to_bytes()).into()).collect())
    };
    output::finish(simulate(program))
}
