//! Runs the program unseen, in a copy of the instance made before any rank has started.
//!
//! A rehearsal's output goes to files. What it reads from standard input is kept, so that each run reads the same.

use std::ffi::c_int;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use crate::system;

const ENDINGS: [c_int; 2] = [libc::SIGINT, libc::SIGTERM];

static CHILD: AtomicI32 = AtomicI32::new(0);

/// Standard input, such that it can be read from its start again and again.
pub struct Input {
    source: File,
    /// Where a file began, or else all that has been read so far.
    kept: Kept,
}

enum Kept {
    Position(u64),
    Bytes(File),
}

/// How a rehearsal went.
pub struct Rehearsed {
    pub status: i32,
    pub output: File,
    pub errors: File,
}

pub enum Side {
    /// The copy, which is to run the program and exit.
    Rehearsing,
    Waited(Rehearsed),
}

fn replace(fd: c_int, by: &impl AsRawFd) -> io::Result<()> {
    // SAFETY: no memory is involved.
    system::checked(unsafe { libc::syscall(libc::SYS_dup2, by.as_raw_fd(), fd) } as c_int).map(drop)
}

/// Gives zero in the child, which ends with its parent.
fn fork() -> io::Result<libc::pid_t> {
    // SAFETY: no rank has started, and the child never uses a native MPI or its threads.
    unsafe {
        let child = system::checked(libc::fork())?;
        if child == 0 {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
        }
        Ok(child)
    }
}

fn wait_for(child: libc::pid_t) -> io::Result<i32> {
    let mut status = 0;
    // SAFETY: `status` is writable.
    while let Err(error) = system::checked(unsafe { libc::waitpid(child, &raw mut status, 0) }) {
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(if libc::WIFEXITED(status) { libc::WEXITSTATUS(status) } else { 128 + libc::WTERMSIG(status) })
}

impl Input {
    pub fn keep() -> io::Result<Input> {
        let mut source = match io::stdin().as_fd().try_clone_to_owned() {
            Ok(source) => File::from(source),
            Err(_) => File::open("/dev/null")?,
        };
        let position =
            source.stream_position().ok().filter(|_| source.metadata().is_ok_and(|found| found.is_file()));
        let kept =
            position.map_or_else(|| tempfile::tempfile().map(Kept::Bytes), |at| Ok(Kept::Position(at)))?;
        Ok(Input { source, kept })
    }

    /// Puts descriptor 0 at the start of the input. Gives the process that feeds it, if one must.
    pub fn rewind(&mut self) -> io::Result<Option<libc::pid_t>> {
        let kept = match &mut self.kept {
            Kept::Position(start) => return self.source.seek(SeekFrom::Start(*start)).map(|_| None),
            Kept::Bytes(kept) => kept,
        };
        let (reader, writer) = io::pipe()?;
        let feeder = fork()?;
        if feeder == 0 {
            drop(reader);
            // Whoever reads the instance's output must not wait for this process.
            for fd in 0..3 {
                let _ = replace(fd, &self.source);
            }
            system::exit_now(feed(&mut self.source, kept, writer).is_err().into());
        }
        replace(libc::STDIN_FILENO, &reader).map(|()| Some(feeder))
    }
}

/// Writes what was `kept` and then what comes from `source`, keeping that too, until the reader has gone.
fn feed(source: &mut File, kept: &mut File, mut pipe: io::PipeWriter) -> io::Result<()> {
    let (mut bytes, mut at) = ([0; 4096], 0);
    loop {
        let mut len = kept.read_at(&mut bytes, at)?;
        if len == 0 {
            let watch = |fd, events| libc::pollfd { fd, events, revents: 0 };
            let mut wanted = [watch(source.as_raw_fd(), libc::POLLIN), watch(pipe.as_raw_fd(), 0)];
            // SAFETY: two valid entries.
            unsafe { libc::syscall(libc::SYS_poll, wanted.as_mut_ptr(), 2, -1) };
            len = if wanted[1].revents == 0 { source.read(&mut bytes)? } else { 0 };
            kept.write_all_at(&bytes[..len], at)?;
        }
        if len == 0 {
            return Ok(());
        }
        pipe.write_all(&bytes[..len])?;
        at += len as u64;
    }
}

extern "C" fn pass_on(signal: c_int) {
    // SAFETY: no memory is involved, and the child has not been waited for.
    unsafe { libc::syscall(libc::SYS_kill, CHILD.load(Relaxed), signal) };
}

/// Returns twice: in a copy at once, with `None`, and in the instance when the copy has ended, with its status.
pub fn attempt(input: &mut Input) -> io::Result<Option<i32>> {
    let feeder = input.rewind()?;
    let child = fork()?;
    if child == 0 {
        return Ok(None);
    }
    replace(libc::STDIN_FILENO, &input.source)?;
    CHILD.store(child, Relaxed);
    // SAFETY: the handler only makes a system call, and what was there is put back.
    let status = unsafe {
        let before = ENDINGS.map(|signal| (signal, libc::signal(signal, pass_on as *const () as usize)));
        let status = wait_for(child);
        for (signal, handler) in before {
            libc::signal(signal, handler);
        }
        status?
    };
    feeder.map(wait_for).transpose()?;
    Ok(Some(status))
}

/// As [`attempt`], with the copy's output kept.
pub fn rehearse(input: &mut Input) -> io::Result<Side> {
    let (mut output, mut errors) = (tempfile::tempfile()?, tempfile::tempfile()?);
    let Some(status) = attempt(input)? else {
        replace(libc::STDOUT_FILENO, &output)?;
        return replace(libc::STDERR_FILENO, &errors).map(|()| Side::Rehearsing);
    };
    output.rewind()?;
    errors.rewind()?;
    Ok(Side::Waited(Rehearsed { status, output, errors }))
}
