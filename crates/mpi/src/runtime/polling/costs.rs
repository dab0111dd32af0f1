//! What a call costs that completes nothing. docs/time.md says how these were measured.

use throng_base::Time;

pub const TEST: Time = Time::from_nanos(27);
pub const TEST_NULL: Time = Time::from_nanos(7);
pub const WINDOW_SYNC: Time = Time::from_nanos(5);
pub const FLUSH: Time = Time::from_nanos(21);
pub const WTIME: Time = Time::from_nanos(33);
/// libc's clocks: one that the kernel keeps in the process's memory, the same in seconds, and processor time.
pub const FINE_CLOCK: Time = Time::from_nanos(26);
pub const COARSE_CLOCK: Time = Time::from_nanos(3);
pub const PROCESSOR_CLOCK: Time = Time::from_nanos(700);
pub const YIELD: Time = Time::from_nanos(600);

/// A library with no other rank to hear from has no queues to look at.
pub fn probe(ranks: u32) -> Time {
    Time::from_nanos(if ranks == 1 { 9 } else { 27 })
}

pub fn test_all(requests: usize) -> Time {
    Time::from_nanos(30 + 6 * requests as u64)
}

pub fn test_any(requests: usize) -> Time {
    Time::from_nanos(26 + 10 * requests as u64)
}
