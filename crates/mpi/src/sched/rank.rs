//! What the simulation keeps for each rank. Every byte here is paid millions of times.

use throng_base::Time;
use throng_mpi_types::{Address, Call, ThreadLevel};
use throng_report::{Tally, Trail};

use crate::objects::comm::CommSettings;
use crate::p2p::matching::{List, Matcher};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Fresh,
    Initialized,
    Finalized,
}

/// What a blocked rank waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// The `awaited` requests that are marked so.
    AllRequests,
    /// The first of the marked requests, in virtual time.
    AnyRequest,
    Probe,
    /// Until nothing can happen any more before its own clock.
    Poll,
    /// The same, because it has sent too much.
    Budget,
    /// The collective in this slot.
    Collective(u32),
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

#[derive(Default)]
pub struct Rank {
    pub clock: Time,
    /// Receives from named sources that no message has matched, in posting order.
    pub posted: List,
    /// Messages that no receive has matched. Those of one source are in sending order.
    pub unexpected: List,
    /// Numbers what this rank sends and posts.
    pub sequence: u64,
    /// The outermost call that the rank is in.
    pub call: Option<&'static Call>,
    pub matcher: Option<Box<Matcher>>,
    pub settings: Option<Box<Settings>>,
    pub world_collectives: u32,
    pub awaited: u32,
    /// Failed polls and clock reads in a row.
    pub spins: u32,
    pub state: State,
    pub phase: Phase,
    pub thread_level: Option<ThreadLevel>,
    pub tally: Tally,
    pub trail: Trail,
}

/// What few ranks use, allocated by the first use.
#[derive(Default)]
pub struct Settings {
    pub world: Option<Box<CommSettings>>,
    /// The slot of `MPI_COMM_SELF` in the communicator table.
    pub alone: Option<u32>,
    /// The buffer for buffered sends, and its size.
    pub attached: Option<(Address, u64)>,
    /// While a session is open, calls need no `MPI_Init`.
    pub sessions: u32,
}

impl Rank {
    #[inline]
    pub fn next_sequence(&mut self) -> u64 {
        self.sequence += 1;
        self.sequence
    }

    pub fn matcher_mut(&mut self) -> &mut Matcher {
        self.matcher.get_or_insert_default()
    }

    pub fn settings_mut(&mut self) -> &mut Settings {
        self.settings.get_or_insert_default()
    }

    pub fn call_name(&self) -> &'static str {
        self.call.map_or("its own code", |call| call.name)
    }
}
