//! Ends a rank that goes on and on when the run must stop, so that the scheduler can still write a report.
//!
//! A timer ticks from the deadline on. A tick that finds a rank in the program's own code or blocked in the kernel,
//! where it holds none of the locks that Throng needs, leaves that rank for good.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use throng_base::exit;

use crate::switch::{context, running};
use crate::system::{self, Ticker};
use crate::{instance_cell, interrupt, loader, output};

/// Time for the scheduler to notice by itself.
const GRACE: Duration = Duration::from_millis(200);
const TICK: Duration = Duration::from_millis(2);
/// After this many, the instance ends without a report.
const MOST_TICKS: u32 = 2500;

static TICKER: Ticker = Ticker::new();
static TICKS: AtomicU32 = AtomicU32::new(0);
static CUT: AtomicBool = AtomicBool::new(false);

pub(crate) fn set_up() {
    TICKER.create(system::cutoff_signal(), libc::SA_ONSTACK, on_tick);
}

/// Soon after `delay`, a rank that is still running stops with [`crate::Stop::CutOff`]. Safe in a signal handler.
pub fn after(delay: Duration) {
    TICKER.set(delay + GRACE, TICK);
}

/// For when no rank will run again.
pub fn cancel() {
    TICKER.set(Duration::ZERO, Duration::ZERO);
}

/// Whether the rank that just ended was cut off.
pub(crate) fn take() -> bool {
    CUT.swap(false, Relaxed)
}

extern "C" fn on_tick(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes the interrupted context.
    let context = unsafe { &(*context.cast::<libc::ucontext_t>()).uc_mcontext };
    let is_blocked = || system::blocking_call(context).is_some() || system::was_interrupted(context);
    if running::on_rank_thread()
        && (loader::is_private(context.gregs[libc::REG_RIP as usize] as usize)
            || (is_blocked() && !output::is_busy()))
    {
        CUT.store(true, Relaxed);
        // SAFETY: the rank was running under `context::enter`, and does not continue.
        unsafe {
            instance_cell::forget_borrows();
            context::abandon();
        }
    }
    if TICKS.fetch_add(1, Relaxed) == MOST_TICKS {
        let status = if interrupt::was_seen() { exit::INTERRUPTED } else { exit::LIMIT };
        system::exit_from_handler(
            "stopped without a report: the instance is blocked, perhaps on its output",
            status,
        );
    }
}
