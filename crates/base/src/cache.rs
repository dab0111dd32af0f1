//! The processor's caches: their sizes, and asking for memory before it is needed.
//! Loads that are under way together cost little more than one.

use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

const LINE: usize = 64;

/// Starts loading the lines that hold `len` bytes from `start`, which need not be valid.
#[inline(always)]
pub fn prefetch_bytes(start: *const u8, len: usize) {
    // SAFETY: a prefetch never faults.
    let load = |offset: usize| unsafe { _mm_prefetch::<_MM_HINT_T0>(start.wrapping_add(offset).cast()) };
    (0..len.div_ceil(LINE)).for_each(|line| load(line * LINE));
    load(len.wrapping_sub(1));
}

#[inline(always)]
pub fn prefetch<T>(value: *const T) {
    prefetch_bytes(value.cast(), size_of::<T>());
}

/// The bytes in the first core's cache of this level, or zero. The C library gives those of a whole package.
pub fn size(level: u32) -> usize {
    let read = |index: u32, name: &str| {
        let text = std::fs::read_to_string(format!("/sys/devices/system/cpu/cpu0/cache/index{index}/{name}"))
            .ok()?;
        text.trim().trim_end_matches('K').parse::<usize>().ok()
    };
    let index = (0..8).find(|index| read(*index, "level") == Some(level as usize));
    index.and_then(|index| read(index, "size")).unwrap_or(0) << 10
}
