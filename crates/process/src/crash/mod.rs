//! Turns a fatal signal in a rank into a report.
//!
//! The handler only walks the stack into a fixed array and jumps to the scheduler, which finds the words.

mod frames;
pub mod script_lines;
mod symbols;

use std::ffi::{c_int, c_void};
use std::fmt;
use std::io::Write;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

pub(crate) use frames::Frames;
pub use symbols::{Place, inlined_calls, locate, locate_in_file};
use throng_base::{exit, units};

use crate::globals::lazy;
use crate::lock::Lock;
use crate::switch::{context, ranks, running};
use crate::{Error, memory, output, system};
use crate::{instance_cell, threads};

/// A stack pointer further than this below its stack is corrupt, not overflowed.
const LARGEST_FRAME: usize = 1 << 42;
pub const SIGNALS: [c_int; 5] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGABRT];
const SIGNAL_STACK: usize = 1 << 20;
/// A crash inside `malloc` can leave it locked or broken, and then no full report will come.
const PATIENCE_SECONDS: u32 = 20;

/// How a rank died.
#[derive(Debug)]
pub struct Crash {
    pub cause: String,
    pub backtrace: String,
}

impl fmt::Display for Crash {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}\n{}", self.cause, self.backtrace)
    }
}

/// Whose stack was too small, and its size.
#[derive(Clone, Copy)]
enum Overflow {
    Main(usize),
    Thread(usize),
}

#[derive(Clone, Copy)]
struct Fault {
    signal: c_int,
    /// Positive if the processor raised the signal.
    code: c_int,
    address: usize,
    overflowed: Option<Overflow>,
    rank: Option<u32>,
    /// The suspended rank whose buffer was being copied.
    buffer_of: Option<u32>,
    /// The scheduler can be told.
    in_rank: bool,
}

// Locks rather than the instance's cells, since any thread may fault.
static FAULT: Lock<Option<Fault>> = Lock::new(None);
static FRAMES: Lock<Frames> = Lock::new(Frames::EMPTY);
/// The thread that is dealing with a fault.
static HANDLER: AtomicUsize = AtomicUsize::new(0);
static WALKING: AtomicBool = AtomicBool::new(false);

fn fault() -> Option<Fault> {
    FAULT.with(|fault| *fault)?
}

fn recorded_frames() -> String {
    FRAMES.with(|frames| *frames).unwrap_or(Frames::EMPTY).to_string()
}

pub fn set_up() -> Result<(), Error> {
    let start = system::map(SIGNAL_STACK, system::READ_WRITE).map_err(Error::system("map a signal stack"))?;
    let stack = libc::stack_t { ss_sp: start as _, ss_flags: 0, ss_size: SIGNAL_STACK };
    // SAFETY: the mapping is never used for anything else.
    unsafe { libc::sigaltstack(&raw const stack, std::ptr::null_mut()) };
    // The handler does not return, so it must not leave its signal blocked.
    SIGNALS
        .iter()
        .for_each(|&signal| system::handle_signal(signal, libc::SA_NODEFER | libc::SA_ONSTACK, on_signal));
    Ok(())
}

/// A rank's handler may call MPI, which it can do only on its own stack. An overflow then goes unreported.
pub fn handle_on_own_stack(signal: c_int) {
    system::handle_signal(signal, libc::SA_NODEFER, on_signal);
}

pub fn is_handler(address: usize) -> bool {
    address == on_signal as *const () as usize
}

/// Does to the running rank what a signal does by default.
pub fn kill_rank(signal: c_int) {
    if [libc::SIGSTOP, libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU, libc::SIGTRAP].contains(&signal) {
        // SAFETY: no memory is involved. These are for a debugger, which can only stop the whole instance.
        unsafe { libc::raise(if signal == libc::SIGTRAP { signal } else { libc::SIGSTOP }) };
        return;
    }
    let rank = running::current().map(running::world_rank);
    let fault = Fault { signal, code: 0, address: 0, overflowed: None, rank, buffer_of: None, in_rank: true };
    FAULT.with(|slot| *slot = Some(fault));
    FRAMES.with(Frames::walk);
    // SAFETY: the rank is running under `context::enter`, and does not continue.
    unsafe {
        instance_cell::forget_borrows();
        context::abandon()
    }
}

