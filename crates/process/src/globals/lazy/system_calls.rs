//! Traps a rank's system calls, since the kernel would fail one that reaches a closed page.
//!
//! This is Linux's syscall user dispatch. While a byte says so, a call from anywhere but [`gate`] raises SIGSYS.

use std::arch::naked_asm;
use std::ffi::{c_int, c_long, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::time::Duration;

use throng_base::wall;

use crate::peek::peek;
use crate::{crash, sharing, system};

const PR_SET_SYSCALL_USER_DISPATCH: c_int = 59;
const PR_SYS_DISPATCH_ON: usize = 1;
const SYS_USER_DISPATCH: c_int = 2;
const SA_RESTORER: u64 = 0x0400_0000;
/// The signals that must stay deliverable, as a kernel's mask.
const NEEDED: u64 = 1 << (libc::SIGSYS - 1) | 1 << (libc::SIGSEGV - 1);
const ARGUMENTS: [c_int; 4] = [libc::REG_RDI, libc::REG_RSI, libc::REG_RDX, libc::REG_R10];
const SYSCALL_BYTES: i64 = 2;

/// The kernel reads it: 1 traps.
static SELECTOR: AtomicU8 = AtomicU8::new(0);
/// What the selector is while a rank runs.
static IN_RANKS: AtomicU8 = AtomicU8::new(0);
static TRAPS: AtomicU32 = AtomicU32::new(0);
static TRAP_NANOS: AtomicU32 = AtomicU32::new(0);

#[inline(always)]
pub fn rank_runs() {
    SELECTOR.store(IN_RANKS.load(Relaxed), Relaxed);
}

#[inline(always)]
pub fn rank_stops() {
    SELECTOR.store(0, Relaxed);
}

/// From the next rank that runs.
pub fn start_trapping() {
    IN_RANKS.store(1, Relaxed);
}

pub fn stop_trapping() {
    IN_RANKS.store(0, Relaxed);
    SELECTOR.store(0, Relaxed);
}

/// For calls of Throng's own that reach no closed page.
pub fn untrapped<R>(work: impl FnOnce() -> R) -> R {
    let before = SELECTOR.swap(0, Relaxed);
    let result = work();
    SELECTOR.store(before & IN_RANKS.load(Relaxed), Relaxed);
    result
}

/// How many have been trapped since the last call.
pub fn take_count() -> u32 {
    let count = TRAPS.load(Relaxed);
    TRAPS.store(0, Relaxed);
    count
}

/// What a signal and the return from it take on this host.
pub fn trap_time() -> Duration {
    Duration::from_nanos(TRAP_NANOS.load(Relaxed).into())
}

const SIGNAL_RETURN: usize = 0;
const PASSAGE: usize = 16;
const GATE_BYTES: usize = 48;

/// The code whose calls are never trapped. It has two entries.
#[unsafe(naked)]
extern "C" fn gate() {
    naked_asm!(
        // Debuggers and unwinders know a signal's frame by these very bytes.
        "2: .byte 0x48, 0xc7, 0xc0, 0x0f, 0, 0, 0",
        "syscall",
        ".fill {passage} - (. - 2b), 1, 0xcc",
        // Makes a trapped call, and goes on at rcx, which any call destroys. The red zone and the flags are kept.
        "lea rsp, [rsp - 128]",
        "push rcx",
        "syscall",
        "pop rcx",
        "lea rsp, [rsp + 128]",
        "jmp rcx",
        ".fill {bytes} - (. - 2b), 1, 0xcc",
        passage = const PASSAGE,
        bytes = const GATE_BYTES,
    )
}

fn entry(offset: usize) -> usize {
    gate as *const () as usize + offset
}

/// The kernel's `struct sigaction`.
#[derive(Default)]
#[repr(C)]
struct Action {
    handler: usize,
    flags: u64,
    restorer: usize,
    mask: u64,
}

fn exchange_action(signal: c_int, new: Option<&Action>) -> Action {
    let (mut old, new) = (Action::default(), new.map_or(std::ptr::null(), std::ptr::from_ref));
    // SAFETY: both have the kernel's layout, and a new one is this module's handler.
    unsafe { libc::syscall(libc::SYS_rt_sigaction, signal, new, &raw mut old, size_of::<u64>()) };
    old
}

/// Whether this thread's calls and faults can be trapped now. No rank is running.
pub fn can_trap() -> bool {
    let ours = on_call as *const () as usize;
    let is_ready = match exchange_action(libc::SIGSYS, None).handler {
        handler if handler == ours => TRAP_NANOS.load(Relaxed) != 0,
        libc::SIG_DFL => blocked_now() & NEEDED == 0 && set_up(ours),
        _ => false,
    };
    // Any handler makes a call as it returns. A profiler's, say, may have blocked every signal.
    let blocks = |signal| exchange_action(signal, None).mask & NEEDED != 0;
    is_ready
        && crash::is_handler(exchange_action(libc::SIGSEGV, None).handler)
        && blocked_now() & NEEDED == 0
        && !(1..=64).any(blocks)
}

fn blocked_now() -> u64 {
    let mut mask = 0u64;
    // SAFETY: only reads the mask, into a word.
    unsafe {
        libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_BLOCK, 0usize, &raw mut mask, size_of::<u64>())
    };
    mask
}

