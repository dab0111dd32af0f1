//! The kernel's services, called so that none of them comes back through an interposed symbol.

use std::ffi::{CStr, c_int, c_long, c_void};
use std::fmt::Display;
use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub const PAGE: usize = 4096;
pub const HUGE_PAGE: usize = 2 << 20;
pub const READ_WRITE: c_int = libc::PROT_READ | libc::PROT_WRITE;

/// Fresh zero pages that cost nothing until touched. They are never unmapped.
pub fn map(len: usize, protection: c_int) -> io::Result<usize> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: the kernel chooses a free address.
    mapped(unsafe { libc::mmap(std::ptr::null_mut(), len, protection, flags, -1, 0) })
}

/// Like [`map`], for memory that will be filled densely.
pub fn map_huge(len: usize) -> io::Result<usize> {
    let start = map(len + HUGE_PAGE, READ_WRITE)?;
    // SAFETY: advice on our own mapping changes no contents.
    unsafe { libc::madvise(start as _, len + HUGE_PAGE, libc::MADV_HUGEPAGE) };
    Ok(start.next_multiple_of(HUGE_PAGE))
}

/// Interprets what `mmap` or `mremap` returned.
pub fn mapped(address: *mut libc::c_void) -> io::Result<usize> {
    if address == libc::MAP_FAILED { Err(io::Error::last_os_error()) } else { Ok(address as usize) }
}

/// Interprets the result of a call that gives -1 on failure.
pub fn checked(result: c_int) -> io::Result<c_int> {
    if result == -1 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub fn page_start(address: usize) -> usize {
    address & !(PAGE - 1)
}

/// The whole pages inside a range.
pub fn inner_pages(range: &Range<usize>) -> Range<usize> {
    range.start.next_multiple_of(PAGE)..page_start(range.end)
}

pub fn limit(resource: libc::__rlimit_resource_t) -> libc::rlimit {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: `limit` is writable.
    unsafe { libc::getrlimit(resource, &raw mut limit) };
    limit
}

/// How much writable memory may be mapped, touched or not, under `ulimit -v` and `ulimit -d`.
pub fn mappable_bytes() -> usize {
    limit(libc::RLIMIT_AS).rlim_cur.min(limit(libc::RLIMIT_DATA).rlim_cur) as usize
}

pub fn physical_bytes() -> usize {
    // SAFETY: no arguments to get wrong.
    unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) as usize * PAGE }
}

pub fn file_status(fd: c_int) -> Option<libc::stat> {
    // SAFETY: all zeros is a valid `stat`, and it is writable.
    unsafe {
        let mut status = std::mem::zeroed();
        (libc::fstat(fd, &raw mut status) == 0).then_some(status)
    }
}

pub fn is_null_device(status: &libc::stat) -> bool {
    status.st_mode & libc::S_IFMT == libc::S_IFCHR && status.st_rdev == libc::makedev(1, 3)
}

/// The instance's, whatever the running rank has done with its own.
pub fn standard_error() -> c_int {
    crate::descriptors::standard::original(libc::STDERR_FILENO)
}

fn timespec(span: Duration) -> libc::timespec {
    libc::timespec { tv_sec: span.as_secs() as i64, tv_nsec: span.subsec_nanos().into() }
}

/// In real time.
pub fn sleep(nanos: u64) {
    let mut left = timespec(Duration::from_nanos(nanos));
    // SAFETY: `left` is readable and writable.
    while unsafe { libc::syscall(libc::SYS_nanosleep, &raw const left, &raw mut left) } != 0
        && errno() == libc::EINTR
    {}
}

