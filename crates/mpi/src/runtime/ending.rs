//! How ranks end, and how a run does.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use throng_base::{exit, wall};
use throng_process::Crash;

use crate::cx::Cx;
use crate::sched::rank::{Phase, State};
use crate::sched::wire::Record;
use crate::sim::Sim;

/// After a rank leaves without `MPI_Finalize`, the others get this long to show whether a lower one does.
const GRACE: Duration = Duration::from_millis(500);
/// An instance deep in a rank's computation cannot answer a stop. The launcher ends it after this.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

static ALL_STOPPED: AtomicBool = AtomicBool::new(false);

/// In order of precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cause {
    /// An error, an abort or a crash stopped the run.
    Fatal,
    Interrupted,
    SimulatedLimit,
    WallLimit,
    /// A rank's process ended badly.
    Exit,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Failure {
    pub cause: Cause,
    pub rank: u32,
    pub status: i32,
    pub text: String,
}

pub struct Ending {
    pub unfinished: u32,
    pub failure: Option<Failure>,
    stopping: bool,
    /// Whether the other instances know of the stop.
    announced: bool,
    grace_ends: Option<Duration>,
}

impl Ending {
    pub fn new(ranks: u32) -> Ending {
        Ending { unfinished: ranks, failure: None, stopping: false, announced: false, grace_ends: None }
    }

    #[inline]
    pub fn stopping(&self) -> bool {
        self.stopping
    }

    /// Another instance has told everyone to stop.
    pub fn stop(&mut self) {
        (self.stopping, self.announced) = (true, true);
    }

    fn note(&mut self, cause: Cause, rank: u32, status: i32, text: impl FnOnce() -> String) {
        if self.failure.as_ref().is_none_or(|known| (cause, rank) < (known.cause, known.rank)) {
            self.failure = Some(Failure { cause, rank, status, text: text() });
        }
        self.stopping |= !matches!(cause, Cause::Exit | Cause::SimulatedLimit);
    }

    /// Stops the run on every instance.
    pub fn fail(&mut self, rank: u32, status: i32, text: String) {
        self.note(Cause::Fatal, rank, status, || text);
    }
}

/// For when the simulation's state cannot be trusted, or cannot be reached from this thread.
pub fn exit_now(text: &str, status: i32) -> ! {
    throng_process::flush_all();
    throng_process::as_host(|| {
        eprintln!("throng: {text}");
        throng_transport::announce_abort(status);
    });
    throng_process::exit_instance(status)
}

impl Cx {
    /// Ends the run because of the running rank's current call.
    #[cold]
    pub fn fatal(&mut self, cause: impl Display) -> ! {
        self.abort(exit::FAILURE, cause)
    }

    #[cold]
    pub fn abort(&mut self, status: i32, cause: impl Display) -> ! {
        let rank = self.world_rank();
        let mut text = format!("rank {rank}: {}: {cause}", self.rank().call_name());
        if let Some(backtrace) = throng_process::backtrace(self.current) {
            text = format!("{text}\n{}", backtrace.trim_end());
        }
        self.ending.fail(rank, status, text);
        self.halt()
    }

    /// The other ranks go on until they pass the limit too, or need one that has, so every run stops alike.
    #[cold]
    pub(crate) fn stop_at_time_limit(&mut self) -> ! {
        let rank = self.world_rank();
        self.ending.note(Cause::SimulatedLimit, rank, exit::LIMIT, String::new);
        self.retire();
        self.halt()
    }

    /// Leaves the running rank for good, once the run has failed.
    pub(crate) fn halt(&mut self) -> ! {
        loop {
            self.suspend();
        }
    }
}

impl Sim {
    #[inline(never)]
    pub(crate) fn rank_exited(&mut self, status: i32) {
        self.retire();
        // As for a process, only the low byte counts.
        let (me, rank, status) = (self.world_rank(), self.rank(), status & 0xff);
        if rank.phase == Phase::Initialized {
            let text = || format!("rank {me} ended with status {status} without calling MPI_Finalize");
            self.ending.note(Cause::Exit, me, if status == 0 { exit::FAILURE } else { status }, text);
            self.ending.grace_ends.get_or_insert_with(|| wall::now() + GRACE);
        } else if status != 0 {
            self.ending.note(Cause::Exit, me, status, || format!("rank {me} ended with status {status}"));
        }
    }

    /// A rank that the time limit stopped keeps its memory for one-sided calls, unlike one that exited.
    pub(crate) fn has_memory(&self) -> bool {
        let rank = self.rank();
        rank.state != State::Done || (rank.call.is_some() && rank.clock > self.recorder.pulse.time_limit)
    }

    /// The running rank will never run again.
    #[inline(always)]
    fn retire(&mut self) {
        self.observe_end(self.current);
        self.ending.unfinished -= 1;
        self.livelock.expect(throng_base::Time::ZERO);
        self.rank_mut().state = State::Done;
        if self.rank().matcher.is_some() {
            self.note_change(self.current);
        }
    }

    /// Ctrl-C or the wall limit found the running rank deep in a computation.
    #[cold]
    pub(crate) fn rank_cut_off(&mut self) {
        if self.rank().call.is_none() {
            self.end_burst();
        }
        self.pulse();
    }

    #[cold]
    pub(crate) fn rank_crashed(&mut self, crash: &Crash) {
        let me = self.world_rank();
        let place = self.rank().call.map(|call| format!(" in {}", call.name)).unwrap_or_default();
        self.ending.fail(me, exit::CRASH, format!("rank {me} crashed{place}: {crash}"));
    }

    /// Looks at what can end a run from outside.
    pub(crate) fn pulse(&mut self) {
        let simulated =
            self.ranks.get(self.current as usize).map_or(self.time_queue.floor(), |rank| rank.clock);
        let late = self.recorder.pulse.beat(simulated, (self.share.count - self.ending.unfinished).into());
        let (rank, ending) = (self.share.first, &mut self.ending);
        if throng_process::interrupted() {
            ending.note(Cause::Interrupted, rank, exit::INTERRUPTED, String::new);
        } else if late {
            ending.note(Cause::WallLimit, rank, exit::LIMIT, String::new);
        }
        ending.stopping |= ending.grace_ends.is_some_and(|end| wall::now() > end);
        if let Some(text) = crate::runtime::memory::exhaustion(self.ready.started(), self.share.count) {
            self.ending.fail(rank, exit::USAGE, text);
        }
    }

    /// Tells the other instances that this one has stopped, and bounds the wait for them.
    pub(crate) fn announce_stop(&mut self) {
        if !self.ending.stopping
            || std::mem::replace(&mut self.ending.announced, true)
            || self.share.instances == 1
        {
            return;
        }
        throng_process::flush_all();
        self.wire.post_to_others(Record::Stop);
        if let Some(Failure { status, text, .. }) = self.ending.failure.clone() {
            std::thread::spawn(move || {
                std::thread::sleep(STOP_TIMEOUT);
                if !ALL_STOPPED.load(Ordering::Relaxed) {
                    eprintln!(
                        "throng: {}",
                        if text.is_empty() { "stopped while a rank was computing" } else { &text }
                    );
                    let status = if status == 0 { exit::FAILURE } else { status };
                    throng_transport::announce_abort(status);
                    throng_process::exit_instance(status);
                }
            });
        }
    }

    pub(crate) fn all_stopped(&self) {
        ALL_STOPPED.store(true, Ordering::Relaxed);
    }
}
