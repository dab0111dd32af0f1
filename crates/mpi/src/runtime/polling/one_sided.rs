//! Loops that spin on a window through one-sided calls: a fetch and a flush, or a lock, a look and an unlock.
//!
//! Such calls take round trips, but they may change nothing. They then count as idle, and cost what they took.

use throng_base::Time;
use throng_loops::{Output, Source};
use throng_mpi_types::{Address, MpiResult, WinId};

use super::Poll;
use super::record::Record;
use crate::cx::Cx;
use crate::p2p::interests::Question;
use crate::rma::RemoteWord;

/// No order can be sent in the past, so a parked spin ends up to a turn late. It must have lasted for so long a
/// streak that this does not matter.
const LEAST_STREAK: u32 = 2048;

/// A call's part in such a turn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Lock,
    Fetch,
    Flush,
    Unlock,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct OneSided {
    pub part: Part,
    win: WinId,
    /// What a flush or an unlock has brought.
    word: Option<RemoteWord>,
}

impl Cx {
    /// Runs a call that may be part of a spin. `body` says whether it has changed nothing, for all that it knows.
    pub fn in_possible_spin(
        &mut self,
        part: Part,
        win: WinId,
        body: impl FnOnce(&mut Cx) -> MpiResult<bool>,
    ) -> MpiResult<()> {
        let (streak, before) = (self.thread().streak, self.now());
        let is_idle = body(self);
        let completes = matches!(part, Part::Flush | Part::Unlock);
        let word = self.window(win)?.origin.fetched.take_if(|_| completes);
        // With nothing to complete, the call has been a plain poll.
        if !is_idle? || self.thread().streak > streak || self.time_queue.lookahead() == Time::ZERO {
            return Ok(());
        }
        let cost = self.now() - before;
        if self.thread().is_recorded {
            let half = |at: u8| {
                word.filter(|word| at < word.width)
                    .map_or(Address::NULL, |word| word.result.offset(at.into()))
            };
            let arguments = match part {
                Part::Lock => 2,
                Part::Fetch => 6,
                Part::Flush | Part::Unlock => 1,
            };
            self.record_poll(
                Poll { cost, arguments, results: [half(0), half(4)] },
                completes.then_some(Question::Memory),
            );
            if let Some(record) =
                self.recording().filter(|it| it.current.is_some()).and_then(|it| it.records.last_mut())
            {
                record.one_sided = Some(OneSided { part, win, word });
            }
        }
        (self.thread_mut().streak, self.thread_mut().clock) = (streak, before);
        self.idle(cost);
        self.thread_mut().has_rested = true;
        Ok(())
    }

    /// Has the words that a turn fetches watched. `None` if the rank must not be parked here.
    pub(super) fn watch_fetched_words(&mut self, records: &[Record]) -> Option<()> {
        let calls = || records.iter().filter_map(|record| Some((record.one_sided?, &record.call.outputs)));
        let locks_each_turn = calls().any(|(call, _)| call.part == Part::Lock);
        let is_at_rest = calls().all(|(call, _)| self.is_at_rest_in(call.win, locks_each_turn));
        (is_at_rest && self.thread().streak >= LEAST_STREAK).then_some(())?;
        for (word, halves) in calls().filter_map(|(call, outputs)| Some((call.word?, outputs))) {
            let bits = halves.iter().rev().fold(0, |high: u64, half| match half {
                Output::Stored { source: Source::Fixed(low), .. } => high << 32 | low,
                _ => high,
            });
            self.watch_remote_word(word, bits).ok()?;
        }
        Some(())
    }
}
