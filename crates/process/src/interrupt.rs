//! Ctrl-C and SIGTERM.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use throng_base::{exit, wall};

use crate::switch::running;
use crate::{output, system};

/// How long a rank that makes no MPI call may keep the scheduler from noticing.
const PATIENCE_SECONDS: u32 = 2;
/// A launcher passes on the signal that the terminal has already sent to everyone.
const ECHO_MILLIS: u64 = 500;

/// When the first signal came, in milliseconds; zero if none has.
static FIRST_SEEN: AtomicU64 = AtomicU64::new(0);

pub fn set_up() {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: sets a disposition, which is replaced at once unless the parent chose it.
        if unsafe { libc::signal(signal, libc::SIG_IGN) } != libc::SIG_IGN {
            system::handle_signal(signal, libc::SA_RESTART, on_signal);
        }
    }
}

/// Whether the user wants the run to end. After a yes, the caller may take its time to end it.
#[inline]
pub fn interrupted() -> bool {
    let seen = FIRST_SEEN.load(Relaxed) != 0;
    if seen {
        // SAFETY: cancels our own alarm.
        unsafe { libc::alarm(0) };
    }
    seen
}

extern "C" fn on_signal(signal: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    if running::in_child_process() {
        return crate::crash::take_default_action(signal);
    }
    let now = wall::now().as_millis() as u64 + 1;
    match FIRST_SEEN.compare_exchange(0, now, Relaxed, Relaxed) {
        Ok(_) => {
            crate::cutoff::after(std::time::Duration::ZERO);
            system::handle_signal(libc::SIGALRM, 0, on_signal);
            // SAFETY: no memory is involved.
            unsafe { libc::alarm(PATIENCE_SECONDS) };
        }
        Err(first) if now - first < ECHO_MILLIS => {}
        Err(_) => {
            output::flush_in_emergency();
            let _ = system::write_all(libc::STDERR_FILENO, b"throng: interrupted\n");
            system::exit_now(exit::INTERRUPTED);
        }
    }
}
