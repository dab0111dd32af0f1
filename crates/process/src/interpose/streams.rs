//! Every way in which a program writes to, closes or redirects its standard output and standard error.
//!
//! `stdout` and `stderr` are replaced by unbuffered streams that hand each write to [`crate::output`].
//! They hold no bytes, so a switch has nothing to do about them and a crash loses nothing.

use std::ffi::{c_char, c_int, c_void};
use std::io;
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use libc::FILE;

use super::binding::Table;
use super::{fail, files, input, or_minus_one};
use crate::descriptors::{self, standard};
use crate::output::{self, Redirect, Stream};
use crate::switch::running::{self, on_rank_thread};
use crate::{Error, system};

const BOTH: [Stream; 2] = [Stream::Out, Stream::Err];

static FILES: [AtomicPtr<FILE>; 2] = [const { AtomicPtr::new(null_mut()) }; 2];
/// The streams that those replace.
static ORIGINALS: [AtomicPtr<FILE>; 2] = [const { AtomicPtr::new(null_mut()) }; 2];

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
    fn __vasprintf_chk(
        text: &mut *mut c_char,
        level: c_int,
        format: *const c_char,
        arguments: usize,
    ) -> c_int;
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
            libc::fflush(*variable);
            ORIGINALS[stream as usize].store(variable.replace(file), Relaxed);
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

/// The stream that stands for descriptor 1 or 2.
pub(super) fn for_descriptor(fd: c_int) -> Option<*mut FILE> {
    Stream::of(fd).map(|stream| FILES[stream as usize].load(Relaxed))
}

/// If this is the address of a stream that was replaced, the address of its replacement.
pub(crate) fn replacement_of(address: usize) -> Option<usize> {
    let position =
        ORIGINALS.iter().position(|original| address != 0 && original.load(Relaxed) as usize == address)?;
    Some(FILES[position].load(Relaxed) as usize)
}

/// A descriptor that is not the same for every rank. The child of `vfork` must see the real one.
fn is_virtual(fd: c_int) -> bool {
    on_rank_thread()
        && (is_standard_descriptor(fd) || descriptors::is_held(fd))
        && !running::in_child_process()
}

fn is_standard_descriptor(fd: c_int) -> bool {
    (0..3).contains(&fd)
}

fn is_served(fd: c_int) -> bool {
    Stream::of(fd).is_some() && running::callers_rank().is_some()
}

