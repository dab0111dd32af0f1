//! Which rank runs next, and what is safe in virtual time. Nothing here knows an MPI object.

pub mod ending;
pub mod flow_control;
mod ids;
mod observe;
pub mod placement;
pub mod rank;
mod rank_table;
mod ready;
mod strips;
pub mod time_queue;
pub mod wire;

use throng_base::Time;
use throng_machine::Machine;
use throng_report::Recorder;
use throng_transport::Exchange;

use self::ending::Ending;
use self::flow_control::Budget;
pub use self::ids::{LocalRank, WorldRank};
pub use self::observe::Cause;
use self::placement::Share;
use self::rank::{Rank, Thread};
use self::rank_table::RankTable;
use self::ready::ReadyQueue;
use self::time_queue::TimeQueue;
use self::wire::Wire;

/// The layer above chooses what a rank keeps for `Mpi`, and what an `Event` in the time queue is.
pub struct Scheduler<Mpi, Event> {
    /// The running rank, or the one that a service message is being handled for.
    pub(crate) current: LocalRank,
    current_in_world: WorldRank,
    pub(crate) share: Share,
    pub(crate) ranks: RankTable<Mpi>,
    pub machine: Machine,
    pub(crate) recorder: Recorder,
    pub(crate) ready: ReadyQueue,
    pub(crate) time_queue: TimeQueue<Event>,
    pub(crate) wire: Wire,
    pub(crate) budget: Budget,
    pub(crate) ending: Ending,
}

impl<Mpi, Event> Scheduler<Mpi, Event> {
    pub(crate) fn new(share: Share, machine: Machine, recorder: Recorder, exchange: Exchange) -> Self
    where
        Mpi: Default,
    {
        Scheduler {
            current: LocalRank(0),
            current_in_world: share.world_rank(LocalRank(0)),
            share,
            ranks: RankTable::new(share.count),
            time_queue: TimeQueue::new(&machine),
            machine,
            recorder,
            ready: ReadyQueue::new(share.count),
            wire: Wire::new(exchange),
            budget: Budget::default(),
            ending: Ending::new(share.count),
        }
    }

    #[inline(always)]
    pub(crate) fn choose(&mut self, index: LocalRank) {
        (self.current, self.current_in_world) = (index, self.share.world_rank(index));
        self.ranks.choose(index);
    }

    /// The running rank.
    #[inline(always)]
    pub fn rank(&self) -> &Rank<Mpi> {
        self.ranks.running()
    }

    #[inline(always)]
    pub fn rank_mut(&mut self) -> &mut Rank<Mpi> {
        self.ranks.running_mut()
    }

    /// The running thread.
    #[inline(always)]
    pub fn thread(&self) -> &Thread {
        &self.rank().thread
    }

    #[inline(always)]
    pub fn thread_mut(&mut self) -> &mut Thread {
        &mut self.rank_mut().thread
    }

    /// The running rank's number in the world.
    #[inline(always)]
    pub fn world_rank(&self) -> WorldRank {
        self.current_in_world
    }

    /// The running thread's clock.
    #[inline(always)]
    pub fn now(&self) -> Time {
        self.thread().clock
    }

    /// Moves the running thread's clock on to `time`, if that is later.
    #[inline(always)]
    pub fn advance_to(&mut self, time: Time) {
        let thread = self.thread_mut();
        thread.clock = thread.clock.max(time);
    }
}