/// Starts a real thread that takes no signals but those it causes. Returns its `pthread_t`.
///
/// # Safety
/// `routine` may be called with `argument`, and `stack`, if given, is unused.
pub unsafe fn start_kernel_thread(
    stack: Option<Range<usize>>,
    routine: extern "C" fn(*mut c_void) -> *mut c_void,
    argument: *mut c_void,
) -> io::Result<usize> {
    type Create = unsafe extern "C" fn(
        &mut usize,
        &libc::pthread_attr_t,
        extern "C" fn(*mut c_void) -> *mut c_void,
        *mut c_void,
    ) -> c_int;
    // SAFETY: every structure is initialised by its own function before use. The first definition of the function
    // may be a sanitizer's, which must know of the thread.
    unsafe {
        let create = symbol(c"pthread_create").map(|create| std::mem::transmute::<usize, Create>(create));
        let (mut blocked, mut before, mut attributes, mut thread) = std::mem::zeroed();
        libc::sigfillset(&raw mut blocked);
        libc::sigdelset(&raw mut blocked, libc::SIGPIPE);
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const blocked, &raw mut before);
        libc::pthread_attr_init(&raw mut attributes);
        stack.map(|stack| libc::pthread_attr_setstack(&raw mut attributes, stack.start as _, stack.len()));
        let error = create.map_or(libc::ENOSYS, |create| create(&mut thread, &attributes, routine, argument));
        libc::pthread_attr_destroy(&raw mut attributes);
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const before, std::ptr::null_mut());
        if error == 0 { Ok(thread) } else { Err(io::Error::from_raw_os_error(error)) }
    }
}

/// The first definition of a symbol in the process.
pub fn symbol(name: &CStr) -> Option<usize> {
    // SAFETY: the name is terminated.
    Some(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) } as usize).filter(|&address| address != 0)
}

pub fn errno_location() -> *mut c_int {
    // SAFETY: always valid to ask.
    unsafe { libc::__errno_location() }
}

pub fn errno() -> c_int {
    // SAFETY: the calling thread's own errno.
    unsafe { *errno_location() }
}

pub fn set_errno(code: c_int) {
    // SAFETY: the calling thread's own errno.
    unsafe { *errno_location() = code };
}

