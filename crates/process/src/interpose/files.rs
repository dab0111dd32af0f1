//! Opening and locking files. What a rank opens is [its own](crate::descriptors).

use std::ffi::{c_char, c_int, c_void};

use libc::{FILE, mode_t};
use throng_base::Time;

use super::identity::with_real_path;
use super::{fail, input, streams};
use crate::descriptors::{self, name_exhaustion};
use crate::switch::running::on_rank_thread;
use crate::system;
use crate::threads::{self, NO_KEY, Woken};

/// Takes the result of a call that makes a descriptor, and gives the number that the rank is to see.
pub(super) fn adopt(fd: c_int, copy_of: Option<c_int>) -> c_int {
    if fd < 0 {
        name_exhaustion();
        return fd;
    }
    match descriptors::with(|own| own.standard.is_closed.iter().position(|&is_closed| is_closed)) {
        Some(lowest) => streams::redirect(lowest as c_int, fd, copy_of),
        None => descriptors::with(|own| own.adopt(fd, copy_of)),
    }
}

/// # Safety
/// The stream is null or was just opened, on a descriptor of its own.
unsafe fn adopt_stream(stream: *mut FILE) -> *mut FILE {
    // SAFETY: as the caller promised.
    unsafe {
        match stream.cast::<input::File>().as_mut() {
            None => name_exhaustion(),
            Some(file) => {
                file.fd = adopt(file.fd, None);
                descriptors::with(|own| own.keep_stream(stream));
            }
        }
    }
    stream
}

/// For descriptors that are not taken turns on.
fn checked(result: c_int) -> c_int {
    if result < 0 {
        name_exhaustion();
    }
    result
}

/// Waiting in the kernel would keep the rank that has the lock from running.
fn lock(fd: c_int, waits: bool, attempt: impl Fn() -> c_int) -> c_int {
    descriptors::pin(fd);
    loop {
        match attempt() {
            -1 if waits && [libc::EAGAIN, libc::EACCES].contains(&system::errno()) => {
                if threads::pause(NO_KEY, Time::NEVER) == Woken::Signal {
                    return fail(libc::EINTR);
                }
            }
            result => return result,
        }
    }
}

/// A record lock belongs to a process, and so would not keep ranks apart. One on the open file does.
unsafe fn lock_record(fd: c_int, command: c_int, record: *mut libc::flock) -> c_int {
    // SAFETY: the caller passes a lock's description.
    unsafe {
        let mut own = libc::flock { l_pid: 0, ..*record };
        let own = &raw mut own;
        if command == libc::F_GETLK {
            let result = fcntl::real(fd, libc::F_OFD_GETLK, own as usize);
            *record = *own;
            return result;
        }
        lock(fd, [libc::F_SETLKW, libc::F_OFD_SETLKW].contains(&command), || {
            fcntl::real(fd, libc::F_OFD_SETLK, own as usize)
        })
    }
}

