//! A rank's file while another rank's has its number.

use std::ffi::{CString, c_int};
use std::io;
use std::os::fd::IntoRawFd;
use std::os::unix::ffi::OsStringExt;

use super::standard;
use crate::interpose::streams;
use crate::switch::running;
use crate::system::{self, checked};

pub struct Away {
    place: Place,
    closes_on_exec: bool,
}

enum Place {
    Closed {
        path: CString,
        flags: c_int,
        position: i64,
        identity: (u64, u64),
    },
    /// It is a copy of this standard descriptor of the instance.
    Standard(c_int),
    /// It is open under another number.
    Moved(c_int),
}

fn closes_on_exec(fd: c_int) -> bool {
    // SAFETY: no memory is involved.
    unsafe { libc::fcntl(fd, libc::F_GETFD) & libc::FD_CLOEXEC != 0 }
}

fn copy_onto(from: c_int, to: c_int, closes_on_exec: bool) {
    // SAFETY: the callers own both numbers.
    unsafe { streams::dup3::real(from, to, if closes_on_exec { libc::O_CLOEXEC } else { 0 }) };
}

fn close(fd: c_int) {
    // SAFETY: the callers own the number.
    unsafe { streams::close::real(fd) };
}

pub fn move_onto(from: c_int, to: c_int) {
    copy_onto(from, to, closes_on_exec(from));
    close(from);
}

/// Closes the file, and keeps the number taken.
pub fn fill(number: c_int) {
    copy_onto(standard::nothing(), number, true);
}

pub fn spare_copy(fd: c_int) -> c_int {
    // SAFETY: no memory is involved.
    checked(unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 3) }).unwrap_or_else(|error| {
        system::die(format_args!(
            "the ranks have more pipes, sockets, and locked or removed files than one process can keep open: {error}; \
             raise `ulimit -Hn`, or use more instances or --isolate"
        ))
    })
}

impl Away {
    /// `None` unless the file can be opened again.
    pub fn closed(fd: c_int) -> Option<Away> {
        let status = system::file_status(fd)?;
        let is_original = |&fd: &c_int| {
            system::file_status(standard::original(fd))
                .is_some_and(|it| (it.st_dev, it.st_ino) == (status.st_dev, status.st_ino))
        };
        if let Some(original) = (1..3).find(is_original).filter(|_| !system::is_null_device(&status)) {
            return Some(Away { place: Place::Standard(original), closes_on_exec: closes_on_exec(fd) });
        }
        let is_usable = status.st_mode & libc::S_IFMT == libc::S_IFREG && status.st_nlink > 0;
        // SAFETY: no memory is involved.
        let (flags, position) =
            unsafe { (libc::fcntl(fd, libc::F_GETFL), libc::lseek(fd, 0, libc::SEEK_CUR)) };
        let may_open = flags & libc::O_ACCMODE == libc::O_RDONLY || status.st_mode & libc::S_IWUSR != 0;
        if !((is_usable && may_open) || system::is_null_device(&status)) {
            return None;
        }
        let path = std::fs::read_link(format!("/proc/self/fd/{fd}")).ok()?.into_os_string().into_vec();
        let place = Place::Closed {
            path: CString::new(path).ok()?,
            flags,
            position,
            identity: (status.st_dev, status.st_ino),
        };
        Some(Away { place, closes_on_exec: closes_on_exec(fd) })
    }

    pub fn moved(fd: c_int) -> Away {
        Away { place: Place::Moved(spare_copy(fd)), closes_on_exec: closes_on_exec(fd) }
    }

    /// Puts the file at its number, as a copy of `twin` if there is one. Says whether it must stay open.
    pub fn bring_back(self, number: c_int, twin: Option<c_int>, rank: u32) -> bool {
        let is_pinned = matches!(self.place, Place::Moved(_));
        let fd = match (self.place, twin) {
            (Place::Moved(fd), _) => fd,
            (Place::Standard(fd), _) => spare_copy(standard::original(fd)),
            (_, Some(twin)) => spare_copy(twin),
            (Place::Closed { path, flags, position, identity }, None) => {
                reopen(&path, flags, position, identity).unwrap_or_else(|error| {
                    system::die(format_args!(
                        "rank {}'s file {} was closed for want of descriptors, and cannot be opened again: {error}; \
                         raise `ulimit -Hn`, or use more instances or --isolate",
                        running::world_rank(rank),
                        path.to_string_lossy()
                    ))
                })
            }
        };
        copy_onto(fd, number, self.closes_on_exec);
        close(fd);
        is_pinned
    }
}

fn reopen(path: &CString, flags: c_int, position: i64, identity: (u64, u64)) -> io::Result<c_int> {
    let fd = super::open_own(path, flags)?.into_raw_fd();
    if system::file_status(fd).map(|status| (status.st_dev, status.st_ino)) != Some(identity) {
        return Err(io::Error::other("another file has taken its name"));
    }
    // SAFETY: no memory is involved.
    unsafe { libc::lseek(fd, position, libc::SEEK_SET) };
    Ok(fd)
}