/// Safe in a signal handler.
pub fn write_all(fd: c_int, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        // SAFETY: the bytes are readable.
        match checked(unsafe { libc::syscall(libc::SYS_write, fd, bytes.as_ptr(), bytes.len()) } as c_int) {
            Ok(written) => bytes = &bytes[written as usize..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                let mut wanted = libc::pollfd { fd, events: libc::POLLOUT, revents: 0 };
                // SAFETY: one valid entry.
                unsafe { libc::syscall(libc::SYS_poll, &raw mut wanted, 1, -1) };
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Says something in Throng's own voice, whichever rank is running.
pub fn say(message: impl Display) {
    let _ = write_all(standard_error(), format!("throng: {message}\n").as_bytes());
}

/// Ends the whole instance at once. Safe in a signal handler.
pub fn exit_now(status: c_int) -> ! {
    loop {
        // SAFETY: no memory is involved.
        unsafe { libc::syscall(libc::SYS_exit_group, status) };
    }
}

/// Ends the instance where no error can be returned, such as in the middle of a switch.
#[cold]
pub fn die(message: impl Display) -> ! {
    crate::output::flush_in_emergency();
    say(message);
    exit_now(throng_base::exit::FAILURE)
}

/// Ends the instance from a signal handler, even if its output is blocked.
pub fn exit_from_handler(message: &str, status: c_int) -> ! {
    static STATUS: AtomicI32 = AtomicI32::new(0);
    extern "C" fn give_up(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
        exit_now(STATUS.load(Relaxed));
    }
    STATUS.store(status, Relaxed);
    handle_signal(libc::SIGALRM, libc::SA_ONSTACK | libc::SA_NODEFER, give_up);
    // SAFETY: no memory is involved but the set, for which all zeros is empty.
    unsafe {
        libc::pthread_sigmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
        libc::alarm(1);
    }
    for part in ["throng: ", message, "\n"] {
        let _ = write_all(standard_error(), part.as_bytes());
    }
    crate::output::flush_in_emergency();
    exit_now(status)
}

pub type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

pub fn handle_signal(signal: c_int, flags: c_int, handler: Handler) {
    // SAFETY: all zeros is a valid `sigaction`, and the handler has the type that SA_SIGINFO asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = flags | libc::SA_SIGINFO;
        libc::sigaction(signal, &raw const action, std::ptr::null_mut());
    }
}

/// A timer that sends `signal` to the calling thread. -1 if there is none to be had.
pub fn create_timer(clock: libc::clockid_t, signal: c_int) -> c_int {
    let mut timer: c_int = -1;
    // SAFETY: all zeros is a valid `sigevent`, and the kernel writes its `int` id to `timer`.
    unsafe {
        let mut event: libc::sigevent = std::mem::zeroed();
        (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, signal);
        event.sigev_notify_thread_id = libc::syscall(libc::SYS_gettid) as c_int;
        libc::syscall(libc::SYS_timer_create, clock, &raw const event, &raw mut timer);
    }
    timer
}

/// Safe in a signal handler.
pub fn set_timer(timer: c_int, first: Duration, then: Duration) {
    let times = libc::itimerspec { it_value: timespec(first), it_interval: timespec(then) };
    // SAFETY: the kernel only reads `times`.
    unsafe { libc::syscall(libc::SYS_timer_settime, timer, 0, &raw const times, 0usize) };
}

pub fn cutoff_signal() -> c_int {
    libc::SIGRTMAX() - 1
}

pub fn preemption_signal() -> c_int {
    libc::SIGRTMAX() - 3
}

/// Throng's timers use these, so one from outside cannot be passed on to the ranks.
pub fn is_own_signal(signal: c_int) -> bool {
    signal == libc::SIGURG || (libc::SIGRTMAX() - 4..libc::SIGRTMAX()).contains(&signal)
}

const SYSCALL_INSTRUCTION: [u8; 2] = [0x0f, 0x05];

/// The number of the system call that a signal found waiting, and that will be made again after it.
pub fn blocking_call(context: &libc::mcontext_t) -> Option<c_long> {
    use libc::*;
    let transfers =
        [SYS_read, SYS_readv, SYS_recvfrom, SYS_recvmsg, SYS_write, SYS_writev, SYS_sendto, SYS_sendmsg];
    let waits = [
        SYS_accept,
        SYS_accept4,
        SYS_connect,
        SYS_openat,
        SYS_futex,
        SYS_wait4,
        SYS_waitid,
        SYS_flock,
        SYS_fcntl,
    ];
    let (number, code) = (context.gregs[REG_RAX as usize], context.gregs[REG_RIP as usize] as *const u8);
    // SAFETY: the instruction is mapped, and one with this first byte has a second.
    let is_call = || unsafe { *code == SYSCALL_INSTRUCTION[0] && *code.add(1) == SYSCALL_INSTRUCTION[1] };
    ((transfers.contains(&number) || waits.contains(&number)) && is_call()).then_some(number)
}

/// Whether a signal has just ended a system call that is not made again.
pub fn was_interrupted(context: &libc::mcontext_t) -> bool {
    // The instruction leaves its return address in `rcx`.
    let register = |name: c_int| context.gregs[name as usize];
    register(libc::REG_RAX) == -i64::from(libc::EINTR) && register(libc::REG_RCX) == register(libc::REG_RIP)
}

/// A timer in real time whose signal goes to the instance's thread.
pub struct Ticker(AtomicI32);

impl Ticker {
    pub const fn new() -> Ticker {
        Ticker(AtomicI32::new(-1))
    }

    pub fn exists(&self) -> bool {
        self.0.load(Relaxed) >= 0
    }

    pub fn create(&self, signal: c_int, flags: c_int, handler: Handler) {
        // The handler may not return, so it must not leave its signal blocked.
        handle_signal(signal, flags | libc::SA_RESTART | libc::SA_NODEFER, handler);
        self.0.store(create_timer(libc::CLOCK_MONOTONIC, signal), Relaxed);
    }

    /// Zeros stop it. Safe in a signal handler.
    pub fn set(&self, first: Duration, then: Duration) {
        set_timer(self.0.load(Relaxed), first, then);
    }
}
