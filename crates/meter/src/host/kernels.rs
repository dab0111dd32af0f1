//! Two short loops whose times show the state of the core, whatever the program does.

use std::arch::asm;

use super::clocks::fenced_timestamp;

/// Multiplications in [`chain`], each of which waits three cycles for the one before.
const MULTIPLICATIONS: u64 = 2048;
pub const CHAIN_CYCLES: f64 = 3.0 * MULTIPLICATIONS as f64;

/// Timestamp ticks for a loop that only the clock rate can slow.
pub fn chain() -> u64 {
    let start = fenced_timestamp();
    // SAFETY: the loop ends, and touches only the registers named.
    unsafe {
        asm!(
            "2:", ".rept 8", "imul {value}, {value}", ".endr", "dec {turns}", "jnz 2b",
            turns = inout(reg) MULTIPLICATIONS / 8 => _, value = inout(reg) 3u64 => _, options(nomem, nostack),
        );
    }
    fenced_timestamp().wrapping_sub(start)
}

/// Timestamp ticks for a loop that needs the whole width of the core. It is slower as soon as the core's other
/// hardware thread runs anything.
pub fn flood() -> u64 {
    // The program's code may have pushed the loop out of the decoder's cache.
    no_operations(4);
    let start = fenced_timestamp();
    no_operations(32);
    fenced_timestamp().wrapping_sub(start)
}

#[inline(never)]
fn no_operations(turns: u64) {
    // SAFETY: the loop ends, and its instructions do nothing.
    unsafe {
        asm!(
            ".p2align 6", "2:", ".rept 126", "nop dword ptr [rax]", ".endr", "dec {turns}", "jnz 2b",
            turns = inout(reg) turns => _, options(nomem, nostack),
        );
    }
}
