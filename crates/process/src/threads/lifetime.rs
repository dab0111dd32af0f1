//! How a thread starts, ends, and is joined or cancelled.

use std::arch::naked_asm;
use std::ffi::{c_int, c_void};
use std::ops::Range;

use throng_base::Time;

use super::control_block::ControlBlock;
use super::schedule::{State, Thread, ThreadId, Threads, Woken};
use super::{preempt, synchronise, with};
use crate::interpose::{keys, locale};
use crate::lifecycle::{self, ExitHandler};
use crate::program::hooks;
use crate::switch::float_modes::Modes;
use crate::switch::{context, running};
use crate::{loader, system};

pub type Routine = unsafe extern "C" fn(*mut c_void) -> *mut c_void;

const CANCELED: usize = usize::MAX;
/// What the main thread waits for after `pthread_exit`. No object has this address.
const LAST_THREAD_ENDS: usize = 1;

#[derive(Default)]
pub(crate) struct Life {
    /// The main thread has none.
    block: Option<ControlBlock>,
    stack_pointer: usize,
    start: Option<(Routine, usize, Modes)>,
    result: usize,
    is_detached: bool,
    pub cancellation: Cancellation,
    pub name: [u8; 16],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Cancellation {
    pub is_requested: bool,
    pub is_disabled: bool,
    pub is_asynchronous: bool,
}

impl Life {
    /// The thread pointer and the stack pointer with which it goes on, unless it is the main thread.
    pub fn resumption(&self) -> Option<(usize, usize)> {
        self.block.as_ref().map(|block| (block.pointer, self.stack_pointer))
    }

    pub fn stopped_at(&mut self, stack_pointer: usize) {
        self.stack_pointer = stack_pointer;
    }

    pub fn stack(&self) -> Option<Range<usize>> {
        self.block.as_ref().map(|block| block.stack.clone())
    }