rebind! {
    fn open | open64 | __open_2 | __open64_2(path: *const c_char, flags: c_int, mode: mode_t) -> c_int, if on_rank_thread() => {
        adopt(with_real_path(path, |path| open::real(path, flags, mode)), None)
    }

    fn openat | openat64 | __openat_2 | __openat64_2(folder: c_int, path: *const c_char, flags: c_int, mode: mode_t) -> c_int, if on_rank_thread() => {
        adopt(with_real_path(path, |path| openat::real(folder, path, flags, mode)), None)
    }

    fn creat | creat64(path: *const c_char, mode: mode_t) -> c_int, if on_rank_thread() => { adopt(creat::real(path, mode), None) }

    fn mkstemp | mkstemp64(pattern: *mut c_char) -> c_int, if on_rank_thread() => { adopt(mkstemp::real(pattern), None) }

    fn mkostemp | mkostemp64(pattern: *mut c_char, flags: c_int) -> c_int, if on_rank_thread() => { adopt(mkostemp::real(pattern, flags), None) }

    fn fopen | fopen64(path: *const c_char, mode: *const c_char) -> *mut FILE, if on_rank_thread() => {
        adopt_stream(with_real_path(path, |path| fopen::real(path, mode)))
    }

    fn tmpfile | tmpfile64() -> *mut FILE, if on_rank_thread() => { adopt_stream(tmpfile::real()) }

    fn fdopen(fd: c_int, mode: *const c_char) -> *mut FILE, if on_rank_thread() => {
        if let Some(stream) = streams::for_descriptor(fd) {
            return stream;
        }
        input::before_use(fd);
        let stream = fdopen::real(fd, mode);
        if !stream.is_null() && (fd == libc::STDIN_FILENO || descriptors::is_held(fd)) {
            descriptors::with(|own| own.keep_stream(stream));
        }
        stream
    }

    // The directory's stream closes its descriptor where Throng cannot see it.
    fn fdopendir(fd: c_int) -> *mut c_void, if on_rank_thread() && descriptors::is_held(fd) => {
        fdopendir::real(descriptors::with(|own| if own.holds(fd) { own.disown(fd) } else { -1 }))
    }

    fn fflush | fflush_unlocked(stream: *mut FILE) -> c_int, if stream.is_null() && on_rank_thread() => {
        let own = descriptors::if_any(|own| own.streams()).unwrap_or_default();
        own.into_iter().filter(|&stream| __fwriting(stream) != 0).fold(fflush::real(stream), |worst, stream| worst.min(fflush::real(stream)))
    }

    fn fcntl | fcntl64(fd: c_int, command: c_int, argument: usize) -> c_int, if on_rank_thread() => {
        match command {
            libc::F_GETLK | libc::F_SETLK | libc::F_SETLKW | libc::F_OFD_SETLK | libc::F_OFD_SETLKW => lock_record(fd, command, argument as _),
            libc::F_DUPFD | libc::F_DUPFD_CLOEXEC => streams::copy_from(fd, |fd| fcntl::real(fd, command, argument.max(3))),
            _ => fcntl::real(fd, command, argument),
        }
    }

    fn lockf | lockf64(fd: c_int, command: c_int, len: libc::off_t) -> c_int, if on_rank_thread() => {
        let kind = if command == libc::F_ULOCK { libc::F_UNLCK } else { libc::F_WRLCK };
        let mut record = libc::flock { l_type: kind as i16, l_whence: libc::SEEK_CUR as i16, l_start: 0, l_len: len, l_pid: 0 };
        match command {
            libc::F_LOCK => lock_record(fd, libc::F_SETLKW, &raw mut record),
            libc::F_TLOCK | libc::F_ULOCK => lock_record(fd, libc::F_SETLK, &raw mut record),
            libc::F_TEST if lock_record(fd, libc::F_GETLK, &raw mut record) < 0 => -1,
            libc::F_TEST => if record.l_type == libc::F_UNLCK as i16 { 0 } else { fail(libc::EACCES) },
            _ => fail(libc::EINVAL),
        }
    }

    fn flock(fd: c_int, operation: c_int) -> c_int, if on_rank_thread() => {
        lock(fd, operation & libc::LOCK_NB == 0, || flock::real(fd, operation | libc::LOCK_NB))
    }

    fn pipe(ends: *mut c_int) -> c_int, if on_rank_thread() => { checked(pipe::real(ends)) }

    fn pipe2(ends: *mut c_int, flags: c_int) -> c_int, if on_rank_thread() => { checked(pipe2::real(ends, flags)) }

    fn socket(domain: c_int, kind: c_int, protocol: c_int) -> c_int, if on_rank_thread() => { checked(socket::real(domain, kind, protocol)) }

    fn socketpair(domain: c_int, kind: c_int, protocol: c_int, ends: *mut c_int) -> c_int, if on_rank_thread() => {
        checked(socketpair::real(domain, kind, protocol, ends))
    }

    fn eventfd(value: std::ffi::c_uint, flags: c_int) -> c_int, if on_rank_thread() => { checked(eventfd::real(value, flags)) }

    fn readv(fd: c_int, parts: usize, count: c_int) -> isize, if on_rank_thread() => {
        if input::is_at_end(fd) { 0 } else { readv::real(fd, parts, count) }
    }

    fn __read_chk(fd: c_int, into: *mut c_void, len: usize, room: usize) -> isize, if len <= room => { input::read(fd, into, len) }

    fn fileno | fileno_unlocked(stream: *mut FILE) -> c_int, if input::is_private(stream) => { libc::STDIN_FILENO }
}

unsafe extern "C" {
    fn __fwriting(stream: *mut FILE) -> c_int;
}
