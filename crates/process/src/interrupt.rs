//! Ctrl-C and SIGTERM.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use throng_base::{exit, wall};

use crate::switch::running;
use crate::{cutoff, system};

pub const SIGNALS: [c_int; 2] = [libc::SIGINT, libc::SIGTERM];

/// How long ranks that handle the signal get to end by themselves, as they would from a launcher.
const TIME_TO_HANDLE: Duration = Duration::from_secs(5);
/// How long a rank that makes no MPI call may keep the scheduler from noticing.
const PATIENCE_SECONDS: u32 = 2;
/// A launcher passes on the signal that the terminal has already sent to everyone.
const ECHO_MILLIS: u64 = 500;

/// When the first signal came, and when the run is to end, in milliseconds; zero if none has come.
static FIRST_SEEN: AtomicU64 = AtomicU64::new(0);
static ENDS_AT: AtomicU64 = AtomicU64::new(0);

pub fn set_up() {
    for signal in SIGNALS {
        // SAFETY: sets a disposition, which is replaced at once unless the parent chose it.
        if unsafe { libc::signal(signal, libc::SIG_IGN) } != libc::SIG_IGN {
            system::handle_signal(signal, libc::SA_RESTART | libc::SA_ONSTACK, on_signal);
        }
    }
}

fn millis() -> u64 {
    wall::now().as_millis() as u64 + 1
}

pub fn was_seen() -> bool {
    FIRST_SEEN.load(Relaxed) != 0
}

/// Whether the user wants the run to end. After a yes, the caller may take its time to end it.
#[inline]
pub fn interrupted() -> bool {
    let is_due = was_seen() && millis() >= ENDS_AT.load(Relaxed);
    if is_due {
        // SAFETY: cancels our own alarm.
        unsafe { libc::alarm(0) };
    }
    is_due
}

extern "C" fn on_signal(signal: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    if running::in_child_process() {
        return crate::crash::take_default_action(signal);
    }
    note(false);
}

/// One of the signals has come. False if it is only the echo of the first. Safe in a signal handler.
pub fn note(is_handled: bool) -> bool {
    let now = millis();
    match FIRST_SEEN.compare_exchange(0, now, Relaxed, Relaxed) {
        Ok(_) => {
            let delay = if is_handled { TIME_TO_HANDLE } else { Duration::ZERO };
            ENDS_AT.store(now + delay.as_millis() as u64, Relaxed);
            cutoff::after(delay);
            system::handle_signal(libc::SIGALRM, libc::SA_ONSTACK, on_signal);
            // SAFETY: no memory is involved.
            unsafe { libc::alarm(delay.as_secs() as u32 + PATIENCE_SECONDS) };
            true
        }
        Err(first) if now - first < ECHO_MILLIS => false,
        Err(_) => system::exit_from_handler("interrupted", exit::INTERRUPTED),
    }
}
