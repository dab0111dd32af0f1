//! Standard input, which is rank 0's. The other ranks are at its end, unless they send it elsewhere.
//!
//! The `FILE` behind `stdin` is swapped with the globals. It starts on /dev/null, and a rank changes its own.

use std::ffi::{c_int, c_void};

use super::binding::Notice;
use super::{polling, streams};
use crate::descriptors::standard;
use crate::instance_cell::InstanceCell;
use crate::switch::running::{self, on_rank_thread};
use crate::{output, threads};

/// glibc's `FILE`, whose layout is part of its ABI.
#[repr(C)]
pub(crate) struct File {
    before: [usize; 14],
    pub fd: c_int,
    after: [c_int; 25],
}

unsafe extern "C" {
    static stdin: *mut File;
    pub(crate) fn __fpurge(stream: *mut File);
}

/// The stream, if it is private.
static PRIVATE: InstanceCell<Option<*mut File>> = InstanceCell::new(None);

/// Without what the C library's headers add to a name.
fn plain(name: &str) -> &str {
    let name = ["__isoc99_", "__isoc23_", "__", "_IO_"]
        .iter()
        .find_map(|prefix| name.strip_prefix(prefix))
        .unwrap_or(name);
    name.trim_end_matches("_chk").trim_end_matches("_unlocked")
}

const READERS_OF_STDIN: [&str; 7] = ["scanf", "vscanf", "wscanf", "vwscanf", "getchar", "getwchar", "gets"];
const READERS_OF_STREAMS: [&str; 14] = [
    "fscanf", "vfscanf", "fwscanf", "vfwscanf", "getc", "fgetc", "getwc", "fgetwc", "fgets", "fgetws",
    "fread", "getline", "getdelim", "uflow",
];

pub(crate) fn reads_standard_input(symbol: &[u8]) -> bool {
    let streams = ["stdin", "_ZSt3cin", "_ZSt4wcin", "_ZNSt3__13cinE"];
    str::from_utf8(symbol)
        .is_ok_and(|name| streams.contains(&name) || READERS_OF_STDIN.contains(&plain(name)))
}

/// Returns the address of the stream, to be made private, the first time.
pub(crate) fn set_up() -> Option<usize> {
    // SAFETY: nothing has read from the stream yet.
    PRIVATE.get().is_none().then(|| unsafe {
        (*stdin).fd = standard::nothing();
        PRIVATE.set(Some(stdin));
        stdin as usize
    })
}

fn is_first_rank() -> bool {
    running::world_rank(running::index()) == 0
}

/// Has the running rank's stream read descriptor 0.
pub(crate) fn connect() {
    // SAFETY: the running rank's own copy of the stream.
    PRIVATE.get().into_iter().for_each(|stream| unsafe { (*stream).fd = libc::STDIN_FILENO });
}

pub(super) fn is_private(stream: *mut libc::FILE) -> bool {
    on_rank_thread() && PRIVATE.get() == Some(stream.cast())
}

pub(super) fn forget_what_was_read() {
    // SAFETY: the running rank's own copy of the stream.
    PRIVATE.get().into_iter().for_each(|stream| unsafe {
        __fpurge(stream);
        libc::clearerr(stream.cast());
    });
}

/// Whether this is the instance's standard input, and the running rank may not have it.
pub(super) fn is_at_end(fd: c_int) -> bool {
    fd == libc::STDIN_FILENO && !standard::is_replaced(fd) && !is_first_rank()
}

/// The rank is about to use a descriptor in a way that Throng will not see.
pub(super) fn before_use(fd: c_int) {
    if is_at_end(fd) {
        streams::redirect(fd, streams::copy_of(standard::nothing()).unwrap_or(-1), None);
    }
}

/// Whoever answers must have seen the question.
fn before_reading() {
    if on_rank_thread() && is_first_rank() {
        connect();
        output::show_prompt();
    }
}

pub(super) fn notice(name: &str) -> Option<Notice> {
    extern "C" fn from_stdin(_: &mut [usize; 4]) {
        before_reading();
    }
    extern "C" fn from_any_stream(arguments: &mut [usize; 4]) {
        // SAFETY: reads the pointer, as any C program does.
        if arguments.contains(&(unsafe { stdin } as usize)) {
            before_reading();
        }
    }
    match plain(name) {
        name if READERS_OF_STDIN.contains(&name) => Some(from_stdin),
        name if READERS_OF_STREAMS.contains(&name) => Some(from_any_stream),
        _ => None,
    }
}

interpose! {
    fn read(fd: c_int, into: *mut c_void, len: usize) -> isize, if (fd == libc::STDIN_FILENO || threads::active()) && on_rank_thread() => {
        if is_at_end(fd) {
            return 0;
        }
        if fd == libc::STDIN_FILENO {
            before_reading();
        }
        polling::until_readable(fd);
        read::real(fd, into, len)
    }
}
