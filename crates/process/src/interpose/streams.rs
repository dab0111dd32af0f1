//! Every way in which a program writes to, closes or redirects its standard output and standard error.
//!
//! `stdout` and `stderr` are replaced by unbuffered streams that hand each write to [`crate::output`].
//! They hold no bytes, so a switch has nothing to do about them and a crash loses nothing.

use std::ffi::{c_char, c_int, c_void};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, OwnedFd};
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use libc::FILE;

use super::{input, or_minus_one};
use crate::output::{self, Redirect, Stream};
use crate::switch::running::{self, on_rank_thread};
use crate::{Error, system};

const BOTH: [Stream; 2] = [Stream::Out, Stream::Err];

static FILES: [AtomicPtr<FILE>; 2] = [const { AtomicPtr::new(null_mut()) }; 2];

#[repr(C)]
struct CookieFunctions {
    read: usize,
    write: unsafe extern "C" fn(usize, *const c_void, usize) -> isize,
    seek: usize,
    close: usize,
}

unsafe extern "C" {
    static mut stdout: *mut FILE;
    static mut stderr: *mut FILE;
    fn fopencookie(cookie: usize, mode: *const c_char, functions: CookieFunctions) -> *mut FILE;
}

pub(crate) fn set_up() -> Result<(), Error> {
    unsafe extern "C" fn take(stream: usize, bytes: *const c_void, len: usize) -> isize {
        // SAFETY: the C library passes that many bytes.
        unsafe { write_stream(BOTH[stream], bytes, len) }.max(0)
    }
    for (stream, variable) in BOTH.into_iter().zip([&raw mut stdout, &raw mut stderr]) {
        let functions = CookieFunctions { read: 0, write: take, seek: 0, close: 0 };
        // SAFETY: the new stream is never closed, and glibc lets these variables be assigned.
        unsafe {
            let file = fopencookie(stream as usize, c"w".as_ptr(), functions);
            if file.is_null() {
                return Err(Error::system("replace the standard streams")(io::Error::last_os_error()));
            }
            setvbuf::real(file, null_mut(), libc::_IONBF, 0);
            (*file.cast::<input::File>()).fd = stream.fd();
            libc::fflush(variable.replace(file));
            FILES[stream as usize].store(file, Relaxed);
        }
    }
    Ok(())
}

pub(super) fn standard_output() -> *mut FILE {
    // SAFETY: reads the pointer, as any C program does.
    unsafe { stdout }
}

pub(super) fn stream_of(file: *mut FILE) -> Option<Stream> {
    BOTH.into_iter().find(|&stream| !file.is_null() && FILES[stream as usize].load(Relaxed) == file)
}

/// A standard descriptor as the running rank sees it. The child of `vfork` must see the real one.
fn is_virtual(fd: c_int) -> bool {
    Stream::of(fd).is_some() && on_rank_thread() && !running::in_child_process()
}

fn is_served(fd: c_int) -> bool {
    Stream::of(fd).is_some() && running::callers_rank().is_some()
}

fn standard(fd: c_int) -> Stream {
    BOTH[fd as usize - 1]
}

unsafe fn write_stream(stream: Stream, bytes: *const c_void, len: usize) -> isize {
    // SAFETY: the caller passes that many bytes.
    let bytes = if len == 0 { &[] } else { unsafe { std::slice::from_raw_parts(bytes.cast(), len) } };
    let errno = io::Error::last_os_error().raw_os_error().unwrap_or(0);
    or_minus_one(output::write(stream, bytes).map(|()| {
        system::set_errno(errno);
        len as isize
    }))
}

fn copy_of(fd: c_int) -> io::Result<c_int> {
    // SAFETY: no memory is involved.
    system::checked(unsafe { libc::fcntl(fd, libc::F_DUPFD, 3) })
}

/// A new descriptor for wherever the running rank's stream goes.
pub(super) fn duplicate(stream: Stream) -> io::Result<c_int> {
    let copy = output::with_redirect(stream, |redirect| match redirect {
        None => copy_of(stream.fd()),
        Some(Redirect::Joined(other)) => copy_of(other.fd()),
        Some(Redirect::To(file)) => copy_of(file.as_raw_fd()),
        Some(Redirect::Discarded) => std::fs::File::create("/dev/null").map(IntoRawFd::into_raw_fd),
        Some(Redirect::Closed) => Err(io::Error::from_raw_os_error(libc::EBADF)),
    });
    copy.unwrap_or_else(|| copy_of(stream.fd()))
}

