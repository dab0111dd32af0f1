//! The ranks that can run, and the order in which they do.

use std::collections::VecDeque;
use std::ops::Range;

use super::Scheduler;
use super::rank::State;
use super::strips::Strips;

use crate::sched::LocalRank;

const PREFETCH_DISTANCE: usize = 2;
const MANY_RELEASED: usize = 256;
/// Ranks that have stepped aside come back when they are so many, or after about so many turns.
const MOST_ASIDE: usize = 8;
const MOST_TURNS_ASIDE: u32 = 24;

/// Any order gives the same results; this one keeps caches warm and queues short.
pub struct ReadyQueue {
    /// Just given a message, so their data is still in cache.
    woken: VecDeque<LocalRank>,
    /// Comes before `woken`. Most turns wake one rank, which then needs no queue.
    first_woken: Option<LocalRank>,
    released: VecDeque<LocalRank>,
    unstarted: Range<u32>,
    /// Let a few others run first. They come back together, in order.
    aside: VecDeque<LocalRank>,
    turns_aside: u32,
    gave_way: VecDeque<LocalRank>,
    pub strips: Strips,
}

impl ReadyQueue {
    pub fn new(count: u32) -> ReadyQueue {
        ReadyQueue {
            woken: VecDeque::new(),
            first_woken: None,
            released: VecDeque::new(),
            unstarted: 0..count,
            aside: VecDeque::new(),
            turns_aside: 0,
            gave_way: VecDeque::new(),
            strips: Strips::new(count),
        }
    }

    pub fn started(&self) -> u32 {
        self.unstarted.start
    }

    pub fn has_started(&self, index: LocalRank) -> bool {
        index.0 < self.started()
    }

    /// Whether the next rank to run is one of many that were released together.
    #[inline(always)]
    pub fn is_working_through_released(&self) -> bool {
        self.released.len() > MANY_RELEASED && self.first_woken.is_none() && self.woken.is_empty()
    }

    #[inline(always)]
    pub fn released_at(&self, place: usize) -> Option<LocalRank> {
        self.released.get(place).copied()
    }

    #[inline(never)]
    fn queue_woken(&mut self, index: LocalRank) {
        self.woken.push_back(index);
    }

    /// Queues a rank behind every other that can run.
    pub fn push_last(&mut self, index: LocalRank) {
        self.gave_way.push_back(index);
    }

    /// Queues a rank behind a few others.
    pub fn push_aside(&mut self, index: LocalRank) {
        self.aside.push_back(index);
        if self.aside.len() == MOST_ASIDE {
            self.recall();
        }
    }

    /// Puts the ranks that have stepped aside first in the queue.
    #[cold]
    fn recall(&mut self) {
        let ahead = self.aside.drain(..).chain(self.first_woken.take());
        ahead.rev().for_each(|index| self.woken.push_front(index));
        self.turns_aside = 0;
    }

    /// So many `turns` have passed. Those aside may have stepped there in the last of them.
    pub fn count_turns(&mut self, turns: u32) {
        if !self.aside.is_empty() {
            self.turns_aside += turns.min(MOST_TURNS_ASIDE / 2 + 1);
            if self.turns_aside > MOST_TURNS_ASIDE {
                self.recall();
            }
        }
    }

    /// Removes a rank if it was the last to be woken.
    pub fn take_back(&mut self, index: LocalRank) -> bool {
        let is_it = |woken: &mut LocalRank| *woken == index;
        if self.woken.is_empty() { self.first_woken.take_if(is_it) } else { self.woken.pop_back_if(is_it) }
            .is_some()
    }
}

impl<Mpi, Event> Scheduler<Mpi, Event> {
    #[inline(always)]
    pub(crate) fn wake(&mut self, index: LocalRank) {
        self.ranks[index].thread.state = State::Ready;
        match self.ready.first_woken {
            None if self.ready.woken.is_empty() => self.ready.first_woken = Some(index),
            _ => self.ready.queue_woken(index),
        }
    }

    /// Wakes many ranks. Their state is set as they resume, to touch each only once.
    pub(crate) fn release(&mut self, mut members: Vec<LocalRank>) {
        if self.time_queue.in_use() {
            members.iter().for_each(|index| self.ranks[*index].thread.state = State::Ready);
        }
        // In rank order, neighbours run together and memory is walked forwards.
        members.sort_unstable();
        self.ready.strips.arrange(&mut members);
        if self.ready.released.is_empty() {
            self.ready.released = members.into();
        } else {
            self.ready.released.extend(members);
        }
    }

    #[inline]
    pub(crate) fn next_ready(&mut self) -> Option<LocalRank> {
        let ready = &mut self.ready;
        if ready.first_woken.is_some() {
            return ready.first_woken.take();
        }
        if let Some(index) = ready.woken.pop_front() {
            if let Some(&soon) = ready.woken.get(PREFETCH_DISTANCE) {
                self.ranks.prefetch(soon);
            }
            return Some(index);
        }
        if let Some(&soon) = ready.released.get(PREFETCH_DISTANCE + 1) {
            self.ranks.prefetch(soon);
        }
        ready
            .released
            .pop_front()
            .or_else(|| ready.unstarted.next().map(LocalRank))
            .or_else(|| ready.aside.pop_front())
            .or_else(|| ready.gave_way.pop_front())
    }
}
