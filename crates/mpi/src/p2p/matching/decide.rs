//! Takes a blocked rank through its time-dependent steps, in order, as far as is safe.
//!
//! A rank never decides beyond the moment at which it would run again. So it sees exactly what it would
//! see if the whole simulation ran in time order, however the windows fall.

use smallvec::SmallVec;
use throng_base::Time;

use super::{ANY, Pattern};
use crate::p2p::P2p;
use crate::p2p::matching::MessageSlot;
use crate::p2p::request::RequestSlot;
use crate::sched::LocalRank;
use crate::sched::rank::{State, Wait};
use crate::sched::time_queue::{Step, StepKind};

/// The next match of a held receive.
struct Decision {
    time: Time,
    /// The time that must be safe for the choice to be final.
    certain_at: Time,
    request: RequestSlot,
    message: MessageSlot,
}

/// Which of a rank's steps may go ahead.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grant {
    WhenSafe,
    /// Also its next one, whatever its time.
    FirstAnywhere,
}

impl P2p {
    #[inline(never)]
    pub(crate) fn advance(&mut self, index: LocalRank, mut grant: Grant) {
        loop {
            let decision = self.next_decision(index);
            let state = self.sched.ranks[index].thread.state;
            let alarm = self.alarm(index);
            // A rank that waits for its clock is in the middle of its own step, which goes first.
            let may_send = state == State::Blocked(Wait::Clock);
            let decision = decision.filter(|next| next.time < alarm || (next.time == alarm && !may_send));
            let clock = self.ranks[index].thread.clock;
            let decision =
                decision.filter(|next| state != State::Blocked(Wait::Cancel) || next.time <= clock);
            let (time, certain_at) =
                decision.as_ref().map_or((alarm, alarm), |next| (next.time, next.certain_at));
            if state == State::Ready || time == Time::NEVER {
                return self.forget_step(index);
            }
            if std::mem::replace(&mut grant, Grant::WhenSafe) == Grant::WhenSafe
                && !self.sched.time_queue.is_safe(certain_at)
            {
                let kind =
                    if may_send && decision.is_none() { StepKind::MaySend } else { StepKind::Decision };
                return self.park_step(index, Step { time, kind });
            }
            let rank = &mut self.sched.ranks[index];
            match decision {
                Some(Decision { request, message, .. }) => {
                    rank.mpi.matcher_mut().decided = time;
                    self.match_held(index, request, message);
                }
                None => {
                    if state != State::Blocked(Wait::First) {
                        rank.thread.clock = rank.thread.clock.max(time);
                    }
                    self.wake(index);
                }
            }
        }
    }

    /// When the rank goes on, if no held receive is matched first.
    fn alarm(&mut self, index: LocalRank) -> Time {
        let rank = &mut self.sched.ranks[index];
        let (clock, state) = (rank.thread.clock, rank.thread.state);
        let super::Matcher { alarm, probe, .. } = *rank.mpi.matcher_mut();
        match state {
            State::Blocked(Wait::Poll | Wait::Clock) => clock,
            State::Blocked(Wait::AnyRequest) => alarm.max(clock),
            State::Blocked(Wait::Probe) => self.probe_time(index, probe).max(clock),
            State::Blocked(Wait::First) => self.end_of_interests(index).max(clock),
            _ => Time::NEVER,
        }
    }

    /// From when on a probe would succeed, as far as is known.
    pub(crate) fn probe_time(&mut self, index: LocalRank, pattern: Pattern) -> Time {
        let decided = self.ranks[index].mpi.matcher_mut().decided;
        let found = self
            .probe_candidate(index, pattern)
            .map_or(Time::NEVER, |slot| self.messages[slot].envelope.arrival.max(decided));
        if self.failures.any() {
            found.min(self.failures.interruption_of_probe(index, pattern))
        } else {
            found
        }
    }

    /// The running rank has withdrawn a receive. What that kept from others is theirs only from now on.
    pub(crate) fn decide_no_earlier_than(&mut self, time: Time) {
        let matcher = self.rank_mut().mpi.matcher_mut();
        matcher.decided = matcher.decided.max(time);
    }

    /// Whether a held receive of a blocked rank has a message to take, now or later.
    pub(crate) fn has_undecided_match(&mut self, index: LocalRank) -> bool {
        self.next_decision(index).is_some()
    }

    /// The message that a probe would find. One that a held receive may take is not on offer.
    pub(crate) fn probe_candidate(&mut self, index: LocalRank, pattern: Pattern) -> Option<MessageSlot> {
        let slot = self.best_message(index, pattern)?;
        let exact = self.messages[slot].envelope.pattern();
        let matcher = self.sched.ranks[index].mpi.matcher.as_ref();
        matcher.and_then(|matcher| matcher.held.first_taker(&self.requests, exact)).is_none().then_some(slot)
    }

    /// Matches the held receives that name a source and no longer compete; finds the next wildcard's match.
    fn next_decision(&mut self, index: LocalRank) -> Option<Decision> {
        'again: loop {
            let rank = &mut self.sched.ranks[index];
            if rank.thread.state == State::Ready || rank.mpi.matcher_mut().held.is_empty() {
                return None;
            }
            let mut firsts: SmallVec<[RequestSlot; 4]> = rank.mpi.matcher_mut().held.firsts().collect();
            firsts.sort_unstable_by_key(|slot| self.requests[*slot].receive().order);
            let (mut next, mut matched) = (None::<Decision>, false);
            for &request in &firsts {
                let is_oldest = request == firsts[0];
                let (pattern, posted) =
                    (self.requests[request].receive().pattern, self.requests[request].receive().posted);
                let Some(message) = self.best_message(index, pattern) else { continue };
                let envelope = &self.messages[message].envelope;
                let matcher = self.sched.ranks[index].mpi.matcher_mut();
                if !is_oldest && matcher.held.first_taker(&self.requests, envelope.pattern()) != Some(request)
                {
                    continue;
                }
                let time = envelope.arrival.max(posted).max(matcher.decided);
                if pattern.source != ANY {
                    self.match_held(index, request, message);
                    matched = true;
                } else if next.as_ref().is_none_or(|next| time < next.time) {
                    // No other receive can change what the oldest one takes, so only the arrival counts.
                    let certain_at = if is_oldest { envelope.arrival } else { time };
                    next = Some(Decision { time, certain_at, request, message });
                }
            }
            if matched {
                continue 'again;
            }
            return next;
        }
    }

    fn match_held(&mut self, index: LocalRank, request: RequestSlot, message: MessageSlot) {
        let matcher = self.sched.ranks[index].mpi.matcher_mut();
        let decided = matcher.decided;
        matcher.held.remove(&mut self.requests, request);
        self.unqueue_message(index, message);
        self.pair(request, message, decided);
    }

    /// Takes the message for a blocking wildcard receive, if the choice is already final.
    #[inline(never)]
    pub(crate) fn take_certain_message(&mut self, pattern: Pattern) -> Option<MessageSlot> {
        if self.rank().mpi.matcher.as_ref().is_some_and(|matcher| !matcher.held.is_empty()) {
            return None;
        }
        let slot = self.best_message(self.current, pattern)?;
        self.sched.time_queue.is_safe(self.messages[slot].envelope.arrival).then(|| {
            self.unqueue_message(self.current, slot);
            slot
        })
    }
}
