//! What the scheduler keeps for each rank. Every byte here is paid millions of times.

use throng_base::Time;
use throng_mpi_types::Call;
use throng_report::{Tally, Trail};

/// Why a thread is blocked. The layer that blocked it also wakes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// The `awaited` requests that are marked so.
    AllRequests,
    /// The first of the marked requests, in virtual time.
    AnyRequest,
    Probe,
    /// The first of several things, in virtual time.
    First,
    /// Until nothing can happen any more before its own clock.
    Poll,
    /// The same, in the middle of a call that may still send at that time.
    Clock,
    Collective,
    /// For the outcome of a cancel, which takes no time.
    Cancel,
    /// Rank 0 leaves `MPI_Finalize` last.
    Finalize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// Running, queued or not yet started.
    #[default]
    Ready,
    Blocked(Wait),
    Done,
}

/// A flow of control in a rank: what each of several threads would need for itself.
#[derive(Default)]
pub struct Thread {
    pub clock: Time,
    /// The outermost call that the thread is in.
    pub call: Option<&'static Call>,
    /// How many completions it is blocked for.
    pub awaited: u32,
    /// Grows with each poll, clock read and sleep, until the thread communicates.
    pub streak: u32,
    pub state: State,
    /// The last such call let time pass on purpose.
    pub has_rested: bool,
    /// Its calls are being noted, to see whether it waits in a loop.
    pub is_recorded: bool,
    /// Other ranks can see its stores, so it does not run ahead of them.
    pub shares_memory: bool,
    /// Where it made its latest call.
    pub site: throng_meter::Site,
    /// Its next call is sure to follow that one at once.
    pub is_before_gap: bool,
}

impl Thread {
    pub fn call_name(&self) -> &'static str {
        self.call.map_or("its own code", |call| call.name)
    }
}

/// `Mpi` is what the layers above keep for the rank. It lies here to share the cache lines.
#[derive(Default)]
pub struct Rank<Mpi> {
    /// The thread that is running, or ran last.
    pub thread: Thread,
    /// Numbers what this rank sends and posts.
    pub sequence: u64,
    pub mpi: Mpi,
    pub tally: Tally,
    pub trail: Trail,
}

impl<Mpi> Rank<Mpi> {
    #[inline]
    pub fn next_sequence(&mut self) -> u64 {
        self.sequence += 1;
        self.sequence
    }
}
