//! The ranks' standard output and standard error, gathered into whole lines.

mod batching;
pub mod relay;
mod sink;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ffi::c_int;
use std::io::{self, IsTerminal, Write};
use std::os::fd::OwnedFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use batching::Batching;
use sink::Sink;
use throng_base::{Time, exit};

use crate::descriptors;
use crate::lock::Lock;
use crate::sharing::off_the_clock;
use crate::switch::running;
use crate::{Error, Prefix, ProcessOptions, RankList, interpose, system};

/// Output with no line ends, such as binary data, is passed on in pieces of this size.
const LONGEST_LINE: usize = 16 << 20;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stream {
    Out,
    Err,
}

impl Stream {
    pub fn of(fd: c_int) -> Option<Stream> {
        [Stream::Out, Stream::Err].into_iter().find(|stream| stream.fd() == fd)
    }

    pub fn fd(self) -> c_int {
        self as c_int + 1
    }

    /// Where the instance's own stream leads, whichever rank is running.
    pub fn original(self) -> c_int {
        descriptors::standard::original(self.fd())
    }
}

/// What a rank has made of one of its streams.
#[derive(Clone, Copy)]
pub enum Redirect {
    Closed,
    /// To /dev/null, without a descriptor for each rank.
    Discarded,
    Joined(Stream),
    /// The kernel's descriptor leads there while the rank runs.
    File,
}

struct Output {
    sink: Sink,
    batching: Batching,
    chosen: Option<RankList>,
    prefixes: Vec<Prefix>,
    /// The last time known, for lines from a shared library's threads.
    time: Time,
    /// Someone is at a terminal, and must see rank 0's prompts.
    interactive: bool,
    unfinished: BTreeMap<(u32, Stream), Vec<u8>>,
    redirects: BTreeMap<(u32, Stream), Redirect>,
}

static OUTPUT: Lock<Option<Output>> = Lock::new(None);
/// Some rank has an unfinished line or a redirection.
static HOLDS_STATE: AtomicBool = AtomicBool::new(false);

fn with<R>(work: impl FnOnce(&mut Output) -> R) -> Option<R> {
    OUTPUT.with(|output| {
        let output = output.as_mut()?;
        let result = work(output);
        HOLDS_STATE.store(!(output.unfinished.is_empty() && output.redirects.is_empty()), Relaxed);
        Some(result)
    })?
}

pub fn set_up(options: &ProcessOptions, count: u32) -> Result<(), Error> {
    let prepare = |path: &std::path::PathBuf| {
        let replaced = if options.appends_output { 0 } else { count };
        sink::prepare_folder(path, replaced)
            .map_err(|cause| Error::OutputFolder { path: path.clone(), cause })
    };
    let output = Output {
        sink: Sink::new(options.output_dir.as_ref().map(prepare).transpose()?),
        batching: Batching::default(),
        chosen: options.output_ranks.clone(),
        prefixes: options.output_prefix.clone(),
        time: Time::ZERO,
        interactive: io::stdin().is_terminal() && io::stdout().is_terminal(),
        unfinished: BTreeMap::new(),
        redirects: BTreeMap::new(),
    };
    OUTPUT.with(|slot| *slot = Some(output));
    interpose::streams::set_up()
}

/// Takes what the running rank writes. Anybody else's bytes go straight out.
pub fn write(stream: Stream, bytes: &[u8]) -> io::Result<()> {
    let taken = running::callers_rank().and_then(|index| {
        off_the_clock(|| with(|output| output.write(running::world_rank(index), stream, bytes)))
    });
    taken.unwrap_or_else(|| system::write_all(stream.original(), bytes))
}

/// Changes where the running rank's stream goes; `None` restores it.
pub fn redirect(stream: Stream, redirect: Option<Redirect>) {
    let key = (running::world_rank(running::index()), stream);
    with(|output| match redirect {
        Some(redirect) => output.redirects.insert(key, redirect),
        None => output.redirects.remove(&key),
    });
}

pub fn redirection(stream: Stream) -> Option<Redirect> {
    with(|output| output.redirects.get(&(running::world_rank(running::index()), stream)).copied())?
}

/// Where a child of the running rank is to write, unless that is where the kernel's descriptor leads.
pub fn destination(stream: Stream) -> Option<OwnedFd> {
    let rank = running::world_rank(running::index());
    let nowhere = || descriptors::open_own(c"/dev/null", libc::O_WRONLY).ok();
    let target = match redirection(stream) {
        Some(Redirect::File) => return None,
        Some(Redirect::Closed | Redirect::Discarded) => return nowhere(),
        Some(Redirect::Joined(other)) => other,
        None => stream,
    };
    with(|output| match output.sink.file_of(rank, target) {
        _ if !output.keeps(rank, target) => nowhere(),
        Some(file) => file.ok().map(OwnedFd::from),
        None if target != stream => {
            // SAFETY: the original stays open.
            unsafe { std::os::fd::BorrowedFd::borrow_raw(target.original()) }.try_clone_to_owned().ok()
        }
        None => None,
    })?
}

