//! Holds failed polls back until it is known whether the rank was only waiting.

use throng_base::Time;

use crate::stream::Gap;

/// A loop that waits makes no more local calls than this for each poll.
const MOST_LOCAL_CALLS: u64 = 8;

/// The calls at one site that did nothing.
#[derive(Clone, Copy, Default)]
pub struct Idle {
    pub site: u32,
    pub repeats: u64,
    /// What a replay has to do in any case.
    pub gap: Gap,
    /// What it leaves out if the rank was waiting: the turns of the loop, and the calls themselves.
    pub turns: Gap,
    pub duration: Time,
    pub is_poll: bool,
}

/// A rank's calls since the first of a row of failed polls.
#[derive(Default)]
pub struct Streak(Vec<Idle>);

/// Divides a gap in a streak into real work and a turn of the loop, which computes for less than `brief`.
pub fn divide(gap: Gap, brief: Time) -> (Gap, Gap) {
    let work = if gap.work > brief { gap.work } else { Time::ZERO };
    (Gap { work, pause: Time::ZERO }, Gap { work: gap.work - work, pause: gap.pause })
}

impl Streak {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, call: Idle, brief: Time) {
        if self.is_empty() {
            return self.0.push(call);
        }
        let (gap, turns) = divide(call.gap, brief);
        let Some(known) = self.0.iter_mut().find(|known| known.site == call.site) else {
            return self.0.push(Idle { gap, turns, ..call });
        };
        known.repeats += call.repeats;
        known.gap += gap;
        known.turns += turns;
        known.duration += call.duration;
    }

    pub fn has_polled_at(&self, site: u32) -> bool {
        self.0.iter().any(|idle| idle.site == site && idle.is_poll)
    }

    /// The calls to write, each with all that is kept of it in its `gap` and `duration`.
    pub fn end(&mut self, was_waiting: bool) -> impl Iterator<Item = Idle> + use<> {
        let calls = std::mem::take(&mut self.0);
        let polls: u64 = calls.iter().filter(|idle| idle.is_poll).map(|idle| idle.repeats).sum();
        calls.into_iter().map(move |mut idle| {
            if was_waiting && idle.repeats <= MOST_LOCAL_CALLS.saturating_mul(polls) {
                idle.duration = Time::ZERO;
            } else {
                idle.gap += idle.turns;
            }
            idle
        })
    }
}
