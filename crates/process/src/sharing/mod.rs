//! Keeps from a rank the costs of sharing a process, which no real rank pays: the allocator's work for other ranks,
//! Throng's own work in the middle of a span, and caches that other ranks have emptied.

mod allocator;
mod footprint;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

pub use self::footprint::{bytes_to_warm, has_footprints, warm};
pub(crate) use self::footprint::{forget, note_frames};
use crate::switch::running;

static EXCUSED_TICKS: AtomicU64 = AtomicU64::new(0);

/// For an instance of several `ranks`, whose computation is measured.
pub fn start(ranks: u32) {
    footprint::set_up(ranks);
    allocator::set_up();
}

/// Does `work` in the middle of the running rank's own code, without charging the rank.
pub fn off_the_clock<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    let timestamp = || unsafe { std::arch::x86_64::_rdtsc() };
    let (before, start) = (EXCUSED_TICKS.load(Relaxed), timestamp());
    let result = work();
    if running::on_rank_thread() {
        EXCUSED_TICKS.store(before.wrapping_add(timestamp().wrapping_sub(start)), Relaxed);
    }
    result
}

/// A span of the running rank has ended. Gives the ticks of the timestamp counter in it that were off the clock.
#[inline]
pub fn end_span() -> u64 {
    allocator::file_log();
    let excused = EXCUSED_TICKS.load(Relaxed);
    EXCUSED_TICKS.store(0, Relaxed);
    excused
}
