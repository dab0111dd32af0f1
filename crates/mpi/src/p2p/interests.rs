//! Blocking until the first of several things happens.

use smallvec::SmallVec;
use throng_base::Time;

use super::P2p;
use super::matching::Pattern;
use super::request::{Awaited, RequestSlot, Requests};
use crate::cx::Cx;
use crate::sched::LocalRank;
use crate::sched::rank::Wait;
use crate::sched::time_queue::{Step, StepKind};

pub type Slots = SmallVec<[RequestSlot; 4]>;

/// What a poll asked, and was told "not yet".
#[derive(Clone, PartialEq)]
pub enum Question {
    Message(Pattern),
    AnyDone(Slots),
    AllDone(Slots),
    Partition,
    /// Nothing but what the program itself then reads in a window.
    Memory,
}

/// Requests that are wanted together.
struct Group {
    slots: Slots,
    /// So many of the first are known to be complete, and are done by `latest`.
    complete: u32,
    latest: Time,
}

impl Group {
    fn done(&mut self, requests: &Requests) -> Time {
        while let Some(slot) = self.slots.get(self.complete as usize) {
            if !requests[*slot].complete {
                return Time::NEVER;
            }
            (self.complete, self.latest) = (self.complete + 1, self.latest.max(requests[*slot].done));
        }
        self.latest
    }
}

/// What a rank waits for.
pub struct Interests {
    groups: SmallVec<[Group; 1]>,
    pub patterns: SmallVec<[Pattern; 1]>,
    partitions: bool,
    pub deadline: Time,
    /// Whether it looks at memory that one-sided calls can change.
    pub in_window: bool,
    /// When its memory was changed.
    pub disturbed: Time,
    /// The first of all these, once the wait is over.
    pub ended: Time,
}

impl Interests {
    pub fn new<'a>(questions: impl IntoIterator<Item = &'a Question>) -> Box<Interests> {
        let mut interests = Box::new(Interests {
            groups: SmallVec::new(),
            patterns: SmallVec::new(),
            partitions: false,
            deadline: Time::NEVER,
            in_window: false,
            disturbed: Time::NEVER,
            ended: Time::NEVER,
        });
        let group = |slots: &[RequestSlot]| Group { slots: slots.into(), complete: 0, latest: Time::ZERO };
        for question in questions {
            match question {
                Question::Message(pattern) => interests.patterns.push(*pattern),
                Question::AnyDone(slots) => interests.groups.extend(slots.chunks(1).map(group)),
                Question::AllDone(slots) => interests.groups.push(group(slots)),
                Question::Partition => interests.partitions = true,
                Question::Memory => interests.in_window = true,
            }
        }
        interests
    }

    pub fn concern_mpi(&self) -> bool {
        !self.groups.is_empty() || !self.patterns.is_empty() || self.partitions || self.in_window
    }
}

impl P2p {
    /// The first moment at which a poll would be answered, as far as is known.
    pub(crate) fn first_answer(&mut self, index: LocalRank, interests: &mut Interests) -> Time {
        let done = interests.groups.iter_mut().map(|group| group.done(&self.requests)).min();
        let found = interests.patterns.iter().map(|pattern| self.probe_time(index, *pattern)).min();
        done.into_iter().chain(found).fold(interests.deadline, Time::min)
    }

    /// When a rank in [`Wait::First`] goes on.
    pub(super) fn end_of_interests(&mut self, index: LocalRank) -> Time {
        let mut interests = self.ranks[index].mpi.matcher_mut().interests.take().expect("the rank has some");
        let ended = self.first_answer(index, &mut interests).min(interests.disturbed);
        if std::mem::replace(&mut interests.ended, ended) > ended {
            // Had the rank been polling at this very instant, its turn would already have come.
            let poll = Step { time: ended, kind: StepKind::Decision }.key(self.share.world_rank(index));
            self.ranks[index].mpi.matcher_mut().missed = (self.time_queue.latest > poll).then_some(ended);
        }
        self.ranks[index].mpi.matcher_mut().interests.insert(interests).ended
    }

    /// A poll of the running rank sees what has happened by this time.
    #[inline]
    pub fn poll_time(&self) -> Time {
        let is_missed =
            self.rank().mpi.matcher.as_ref().is_some_and(|matcher| matcher.missed == Some(self.now()));
        self.now() - Time::from_picos(is_missed.into())
    }

    fn change_interests(&mut self, index: LocalRank, change: impl FnOnce(&mut Interests)) {
        let matcher = self.ranks[index].mpi.matcher.as_mut();
        if let Some(interests) = matcher.and_then(|matcher| matcher.interests.as_mut()) {
            change(interests);
            self.note_change(index);
        }
    }

    /// Ends the rank's wait, if it is in one, because its memory changed at `time`.
    pub(crate) fn disturb(&mut self, index: LocalRank, time: Time) {
        self.change_interests(index, |interests| interests.disturbed = interests.disturbed.min(time));
    }

    /// A one-sided call has changed the current rank's memory.
    pub(crate) fn window_written(&mut self, time: Time) {
        let matcher = self.rank().mpi.matcher.as_ref();
        if matcher.and_then(|matcher| matcher.interests.as_ref()).is_some_and(|interests| interests.in_window)
        {
            self.disturb(self.current, time);
        }
    }

    pub(super) fn partition_came(&mut self, time: Time) {
        self.change_interests(self.current, |interests| {
            if interests.partitions {
                interests.deadline = interests.deadline.min(time);
            }
        });
    }

    fn mark_interests(&mut self, interests: &Interests, awaited: Awaited) {
        for slot in interests.groups.iter().flat_map(|group| &group.slots) {
            self.requests[*slot].awaited = awaited;
        }
    }
}

impl Cx {
    /// Returns once everything up to `ended` has happened. The clock stays where it was.
    pub(crate) fn wait_for_first(&mut self, interests: Box<Interests>) -> Box<Interests> {
        self.mark_interests(&interests, Awaited::AmongOthers);
        self.rank_mut().mpi.matcher_mut().interests = Some(interests);
        self.wait_in_time_order(Wait::First);
        let interests = self.rank_mut().mpi.matcher_mut().interests.take().expect("they were just put there");
        self.mark_interests(&interests, Awaited::No);
        interests
    }
}
