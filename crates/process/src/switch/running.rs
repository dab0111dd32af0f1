//! Which rank is running, and on which thread. Any thread may ask.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicUsize};

use crate::Numbering;
use crate::globals::lazy::system_calls;
pub use crate::instance_cell::{on_instance_thread, thread_pointer};

pub const NOBODY: u32 = u32::MAX;

struct Running {
    index: AtomicU32,
    /// The instance's thread while it runs the program's code, else zero.
    rank_thread: AtomicUsize,
    numbering: OnceLock<Numbering>,
    process_id: AtomicI32,
}

static RUNNING: Running = Running {
    index: AtomicU32::new(NOBODY),
    rank_thread: AtomicUsize::new(0),
    numbering: OnceLock::new(),
    process_id: AtomicI32::new(0),
};

/// The running world rank, or -1, for conditional breakpoints.
#[unsafe(export_name = "throng_rank")]
static WORLD_RANK: AtomicI32 = AtomicI32::new(-1);

pub fn set_up(numbering: Numbering) {
    RUNNING.numbering.get_or_init(|| numbering);
    RUNNING.process_id.store(std::process::id() as i32, Relaxed);
}

#[inline(always)]
pub fn enter(index: u32) {
    RUNNING.index.store(index, Relaxed);
    RUNNING.rank_thread.store(thread_pointer(), Relaxed);
    WORLD_RANK.store(world_rank(index) as i32, Relaxed);
    system_calls::rank_runs();
}

#[inline(always)]
pub fn leave() {
    system_calls::rank_stops();
    RUNNING.index.store(NOBODY, Relaxed);
    RUNNING.rank_thread.store(0, Relaxed);
}

/// The running rank has passed to another of its threads.
#[inline(always)]
pub fn follow_thread_pointer(pointer: usize) {
    RUNNING.rank_thread.store(pointer, Relaxed);
}

/// A rank is running, and on the calling thread.
#[inline(always)]
pub fn on_rank_thread() -> bool {
    RUNNING.rank_thread.load(Relaxed) == thread_pointer()
}

/// The running rank's local index, or [`NOBODY`].
#[inline(always)]
pub fn index() -> u32 {
    RUNNING.index.load(Relaxed)
}

/// The running rank's local index.
#[inline]
pub fn current() -> Option<u32> {
    Some(index()).filter(|&index| index != NOBODY)
}

/// The rank that the caller works for: the running one, on its own threads or on a shared library's.
#[inline]
pub fn callers_rank() -> Option<u32> {
    current().filter(|_| on_rank_thread() || !on_instance_thread())
}

#[inline(always)]
pub fn world_rank(index: u32) -> u32 {
    RUNNING.numbering.get().map_or(index, |numbering| numbering.world_rank(index))
}

/// The local index that a world rank would have here, given enough ranks.
pub fn index_of(rank: u32) -> Option<u32> {
    RUNNING.numbering.get()?.index_of(rank)
}

pub fn instance_process_id() -> i32 {
    RUNNING.process_id.load(Relaxed)
}

/// True after `fork` or `vfork`. Costs a system call.
pub fn in_child_process() -> bool {
    ![0, std::process::id() as i32].contains(&RUNNING.process_id.load(Relaxed))
}

/// Runs Throng's own work (native MPI, say) from a rank's stack with real clocks, sleeps and output.
/// The work must not suspend.
#[inline]
pub fn as_host<R>(work: impl FnOnce() -> R) -> R {
    if !on_rank_thread() {
        return work();
    }
    RUNNING.rank_thread.store(0, Relaxed);
    let result = work();
    RUNNING.rank_thread.store(thread_pointer(), Relaxed);
    result
}
