//! The host's cores.

/// How many this process may keep busy, by its affinity and its control group's quota.
pub fn usable() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}
