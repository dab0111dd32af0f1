//! Ends a rank that computes on and on when the run must stop, so that the scheduler can still write a report.
//!
//! A timer ticks from the deadline on. A tick that finds a rank in the program's own code, where it holds none of
//! the C library's locks, leaves that rank for good.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32};
use std::time::Duration;

use crate::switch::{context, running};
use crate::{loader, system};

/// Time for the scheduler to notice by itself.
const GRACE: Duration = Duration::from_millis(200);
const TICK: Duration = Duration::from_millis(2);

static TIMER: AtomicI32 = AtomicI32::new(-1);
static CUT: AtomicBool = AtomicBool::new(false);

pub(crate) fn set_up() {
    // The handler may not return, so it must not leave its signal blocked.
    system::handle_signal(libc::SIGRTMAX() - 1, libc::SA_RESTART | libc::SA_NODEFER, on_tick);
    TIMER.store(system::create_timer(libc::CLOCK_MONOTONIC, libc::SIGRTMAX() - 1), Relaxed);
}

/// Soon after `delay`, a rank that is still computing stops with [`crate::Stop::CutOff`]. Safe in a signal handler.
pub fn after(delay: Duration) {
    system::set_timer(TIMER.load(Relaxed), delay + GRACE, TICK);
}

/// For when no rank will run again.
pub fn cancel() {
    system::set_timer(TIMER.load(Relaxed), Duration::ZERO, Duration::ZERO);
}

/// Whether the rank that just ended was cut off.
pub(crate) fn take() -> bool {
    CUT.swap(false, Relaxed)
}

extern "C" fn on_tick(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes the interrupted context.
    let code = unsafe { (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[libc::REG_RIP as usize] };
    if running::on_rank_thread() && loader::is_private(code as usize) {
        CUT.store(true, Relaxed);
        // SAFETY: the rank was running under `context::enter`.
        unsafe { context::abandon() };
    }
}