fn stream_for(fd: c_int) -> Stream {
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

pub(super) fn copy_of(fd: c_int) -> io::Result<c_int> {
    // SAFETY: no memory is involved.
    system::checked(unsafe { libc::fcntl(fd, libc::F_DUPFD, 3) })
        .inspect_err(|_| descriptors::name_exhaustion())
}

/// The kernel's descriptor for wherever one of the running rank's leads.
fn resolve(fd: c_int) -> c_int {
    if !is_standard_descriptor(fd) {
        let is_anothers = descriptors::is_held(fd) && descriptors::if_any(|own| own.holds(fd)) != Some(true);
        return if is_anothers { -1 } else { fd };
    }
    let (file, is_closed) =
        descriptors::if_any(|own| (own.standard.file(fd), own.standard.is_closed[fd as usize]))
            .unwrap_or_default();
    match (file, Stream::of(fd).and_then(output::redirection)) {
        _ if is_closed => -1,
        (Some(file), _) => file,
        (_, Some(Redirect::Joined(other))) => standard::original(other.fd()),
        (_, Some(_)) => standard::nothing(),
        _ if input::is_at_end(fd) => standard::nothing(),
        _ => standard::original(fd),
    }
}

/// A new descriptor for the running rank, which `copy` makes from the kernel's.
pub(super) fn copy_from(fd: c_int, copy: impl FnOnce(c_int) -> c_int) -> c_int {
    let source = resolve(fd);
    let new = copy(source);
    // A copy of a pipe, say, is no more counted among the rank's files than the pipe is.
    let is_counted = descriptors::is_held(source) || is_standard_descriptor(fd) || new < 0;
    if is_counted { files::adopt(new, Some(source)) } else { take_lowest(new) }
}

fn take_lowest(new: c_int) -> c_int {
    let lowest =
        descriptors::if_any(|own| own.standard.is_closed.iter().position(|&is_closed| is_closed)).flatten();
    lowest.map_or(new, |lowest| redirect(lowest as c_int, new, None))
}

/// Sends one of the running rank's standard descriptors to `file`, which this takes over. Returns `fd`.
pub(super) fn redirect(fd: c_int, file: c_int, copy_of: Option<c_int>) -> c_int {
    let identity = |fd| system::file_status(fd).map(|status| (status.st_dev, status.st_ino));
    let leads_to = |stream: &Stream| identity(standard::original(stream.fd())) == identity(file);
    // Output that goes nowhere, or where the instance's goes, needs no descriptor.
    let redirect = Stream::of(fd).map(|stream| {
        let redirect = match [stream].into_iter().chain(BOTH).find(leads_to) {
            Some(real) => (real != stream).then_some(Redirect::Joined(real)),
            None if system::file_status(file).is_some_and(|status| system::is_null_device(&status)) => {
                Some(Redirect::Discarded)
            }
            None => Some(Redirect::File),
        };
        output::redirect(stream, redirect);
        redirect
    });
    if matches!(redirect, None | Some(Some(Redirect::File))) {
        descriptors::with(|own| own.redirect(fd, Some((file, copy_of))));
    } else {
        descriptors::if_any(|own| own.redirect(fd, None));
        // SAFETY: the descriptor was handed over.
        unsafe { close::real(file) };
    }
    if fd == libc::STDIN_FILENO {
        input::connect();
    }
    fd
}

fn close_standard(fd: c_int) {
    match Stream::of(fd) {
        Some(stream) => {
            output::redirect(stream, Some(Redirect::Closed));
            descriptors::with(|own| own.redirect(fd, None));
        }
        None => _ = copy_of(standard::nothing()).map(|nothing| redirect(fd, nothing, None)),
    }
    descriptors::with(|own| own.standard.is_closed[fd as usize] = true);
}

fn copy_onto(from: c_int, to: c_int, real: impl Fn(c_int) -> c_int) -> c_int {
    let source = resolve(from);
    // SAFETY: no memory is involved.
    let is_open = |fd| unsafe { libc::fcntl(fd, libc::F_GETFD) } >= 0;
    match to {
        _ if !is_open(source) || to < 0 || to as usize >= descriptors::limit() => fail(libc::EBADF),
        _ if from == to => to,
        0..3 => or_minus_one(copy_of(source).map(|copy| redirect(to, copy, Some(source)))),
        // It is a pipe, say, which was never counted among the rank's files.
        _ if is_open(to) && !descriptors::is_held(to) => real(source),
        _ => descriptors::with(|own| own.copy_onto(source, to, || real(source))),
    }
}

unsafe fn reopen(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE {
    // SAFETY: the caller passes terminated strings and an open stream.
    unsafe {
        if !is_standard(file) {
            // The stream keeps its descriptor's number, and goes back into the C library's list.
            let (fd, reopened) = (libc::fileno(file), freopen::real(path, mode, file));
            descriptors::with(
                |own| if reopened.is_null() { own.lose(fd, file) } else { own.keep_stream(file) },
            );
            return reopened;
        }
        if path.is_null() {
            return file;
        }
        let opened = libc::fopen(path, mode);
        let copy =
            if opened.is_null() { Err(io::Error::last_os_error()) } else { copy_of(libc::fileno(opened)) };
        if !opened.is_null() {
            fclose::real(opened);
        }
        let fd = stream_of(file).map_or(libc::STDIN_FILENO, Stream::fd);
        if fd == libc::STDIN_FILENO {
            input::forget_what_was_read();
        }
        if or_minus_one(copy.map(|copy| redirect(fd, copy, None))) < 0 { null_mut() } else { file }
    }
}

/// Whether the stream is on one of the running rank's files.
unsafe fn is_own(file: *mut FILE) -> bool {
    // SAFETY: the caller passes an open stream, or null.
    on_rank_thread() && unsafe { file.cast::<input::File>().as_ref() }.is_some_and(|file| is_virtual(file.fd))
}

unsafe fn close_own(stream: *mut FILE) -> c_int {
    // SAFETY: the caller passes an open stream.
    unsafe {
        let fd = (*stream.cast::<input::File>()).fd;
        let copy = is_standard_descriptor(fd).then(|| {
            let copy = copy_of(resolve(fd)).unwrap_or(-1);
            close_standard(fd);
            copy
        });
        (*stream.cast::<input::File>()).fd = descriptors::with(|own| {
            own.forget_stream(stream);
            copy.unwrap_or_else(|| if own.holds(fd) { own.disown(fd) } else { -1 })
        });
        fclose::real(stream)
    }
}

fn is_standard(file: *mut FILE) -> bool {
    (on_rank_thread() && stream_of(file).is_some()) || input::is_private(file)
}

fn mode_for(buffer: *mut c_char) -> c_int {
    if buffer.is_null() { libc::_IONBF } else { libc::_IOFBF }
}

interpose! {
    fn write(fd: c_int, bytes: *const c_void, len: usize) -> isize, if is_served(fd) => { write_stream(stream_for(fd), bytes, len) }

    fn writev(fd: c_int, parts: *const libc::iovec, count: c_int) -> isize, if is_served(fd) && count > 0 => {
        let mut parts = std::slice::from_raw_parts(parts, count as usize).iter();
        parts.try_fold(0, |total, part| Some(write(fd, part.iov_base, part.iov_len)).filter(|&len| len >= 0).map(|len| total + len)).unwrap_or(-1)
    }

    fn close(fd: c_int) -> c_int, if is_virtual(fd) => {
        match resolve(fd) {
            -1 => fail(libc::EBADF),
            _ if is_standard_descriptor(fd) => {
                close_standard(fd);
                0
            }
            _ => descriptors::with(|own| own.close(fd)),
        }
    }

    fn dup(fd: c_int) -> c_int, if on_rank_thread() => { copy_from(fd, |fd| dup::real(fd)) }

    fn dup2(from: c_int, to: c_int) -> c_int, if on_rank_thread() && !running::in_child_process() => {
        copy_onto(from, to, |from| dup2::real(from, to))
    }

    fn dup3(from: c_int, to: c_int, flags: c_int) -> c_int, if on_rank_thread() && from != to && !running::in_child_process() => {
        copy_onto(from, to, |from| dup3::real(from, to, flags))
    }

    // The standard streams serve every rank, and so stay open.
    fn fclose(file: *mut FILE) -> c_int, if is_standard(file) || is_own(file) => {
        match stream_of(file) {
            Some(stream) => close_standard(stream.fd()),
            None if input::is_private(file) => {
                input::forget_what_was_read();
                close_standard(libc::STDIN_FILENO);
            }
            None => return close_own(file),
        }
        0
    }

    fn freopen(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE, if is_standard(file) || is_own(file) => {
        reopen(path, mode, file)
    }

    fn freopen64(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE, if on_rank_thread() => { freopen(path, mode, file) }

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

// The C library would write these to the kernel's descriptor by itself.
rebind! {
    fn vdprintf(fd: c_int, format: *const c_char, arguments: usize) -> c_int, if is_served(fd) => { __vdprintf_chk(fd, 0, format, arguments) }

    fn __vdprintf_chk(fd: c_int, level: c_int, format: *const c_char, arguments: usize) -> c_int, if is_served(fd) => {
        let mut text = null_mut();
        let len = __vasprintf_chk(&mut text, level, format, arguments);
        if len < 0 {
            return len;
        }
        let written = write(fd, text.cast(), len as usize);
        libc::free(text.cast());
        written as c_int
    }

    fn perror(subject: *const c_char), if on_rank_thread() => {
        let has_subject = !subject.is_null() && *subject != 0;
        libc::fprintf(stderr, if has_subject { c"%s: %m\n" } else { c"%m\n" }.as_ptr(), subject);
    }
}

variadic! {
    dprintf(2, "rdx") => vdprintf;
    __dprintf_chk(3, "rcx") => __vdprintf_chk;
}

pub(super) const VARIADIC: Table =
    &[("dprintf", dprintf as *const ()), ("__dprintf_chk", __dprintf_chk as *const ())];
