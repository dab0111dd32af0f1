//! Refuses a run that the host's memory cannot hold, before the kernel kills something.

use std::fs::read_to_string;

use throng_base::memory::kibibytes;
pub use throng_base::memory::{free_in_process, free_on_host};

/// A run stops when less than this is left.
const RESERVE: u64 = 192 << 20;

/// Tells apart the hosts of a run.
pub fn host_name() -> String {
    read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default()
}

fn size(bytes: u64) -> String {
    match bytes {
        0..0x4000_0000 => format!("{} MiB", bytes >> 20),
        _ => format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30)),
    }
}

const ADVICE: &str = "use fewer ranks, or spread them over more hosts with mpirun";

pub fn refusal(ranks: u64, bytes_each: u64, free: u64) -> Option<String> {
    let needed = ranks.saturating_mul(bytes_each);
    (needed > free).then(|| {
        let (needed, free) = (size(needed), size(free));
        format!("not enough memory: {ranks} ranks need at least {needed} ({bytes_each} bytes each), and {free} is free; {ADVICE}")
    })
}

/// Says so if memory is about to run out, with what all of this instance's ranks would need.
pub fn exhaustion(started: u32, count: u32) -> Option<String> {
    let used = kibibytes("/proc/self/status", "VmRSS:").filter(|used| *used > RESERVE)?;
    free_on_host().filter(|free| *free < RESERVE)?;
    let all = size((used as f64 / f64::from(started.max(1)) * f64::from(count)) as u64);
    Some(format!(
        "out of memory: {started} of this instance's {count} ranks have started and use {}, so all need at least {all}; {ADVICE}{}",
        size(used),
        blocks_to_share("\nthrong: ")
    ))
}

/// The allocation sites that `share-allocations` would relieve, after `opening`. Empty if none is known.
pub fn blocks_to_share(opening: &str) -> String {
    throng_process::large_blocks::advice().map(|advice| format!("{opening}{advice}")).unwrap_or_default()
}

pub fn void_results(shared_size: u64) -> String {
    format!(
        "the program's results are void: ranks shared their heap blocks of {} or more, and overwrote each other's \
         data; the time holds only if that data does not steer the work, and shared blocks stay in the caches",
        throng_base::units::exact_size(shared_size)
    )
}
