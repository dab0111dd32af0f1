//! Interrupts a rank that runs on and on without a call, so that a spin on memory cannot hold the core.
//!
//! The handler runs on the rank's own stack. So it may suspend: the signal's frame, with all the registers,
//! is saved with the rank's other frames, and the return from the handler restores them.
//!
//! The usual timer counts the thread's processor time, so it does not break off a system call that waits. The
//! kernel serves it only every few milliseconds. Where ranks do spin, a timer on the wall clock ticks sooner.

use std::ffi::{c_int, c_void};
use std::time::Duration;

use super::paused::Paused;
use super::{ranks, running};
use crate::instance_cell::InstanceCell;
use crate::{loader, system, threads};

pub const TICK: Duration = Duration::from_millis(10);
const SOONEST: Duration = Duration::from_micros(40);
/// glibc's `pthread_spin_lock` is no longer than this.
const SPIN_LOCK_BYTES: usize = 48;

#[derive(Clone, Copy)]
struct Timers {
    hook: fn(Paused),
    hasty: c_int,
    /// How long the hasty timer has run since it was last asked for.
    hastened_for: Duration,
    spin_lock: usize,
}

static TIMERS: InstanceCell<Option<Timers>> = InstanceCell::new(None);

/// Debuggers let this one pass, and programs hardly use it.
fn signal() -> c_int {
    libc::SIGURG
}

/// From now on, calls `hook` whenever a tick finds a rank in the program's own code. There it holds none of the C
/// library's locks, so the hook may allocate, and suspend.
pub fn start(hook: fn(Paused)) {
    // Its first use takes the linker's lock, which a tick may find held.
    super::paused::libraries();
    // A program with an allocator of its own may be inside it.
    if system::symbol(c"malloc").is_some_and(loader::is_private) {
        return;
    }
    // SAFETY: all zeros is a valid `sigaction`, and the handler has the type that SA_SIGINFO asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_tick as *const () as usize;
        // Other ranks run before the handler returns, so it must not leave its signal blocked.
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_NODEFER;
        libc::sigaction(signal(), &raw const action, std::ptr::null_mut());
    }
    let hasty = system::create_timer(libc::CLOCK_MONOTONIC, signal());
    let spin_lock = system::symbol(c"pthread_spin_lock").unwrap_or(0);
    TIMERS.set(Some(Timers { hook, hasty, hastened_for: 2 * TICK, spin_lock }));
    system::set_timer(system::create_timer(libc::CLOCK_THREAD_CPUTIME_ID, signal()), TICK, TICK);
}

/// A rank may spin soon. Ticks come at once, and then ever more rarely.
pub fn hasten() {
    TIMERS.with(|timers| {
        if let Some(timers) = timers {
            timers.hastened_for = Duration::ZERO;
            timers.arm();
        }
    });
}

/// Asks for one tick well before the usual one.
pub fn tick_soon() {
    TIMERS.with(|timers| {
        if let Some(timers) = timers.as_mut().filter(|timers| timers.hastened_for >= 2 * TICK) {
            system::set_timer(timers.hasty, TICK / 16, Duration::ZERO);
        }
    });
}

impl Timers {
    fn arm(&mut self) {
        let delay = SOONEST.max(self.hastened_for / 8);
        if delay < TICK / 4 {
            self.hastened_for += delay;
            system::set_timer(self.hasty, delay, Duration::ZERO);
        }
    }
}

/// Whether something outside the simulation may yet change a rank's memory: a signal's handler, or a debugger.
pub fn may_be_interrupted() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let tracer = status.lines().find_map(|line| line.strip_prefix("TracerPid:"));
    threads::signals::any_may_come() || tracer.is_some_and(|tracer| tracer.trim() != "0")
}

extern "C" fn on_tick(_: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    if threads::is_scheduled() {
        return threads::preempt::on_tick(0, info, context);
    }
    // SAFETY: the kernel passes both. A timer's id is the first field after the common three and padding.
    let (timer, context) =
        unsafe { (*info.cast::<c_int>().add(4), &mut *context.cast::<libc::ucontext_t>()) };
    let rearm = |timers: &mut Option<Timers>| {
        timers.as_mut().filter(|timers| timers.hasty == timer).map(Timers::arm);
        *timers
    };
    let Some(Timers { hook, spin_lock, .. }) = TIMERS.try_with(rearm).flatten() else { return };
    let code = context.uc_mcontext.gregs[libc::REG_RIP as usize] as usize;
    let is_program = || loader::is_private(code) || (spin_lock..spin_lock + SPIN_LOCK_BYTES).contains(&code);
    if running::on_rank_thread() && is_program() && ranks::on_own_stack() {
        let errno = std::io::Error::last_os_error().raw_os_error().unwrap_or(0);
        hook(Paused::Interrupted(context));
        system::set_errno(errno);
    }
}
