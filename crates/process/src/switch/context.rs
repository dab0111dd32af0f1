//! Switching between the scheduler's stack and a rank's.
//!
//! A side that is not running has this frame on top of its stack:
//!
//! ```text
//!            | its callers, and whatever |   higher addresses
//!            | the compiler spilled      |
//!            +---------------------------+
//!   sp + 16  | rbp                       |
//!   sp +  8  | rbx                       |
//!   sp       | where to continue         |   <- the stack pointer that stands for this side
//!            +---------------------------+
//!            | unused                    |   lower addresses
//! ```
//!
//! A switch pushes that frame, exchanges `rsp`, pops the other side's frame and jumps. It is correct because:
//!
//! - `rbx` and `rbp` are the only registers that inline assembly may not declare clobbered. All others are
//!   declared so, and the compiler has spilled those that it needs.
//! - The assembly is not `nostack`, so the compiler keeps nothing in the red zone. A stopped side is exactly
//!   the bytes from `sp` up, which may be copied away and brought back to the same addresses.
//! - The floating-point modes and `errno` are not here: `ranks` exchanges them.
//!
//! Both directions jump rather than call or return. The processor's return predictor then still holds the
//! frames of the rank that just stopped, which are usually those that the next rank returns through.

use std::arch::{asm, naked_asm};

use crate::instance_cell::InstanceCell;

static SCHEDULER: InstanceCell<usize> = InstanceCell::new(0);

/// Bytes that a stopped side keeps on its stack.
const FRAME: usize = 24;

/// Leaves the frame of a stopped side, runs `$exchange` to change `rsp`, and continues the other side.
macro_rules! switch {
    ($exchange:literal, $($operands:tt)*) => {
        asm!(
            "push rbp", "push rbx", "lea rax, [rip + 2f]", "push rax",
            $exchange,
            "pop rax", "pop rbx", "pop rbp", "jmp rax",
            "2:",
            $($operands)*,
            in("rsi") SCHEDULER.as_ptr(),
            lateout("r12") _, lateout("r13") _, lateout("r14") _, lateout("r15") _,
            clobber_abi("C"),
        )
    };
}

/// Runs a rank until it stops. Returns its stack pointer, or zero if it called [`abandon`].
///
/// # Safety
/// `stack_pointer` came from this function or from [`prepare`], and the bytes above it are as they were.
#[inline(always)]
pub unsafe fn enter(mut stack_pointer: usize) -> usize {
    // SAFETY: the caller vouches for the frame.
    unsafe { switch!("mov [rsi], rsp; mov rsp, rdi", inlateout("rdi") stack_pointer) };
    stack_pointer
}

/// As [`enter`], from a side that is itself running under it.
///
/// # Safety
/// As for [`enter`].
#[inline(always)]
pub unsafe fn enter_nested(stack_pointer: usize) -> usize {
    // SAFETY: only the instance's thread switches, and the caller vouches for the frame.
    unsafe {
        let outer = SCHEDULER.as_ptr().read();
        let stopped_at = enter(stack_pointer);
        SCHEDULER.as_ptr().write(outer);
        stopped_at
    }
}

/// Returns to the scheduler until it enters this rank again.
///
/// # Safety
/// The caller is running under [`enter`].
#[inline(always)]
pub unsafe fn leave() {
    // SAFETY: `enter` left the scheduler's frame.
    unsafe { switch!("mov rdi, rsp; mov rsp, [rsi]", lateout("rdi") _) };
}

/// Returns to the scheduler for good. Nothing on the stack is dropped.
///
/// # Safety
/// The caller is running under [`enter`].
pub unsafe fn abandon() -> ! {
    // SAFETY: `enter` left the scheduler's frame.
    unsafe {
        asm!(
            "mov rsp, [rsi]", "pop rax", "pop rbx", "pop rbp", "jmp rax",
            in("rsi") SCHEDULER.as_ptr(), in("rdi") 0usize, options(noreturn),
        )
    }
}

/// Makes a frame from which [`enter`] jumps to `code` with the stack pointer at `above`.
///
/// # Safety
/// The bytes below `above` are an unused part of a stack.
#[inline]
pub unsafe fn prepare(above: usize, code: unsafe extern "C" fn() -> !) -> usize {
    // SAFETY: the caller vouches for the space.
    unsafe { ((above - FRAME) as *mut [usize; 3]).write([code as usize, 0, 0]) };
    above - FRAME
}

/// A rank's outermost frame. It is one return address, since every rank pays for each byte under `main`.
#[unsafe(naked)]
pub unsafe extern "C" fn run_main() -> ! {
    naked_asm!(
        ".cfi_startproc",
        ".cfi_undefined rip",
        "call {begin}",
        "mov edi, [rax + 8]",
        "mov rsi, [rax + 16]",
        "mov rdx, [rax + 24]",
        "call [rax]",
        "mov edi, eax",
        "call {exit}",
        "ud2",
        ".cfi_endproc",
        begin = sym crate::lifecycle::begin,
        exit = sym crate::lifecycle::exit,
    )
}

/// Runs below a stopped rank's frame, and tells the unwinder that the rank called it.
#[unsafe(naked)]
pub unsafe extern "C" fn record_backtrace() -> ! {
    naked_asm!(
        ".cfi_startproc",
        "push rax",
        ".cfi_def_cfa_offset 32",
        ".cfi_offset rip, -24",
        ".cfi_offset rbx, -16",
        ".cfi_offset rbp, -8",
        "call {record}",
        "ud2",
        ".cfi_endproc",
        record = sym crate::crash::record_and_abandon,
    )
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;
    use crate::system;

    const STACK: usize = 1 << 16;
    const TURNS: u64 = 100;
    static RESULT: AtomicU64 = AtomicU64::new(0);

    /// Keeps more values alive across each `pause` than there are registers.
    #[inline(always)]
    fn churn(seed: u64, mut pause: impl FnMut()) -> u64 {
        let mut words: [u64; 16] = std::array::from_fn(|at| black_box(seed + at as u64));
        let mut real = black_box(seed as f64);
        for _ in 0..TURNS {
            pause();
            words =
                std::array::from_fn(|at| words[at].rotate_left(7) ^ words[(at + 1) % 16].wrapping_mul(31));
            real = real * 0.5 + 1.25;
        }
        words.into_iter().fold(real.to_bits(), u64::wrapping_add)
    }

    unsafe extern "C" fn coroutine() -> ! {
        // SAFETY: the test enters this function.
        unsafe {
            RESULT.store(churn(1, || leave()), Relaxed);
            abandon()
        }
    }

    #[test]
    fn both_sides_keep_their_values_while_the_stack_is_copied_away_and_back() {
        let _turn = crate::instance_cell::become_instance_thread();
        let bottom = system::map(STACK, system::READ_WRITE).unwrap();
        // SAFETY: the stack is mapped above, and each frame is restored before it is entered. A function
        // starts with the stack pointer eight bytes off alignment.
        unsafe {
            let mut stack_pointer = prepare(bottom + STACK - 8, coroutine);
            let ours = churn(2, || {
                stack_pointer = enter(stack_pointer);
                let stack = std::slice::from_raw_parts_mut(bottom as *mut u8, STACK);
                let live = stack[stack_pointer - bottom..].to_vec();
                stack.fill(0xa5);
                stack[stack_pointer - bottom..].copy_from_slice(&live);
            });
            assert_eq!(enter(stack_pointer), 0);
            assert_eq!((ours, RESULT.load(Relaxed)), (churn(2, || ()), churn(1, || ())));
        }
    }
}
