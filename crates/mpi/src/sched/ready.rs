//! Runs ranks until none can run, then agrees with the other instances on what is safe next.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use throng_base::{Time, wall};
use throng_pdes::safe_time::{Idle, SafeTime, Vote};
use throng_process::Stop;

use crate::cx::Cx;
use crate::sched::rank::{State, Wait};
use crate::sim::Sim;

/// How often signals, limits and free memory are looked at.
const PULSE: Duration = Duration::from_millis(20);
const PREFETCH_DISTANCE: usize = 2;

/// The ranks that can run. Any order gives the same results; this one keeps caches warm and queues short.
pub struct ReadyQueue {
    /// Just given a message, so their data is still in cache.
    woken: VecDeque<u32>,
    /// Comes before `woken`. Most turns wake one rank, which then needs no queue.
    first_woken: Option<u32>,
    released: VecDeque<u32>,
    unstarted: Range<u32>,
    gave_way: VecDeque<u32>,
}

impl ReadyQueue {
    pub fn new(count: u32) -> ReadyQueue {
        ReadyQueue {
            woken: VecDeque::new(),
            first_woken: None,
            released: VecDeque::new(),
            unstarted: 0..count,
            gave_way: VecDeque::new(),
        }
    }

    pub fn started(&self) -> u32 {
        self.unstarted.start
    }

    #[inline(never)]
    fn queue_woken(&mut self, index: u32) {
        self.woken.push_back(index);
    }

    /// Removes a rank if it was the last to be woken.
    fn take_back(&mut self, index: u32) -> bool {
        let is_it = |woken: &mut u32| *woken == index;
        if self.woken.is_empty() { self.first_woken.take_if(is_it) } else { self.woken.pop_back_if(is_it) }
            .is_some()
    }
}

/// Decides after how many turns the scheduler next looks up from running ranks.
struct Pace {
    turns_left: u32,
    stride: u32,
    last_look: Duration,
    last_pulse: Duration,
}

impl Sim {
    #[inline(always)]
    pub(crate) fn wake(&mut self, index: u32) {
        self.ranks[index as usize].state = State::Ready;
        match self.ready.first_woken {
            None if self.ready.woken.is_empty() => self.ready.first_woken = Some(index),
            _ => self.ready.queue_woken(index),
        }
    }

    /// Wakes the members of a collective. Their state is set as they resume, to touch each only once.
    pub(crate) fn release(&mut self, mut members: Vec<u32>) {
        if self.time_queue.in_use() {
            members.iter().for_each(|index| self.ranks[*index as usize].state = State::Ready);
        }
        // In rank order, neighbours run together and memory is walked forwards.
        members.sort_unstable();
        if self.ready.released.is_empty() {
            self.ready.released = members.into();
        } else {
            self.ready.released.extend(members);
        }
    }

    /// Marks the running rank as blocked. The caller then suspends, if this says that it still must.
    #[inline]
    pub(crate) fn block(&mut self, wait: Wait) -> bool {
        let rank = self.rank_mut();
        rank.state = State::Blocked(wait);
        rank.matcher.is_none() || self.still_blocked_after_deciding()
    }

    #[inline(never)]
    fn still_blocked_after_deciding(&mut self) -> bool {
        let index = self.current;
        self.advance(index, false);
        !(self.rank().state == State::Ready && self.ready.take_back(index))
    }

    #[inline]
    fn next_ready(&mut self) -> Option<u32> {
        if self.time_queue.has_changes() {
            self.advance_changed_ranks();
        }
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
        if let Some(&soon) = ready.released.get(PREFETCH_DISTANCE) {
            self.ranks.prefetch(soon);
        }
        ready.released.pop_front().or_else(|| ready.unstarted.next()).or_else(|| ready.gave_way.pop_front())
    }
}

impl Cx {
    /// Lets every other rank that can run do so first.
    pub fn give_way(&mut self) {
        let index = self.current;
        self.ready.gave_way.push_back(index);
        self.suspend();
    }

    /// Returns when every instance has agreed that the run is over, for whatever reason.
    pub(crate) fn schedule(&mut self) {
        let mut safe_time = SafeTime::new();
        let now = wall::now();
        let mut pace = Pace { turns_left: 1, stride: 1, last_look: now, last_pulse: now };
        loop {
            while !self.ending.stopping()
                && let Some(index) = self.next_ready()
            {
                self.run_turn(index);
                self.keep_pace(&mut pace);
            }
            self.announce_crowding();
            self.announce_stop();
            self.wire.relay_output();
            let vote = self.vote();
            match safe_time.idle(&mut self.wire.exchange, vote) {
                Idle::Work(batch) => self.accept(batch),
                Idle::Quiet(all) if self.continues_after(&all) => {}
                Idle::Quiet(_) => return,
            }
            self.keep_pace(&mut pace);
        }
    }

    #[inline(always)]
    fn run_turn(&mut self, index: u32) {
        self.turn_to(index);
        self.rank_mut().state = State::Ready;
        self.budget.start_turn();
        match self.resume(index) {
            Stop::Suspended => {}
            Stop::Exited(status) => self.rank_exited(status),
            Stop::Crashed(crash) => self.rank_crashed(&crash),
            Stop::CutOff => self.rank_cut_off(),
        }
    }
}

impl Sim {
    #[inline(always)]
    fn keep_pace(&mut self, pace: &mut Pace) {
        pace.turns_left -= 1;
        if pace.turns_left == 0 {
            self.look_up(pace);
        }
    }

    #[inline(never)]
    fn look_up(&mut self, pace: &mut Pace) {
        let now = wall::now();
        let quick = now - std::mem::replace(&mut pace.last_look, now) < Duration::from_micros(25);
        pace.stride = if quick { (pace.stride * 2).min(64) } else { (pace.stride / 2).max(1) };
        pace.turns_left = pace.stride;
        if self.share.instances > 1 {
            self.wire.relay_output();
            self.wire.flush_if_due();
            // Bounded, so that a flood from outside cannot keep the ranks here from consuming it.
            for _ in 0..64 {
                let Some(batch) = self.wire.exchange.poll() else { break };
                self.accept(batch);
            }
        }
        if now - pace.last_pulse > PULSE {
            pace.last_pulse = now;
            self.pulse();
        }
    }

    fn vote(&mut self) -> Vote {
        let sums =
            [self.ending.stopping(), !self.livelock.only_spins(), self.finalizing_root().is_some(), false];
        Vote { earliest: self.earliest_parked(), sums: sums.map(u64::from) }
    }

    fn finalizing_root(&self) -> Option<u32> {
        self.share
            .index_of(0)
            .filter(|index| self.ranks[*index as usize].state == State::Blocked(Wait::Finalize))
    }

    /// Acts on a moment when no instance has anything to run. Every instance decides the same.
    fn continues_after(&mut self, all: &Vote) -> bool {
        let [stopping, lively, finalizing, _] = all.sums.map(|sum| sum > 0);
        if stopping {
            return false;
        }
        if all.earliest.time != Time::NEVER && lively {
            self.open_window(all.earliest);
            return true;
        }
        if let Some(root) = self.finalizing_root() {
            self.wake(root);
        }
        finalizing
    }
}