/// Lets the signal do what it would without Throng.
pub fn take_default_action(signal: c_int) {
    // SAFETY: no memory is involved.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes both, and any bits are an address.
    let (code, address, interrupted) =
        unsafe { ((*info).si_code, (*info).si_addr() as usize, &mut *context.cast::<libc::ucontext_t>()) };
    let stack_pointer = interrupted.uc_mcontext.gregs[libc::REG_RSP as usize] as usize;
    let was_closed = || signal == libc::SIGSEGV && code > 0 && lazy::open_on_fault(address, stack_pointer);
    if was_closed() || crate::peek::recover(interrupted) {
        return;
    }
    if running::in_child_process() {
        return take_default_action(signal);
    }
    // `abort` goes on after a handler, and would end the whole instance.
    if HANDLER.load(SeqCst) == 0
        && threads::signals::run_handler(signal, info, context)
        && signal != libc::SIGABRT
    {
        return;
    }
    match HANDLER.compare_exchange(0, running::thread_pointer(), SeqCst, SeqCst) {
        Ok(_) => {
            // SAFETY: the kernel passes both.
            let (info, context) = unsafe { (&*info, &mut *context.cast::<libc::ucontext_t>()) };
            if running::on_instance_thread() {
                // SAFETY: this handler does not return.
                unsafe { instance_cell::forget_borrows() };
            }
            let fault = Fault::new(info, context);
            FAULT.with(|slot| *slot = Some(fault));
            system::handle_signal(libc::SIGALRM, libc::SA_ONSTACK, report_and_exit);
            // SAFETY: no memory is involved.
            unsafe { libc::alarm(PATIENCE_SECONDS) };
            WALKING.store(true, SeqCst);
            FRAMES.with(|frames| frames.walk_from_signal(context, fault.address));
        }
        // The stack is damaged. The frames so far will do.
        Err(thread) if thread == running::thread_pointer() && WALKING.load(SeqCst) => {}
        Err(thread) if thread == running::thread_pointer() => report_and_exit(signal, info, context),
        Err(_) => loop {
            // SAFETY: waits for the thread that crashed first to end the process.
            unsafe { libc::pause() };
        },
    }
    WALKING.store(false, SeqCst);
    // SAFETY: a walk that faulted does not continue.
    unsafe { FRAMES.abandon() };
    output::recover_from_crash();
    if fault().is_some_and(|fault| fault.in_rank) {
        // SAFETY: the rank was running under `context::enter`.
        unsafe { context::abandon() };
    }
    running::leave();
    report_briefly();
    let _ = system::write_all(system::standard_error(), format!("{}\n", recorded_frames()).as_bytes());
    system::exit_now(exit::CRASH);
}

extern "C" fn report_and_exit(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    report_briefly();
    system::exit_now(exit::CRASH);
}

/// Allocates nothing.
fn report_briefly() {
    output::flush_in_emergency();
    let Some(fault) = FAULT.with(Option::take).flatten() else { return };
    let mut line = std::io::Cursor::new([0; 512]);
    let _ = match (fault.rank, fault.in_rank) {
        (Some(rank), true) => writeln!(line, "throng: rank {rank} crashed: {fault}"),
        (Some(rank), false) => writeln!(line, "throng: a thread of rank {rank} crashed: {fault}"),
        (None, _) => writeln!(line, "throng: crashed between ranks: {fault}"),
    };
    let _ = system::write_all(system::standard_error(), &line.get_ref()[..line.position() as usize]);
}

