//! Follows the critical path through locks and flags. Nothing here moves a clock.
//!
//! A lock that had to wait was caused by the unlock that freed it. A rank that spins on a word, in its own window
//! or by fetching another's, was held up by the small write that changed it.

use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_mpi_types::BuiltinOp;

use super::Action;
use crate::sched::{Cause, WorldRank};

/// A larger write is data, and not a flag.
const LARGEST_FLAG: u64 = 64;
/// What a spinning rank may spend between an answer and its next fetch, besides one more round trip.
const PAUSE: Time = Time::from_nanos(1000);

/// What an order tells its target for the critical path.
#[derive(Default, Serialize, Deserialize)]
pub struct Provenance {
    /// Of an unlock or a small write.
    pub cause: Option<Cause>,
    /// Of a fetch that is one turn of a spin: when the turn before reached the target.
    repeats: Option<Time>,
}

struct Fetch {
    target: u32,
    displacement: i64,
    arrival: Time,
    /// The turns after it have been left out.
    goes_on: bool,
}

struct Write {
    cause: Cause,
    displacement: i64,
    arrival: Time,
    /// Whether the window's owner has polled since.
    seen: bool,
}

/// One rank's part, made when it is first needed.
#[derive(Default)]
pub struct Causes {
    last_fetch: Option<Fetch>,
    /// What the latest of the rank's delayed answers waited for, and when it came.
    pub answered: Option<(Cause, Time)>,
    last_write: Option<Write>,
}

/// The word that a program may be spinning on with this. Adding to a counter is progress.
fn polled_word(action: &Action) -> Option<i64> {
    match action {
        Action::Get(place) | Action::CompareAndSwap(place) => Some(place.displacement),
        Action::Accumulate { place, op: BuiltinOp::Replace, fetch: true, .. } => Some(place.displacement),
        _ => None,
    }
}

impl Provenance {
    /// For an order with `bytes` of data, which leaves at its `cause`.
    pub fn of(
        order: (&Action, u32, u64),
        cause: Cause,
        arrival: Time,
        causes: &mut Option<Box<Causes>>,
    ) -> Provenance {
        let (action, target, bytes) = order;
        let repeats = polled_word(action).and_then(|displacement| {
            let before = causes.get_or_insert_default().last_fetch.replace(Fetch {
                target,
                displacement,
                arrival,
                goes_on: false,
            })?;
            let is_soon = before.goes_on || arrival <= before.arrival + (arrival - cause.time) * 4 + PAUSE;
            ((before.target, before.displacement) == (target, displacement) && is_soon)
                .then_some(before.arrival)
        });
        let may_release = matches!(action, Action::Unlock(_)) || (1..=LARGEST_FLAG).contains(&bytes);
        Provenance { cause: may_release.then_some(cause), repeats }
    }

    /// At the target, before the action: the write since the origin's last turn, if this is a spin that it ends.
    pub fn awaited_write(
        &self,
        action: &Action,
        origin: WorldRank,
        causes: Option<&Causes>,
    ) -> Option<Cause> {
        let (since, write) = (self.repeats?, causes?.last_write.as_ref()?);
        let is_news = write.arrival >= since && write.cause.rank != origin;
        (is_news && polled_word(action) == Some(write.displacement)).then_some(write.cause)
    }

    /// At the target, after an action that sent `data` and has `fetched` the old value.
    pub fn note_write(
        &self,
        action: &Action,
        [data, fetched]: [&[u8]; 2],
        arrival: Time,
        causes: &mut Option<Box<Causes>>,
    ) {
        let changed = match action {
            Action::CompareAndSwap(place) => data.ends_with(fetched).then_some(place),
            Action::Accumulate { place, op: BuiltinOp::Replace, .. } => (data != fetched).then_some(place),
            Action::Put(place) | Action::Accumulate { place, .. } => Some(place),
            _ => None,
        };
        if let (Some(place), Some(cause)) = (changed, self.cause) {
            let write = Write { cause, displacement: place.displacement, arrival, seen: false };
            causes.get_or_insert_default().last_write = Some(write);
        }
    }
}

impl Causes {
    /// However late the next fetch is, it is a turn of the same spin.
    pub fn keep_spinning(&mut self) {
        self.last_fetch.iter_mut().for_each(|fetch| fetch.goes_on = true);
    }

    /// The latest small write to the rank's own window, the first time that it polls after it.
    pub fn unseen_write(&mut self) -> Option<(Cause, Time)> {
        let write = self.last_write.as_mut()?;
        (!std::mem::replace(&mut write.seen, true)).then_some((write.cause, write.arrival))
    }
}