    pub fn kernel_id(&self) -> Option<c_int> {
        self.block.as_ref().map(|block| block.kernel_id)
    }
}

impl Drop for Life {
    fn drop(&mut self) {
        self.block.take().into_iter().for_each(ControlBlock::give_back);
    }
}

/// Returns the new thread's `pthread_t`. It first runs when the caller next synchronises.
/// `prepare` runs outside the measured time.
pub fn spawn(
    routine: Routine,
    argument: usize,
    stack: usize,
    is_detached: bool,
    prepare: impl Fn(),
) -> usize {
    let mut life = Life::default();
    (life.start, life.is_detached) = (Some((routine, argument, Modes::read())), is_detached);
    // Between two spans, since finding a control block is Throng's work.
    super::between_spans(|| {
        prepare();
        preempt::start_ticks();
        let block = ControlBlock::take(stack).unwrap_or_else(|error| {
            system::die(format_args!(
                "rank {} cannot start a thread with a stack of {}: {error}; \
                 check `ulimit -v`, or run fewer ranks or threads",
                running::world_rank(running::index()),
                throng_base::units::exact_size(stack as u64),
            ))
        });
        // SAFETY: the stack is unused.
        life.stack_pointer = unsafe { context::prepare(block.stack.end, outermost_frame) };
        life.block = Some(block);
    });
    let (handle, _) = life.resumption().expect("it was just given a control block");
    with(|threads| {
        let me = threads.me();
        let thread = Thread::new(me.clock, life, me.signals.inherited());
        threads.add(thread);
    });
    handle
}

#[unsafe(naked)]
unsafe extern "C" fn outermost_frame() -> ! {
    naked_asm!(".cfi_startproc", ".cfi_undefined rip", "call {}", "ud2", ".cfi_endproc", sym run)
}

extern "C" fn run() -> ! {
    let (start, is_used) = with(|threads| {
        let life = &mut threads.me().life;
        (life.start.take(), life.block.as_ref().is_some_and(|block| block.is_used))
    });
    let (routine, argument, modes) = start.expect("a thread starts once");
    if is_used {
        loader::reset_thread_data();
        keys::clear_values();
    }
    modes.restore();
    locale::thread_starts();
    (hooks().starts)();
    let mut result = 0;
    // SAFETY: the program's own function and argument.
    if unsafe { call_until_exit(routine, argument, &mut result) } {
        set_result(result);
    }
    let me = super::current();
    lifecycle::run_handlers(
        0,
        |handler| matches!(handler, ExitHandler::ThreadLocal { thread, .. } if *thread == me),
    );
    keys::run_destructors();
    super::keep_order();
    synchronise(|threads| {
        threads.wake(running::thread_pointer(), usize::MAX);
        threads.wake(LAST_THREAD_ENDS, 1);
        threads.set_state(State::Finished);
    });
    unreachable!("a finished thread is never chosen")
}

/// Calls `routine` under a cleanup handler, where the unwinding of `pthread_exit` stops. False if it came to that.
#[unsafe(naked)]
unsafe extern "C" fn call_until_exit(routine: Routine, argument: usize, result: &mut usize) -> bool {
    naked_asm!(
        ".cfi_startproc",
        // The C library's jump buffer is at the bottom of the frame, and the arguments are above it.
        "sub rsp, 248",
        ".cfi_adjust_cfa_offset 248",
        "mov [rsp + 224], rdi; mov [rsp + 232], rsi; mov [rsp + 240], rdx",
        "mov rdi, rsp; xor esi, esi",
        "call [rip + __sigsetjmp@GOTPCREL]",
        "test eax, eax; mov eax, 0; jnz 2f",
        "mov rdi, rsp",
        "call [rip + __pthread_register_cancel@GOTPCREL]",
        "mov rdi, [rsp + 232]",
        "call [rsp + 224]",
        "mov rdx, [rsp + 240]; mov [rdx], rax; mov eax, 1",
        "2: mov [rsp + 224], rax; mov rdi, rsp",
        "call [rip + __pthread_unregister_cancel@GOTPCREL]",
        "mov rax, [rsp + 224]",
        "add rsp, 248",
        ".cfi_adjust_cfa_offset -248",
        "ret",
        ".cfi_endproc",
    )
}

fn set_result(result: usize) {
    with(|threads| {
        let life = &mut threads.me().life;
        (life.result, life.cancellation.is_disabled) = (result, true);
    });
}

/// Comes before the C library's `pthread_exit`. On the main thread it ends the rank, once the others have ended.
pub extern "C" fn before_exit(result: usize) {
    if !running::on_rank_thread() {
        return;
    }
    set_result(result);
    if super::current() == ThreadId::MAIN {
        while with(|threads| threads.others_are_alive()) {
            super::wait(LAST_THREAD_ENDS, Time::NEVER);
        }
        lifecycle::exit(0);
    }
}

/// The thread with this `pthread_t`. One that no other has is the main thread's.
pub fn identify(handle: usize) -> ThreadId {
    let has_it = |thread: &Thread| thread.life.block.as_ref().is_some_and(|block| block.pointer == handle);
    with(|threads| threads.find(has_it)).unwrap_or(ThreadId::MAIN)
}

/// The thread's result, or an error number.
pub fn join(handle: usize, until: Time) -> Result<usize, c_int> {
    super::keep_order();
    let thread = identify(handle);
    if thread == super::current() {
        return Err(libc::EDEADLK);
    }
    loop {
        let outcome = with(|threads| match threads.get(thread) {
            thread if thread.life.is_detached => Some(Err(libc::EINVAL)),
            thread if thread.state == State::Finished => Some(Ok(reap(thread))),
            _ => None,
        });
        if let Some(outcome) = outcome {
            return outcome;
        }
        cancellation_point();
        if super::wait(handle, until) == Woken::Timeout {
            return Err(libc::ETIMEDOUT);
        }
    }
}

fn reap(thread: &mut Thread) -> usize {
    thread.state = State::Vacant;
    std::mem::take(&mut thread.life).result
}

/// The thread is not on its stack.
pub(super) fn reap_if_detached(threads: &mut Threads, thread: ThreadId) {
    let thread = threads.get(thread);
    if thread.state == State::Finished && thread.life.is_detached {
        reap(thread);
    }
}

pub fn detach(handle: usize) {
    let thread = identify(handle);
    with(|threads| {
        threads.get(thread).life.is_detached = true;
        reap_if_detached(threads, thread);
    });
}

pub fn cancel(handle: usize) {
    super::keep_order();
    let (thread, now) = (identify(handle), super::clock());
    with(|threads| {
        let thread = threads.get(thread);
        thread.life.cancellation.is_requested = true;
        if !thread.life.cancellation.is_disabled {
            thread.rouse(now, Woken::Thread);
        }
    });
}

/// Unwinds the running thread if it was cancelled. The callers' frames hold nothing to drop.
pub fn cancellation_point() {
    let cancellation = with(|threads| threads.me().life.cancellation);
    if cancellation.is_requested && !cancellation.is_disabled {
        before_exit(CANCELED);
        // SAFETY: `call_until_exit` stops the unwinding.
        unsafe { libc::pthread_exit(CANCELED as *mut c_void) };
    }
}
