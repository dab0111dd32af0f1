//! Stopping in one rank.

use std::time::Duration;

use crate::instance_cell::InstanceCell;
use crate::switch::running;
use crate::{output, system};

static CHOSEN: InstanceCell<Option<u32>> = InstanceCell::new(None);

pub fn set_up(rank: Option<u32>) {
    CHOSEN.set(rank);
}

#[inline]
pub fn rank_starts(rank: u32) {
    if CHOSEN.get() == Some(rank) {
        running::as_host(|| stop(rank));
    }
}

pub fn is_traced() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status.lines().filter_map(|line| line.strip_prefix("TracerPid:")).any(|tracer| tracer.trim() != "0")
}

#[cold]
fn stop(rank: u32) {
    output::flush_all();
    if !is_traced() {
        // SAFETY: only lets a debugger that is not our parent attach.
        unsafe { libc::prctl(libc::PR_SET_PTRACER, libc::PR_SET_PTRACER_ANY) };
        system::say(format_args!("rank {rank} is waiting for a debugger: gdb -p {}", std::process::id()));
        while !is_traced() {
            std::thread::sleep(Duration::from_millis(50));
        }
    }
    system::say(format_args!(
        "rank {rank} is about to start; to stay in it, use: break LOCATION if (int)throng_rank == {rank}"
    ));
    // SAFETY: the debugger takes the signal.
    unsafe { libc::raise(libc::SIGTRAP) };
}