/// The crash that just ended a rank.
#[cold]
pub fn take() -> Box<Crash> {
    let cause = fault().expect("a rank ends by exiting or by a fault").to_string();
    let crash = Box::new(Crash { cause, backtrace: recorded_frames() });
    // SAFETY: cancels our own alarm.
    unsafe { libc::alarm(0) };
    HANDLER.store(0, Relaxed);
    crash
}

/// The calls that a rank is in, one a line. While a rank runs, only its own can be had.
pub fn backtrace(index: u32) -> Option<String> {
    match running::current() {
        Some(running) if running == index => FRAMES.with(Frames::walk)?,
        Some(_) => return None,
        // SAFETY: no rank is running, and the walk only reads.
        None => unsafe { ranks::visit(index, context::record_backtrace) }.then_some(())?,
    }
    Some(running::as_host(recorded_frames))
}

pub extern "C" fn record_and_abandon() -> ! {
    FRAMES.with(Frames::walk);
    // SAFETY: `ranks::visit` entered this stack.
    unsafe { context::abandon() }
}

impl Fault {
    fn new(info: &libc::siginfo_t, context: &libc::ucontext_t) -> Fault {
        // SAFETY: any bits are an address.
        let address = if info.si_code > 0 { unsafe { info.si_addr() as usize } } else { 0 };
        let stack_pointer = context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize;
        let in_rank = running::on_rank_thread();
        let of_thread = in_rank.then(|| threads::overflowed_stack(stack_pointer, address)).flatten();
        let overflowed =
            (in_rank && of_thread.is_none()).then(ranks::guard_and_size).and_then(|(guard, size)| {
                let below_stack =
                    (guard.end.saturating_sub(LARGEST_FRAME)..guard.end).contains(&stack_pointer);
                (info.si_signo == libc::SIGSEGV && (guard.contains(&address) || below_stack)).then_some(size)
            });
        Fault {
            signal: info.si_signo,
            code: info.si_code,
            address,
            overflowed: overflowed.map(Overflow::Main).or(of_thread.flatten().map(Overflow::Thread)),
            rank: running::current().map(running::world_rank),
            buffer_of: memory::visited().map(running::world_rank),
            in_rank,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if let Some(Overflow::Thread(size)) = self.overflowed {
            return write!(
                out,
                "stack overflow in a thread: its stack is {} KiB; raise OMP_STACKSIZE or `ulimit -s`",
                size >> 10
            );
        }
        if let Some(Overflow::Main(size)) = self.overflowed {
            let size = units::exact_size(size as u64);
            return write!(
                out,
                "stack overflow: its stack is {size}; raise the `stack` option (--stack, -sim-stack)"
            );
        }
        out.write_str(match (self.signal, self.code) {
            (libc::SIGSEGV, _) => "segmentation fault (SIGSEGV)",
            (libc::SIGBUS, _) => "bus error (SIGBUS)",
            (libc::SIGILL, _) => "illegal instruction (SIGILL)",
            (libc::SIGFPE, 1) => "integer division by zero (SIGFPE)",
            (libc::SIGFPE, 3) => "floating-point division by zero (SIGFPE)",
            (libc::SIGFPE, 4) => "floating-point overflow (SIGFPE)",
            (libc::SIGFPE, 7) => "invalid floating-point operation (SIGFPE)",
            (libc::SIGFPE, _) => "arithmetic exception (SIGFPE)",
            (libc::SIGABRT, _) => "aborted (SIGABRT)",
            (signal, _) => {
                // SAFETY: the text is terminated, and used at once.
                let meaning = unsafe { std::ffi::CStr::from_ptr(libc::strsignal(signal)) }.to_string_lossy();
                return write!(out, "killed by signal {signal} ({meaning}), for which it has no handler");
            }
        })?;
        if matches!(self.signal, libc::SIGSEGV | libc::SIGBUS) && (1..libc::SI_KERNEL).contains(&self.code) {
            write!(out, " at address {:#x}", self.address)?;
        }
        self.buffer_of
            .map_or(Ok(()), |rank| write!(out, ", in a buffer that rank {rank} gave to an MPI call"))
    }
}
