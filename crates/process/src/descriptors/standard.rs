//! Descriptors 0 to 2. While a rank runs that has sent one to a file, the kernel's own is that file, so that every
//! route to it agrees. Throng writes to copies of the originals.

use std::ffi::c_int;
use std::io;
use std::os::fd::IntoRawFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32};

use super::Descriptors;
use crate::interpose::streams;
use crate::system;

/// Above the numbers that programs choose for themselves with `dup2`.
const OWN_NUMBERS: c_int = 300;

static ORIGINALS: [AtomicI32; 3] = [AtomicI32::new(0), AtomicI32::new(1), AtomicI32::new(2)];
static IS_REPLACED: [AtomicBool; 3] = [const { AtomicBool::new(false) }; 3];
static NOTHING: AtomicI32 = AtomicI32::new(-1);

#[derive(Default)]
pub struct Redirections {
    /// The rank's descriptor for each, which the program does not know.
    files: [Option<c_int>; 3],
    /// The next descriptor that the rank opens takes the first of these.
    pub is_closed: [bool; 3],
}

pub(super) fn set_up() -> io::Result<()> {
    let lowest = OWN_NUMBERS.min(super::limit() as c_int / 2);
    // SAFETY: no memory is involved.
    let copy = |fd| system::checked(unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, lowest) });
    let null = super::open_own(c"/dev/null", libc::O_RDWR)?.into_raw_fd();
    NOTHING.store(copy(null)?, Relaxed);
    // SAFETY: opened above.
    unsafe { streams::close::real(null) };
    for (fd, original) in (0..).zip(&ORIGINALS) {
        original.store(copy(fd).unwrap_or(fd), Relaxed);
    }
    Ok(())
}

/// What the instance was started with.
pub fn original(fd: c_int) -> c_int {
    ORIGINALS[fd as usize].load(Relaxed)
}

/// /dev/null.
pub fn nothing() -> c_int {
    NOTHING.load(Relaxed)
}

pub fn is_replaced(fd: c_int) -> bool {
    IS_REPLACED[fd as usize].load(Relaxed)
}

/// Lasts until [`restore`].
pub fn replace(fd: c_int, with: c_int) {
    IS_REPLACED[fd as usize].store(true, Relaxed);
    // SAFETY: the original is kept.
    unsafe { streams::dup2::real(with, fd) };
}

/// Safe in a signal handler.
pub fn restore() {
    for fd in (0..3).filter(|&fd| is_replaced(fd)) {
        replace(fd, original(fd));
        IS_REPLACED[fd as usize].store(false, Relaxed);
    }
}

impl Redirections {
    pub fn apply(&self) {
        (0..).zip(self.files).for_each(|(fd, file)| file.into_iter().for_each(|file| replace(fd, file)));
    }

    pub fn file(&self, fd: c_int) -> Option<c_int> {
        self.files[fd as usize]
    }
}

impl Descriptors {
    /// Sends a standard descriptor to a new one, which this takes over, and which may be a copy of another of the
    /// rank's. `None` gives it back to the instance's.
    pub fn redirect(&mut self, fd: c_int, file: Option<(c_int, Option<c_int>)>) {
        let file = file.map(|(file, copy_of)| {
            // SAFETY: no memory is involved.
            unsafe { libc::fcntl(file, libc::F_SETFD, libc::FD_CLOEXEC) };
            self.adopt(file, copy_of)
        });
        if let Some(before) = std::mem::replace(&mut self.standard.files[fd as usize], file) {
            self.close(before);
        }
        self.standard.is_closed[fd as usize] = false;
        restore();
        self.standard.apply();
    }
}

/// In the child of a `fork`: the descriptors as they are now are its own.
pub fn keep() {
    for (fd, (original, is_replaced)) in (0..).zip(ORIGINALS.iter().zip(&IS_REPLACED)) {
        original.store(fd, Relaxed);
        is_replaced.store(false, Relaxed);
    }
}
