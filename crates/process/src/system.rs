//! The kernel's services, called so that none of them comes back through an interposed symbol.

use std::ffi::{CStr, c_int};
use std::fmt::Display;
use std::io;
use std::ops::Range;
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

/// The first definition of a symbol in the process.
pub fn symbol(name: &CStr) -> Option<usize> {
    // SAFETY: the name is terminated.
    Some(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) } as usize).filter(|&address| address != 0)
}

pub fn errno_location() -> *mut c_int {
    // SAFETY: always valid to ask.
    unsafe { libc::__errno_location() }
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
    let _ = write_all(libc::STDERR_FILENO, format!("throng: {message}\n").as_bytes());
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

/// Runs `handler`, on the signal stack if there is one.
pub fn handle_signal(
    signal: c_int,
    flags: c_int,
    handler: extern "C" fn(c_int, *mut libc::siginfo_t, *mut libc::c_void),
) {
    // SAFETY: all zeros is a valid `sigaction`, and the handler has the type that SA_SIGINFO asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = flags | libc::SA_SIGINFO | libc::SA_ONSTACK;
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
        event.sigev_notify_thread_id = libc::gettid();
        libc::syscall(libc::SYS_timer_create, clock, &raw const event, &raw mut timer);
    }
    timer
}

/// Safe in a signal handler.
pub fn set_timer(timer: c_int, first: Duration, then: Duration) {
    let spec = |span: Duration| libc::timespec {
        tv_sec: span.as_secs() as i64,
        tv_nsec: span.subsec_nanos().into(),
    };
    let times = libc::itimerspec { it_value: spec(first), it_interval: spec(then) };
    // SAFETY: the kernel only reads `times`.
    unsafe { libc::syscall(libc::SYS_timer_settime, timer, 0, &raw const times, 0usize) };
}
