//! The time-ordered queue: whatever depends on time waits here until nothing earlier can happen.

use throng_base::Time;
use throng_machine::Machine;
use throng_pdes::{EventKey, EventQueue};

use super::{LocalRank, WorldRank};

/// What a rank does when its time comes. At equal times, whatever may still send goes before any decision.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StepKind {
    MaySend,
    Decision,
}

/// A blocked rank's place in the queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Step {
    pub time: Time,
    pub kind: StepKind,
}

impl Step {
    /// No message has this number, so a rank's step follows all that it has sent for the same time.
    const SEQUENCE: u64 = u64::MAX;
    /// Decisions are ordered as if by ranks beyond the last that a world can have.
    const DECIDERS: u32 = i32::MAX as u32 + 1;

    pub fn key(self, rank: WorldRank) -> EventKey {
        let source = match self.kind {
            StepKind::MaySend => rank.0,
            StepKind::Decision => Step::DECIDERS + rank.0,
        };
        EventKey { time: self.time, source, sequence: Step::SEQUENCE }
    }

    /// The reverse of [`Step::key`]. `None` for the key of an event.
    pub fn of(EventKey { time, source, sequence }: EventKey) -> Option<(WorldRank, Step)> {
        let (rank, kind) = match source.checked_sub(Step::DECIDERS) {
            Some(rank) => (rank, StepKind::Decision),
            None => (source, StepKind::MaySend),
        };
        (sequence == Step::SEQUENCE).then_some((WorldRank(rank), Step { time, kind }))
    }
}

pub enum Parked<Event> {
    /// This rank's next step.
    Step(LocalRank),
    Event(Event),
}

pub struct TimeQueue<Event> {
    /// Nothing that is yet to be sent can arrive before this.
    bound: Time,
    /// Where the open window starts.
    floor: Time,
    lookahead: Time,
    queue: EventQueue<Parked<Event>>,
    /// Blocked ranks whose next step may have changed.
    pub changed: Vec<LocalRank>,
    in_use: bool,
    /// The entries in the queue, less the steps that have been replaced.
    standing: usize,
    /// Without lookahead: the greatest key that has gone ahead, on any instance.
    pub latest: EventKey,
}

impl<Event> TimeQueue<Event> {
    pub fn new(machine: &Machine) -> Self {
        // A contended message makes two hops, into the network and out of it, and each needs lookahead.
        let lookahead = if machine.contended() { machine.lookahead() / 2 } else { machine.lookahead() };
        let (queue, changed) = (EventQueue::new(), Vec::new());
        TimeQueue {
            bound: lookahead,
            floor: Time::ZERO,
            lookahead,
            queue,
            changed,
            in_use: false,
            standing: 0,
            latest: EventKey { time: Time::ZERO, source: 0, sequence: 0 },
        }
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

    pub fn park(&mut self, key: EventKey, parked: Parked<Event>) {
        self.queue.push(key, parked);
        self.standing += 1;
    }

    /// An entry has been carried out or replaced.
    pub fn one_less_stands(&mut self) {
        self.standing -= 1;
    }

    pub fn standing(&self) -> usize {
        self.standing
    }

    pub fn first_key(&self) -> Option<EventKey> {
        self.queue.peek_key()
    }

    pub fn pop(&mut self) -> Option<(EventKey, Parked<Event>)> {
        self.queue.pop()
    }

    /// Something that concerns every rank happens at `time`, and nothing later is safe until it has.
    pub fn close_window_at(&mut self, time: Time) {
        self.bound = self.bound.min(time);
    }

    /// Nothing, on any instance, happens before `floor`.
    pub fn open_window(&mut self, floor: Time) {
        self.floor = floor;
        if self.lookahead > Time::ZERO {
            self.bound = self.bound.max(floor + self.lookahead);
        }
    }
}