/// Also times a trap, which shows that the kernel or its emulator does what it agreed to.
fn set_up(handler: usize) -> bool {
    extern "C" fn before_fork() {
        super::open_all();
    }
    // By the time of its call, `fork` holds the allocators' locks. Their handlers came first, and so run after this.
    // SAFETY: only registers it.
    unsafe { libc::pthread_atfork(Some(before_fork), None, None) };
    let flags = (libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER) as u64 | SA_RESTORER;
    exchange_action(libc::SIGSYS, Some(&Action { handler, flags, restorer: entry(SIGNAL_RETURN), mask: 0 }));
    // SAFETY: the selector is static, and lets calls pass for now.
    let refused = unsafe {
        libc::prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, entry(0), GATE_BYTES, SELECTOR.as_ptr())
    };
    let timed = |selector| {
        let start = wall::now();
        SELECTOR.store(selector, Relaxed);
        // SAFETY: takes no arguments.
        unsafe { libc::syscall(libc::SYS_getppid) };
        SELECTOR.store(0, Relaxed);
        wall::now() - start
    };
    let [plain, trapped] = [0, 1].map(|selector| (0..8).map(|_| timed(selector)).min().unwrap_or_default());
    let works = refused == 0 && take_count() >= 8;
    TRAP_NANOS.store(if works { trapped.saturating_sub(plain).as_nanos().max(1) as u32 } else { 0 }, Relaxed);
    works
}

/// Which of a call's first four arguments are addresses, for calls that follow no others. They include all that an
/// allocator or one of Throng's signal handlers makes, where pages could not be opened safely.
fn addresses_of(number: c_long) -> Option<&'static [usize]> {
    use libc::*;
    #[allow(non_upper_case_globals, reason = "libc names them")]
    Some(match number {
        SYS_close | SYS_lseek | SYS_dup | SYS_dup2 | SYS_dup3 | SYS_fchdir | SYS_umask | SYS_fsync
        | SYS_brk | SYS_getpid | SYS_getppid | SYS_gettid | SYS_sched_yield | SYS_alarm | SYS_kill
        | SYS_tgkill | SYS_exit_group => &[],
        SYS_mmap | SYS_munmap | SYS_mremap | SYS_mprotect | SYS_madvise | SYS_getrandom | SYS_sysinfo => &[0],
        SYS_read | SYS_write | SYS_pread64 | SYS_pwrite64 | SYS_openat | SYS_fstat | SYS_clock_gettime
        | SYS_getrusage | SYS_writev => &[1],
        SYS_fcntl | SYS_sched_getaffinity => &[2],
        SYS_futex => &[0, 3],
        SYS_newfstatat | SYS_timer_create | SYS_rt_sigaction | SYS_rt_sigprocmask => &[1, 2],
        SYS_timer_settime | SYS_prlimit64 => &[2, 3],
        _ => return None,
    })
}

/// Whether a call can be made while pages are closed.
fn is_harmless(number: c_long, arguments: [usize; 4], is_private: impl Fn(usize) -> bool) -> bool {
    let word = |address: usize| peek(address as u64, 8).unwrap_or(0);
    let [first, second, third, _] = arguments;
    addresses_of(number).is_some_and(|places| !places.iter().any(|&place| is_private(arguments[place])))
        && match number {
            // The C library's last words about a damaged heap.
            libc::SYS_writev => {
                third <= 16 && !(0..third).any(|part| is_private(word(second + 16 * part) as usize))
            }
            libc::SYS_rt_sigprocmask => {
                second == 0 || first as c_int == libc::SIG_UNBLOCK || word(second) & NEEDED == 0
            }
            libc::SYS_rt_sigaction => {
                let mask = || word(second + std::mem::offset_of!(Action, mask));
                second == 0
                    || (![libc::SIGSYS, libc::SIGSEGV].contains(&(first as c_int)) && mask() & NEEDED == 0)
            }
            _ => true,
        }
}

extern "C" fn on_call(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes both.
    let (info, registers) = unsafe { (&*info, &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs) };
    if info.si_code != SYS_USER_DISPATCH {
        return crash::take_default_action(signal);
    }
    TRAPS.store(TRAPS.load(Relaxed).saturating_add(1), Relaxed);
    sharing::excuse(trap_time());
    let (number, next) = (registers[libc::REG_RAX as usize], registers[libc::REG_RIP as usize]);
    let arguments = ARGUMENTS.map(|register| registers[register as usize] as usize);
    let errno = system::errno();
    registers[libc::REG_RIP as usize] = if number == libc::SYS_rt_sigreturn {
        entry(SIGNAL_RETURN) as i64
    } else if !is_harmless(number, arguments, super::is_private) && super::open_all() {
        next - SYSCALL_BYTES
    } else {
        registers[libc::REG_RCX as usize] = next;
        entry(PASSAGE) as i64
    };
    system::set_errno(errno);
}
