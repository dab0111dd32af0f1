//! Notices when every rank that is not blocked polls for something that will never come.

use std::time::Duration;

use throng_base::{Time, wall};

use super::Scheduler;

/// Windows without progress before the host's clock is consulted at all.
const SUSPICIOUS: u32 = 1000;
/// A polling loop may have a time-out, so it gets this long to reach it.
const PATIENCE: Duration = Duration::from_secs(3);

/// A computation this long between two polls shows that the rank is not merely spinning.
pub const REAL_WORK: Time = Time::from_nanos(500);

/// What the nth failed poll or clock read in a row costs. The step doubles every 256 spins, so a wait
/// overshoots by under 1%; from a millisecond on it grows slowly, so that no loop exhausts the clock.
pub fn spin_cost(spins: u32) -> Time {
    const FIRST: Time = Time::from_nanos(50);
    const DOUBLINGS: u32 = 14;
    let doubled = FIRST * (1 << (spins / 256).min(DOUBLINGS));
    doubled * u64::from(1 + spins.saturating_sub(DOUBLINGS * 256) / 1024).min(128)
}

/// The most time between two polls of a rank that is only spinning.
pub(crate) fn longest_spin(spins: u32) -> Time {
    spin_cost(spins) + REAL_WORK
}

#[derive(Default)]
pub struct Livelock {
    /// The latest time at which anything is known to happen.
    horizon: Time,
    progressed: bool,
    idle_windows: u32,
    watch: Option<Watch>,
}

struct Watch {
    since: Duration,
    poll_ended: Option<Duration>,
    /// Host time in the program's own code. Much of it means work with polls in between.
    between_polls: Duration,
}

impl Livelock {
    /// Something other than a poll will happen at `time`.
    #[inline]
    pub fn expect(&mut self, time: Time) {
        self.horizon = self.horizon.max(time);
        self.progressed = true;
    }

    pub fn poll_ended(&mut self) {
        if let Some(watch) = &mut self.watch {
            watch.poll_ended = Some(wall::now());
        }
    }

    pub fn poll_began(&mut self) {
        if let Some(watch) = &mut self.watch {
            watch.between_polls +=
                watch.poll_ended.take().map_or(Duration::ZERO, |ended| wall::now() - ended);
        }
    }

    /// Called as each window opens at `floor`.
    pub fn note_window(&mut self, floor: Time) {
        if std::mem::take(&mut self.progressed) || floor <= self.horizon {
            (self.idle_windows, self.watch) = (0, None);
        } else if self.idle_windows < SUSPICIOUS {
            self.idle_windows += 1;
        } else if self.watch.is_none() {
            self.watch = Some(Watch { since: wall::now(), poll_ended: None, between_polls: Duration::ZERO });
        }
    }

    /// Whether this instance has done nothing but spin for a long while.
    pub fn only_spins(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| {
            let watched = wall::now() - watch.since;
            !self.progressed && watched > PATIENCE && watch.between_polls * 2 < watched
        })
    }
}

impl<Mpi, Event> Scheduler<Mpi, Event> {
    pub(crate) fn spin(&mut self) {
        let rank = self.rank_mut();
        rank.thread.clock += spin_cost(rank.thread.spins);
        rank.thread.spins = rank.thread.spins.saturating_add(1);
    }

    /// Every call that answers "not yet" ends with this, so that a loop around it ends.
    pub fn poll_failed(&mut self) {
        self.observe_wait_until(self.now() + spin_cost(self.thread().spins));
        self.spin();
        self.livelock.poll_ended();
    }
}