/// Sends the running rank's stream to `fd`, which this takes over.
fn redirect(stream: Stream, fd: c_int) {
    // SAFETY: the callers have just made the descriptor.
    let file = unsafe { OwnedFd::from_raw_fd(fd) };
    let identity = |fd| system::file_status(fd).map(|status| (status.st_dev, status.st_ino));
    let is_null = |status: libc::stat| {
        status.st_mode & libc::S_IFMT == libc::S_IFCHR && status.st_rdev == libc::makedev(1, 3)
    };
    let redirect = match [stream].into_iter().chain(BOTH).find(|real| identity(real.fd()) == identity(fd)) {
        Some(real) => (real != stream).then_some(Redirect::Joined(real)),
        None if system::file_status(fd).is_some_and(is_null) => Some(Redirect::Discarded),
        None => Some(Redirect::To(file)),
    };
    output::redirect(stream, redirect);
}

fn copy_onto(from: c_int, to: c_int, real: impl Fn(c_int) -> c_int) -> c_int {
    let copy = if is_virtual(from) { duplicate(standard(from)) } else { copy_of(from) };
    or_minus_one(copy.and_then(|copy| {
        if is_virtual(to) {
            redirect(standard(to), copy);
            return Ok(to);
        }
        if copy == to {
            return Ok(to);
        }
        // SAFETY: made above.
        let copy = unsafe { OwnedFd::from_raw_fd(copy) };
        system::checked(real(copy.as_raw_fd()))
    }))
}

unsafe fn reopen(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE {
    // SAFETY: the caller passes terminated strings.
    let reopened = unsafe {
        match stream_of(file) {
            _ if path.is_null() => Ok(()),
            None => input::reopen(path),
            Some(stream) => match libc::fopen(path, mode) {
                opened if opened.is_null() => Err(io::Error::last_os_error()),
                opened => {
                    let copy = copy_of(libc::fileno(opened));
                    fclose::real(opened);
                    copy.map(|fd| redirect(stream, fd))
                }
            },
        }
    };
    if or_minus_one(reopened.map(|()| 0)) == 0 { file } else { null_mut() }
}

fn is_standard(file: *mut FILE) -> bool {
    (on_rank_thread() && stream_of(file).is_some()) || input::is_private(file)
}

fn mode_for(buffer: *mut c_char) -> c_int {
    if buffer.is_null() { libc::_IONBF } else { libc::_IOFBF }
}

interpose! {
    fn write(fd: c_int, bytes: *const c_void, len: usize) -> isize, if is_served(fd) => { write_stream(standard(fd), bytes, len) }

    fn writev(fd: c_int, parts: *const libc::iovec, count: c_int) -> isize, if is_served(fd) && count > 0 => {
        let mut parts = std::slice::from_raw_parts(parts, count as usize).iter();
        parts.try_fold(0, |total, part| Some(write(fd, part.iov_base, part.iov_len)).filter(|&len| len >= 0).map(|len| total + len)).unwrap_or(-1)
    }

    fn close(fd: c_int) -> c_int, if is_virtual(fd) || (fd == libc::STDIN_FILENO && is_virtual(libc::STDOUT_FILENO)) => {
        Stream::of(fd).inspect(|&stream| output::redirect(stream, Some(Redirect::Closed)));
        0
    }

    fn dup(fd: c_int) -> c_int, if is_virtual(fd) => { or_minus_one(duplicate(standard(fd))) }

    fn dup2(from: c_int, to: c_int) -> c_int, if is_virtual(from) || is_virtual(to) => {
        copy_onto(from, to, |from| dup2::real(from, to))
    }

    fn dup3(from: c_int, to: c_int, flags: c_int) -> c_int, if is_virtual(from) || is_virtual(to) => {
        copy_onto(from, to, |from| dup3::real(from, to, flags))
    }

    fn fclose(file: *mut FILE) -> c_int, if is_standard(file) => {
        match stream_of(file) {
            Some(stream) => output::redirect(stream, Some(Redirect::Closed)),
            None => input::replace(None),
        }
        0
    }

    fn freopen(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE, if is_standard(file) => { reopen(path, mode, file) }

    fn freopen64(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE, if is_standard(file) => { reopen(path, mode, file) }

    /// A rank's own buffer is declined: it would not be there when another rank flushes every stream.
    fn setvbuf(file: *mut FILE, buffer: *mut c_char, mode: c_int, len: usize) -> c_int, if on_rank_thread() || stream_of(file).is_some() => {
        if stream_of(file).is_some() { 0 } else { setvbuf::real(file, null_mut(), mode, len) }
    }

    fn setbuf(file: *mut FILE, buffer: *mut c_char), if on_rank_thread() => { setvbuf(file, buffer, mode_for(buffer), 0); }

    fn setbuffer(file: *mut FILE, buffer: *mut c_char, len: usize), if on_rank_thread() => { setvbuf(file, buffer, mode_for(buffer), len); }

    fn setlinebuf(file: *mut FILE), if on_rank_thread() => { setvbuf(file, null_mut(), libc::_IOLBF, 0); }

    /// `std::ios_base::sync_with_stdio`. Unsynchronised streams would share one buffer among all ranks.
    fn _ZNSt8ios_base15sync_with_stdioEb(wanted: bool) -> bool, if on_rank_thread() => { true }
}
