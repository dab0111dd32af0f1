//! Passing control between a rank's threads.
//!
//! The main thread is to the others what the scheduler is to ranks: they run under its `context::enter`.
//!
//! ```text
//!   scheduler --enter--> main thread --enter--> another thread
//!             <--leave--             <--leave--
//! ```
//!
//! So only the main thread's frames are ever copied. When another thread suspends or ends its rank, it lands here,
//! and the main thread does the same on its behalf. The switch between ranks knows nothing of threads.

use std::arch::asm;
use std::sync::LazyLock;

use super::schedule::ThreadId;
use super::{THREADS, active, lifetime, with};
use crate::instance_cell::{self, InstanceCell};
use crate::interpose::locale;
use crate::switch::float_modes::Modes;
use crate::switch::{context, running};

const ARCH_SET_FS: usize = 0x1002;
const HWCAP2_FSGSBASE: u64 = 2;

// SAFETY: asks the C library for a number.
static HAS_INSTRUCTION: LazyLock<bool> =
    LazyLock::new(|| unsafe { libc::getauxval(libc::AT_HWCAP2) } & HWCAP2_FSGSBASE != 0);
/// The kernel thread's own pointer, which every rank's main thread has.
static MAIN_POINTER: InstanceCell<usize> = InstanceCell::new(0);

/// # Safety
/// `pointer` is a control block that no kernel thread uses, or this thread's own.
#[inline(always)]
unsafe fn set_thread_pointer(pointer: usize) {
    // SAFETY: as the caller promised. The C library's `syscall` could touch `errno` halfway.
    unsafe {
        if *HAS_INSTRUCTION {
            asm!("wrfsbase {}", in(reg) pointer, options(nostack));
        } else {
            asm!(
                "syscall",
                inlateout("rax") libc::SYS_arch_prctl => _, in("rdi") ARCH_SET_FS, in("rsi") pointer,
                lateout("rcx") _, lateout("r11") _, options(nostack),
            );
        }
        instance_cell::follow_thread_pointer(pointer);
    }
    running::follow_thread_pointer(pointer);
}

/// Runs `work` with another thread pointer. Not inlined, since the compiler takes that pointer for a constant.
///
/// # Safety
/// As for [`set_thread_pointer`]; `own` is the pointer now.
#[inline(never)]
unsafe fn with_thread_pointer(pointer: usize, own: usize, work: &mut dyn FnMut()) {
    // SAFETY: as the caller promised.
    unsafe { set_thread_pointer(pointer) };
    std::hint::black_box(work)();
    // SAFETY: as above.
    unsafe { set_thread_pointer(own) };
}

/// Runs `work` with the thread-local data of the rank's main thread. It must not synchronise.
pub fn on_main_thread(mut work: impl FnMut()) {
    if super::current() == ThreadId::MAIN {
        return work();
    }
    // SAFETY: the main thread is stopped.
    unsafe { with_thread_pointer(MAIN_POINTER.get(), running::thread_pointer(), &mut work) };
}

/// Returns when the calling thread is next switched to.
pub(super) fn switch_to(next: ThreadId) {
    let me = with(|threads| std::mem::replace(&mut threads.running, next));
    if me == next {
        return;
    }
    let modes = Modes::read();
    if me == ThreadId::MAIN {
        run_others();
    } else {
        // SAFETY: this thread runs under `run_others`.
        unsafe { context::leave() };
    }
    modes.restore();
    locale::thread_continues();
}

fn run_others() {
    let main = running::thread_pointer();
    MAIN_POINTER.set(main);
    loop {
        let (thread, resumption) = with(|threads| (threads.running, threads.me().life.resumption()));
        let Some((pointer, mut stack_pointer)) = resumption else { return };
        // SAFETY: the control block is that thread's, and its stack is as it left it or as it was prepared.
        unsafe {
            with_thread_pointer(pointer, main, &mut || stack_pointer = context::enter_nested(stack_pointer))
        };
        if stack_pointer == 0 {
            // SAFETY: the main thread runs under the scheduler's `enter`.
            unsafe { context::abandon() };
        }
        let suspends_rank = with(|threads| {
            threads.get(thread).life.stopped_at(stack_pointer);
            // A finished thread may still suspend the rank, until another can go on.
            let goes_on = threads.running == thread;
            if !goes_on {
                lifetime::reap_if_detached(threads, thread);
            }
            goes_on
        });
        if suspends_rank {
            // SAFETY: as above.
            unsafe { context::leave() };
        }
    }
}

/// If the running thread is not the main one: the size of its stack, if it overflowed. For a signal handler.
pub fn overflowed_stack(stack_pointer: usize, address: usize) -> Option<Option<usize>> {
    let stack = active().then(|| THREADS.with(|threads| threads.as_mut()?.me().life.stack()))??;
    let just_below = |at: usize| (stack.start.saturating_sub(1 << 30)..stack.start).contains(&at);
    Some(
        (just_below(stack_pointer) || (just_below(address) && address.abs_diff(stack_pointer) < 4096))
            .then_some(stack.len()),
    )
}
