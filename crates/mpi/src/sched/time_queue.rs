//! The time-ordered queue: whatever depends on time waits here until nothing earlier can happen.

use throng_base::Time;
use throng_machine::Machine;
use throng_pdes::{EventKey, EventQueue};

use crate::p2p::matching::Message;
use crate::p2p::service::ServiceMessage;
use crate::sched::rank::{State, Wait};
use crate::sim::Sim;

/// In a key's source: at equal times, whatever may still send goes before any rank's decision.
const DECISION: u32 = 1 << 31;

pub enum Parked {
    /// The next step of the rank with this local index.
    Step(u32),
    /// A message about to cross the contended network.
    Departure(Box<Message>),
    Service(Box<ServiceMessage>),
}

pub struct TimeQueue {
    /// Nothing that is yet to be sent can arrive before this.
    bound: Time,
    /// Where the open window starts.
    floor: Time,
    lookahead: Time,
    queue: EventQueue<Parked>,
    /// Blocked ranks whose next step may have changed.
    changed: Vec<u32>,
    in_use: bool,
}

impl TimeQueue {
    pub fn new(machine: &Machine) -> TimeQueue {
        // A contended message makes two hops, into the network and out of it, and each needs lookahead.
        let lookahead = if machine.contended() { machine.lookahead() / 2 } else { machine.lookahead() };
        let (queue, changed) = (EventQueue::new(), Vec::new());
        TimeQueue { bound: lookahead, floor: Time::ZERO, lookahead, queue, changed, in_use: false }
    }

    /// Whether everything that arrives by `time` has been delivered.
    #[inline]
    pub fn is_safe(&self, time: Time) -> bool {
        time < self.bound
    }

    pub fn lookahead(&self) -> Time {
        self.lookahead
    }

    pub fn floor(&self) -> Time {
        self.floor
    }

    /// Whether any rank here has ever held a receive back for a wildcard.
    pub fn in_use(&self) -> bool {
        self.in_use
    }

    pub fn start_use(&mut self) {
        self.in_use = true;
    }

    #[inline]
    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    pub fn park(&mut self, key: EventKey, parked: Parked) {
        self.queue.push(key, parked);
    }
}

impl Sim {
    /// Has the scheduler look again at what a blocked rank can decide.
    pub(crate) fn note_change(&mut self, index: u32) {
        let rank = &mut self.ranks[index as usize];
        if rank.state != State::Ready && !std::mem::replace(&mut rank.matcher_mut().changed, true) {
            self.time_queue.changed.push(index);
        }
    }

    #[inline(never)]
    pub(crate) fn advance_changed_ranks(&mut self) {
        let mut next = 0;
        while let Some(&index) = self.time_queue.changed.get(next) {
            self.ranks[index as usize].matcher_mut().changed = false;
            self.advance(index, false);
            next += 1;
        }
        self.time_queue.changed.clear();
    }

    /// Replaces the rank's place in the queue. Its old entry stays there, and is skipped.
    pub(crate) fn park_step(&mut self, index: u32, time: Time, decision: bool) {
        let rank = &mut self.ranks[index as usize];
        let polls = rank.state == State::Blocked(Wait::Poll);
        let source = self.share.world_rank(index) | if decision { DECISION } else { 0 };
        let key = EventKey { time, source, sequence: u64::MAX };
        if rank.matcher_mut().parked.replace((time, source)) != Some((time, source)) {
            self.time_queue.park(key, Parked::Step(index));
            if !polls {
                self.livelock.expect(time);
            }
        }
    }

    /// The first entry that still stands. Stale ones must not count: which exist depends on the host.
    pub(crate) fn earliest_parked(&mut self) -> EventKey {
        while let Some(key) = self.time_queue.queue.peek_key() {
            let step_of =
                (key.sequence == u64::MAX).then(|| self.share.index_of(key.source & !DECISION)).flatten();
            let parked =
                |index: u32| self.ranks[index as usize].matcher.as_ref().and_then(|matcher| matcher.parked);
            if step_of.is_none_or(|index| parked(index) == Some((key.time, key.source))) {
                return key;
            }
            self.time_queue.queue.pop();
        }
        EventKey::NEVER
    }

    /// Releases all that is safe now that `earliest` is the first thing to happen anywhere.
    pub(crate) fn open_window(&mut self, earliest: EventKey) {
        self.time_queue.floor = earliest.time;
        self.livelock.note_window(earliest.time);
        if self.time_queue.lookahead == Time::ZERO {
            // Its effects may reach others at the same instant, so it alone goes ahead.
            if self.earliest_parked() == earliest
                && let Some(index) = self.release_first()
            {
                self.advance(index, true);
            }
            return;
        }
        self.time_queue.bound = self.time_queue.bound.max(earliest.time + self.time_queue.lookahead);
        while self.earliest_parked().time < self.time_queue.bound {
            if let Some(index) = self.release_first() {
                self.note_change(index);
            }
        }
    }

    /// Carries out the first entry, or gives the rank whose step it is.
    fn release_first(&mut self) -> Option<u32> {
        match self.time_queue.queue.pop()?.1 {
            Parked::Step(index) => {
                self.ranks[index as usize].matcher_mut().parked = None;
                return Some(index);
            }
            Parked::Departure(message) => self.cross_network(*message),
            Parked::Service(message) => self.serve(*message),
        }
        None
    }
}
