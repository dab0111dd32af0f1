//! Keeps from a rank the costs of sharing a process, which no real rank pays: the allocator's work for other ranks,
//! Throng's own work in the middle of a span, and caches that other ranks have emptied.

mod allocator;
mod footprint;
pub mod traffic;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use throng_base::{apart, wall};

pub use self::allocator::{blocks_freed, has_allocated};
pub use self::footprint::{bytes_to_warm, has_footprints, warm};
pub(crate) use self::footprint::{forget, note_frames};
use crate::switch::float_modes::Sse;
use crate::switch::running;

static EXCUSED_NANOS: AtomicU64 = AtomicU64::new(0);

/// For an instance of several `ranks`, whose computation is measured.
pub fn start(ranks: u32) {
    footprint::set_up(ranks);
    allocator::set_up();
}

/// Does `work` in the middle of the running rank's own code, without charging the rank.
pub fn off_the_clock<R>(work: impl FnOnce() -> R) -> R {
    let (before, start) = (EXCUSED_NANOS.load(Relaxed), wall::now());
    let result = work();
    // What `work` excused is part of its time.
    EXCUSED_NANOS.store(before, Relaxed);
    excuse(wall::now() - start);
    result
}

pub(crate) fn excuse(time: Duration) {
    if running::on_rank_thread() {
        EXCUSED_NANOS.store(EXCUSED_NANOS.load(Relaxed) + time.as_nanos() as u64, Relaxed);
    }
}

/// A span of the running rank has ended. Gives the nanoseconds in it that were off the clock.
#[inline]
pub fn end_span() -> u64 {
    allocator::end_span();
    take_excused()
}

/// The nanoseconds off the clock since the last call. Safe in a signal handler.
#[inline]
pub fn take_excused() -> u64 {
    let excused = EXCUSED_NANOS.load(Relaxed);
    EXCUSED_NANOS.store(0, Relaxed);
    excused
}

/// Does Throng's own arithmetic on a rank's stack. The program's traps do not apply to it, and its exceptions do not
/// reach the program's flags.
#[inline(always)]
pub fn with_default_floats<R>(work: impl FnOnce() -> R) -> R {
    let modes = Sse::read();
    if modes != Sse::default() {
        Sse::default().load();
    }
    // Out of line, so that no arithmetic is moved past the changes of mode.
    let result = apart(work);
    if Sse::read() != modes {
        modes.load();
    }
    result
}
