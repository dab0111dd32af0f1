//! Whether the run goes on, and why not.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::WorldRank;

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
    pub rank: WorldRank,
    pub status: i32,
    pub text: String,
}

pub struct Ending {
    pub unfinished: u32,
    /// Ranks that have neither called `MPI_Finalize` nor ended.
    pub unfinalized: u32,
    pub failure: Option<Failure>,
    pub stopping: bool,
    /// Whether the other instances know of the stop.
    pub announced: bool,
    pub grace_ends: Option<Duration>,
}

impl Ending {
    pub fn new(ranks: u32) -> Ending {
        Ending {
            unfinished: ranks,
            unfinalized: ranks,
            failure: None,
            stopping: false,
            announced: false,
            grace_ends: None,
        }
    }

    /// Another instance has told everyone to stop.
    pub fn stop(&mut self) {
        (self.stopping, self.announced) = (true, true);
    }

    pub fn note(&mut self, cause: Cause, rank: WorldRank, status: i32, text: impl FnOnce() -> String) {
        if self.failure.as_ref().is_none_or(|known| (cause, rank) < (known.cause, known.rank)) {
            self.failure = Some(Failure { cause, rank, status, text: text() });
        }
        self.stopping |= !matches!(cause, Cause::Exit | Cause::SimulatedLimit);
    }

    /// Stops the run on every instance.
    pub fn fail(&mut self, rank: WorldRank, status: i32, text: String) {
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
