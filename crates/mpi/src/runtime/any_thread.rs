//! All that a host thread other than the instance's may know. It never sees the simulation.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use throng_mpi_types::ThreadLevel;

use crate::p2p::Phase;
use crate::sched::placement::Share;
use crate::sched::{LocalRank, WorldRank};

const PHASES: [Phase; 3] = [Phase::Fresh, Phase::Initialized, Phase::Finalized];
const LEVELS: [ThreadLevel; 4] =
    [ThreadLevel::Single, ThreadLevel::Funneled, ThreadLevel::Serialized, ThreadLevel::Multiple];

struct Published {
    share: Share,
    /// For each rank, positions in `PHASES` and `LEVELS`.
    ranks: Box<[[AtomicU8; 2]]>,
}

static PUBLISHED: OnceLock<Published> = OnceLock::new();

pub fn set_up(share: Share) {
    PUBLISHED
        .get_or_init(|| Published { share, ranks: (0..share.count).map(|_| Default::default()).collect() });
}

pub fn is_set_up() -> bool {
    PUBLISHED.get().is_some()
}

/// The rank that is running, which is the one that a thread of the program works for.
pub fn running_rank() -> Option<WorldRank> {
    Some(PUBLISHED.get()?.share.world_rank(LocalRank(throng_process::current()?)))
}

fn of_running_rank() -> Option<&'static [AtomicU8; 2]> {
    PUBLISHED.get()?.ranks.get(throng_process::current()? as usize)
}

fn position<T: PartialEq>(all: &[T], value: T) -> u8 {
    all.iter().position(|known| *known == value).expect("every value is listed") as u8
}

pub fn publish(phase: Phase, level: ThreadLevel) {
    let [published_phase, published_level] = of_running_rank().expect("a rank is running");
    if phase == Phase::Initialized {
        throng_process::threads::note_initial_thread();
    }
    published_phase.store(position(&PHASES, phase), Relaxed);
    published_level.store(position(&LEVELS, level), Relaxed);
}

/// Whether the running thread is the one that initialised MPI.
pub fn is_initial_thread() -> bool {
    throng_process::threads::is_initial_thread()
}

/// Between two ranks' turns, a thread is told of a rank in the middle of its life.
pub fn phase() -> Phase {
    of_running_rank().map_or(Phase::Initialized, |[phase, _]| PHASES[usize::from(phase.load(Relaxed))])
}

/// `None` before `MPI_Init`.
pub fn thread_level() -> Option<ThreadLevel> {
    let [_, level] = of_running_rank().filter(|_| phase() != Phase::Fresh)?;
    Some(LEVELS[usize::from(level.load(Relaxed))])
}
