//! Standard input, which is rank 0's. The other ranks are at its end.
//!
//! The `FILE` behind `stdin` is swapped with the globals. It starts on /dev/null, and rank 0 changes its own.

use std::ffi::{c_char, c_int, c_void};
use std::os::fd::IntoRawFd;

use super::streams;
use crate::instance_cell::InstanceCell;
use crate::switch::running::{self, on_rank_thread};
use crate::{Error, system};

/// glibc's `FILE`, whose layout is part of its ABI.
#[repr(C)]
pub(crate) struct File {
    before: [usize; 14],
    pub fd: c_int,
    after: [c_int; 25],
}

unsafe extern "C" {
    static stdin: *mut File;
    fn __fpurge(stream: *mut File);
}

/// The stream, if it is private, and the descriptor of /dev/null.
static PRIVATE: InstanceCell<Option<(*mut File, c_int)>> = InstanceCell::new(None);

pub(crate) fn reads_standard_input(symbol: &[u8]) -> bool {
    let plain = [&b"__isoc99_"[..], b"__isoc23_"]
        .iter()
        .find_map(|prefix| symbol.strip_prefix(*prefix))
        .unwrap_or(symbol);
    [&b"stdin"[..], b"scanf", b"vscanf", b"getchar", b"getchar_unlocked", b"gets", b"__gets_chk", b"_ZSt3cin"]
        .contains(&plain)
}

/// Returns the address of the stream, to be made private.
pub(crate) fn set_up() -> Result<usize, Error> {
    let nothing = std::fs::File::open("/dev/null").map_err(Error::system("open /dev/null"))?.into_raw_fd();
    // SAFETY: nothing has read from the stream yet.
    unsafe {
        (*stdin).fd = nothing;
        PRIVATE.set(Some((stdin, nothing)));
        Ok(stdin as usize)
    }
}

/// Gives the running rank the real standard input.
pub(crate) fn connect() {
    replace(Some(libc::STDIN_FILENO));
}

pub(super) fn is_private(stream: *mut libc::FILE) -> bool {
    on_rank_thread() && PRIVATE.get().is_some_and(|(private, _)| private == stream.cast())
}

/// `freopen` and `fclose` would take the stream out of the C library's list, which all ranks share.
pub(super) fn replace(fd: Option<c_int>) {
    let Some((stream, nothing)) = PRIVATE.get() else { return };
    // SAFETY: the running rank's own copy of the stream, and a descriptor that only it has.
    unsafe {
        __fpurge(stream);
        libc::clearerr(stream.cast());
        let previous = std::mem::replace(&mut (*stream).fd, fd.unwrap_or(nothing));
        if previous != nothing && previous != libc::STDIN_FILENO {
            streams::close::real(previous);
        }
    }
}

pub(super) unsafe fn reopen(path: *const c_char) -> std::io::Result<()> {
    // SAFETY: the caller passes a terminated path.
    system::checked(unsafe { libc::open(path, libc::O_RDONLY) }).map(|fd| replace(Some(fd)))
}

interpose! {
    fn read(fd: c_int, into: *mut c_void, len: usize) -> isize,
        if fd == libc::STDIN_FILENO && on_rank_thread() && running::world_rank(running::index()) != 0 => { 0 }
}