/// The running rank is about to read its standard input, so what it has printed goes out, ended or not.
pub fn show_prompt() {
    let rank = running::world_rank(running::index());
    with(|output| {
        for stream in [Stream::Out, Stream::Err] {
            if let Some(text) = output.unfinished.get_mut(&(rank, stream)) {
                output.sink.push(rank, stream, &[], &std::mem::take(text));
            }
        }
        output.sink.flush();
    });
}

/// Whether the calling thread is in the middle of writing. Safe in a signal handler.
pub fn is_busy() -> bool {
    OUTPUT.is_held_here()
}

/// A rank has ended.
#[inline]
pub fn retire(index: u32) {
    if HOLDS_STATE.load(Relaxed) {
        with(|output| output.retire(running::world_rank(index)));
    }
}

/// Writes the lines that are complete.
pub fn flush_lines() {
    with(|output| output.sink.flush());
}

/// The world ranks that `were_killed` lose what a process would still have had in its buffers.
pub fn lose_buffers(were_killed: &dyn Fn(u32) -> bool) {
    with(|output| output.unfinished.retain(|&(rank, stream), _| stream == Stream::Err || !were_killed(rank)));
    crate::switch::extras::each_with_files(|descriptors| descriptors.purge_if(were_killed));
}

/// Writes everything that ranks have printed, unfinished lines too. For when the run ends.
pub fn flush_all() {
    descriptors::return_to_instance();
    with(|output| {
        output.flush_unfinished();
        output.unfinished.values_mut().for_each(Vec::clear);
    });
}

/// As [`flush_all`], from a signal handler or a failure that does not return.
pub fn flush_in_emergency() {
    recover_from_crash();
    flush_all();
}

/// Whatever the calling thread was doing will not continue.
pub fn recover_from_crash() {
    // SAFETY: as said above.
    unsafe { OUTPUT.abandon() };
}

/// Flushes, and turns success into failure if output was lost.
pub fn finish(status: i32) -> i32 {
    crate::switch::extras::flush_files();
    flush_all();
    if status == 0 && with(|output| output.sink.failed) == Some(true) { exit::FAILURE } else { status }
}

/// Ends this instance without running exit handlers, from any thread.
pub fn exit_instance(status: i32) -> ! {
    let status = finish(status);
    // Another thread could wait for ever for a stream that the instance's thread has locked.
    if running::on_instance_thread() {
        // SAFETY: null stands for every stream.
        unsafe { libc::fflush(std::ptr::null_mut()) };
    }
    system::exit_now(status)
}

impl Output {
    fn write(&mut self, rank: u32, mut stream: Stream, bytes: &[u8]) -> io::Result<()> {
        match self.redirects.get(&(rank, stream)) {
            None => {}
            Some(Redirect::Joined(other)) => stream = *other,
            Some(Redirect::Closed) => return Err(io::Error::from_raw_os_error(libc::EBADF)),
            Some(Redirect::Discarded) => return Ok(()),
            Some(Redirect::File) => return system::write_all(stream.fd(), bytes),
        }
        if !self.keeps(rank, stream) {
            return Ok(());
        }
        let prefix = self.prefix(rank);
        let mut passed_on = false;
        for text in bytes.split_inclusive(|&byte| byte == b'\n') {
            let ends = text.ends_with(b"\n");
            let mut held = match self.unfinished.entry((rank, stream)) {
                Entry::Occupied(held) => held,
                Entry::Vacant(_) if ends => {
                    self.sink.push(rank, stream, &prefix, text);
                    passed_on = true;
                    continue;
                }
                Entry::Vacant(vacant) => vacant.insert_entry(prefix.clone()),
            };
            held.get_mut().extend_from_slice(text);
            if ends || held.get().len() >= LONGEST_LINE || (self.interactive && rank == 0) {
                self.sink.push(rank, stream, &[], held.get());
                passed_on = true;
                if ends { drop(held.remove()) } else { held.get_mut().clear() }
            }
        }
        if passed_on {
            self.flush_if_due();
        }
        Ok(())
    }

    fn keeps(&self, rank: u32, stream: Stream) -> bool {
        stream == Stream::Err || self.chosen.as_ref().is_none_or(|chosen| chosen.contains(rank))
    }

    fn flush_if_due(&mut self) {
        if !self.sink.is_empty() && self.batching.must_write_now(flush_lines) {
            self.sink.flush();
        }
    }

    fn prefix(&mut self, rank: u32) -> Vec<u8> {
        let mut text = Vec::new();
        for prefix in &self.prefixes {
            let _ = match prefix {
                Prefix::Rank => write!(text, "[rank {rank}] "),
                Prefix::Time => {
                    if running::on_rank_thread() {
                        self.time = interpose::time::peek();
                    }
                    write!(text, "[{:.9} s] ", self.time.seconds())
                }
            };
        }
        text
    }

    fn retire(&mut self, rank: u32) {
        for stream in [Stream::Out, Stream::Err] {
            self.redirects.remove(&(rank, stream));
            if let Some(text) = self.unfinished.remove(&(rank, stream)) {
                self.sink.push(rank, stream, &[], &text);
            }
        }
        self.flush_if_due();
    }

    fn flush_unfinished(&mut self) {
        for (&(rank, stream), text) in &self.unfinished {
            self.sink.push(rank, stream, &[], text);
        }
        self.sink.end_error_line();
        self.sink.stop_relay();
    }
}
