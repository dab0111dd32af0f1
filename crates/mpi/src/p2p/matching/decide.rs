//! Takes a blocked rank through its time-dependent steps, in order, as far as is safe.
//!
//! A rank never decides beyond the moment at which it would run again. So it sees exactly what it would
//! see if the whole simulation ran in time order, however the windows fall.

use smallvec::SmallVec;
use throng_base::Time;

use super::{ANY, Pattern};
use crate::cx::Cx;
use crate::sched::rank::{State, Wait};
use crate::sim::Sim;

/// The next match of a held receive.
struct Decision {
    time: Time,
    /// The time that must be safe for the choice to be final.
    certain_at: Time,
    request: u32,
    message: u32,
}

impl Sim {
    /// `granted` allows one step whatever its time: it is the first anywhere.
    #[inline(never)]
    pub(crate) fn advance(&mut self, index: u32, mut granted: bool) {
        loop {
            let decision = self.next_decision(index);
            let state = self.ranks[index as usize].state;
            let alarm = self.alarm(index);
            // A rank stopped by the budget is in the middle of its own step, which goes first.
            let budget = state == State::Blocked(Wait::Budget);
            let decision = decision.filter(|next| next.time < alarm || (next.time == alarm && !budget));
            let (time, certain_at) =
                decision.as_ref().map_or((alarm, alarm), |next| (next.time, next.certain_at));
            if state == State::Ready || time == Time::NEVER {
                self.ranks[index as usize].matcher_mut().parked = None;
                return;
            }
            if !std::mem::take(&mut granted) && !self.time_queue.is_safe(certain_at) {
                return self.park_step(index, time, decision.is_some() || !budget);
            }
            let rank = &mut self.ranks[index as usize];
            match decision {
                Some(Decision { request, message, .. }) => {
                    rank.matcher_mut().decided = time;
                    self.match_held(index, request, message);
                }
                None => {
                    rank.clock = rank.clock.max(time);
                    self.wake(index);
                }
            }
        }
    }

    /// When the rank goes on, if no held receive is matched first.
    fn alarm(&mut self, index: u32) -> Time {
        let rank = &mut self.ranks[index as usize];
        let (clock, state) = (rank.clock, rank.state);
        let super::Matcher { alarm, probe, decided, .. } = *rank.matcher_mut();
        match state {
            State::Blocked(Wait::Poll | Wait::Budget) => clock,
            State::Blocked(Wait::AnyRequest) => alarm.max(clock),
            State::Blocked(Wait::Probe) => match self.probe_candidate(index, probe) {
                Some(slot) => self.messages[slot].envelope.arrival.max(clock).max(decided),
                None => Time::NEVER,
            },
            _ => Time::NEVER,
        }
    }

    /// The message that a probe would find. One that a held receive may take is not on offer.
    pub(crate) fn probe_candidate(&mut self, index: u32, pattern: Pattern) -> Option<u32> {
        let slot = self.best_message(index, pattern)?;
        let exact = self.messages[slot].envelope.pattern();
        let matcher = self.ranks[index as usize].matcher.as_ref();
        matcher.and_then(|matcher| matcher.held.first_taker(&self.requests, exact)).is_none().then_some(slot)
    }

    /// Matches the held receives that name a source and no longer compete; finds the next wildcard's match.
    fn next_decision(&mut self, index: u32) -> Option<Decision> {
        'again: loop {
            let rank = &mut self.ranks[index as usize];
            if rank.state == State::Ready || rank.matcher_mut().held.is_empty() {
                return None;
            }
            let mut firsts: SmallVec<[u32; 4]> = rank.matcher_mut().held.firsts().collect();
            firsts.sort_unstable_by_key(|slot| self.requests[*slot].receive().order);
            let (mut next, mut matched) = (None::<Decision>, false);
            for (position, &request) in firsts.iter().enumerate() {
                let (pattern, posted) =
                    (self.requests[request].receive().pattern, self.requests[request].receive().posted);
                let Some(message) = self.best_message(index, pattern) else { continue };
                let envelope = &self.messages[message].envelope;
                let matcher = self.ranks[index as usize].matcher_mut();
                if position > 0
                    && matcher.held.first_taker(&self.requests, envelope.pattern()) != Some(request)
                {
                    continue;
                }
                let time = envelope.arrival.max(posted).max(matcher.decided);
                if pattern.source != ANY {
                    self.match_held(index, request, message);
                    matched = true;
                } else if next.as_ref().is_none_or(|next| time < next.time) {
                    // No other receive can change what the oldest one takes, so only the arrival counts.
                    let certain_at = if position == 0 { envelope.arrival } else { time };
                    next = Some(Decision { time, certain_at, request, message });
                }
            }
            if matched {
                continue 'again;
            }
            return next;
        }
    }

    fn match_held(&mut self, index: u32, request: u32, message: u32) {
        let matcher = self.ranks[index as usize].matcher_mut();
        let decided = matcher.decided;
        matcher.held.remove(&mut self.requests, request);
        self.unqueue_message(index, message);
        self.pair(request, message, decided);
    }

    /// Takes the message for a blocking wildcard receive, if the choice is already final.
    #[inline(never)]
    pub(crate) fn take_certain_message(&mut self, pattern: Pattern) -> Option<u32> {
        if self.rank().matcher.as_ref().is_some_and(|matcher| !matcher.held.is_empty()) {
            return None;
        }
        let slot = self.best_message(self.current, pattern)?;
        self.time_queue.is_safe(self.messages[slot].envelope.arrival).then(|| {
            self.unqueue_message(self.current, slot);
            slot
        })
    }
}

impl Cx {
    /// Blocks in a way that only the time-ordered queue can end.
    #[inline(always)]
    pub(crate) fn wait_in_time_order(&mut self, wait: Wait) {
        self.rank_mut().matcher_mut();
        if self.block(wait) {
            self.suspend();
        }
    }

    #[inline(always)]
    pub(crate) fn wait_for_own_clock(&mut self, wait: Wait) {
        if self.rank().matcher.is_some() || !self.time_queue.is_safe(self.now()) {
            self.wait_in_time_order(wait);
        }
    }

    /// Returns once everything up to the running rank's clock has happened. Every poll starts with this.
    #[inline(always)]
    pub fn catch_up(&mut self) {
        self.livelock.poll_began();
        if self.now() == Time::NEVER {
            self.fatal("polled until the end of virtual time, 213 days");
        }
        self.wait_for_own_clock(Wait::Poll);
    }
}
