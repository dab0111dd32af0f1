//! Examines a recorded loop, and leaves out the turns in which nothing can change.

use throng_base::Time;
use throng_loops::{Callee, Loop, Reach, Verdict, Waiting, Word};
use throng_mpi_types::ErrorTarget;
use throng_process::{Paused, Route};

use super::record::{Record, Recording};
use super::{FIRST_LOOK, Finding};
use crate::cx::Cx;
use crate::p2p::interests::Interests;
use crate::rma::Exposure;

/// How many turns ahead a loop with a time-out is followed at first. Most waits are over by then.
const NEAR: u64 = 1 << 14;
/// Where a counter ends a loop, code of more instructions than this for each call is work, and must be charged.
const FREE_INSTRUCTIONS: u32 = 48;

fn is_worth_skipping(waiting: &Waiting) -> bool {
    waiting.period > Time::ZERO
        && match waiting.reach {
            Reach::Endless | Reach::Timed(_) => true,
            Reach::Counted(_) => waiting.instructions <= FREE_INSTRUCTIONS * waiting.calls,
        }
}

pub(super) fn are_unchanged(loads: &[Word]) -> bool {
    loads.iter().all(|word| throng_process::peek(word.address, word.width) == Some(word.bits))
}

/// Runs between a call of the program and the instruction after it.
fn after_call(mut paused: Paused) {
    let mut cx = Cx::of_running_rank().expect("a rank has just made a call");
    let Some(recording) = cx.stop_recording() else { return };
    let Some((call, site)) = recording.current else { return };
    // Only a wait is charged to the call's site.
    let site = if matches!(recording.finding, Some((Finding::Waits(_), _))) { site } else { 0 };
    crate::enter(call, site, ErrorTarget::None, |cx| {
        match recording.finding {
            None => cx.examine(recording, &paused),
            Some(_) => cx.act_on(recording, &mut paused),
        }
        Ok(())
    });
}

impl Cx {
    /// # Safety
    /// As for [`throng_process::after_return`].
    #[inline(always)]
    pub(in crate::runtime) unsafe fn look_at_loop_on_return(&mut self, route: Route) {
        // SAFETY: the caller's promise.
        if !(self.may_suspend() && unsafe { throng_process::after_return(route, after_call) }) {
            self.stop_recording();
        }
    }

    /// If the loop waits, records one more turn.
    #[inline(never)]
    fn examine(&mut self, mut recording: Box<Recording>, paused: &Paused) {
        let (rank, now) = (self.current, self.now());
        let calls: Vec<_> = recording.records.drain(..).map(|record| record.call).collect();
        let (registers, libraries) = (&paused.registers(), throng_process::libraries());
        let subject = Loop { registers, calls: &calls, now, libraries, peek: throng_process::peek };
        let far = NEAR << (12 * self.pollers.of(rank).lapses.min(3));
        let (finding, wanted) = match self.pollers.interpreter.get_or_insert_default().examine(&subject, far)
        {
            Verdict::Waits(waiting) if is_worth_skipping(&waiting) => {
                let wanted = waiting.calls as usize;
                (Finding::Waits(Box::new(waiting)), wanted)
            }
            Verdict::WorksWithoutEnd(loads) => (Finding::Works(loads.into_vec()), calls.len()),
            Verdict::Waits(_) | Verdict::MayEnd => return,
        };
        (recording.finding, recording.wanted) = (Some((finding, calls)), wanted);
        (recording.started, recording.current) = (now, None);
        recording.records.shrink_to(wanted);
        self.pollers.of(rank).recording = Some(recording);
        self.thread_mut().is_recorded = true;
    }

    /// What to wait for, if the turn that was just recorded went as the finding says.
    #[inline(never)]
    fn confirm(
        &mut self,
        recording: &mut Recording,
        paused: &Paused,
    ) -> Option<(Box<Waiting>, Box<Interests>)> {
        let (finding, calls) = recording.finding.take()?;
        recording
            .records
            .iter()
            .zip(calls.iter().cycle())
            .all(|(record, call)| record.is_like(call))
            .then_some(())?;
        let mut interests =
            Interests::new(recording.records.iter().filter_map(|record| record.question.as_ref()));
        let waiting = match finding {
            Finding::Waits(waiting) => waiting,
            Finding::Works(_) if recording.sends_orders() => return None,
            Finding::Works(loads) => {
                self.note_endless_work(interests, loads);
                return None;
            }
        };
        let registers = paused.registers();
        let counted =
            waiting.counters.iter().all(|counter| counter.has_taken_a_step(&registers, throng_process::peek));
        let is_exposed = recording.sends_orders() || self.exposure_of(&waiting.loads) != Exposure::Private;
        // A store can end the loop at once, with no turn to bring what it derives up to date.
        if !counted || !are_unchanged(&waiting.loads) || (is_exposed && waiting.has_derived) {
            return None;
        }
        if recording.sends_orders() {
            self.watch_fetched_words(&recording.records)?;
        }
        interests.in_window |= is_exposed;
        if let Reach::Timed(turns) | Reach::Counted(turns) = waiting.reach {
            interests.deadline = recording.started + waiting.period * turns;
        }
        Some((waiting, interests))
    }

    fn act_on(&mut self, mut recording: Box<Recording>, paused: &mut Paused) {
        let Some((waiting, mut interests)) = self.confirm(&mut recording, paused) else { return };
        let (start, period) = (self.now(), waiting.period);
        // The loop goes on up to a turn after this.
        let deadline =
            if interests.deadline == Time::NEVER { Time::NEVER } else { interests.deadline - period };
        interests.deadline = deadline;
        let interests = self.park(interests, &waiting.loads);
        let waited = (interests.ended - start).picos();
        // The last turn that fails is a real one, in the past. But it would see a store, and could send no order.
        let has_changed = interests.disturbed == interests.ended && !are_unchanged(&waiting.loads);
        let turns = match has_changed || recording.sends_orders() {
            true => waited.div_ceil(period.picos()),
            false => (waited / period.picos()).saturating_sub(1),
        };
        waiting
            .counters
            .iter()
            .for_each(|counter| paused.change(counter.place, |bits| counter.after(bits, turns)));
        self.count_skipped(&recording.records, turns, start + period * turns);
        self.observe_window_writes();
        let (rank, has_lapsed) = (self.current, interests.ended == deadline);
        let lapses = &mut self.pollers.of(rank).lapses;
        *lapses = if has_lapsed { lapses.saturating_add(1) } else { 0 };
        // A loop that goes on is looked at again soon.
        self.thread_mut().streak = FIRST_LOOK - 4;
    }

    fn count_skipped(&mut self, records: &[Record], turns: u64, until: Time) {
        if records.iter().any(|record| record.question.is_some()) {
            self.observe_wait_until(until);
        }
        self.advance_to(until);
        for (at, record) in records.iter().enumerate() {
            if let Callee::ReturningTo(site) = record.call.callee {
                // The last has been entered once more for this very wait.
                self.observe_repeats(
                    record.entry,
                    site as usize,
                    turns as i64 - i64::from(at + 1 == records.len()),
                );
            }
        }
    }
}
