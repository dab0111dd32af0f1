//! OpenMP. The runtime is a library like any other, private to each rank, and its threads are the rank's.
//!
//! It deals out work with atomic instructions, which Throng does not see. So each call into it, and the end of each
//! task, first lets earlier threads catch up; otherwise the first thread to run would take all the work.

use std::arch::naked_asm;

use super::binding::Notice;
use crate::loader::stubs;
use crate::threads;

pub(super) fn notice(name: &str) -> Option<Notice> {
    let is_lock = name.starts_with("omp_")
        && name.contains("_lock")
        && !name.contains("init")
        && !name.contains("destroy");
    match name {
        "GOMP_task" | "GOMP_taskloop" | "GOMP_taskloop_ull" => Some(before_task),
        _ if name.starts_with("GOMP_parallel") && !name.ends_with("_end") => Some(before_region),
        _ if name.starts_with("GOMP_") || name.starts_with("__kmpc_") || is_lock => Some(before_call),
        _ => None,
    }
}

extern "C" fn keep_order() {
    if threads::is_scheduled() {
        threads::keep_order();
    }
}

extern "C" fn before_call(arguments: &mut [usize; 4]) {
    if threads::is_scheduled() {
        // SAFETY: a notice gets its arguments from a stub.
        threads::note_place(unsafe { stubs::caller(arguments) });
        threads::keep_order();
    }
}

extern "C" fn before_region(arguments: &mut [usize; 4]) {
    before_call(arguments);
    if threads::is_scheduled() {
        threads::with(|threads| threads.region = arguments[0]);
    }
}

extern "C" fn before_task([function, ..]: &mut [usize; 4]) {
    if threads::is_scheduled() {
        threads::keep_order();
        *function = stubs::carrying(0, *function, run_task);
    }
}

#[unsafe(naked)]
unsafe extern "C" fn run_task() {
    naked_asm!(
        ".cfi_startproc",
        "push rax",
        ".cfi_adjust_cfa_offset 8",
        "call r11",
        "pop rax",
        ".cfi_adjust_cfa_offset -8",
        "jmp {}",
        ".cfi_endproc",
        sym keep_order,
    )
}
