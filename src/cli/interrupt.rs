//! Ctrl-C and SIGTERM, for a command that has work to save.

use std::ffi::c_int;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use throng_base::{exit, wall};

/// A launcher passes on the signal that the terminal has already sent to everyone.
const ECHO_MILLIS: u64 = 500;

/// When the first signal came, in milliseconds; zero if none has.
static FIRST_SEEN: AtomicU64 = AtomicU64::new(0);

/// From now on the first signal asks the event engine to stop, and a second ends the process.
pub fn stop_the_engine() {
    wall::now();
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: the handler only reads the clock, sets atomics or exits.
        unsafe { libc::signal(signal, on_signal as *const () as libc::sighandler_t) };
    }
}

extern "C" fn on_signal(_: c_int) {
    let now = wall::now().as_millis() as u64 + 1;
    match FIRST_SEEN.compare_exchange(0, now, Relaxed, Relaxed) {
        Ok(_) => throng_pdes::interrupt(),
        Err(first) if now - first < ECHO_MILLIS => {}
        // SAFETY: exiting is safe in a handler.
        Err(_) => unsafe { libc::_exit(exit::INTERRUPTED) },
    }
}
