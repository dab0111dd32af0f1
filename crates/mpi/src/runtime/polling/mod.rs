//! Loops round polls, clock reads and sleeps. docs/time.md gives the rule that a program sees.
//!
//! Such *idle calls* each cost a constant, and the code between them is measured like any other. That alone is
//! right, but a long wait would take as long to simulate as it lasts. So now and then in a streak of idle calls:
//!
//! 1. `record` notes some, and finds their cycle;
//! 2. `throng_loops` follows the program's code round that cycle, and says whether it only waits;
//! 3. one more real turn confirms the calls and the counters;
//! 4. `skip` parks the rank until an answer can change, and leaves out the turns before that.
//!
//! Leaving turns out gives the clock and the counters just what running them would.

pub mod costs;
mod one_sided;
mod record;
mod skip;
mod spin;
mod watch;

use std::time::Duration;

use throng_base::Time;
use throng_loops::{Interpreter, Waiting, Word};
use throng_mpi_types::Address;

pub use self::one_sided::Part;
use self::record::Recording;
pub use self::spin::{is_spin, on_tick};
use crate::cx::Cx;
use crate::p2p::interests::{Interests, Question};
use crate::sched::LocalRank;
use crate::sched::rank::Wait;
use crate::sim::Sim;

/// A streak is first looked at when it is this long, and then whenever it has doubled. Looking costs about as
/// much as so many polls.
const FIRST_LOOK: u32 = 16;
/// A call counts in a streak once for each of these in its cost, within bounds.
const UNIT: Time = Time::from_nanos(32);
/// A loop on the clock lets the others catch up when its streak has grown by this much.
const BETWEEN_CATCH_UPS: u32 = 4096;

/// What an idle call of MPI is like.
#[derive(Clone, Copy)]
pub struct Poll {
    pub cost: Time,
    /// How many of its first arguments say what it looks at.
    pub arguments: u8,
    /// Where it leaves an `int`, or null.
    pub results: [Address; 2],
}

/// What is known of a rank that has had a long streak.
#[derive(Default)]
struct Poller {
    recording: Option<Box<Recording>>,
    /// How many times in a row the rank has woken only because its loop was not followed any further ahead.
    lapses: u8,
    /// When, on the wall clock, the streak became very long.
    long_since: Duration,
    is_parked: bool,
    /// While it is parked or works without end: what its loop has read.
    loads: Vec<Word>,
    /// While it works without end: what could end that.
    endless: Option<Box<Interests>>,
}

#[derive(Default)]
pub struct Pollers {
    /// By rank, up to the last that has one.
    ranks: Vec<Option<Box<Poller>>>,
    pub(super) interpreter: Option<Box<Interpreter>>,
    watch: watch::Watch,
    ticks: spin::Ticks,
    has_warned: bool,
    /// A rank has been found waiting in a loop that makes no call.
    has_spun: bool,
}

impl Pollers {
    fn of(&mut self, rank: LocalRank) -> &mut Poller {
        let at = rank.0 as usize;
        self.ranks.resize_with(self.ranks.len().max(at + 1), || None);
        self.ranks[at].get_or_insert_default()
    }

    /// What could end a loop that works without end.
    pub fn interests_of_worker(&self, rank: LocalRank) -> Option<&Interests> {
        self.ranks.get(rank.0 as usize)?.as_ref()?.endless.as_deref()
    }

    pub fn forget(&mut self, rank: LocalRank) {
        self.ranks.get_mut(rank.0 as usize).map(Option::take);
    }
}

impl Sim {
    /// Says once in a run what may look like a hang.
    fn point_out(&mut self, rank: LocalRank, what: std::fmt::Arguments) {
        self.pollers.has_warned = true;
        let place = throng_process::backtrace(rank.0).unwrap_or_default();
        let text = format!(
            "throng: note: rank {} {what}; the run goes on\n{}",
            self.share.world_rank(rank),
            place.trim_end()
        );
        throng_process::as_host(|| eprintln!("{text}"));
    }
}

impl Cx {
    /// Ends a poll that completed nothing. With a question, the answer was "not yet".
    #[inline(always)]
    pub fn polled(&mut self, poll: Poll, question: impl FnOnce() -> Option<Question>) {
        let until = self.now() + poll.cost;
        self.observe_wait_until(until);
        if self.thread().is_recorded {
            self.record_poll(poll, question());
        }
        self.idle(poll.cost);
        self.respect_turn();
    }

    /// Keeps the running rank's loop from being followed, and so any of its turns from being left out.
    pub(super) fn run_every_turn(&mut self) {
        self.thread_mut().streak = self.thread().streak.min(1);
        if self.thread().is_recorded {
            self.stop_recording();
        }
    }

    /// Charges an idle call, and adds it to the streak.
    #[inline(always)]
    pub(super) fn idle(&mut self, cost: Time) {
        let thread = self.thread_mut();
        let before = thread.streak;
        let weight = (cost.picos() / UNIT.picos()).clamp(1, 8) as u32;
        thread.streak = before.checked_add(weight).unwrap_or(1 << 30);
        (thread.clock, thread.has_rested) = (thread.clock + cost, false);
        if (before ^ thread.streak) >= FIRST_LOOK {
            self.streak_grew(before);
        }
    }

    #[inline(never)]
    fn streak_grew(&mut self, before: u32) {
        let streak = self.thread().streak;
        if streak.leading_zeros() != before.leading_zeros() {
            self.start_recording();
        }
        if (before ^ streak) >= BETWEEN_CATCH_UPS {
            self.keep_time_order();
        }
    }

    /// Whether the running rank can be suspended where its program does not expect to wait.
    pub(super) fn may_suspend(&self) -> bool {
        !self.collectives.reducing && throng_process::may_switch() && throng_process::on_own_stack()
    }

    /// Lets all that is earlier in virtual time happen first.
    pub(super) fn keep_time_order(&mut self) {
        if self.may_suspend() {
            self.wait_for_own_clock(Wait::Clock);
        }
    }

    /// Lets the scheduler see to limits, signals and other ranks while this one loops.
    #[inline(always)]
    pub fn respect_turn(&mut self) {
        if self.budget.spend_call() && self.may_suspend() {
            self.respect_budget();
        }
    }
}

/// A loop that has been found to wait, or to work without end.
enum Finding {
    Waits(Box<Waiting>),
    Works(Vec<Word>),
}
