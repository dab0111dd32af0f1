//! When the schedulers stop for other business.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use throng_base::Time;

use crate::{Settings, Vote};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Asks a run on any instance to save itself and return early. A signal handler may call this.
pub fn interrupt() {
    INTERRUPTED.store(true, Ordering::Relaxed);
}

/// Why a scheduler returned. It is the same on every instance.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Pause {
    pub finished: bool,
    pub fault: bool,
    pub checkpoint: bool,
    pub balance: bool,
    pub interrupted: bool,
}

impl Pause {
    pub fn from_vote(all: &Vote, end: Time) -> Option<Pause> {
        let [fault, checkpoint, balance, interrupted] = all.sums.map(|sum| sum > 0);
        let pause = Pause { finished: all.earliest.time >= end, fault, checkpoint, balance, interrupted };
        (pause != Pause::default()).then_some(pause)
    }
}

pub(super) struct Timer {
    period: Option<Duration>,
    last: Instant,
}

impl Timer {
    fn new(period: Option<Time>) -> Timer {
        Timer { period: period.map(|period| Duration::from_secs_f64(period.seconds())), last: Instant::now() }
    }

    fn is_due(&self) -> bool {
        self.period.is_some_and(|period| self.last.elapsed() >= period)
    }

    pub fn restart(&mut self) {
        self.last = Instant::now();
    }
}

pub(super) struct Agenda {
    pub end: Time,
    pub checkpoint: Timer,
    pub balance: Timer,
}

impl Agenda {
    pub fn new(end: Time, settings: &Settings, migrates: bool) -> Agenda {
        Agenda {
            end,
            checkpoint: Timer::new(settings.checkpoint.is_some().then_some(settings.checkpoint_every)),
            balance: Timer::new(migrates.then_some(settings.migrate_every)),
        }
    }

    pub fn is_due(&self) -> bool {
        self.wishes(false) != [0; 4]
    }

    /// This instance's part of the vote that [`Pause::from_vote`] reads.
    pub fn wishes(&self, fault: bool) -> [u64; 4] {
        [fault, self.checkpoint.is_due(), self.balance.is_due(), INTERRUPTED.load(Ordering::Relaxed)]
            .map(u64::from)
    }
}
