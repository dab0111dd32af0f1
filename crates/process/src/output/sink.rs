//! Whole lines on their way to the real descriptors, or to a file for each rank.

use std::ffi::c_int;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::path::Path;

use super::Stream;
use crate::switch::running;
use crate::system;

const BATCH: usize = 64 << 10;
/// A rank that prints this much without calling MPI has it written directly after all.
const MOST_RELAYED: usize = 64 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Target {
    Standard(Stream),
    File(u32, Stream),
}

pub struct Sink {
    /// Everything pending is for this one target, which keeps the two streams in order.
    target: Target,
    pending: Vec<u8>,
    /// For each stream, the rank whose last line has no end yet.
    open_line: [Option<u32>; 2],
    is_regular: [bool; 2],
    folder: Option<File>,
    /// Standard output on its way to instance 0, if that is how it goes.
    relayed: Option<Vec<u8>>,
    /// Some output could not be written.
    pub failed: bool,
}

impl Sink {
    pub fn new(folder: Option<File>) -> Sink {
        let is_regular =
            |fd| system::file_status(fd).is_some_and(|status| status.st_mode & libc::S_IFMT == libc::S_IFREG);
        Sink {
            target: Target::Standard(Stream::Out),
            pending: Vec::with_capacity(2 * BATCH),
            open_line: [None; 2],
            is_regular: [Stream::Out, Stream::Err].map(|stream| is_regular(stream.original())),
            folder,
            relayed: None,
            failed: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    /// The rank's own file for the stream, if ranks have such.
    pub fn file_of(&self, rank: u32, stream: Stream) -> Option<io::Result<File>> {
        self.folder.as_ref().map(|folder| open(folder, rank, stream))
    }

    /// Takes a line, or the part of one that cannot wait.
    pub fn push(&mut self, rank: u32, stream: Stream, prefix: &[u8], text: &[u8]) {
        let Some(&last) = text.last() else { return };
        let target =
            if self.folder.is_some() { Target::File(rank, stream) } else { Target::Standard(stream) };
        if target != self.target || self.pending.len() >= BATCH {
            self.flush();
            self.target = target;
        }
        if self.folder.is_none() {
            let open =
                std::mem::replace(&mut self.open_line[stream as usize], (last != b'\n').then_some(rank));
            if open.is_some_and(|other| other != rank) {
                self.pending.push(b'\n');
            }
        }
        self.pending.extend_from_slice(prefix);
        self.pending.extend_from_slice(text);
    }

    /// So that Throng's own next message starts a line.
    pub fn end_error_line(&mut self) {
        if let Some(rank) = self.open_line[Stream::Err as usize] {
            self.push(rank, Stream::Err, &[], b"\n");
        }
    }

    /// A file is the user's own choice for this instance, and no launcher reads it.
    pub fn start_relay(&mut self) {
        self.relayed = (!self.is_regular[Stream::Out as usize]).then(Vec::new);
    }

    pub fn take_relayed(&mut self) -> Vec<u8> {
        self.flush();
        self.relayed.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Writes everything that waits. A signal handler may get here, so nothing is allocated or freed.
    pub fn stop_relay(&mut self) {
        if let Some(relayed) = self.relayed.take() {
            let written = self.deliver(Stream::Out, &relayed);
            self.note(written);
            std::mem::forget(relayed);
        }
        self.flush();
    }

    pub fn flush(&mut self) {
        if self.pending.is_empty() {
            return;
        }
        if let (Target::Standard(Stream::Out), Some(relayed)) = (self.target, &mut self.relayed) {
            relayed.append(&mut self.pending);
            if relayed.len() > MOST_RELAYED {
                self.stop_relay();
            }
            return;
        }
        let written = match (self.target, &self.folder) {
            (Target::File(rank, stream), Some(folder)) => {
                open(folder, rank, stream).and_then(|file| system::write_all(file.as_raw_fd(), &self.pending))
            }
            (Target::Standard(stream) | Target::File(_, stream), _) => self.deliver(stream, &self.pending),
        };
        self.pending.clear();
        self.note(written);
    }

    fn note(&mut self, written: io::Result<()>) {
        if let Err(error) = written
            && !std::mem::replace(&mut self.failed, true)
        {
            system::say(format_args!("cannot write the program's output: {error}"));
        }
    }

    /// The one place where lines reach the real standard output and standard error.
    fn deliver(&self, stream: Stream, lines: &[u8]) -> io::Result<()> {
        if self.is_regular[stream as usize] {
            return system::write_all(stream.original(), lines);
        }
        // Other instances may write to the same pipe. The kernel keeps a short write whole, and the lock
        // does so for a line that is longer.
        set_lock(stream.original(), libc::F_WRLCK);
        let written = atomic_parts(lines).try_for_each(|part| system::write_all(stream.original(), part));
        set_lock(stream.original(), libc::F_UNLCK);
        written
    }
}

/// Cuts at line ends, into parts of at most `PIPE_BUF` bytes where the lines allow.
fn atomic_parts(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let is_end = |byte: &u8| *byte == b'\n';
        let last = bytes
            .get(..libc::PIPE_BUF)
            .and_then(|head| head.iter().rposition(is_end).or_else(|| bytes.iter().position(is_end)));
        bytes.split_off(..last.map_or(bytes.len(), |last| last + 1)).filter(|part| !part.is_empty())
    })
}

fn set_lock(fd: c_int, kind: c_int) {
    let lock = libc::flock { l_type: kind as i16, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    // SAFETY: `lock` is readable. Where the descriptor has no locks, the short writes must do.
    unsafe { libc::fcntl(fd, libc::F_SETLKW, &raw const lock) };
}

fn suffix(stream: Stream) -> &'static str {
    match stream {
        Stream::Out => "out",
        Stream::Err => "err",
    }
}

/// Opened for each batch, since there may be more ranks than descriptors.
fn open(folder: &File, rank: u32, stream: Stream) -> io::Result<File> {
    let mut name = [0; 32];
    write!(&mut name[..], "rank-{rank}.{}", suffix(stream))?;
    let flags = libc::O_WRONLY | libc::O_CREAT | libc::O_APPEND | libc::O_CLOEXEC;
    // SAFETY: the name is followed by zeros, and the new descriptor has no other owner.
    let file = unsafe {
        File::from_raw_fd(system::checked(libc::openat(
            folder.as_raw_fd(),
            name.as_ptr().cast(),
            flags,
            0o666,
        ))?)
    };
    Ok(file)
}

/// Makes the folder if need be, and removes what an earlier run left of this instance's ranks.
pub fn prepare_folder(path: &Path, count: u32) -> io::Result<File> {
    fs::create_dir_all(path)?;
    let trial = path.join(format!(".throng-{}", std::process::id()));
    File::create(&trial).and_then(|_| fs::remove_file(&trial))?;
    for entry in fs::read_dir(path)? {
        let name = entry?.file_name();
        let Some((rank, ending)) = name.to_str().and_then(|name| name.strip_prefix("rank-")?.split_once('.'))
        else {
            continue;
        };
        let index =
            rank.parse::<u32>().ok().filter(|number| number.to_string() == rank).and_then(running::index_of);
        if index.is_some_and(|index| index < count)
            && [Stream::Out, Stream::Err].map(suffix).contains(&ending)
        {
            fs::remove_file(path.join(&name))?;
        }
    }
    File::open(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_are_whole_lines_and_short_where_they_can_be() {
        let mut random = fastrand::Rng::with_seed(3);
        let line = |_| "x".repeat(random.usize(..100) * random.usize(..60)) + "\n";
        let text = (0..500).map(line).collect::<String>() + "unfinished";
        let parts: Vec<_> = atomic_parts(text.as_bytes()).collect();
        assert_eq!(parts.concat(), text.as_bytes());
        for part in &parts[..parts.len() - 1] {
            let lines = part.iter().filter(|&&byte| byte == b'\n').count();
            assert!(part.ends_with(b"\n") && (part.len() <= libc::PIPE_BUF || lines == 1));
        }
    }
}
