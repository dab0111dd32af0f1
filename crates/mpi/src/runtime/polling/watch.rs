//! Keeps an eye on the memory that parked loops have read, and on the loops that work but cannot end.
//!
//! A store is no event, so it is looked for: when no instance has anything to run.

use std::time::Duration;

use throng_base::Time;
use throng_loops::Word;
use throng_mpi_types::Address;
use throng_process::preempt::may_be_interrupted;
use throng_process::{Memory, threads};

use super::FIRST_LOOK;
use super::skip::are_unchanged;
use crate::cx::Cx;
use crate::p2p::interests::Interests;
use crate::rma::Exposure;
use crate::sched::LocalRank;
use crate::sim::Sim;

#[derive(Default)]
pub(super) struct Watch {
    parked: u32,
    /// How many of those wait for nothing that MPI could do, and the latest of them.
    outsiders: u32,
    latest_outsider: Option<LocalRank>,
    /// The parked ranks that read a shared window. Some may have woken.
    sharing: Vec<LocalRank>,
    /// The ranks that work without end. Some may have stopped.
    workers: Vec<LocalRank>,
    windows_since_full_look: usize,
    /// The latest end of a measured span of a rank that shares memory, in which it may have stored.
    latest_store: Time,
}

fn has_changed(rank: LocalRank, loads: &[Word]) -> bool {
    loads.iter().any(|word| {
        let mut bytes = word.bits.to_le_bytes();
        Memory::of(rank.0).read(Address(word.address as usize), &mut bytes[..word.width.into()]);
        bytes != word.bits.to_le_bytes()
    })
}

impl Cx {
    /// Blocks the running rank until one of its interests comes about, or one of the words changes.
    pub(super) fn park(&mut self, mut interests: Box<Interests>, loads: &[Word]) -> Box<Interests> {
        let rank = self.current;
        interests.deadline =
            interests.deadline.min(self.recorder.pulse.time_limit).min(threads::next_event());
        if self.exposure_of(loads) == Exposure::Shared {
            self.pollers.watch.sharing.push(rank);
        }
        let poller = self.pollers.of(rank);
        (poller.is_parked, poller.loads) = (true, loads.to_vec());
        let is_outsider = !interests.concern_mpi();
        let watch = &mut self.pollers.watch;
        (watch.parked, watch.outsiders) = (watch.parked + 1, watch.outsiders + u32::from(is_outsider));
        if is_outsider && interests.deadline == Time::NEVER {
            watch.latest_outsider = Some(rank);
        }
        let interests = self.wait_for_first(interests);
        let watch = &mut self.pollers.watch;
        (watch.parked, watch.outsiders) = (watch.parked - 1, watch.outsiders - u32::from(is_outsider));
        let poller = self.pollers.of(rank);
        (poller.is_parked, poller.loads) = (false, Vec::new());
        interests
    }

    pub(super) fn note_endless_work(&mut self, interests: Box<Interests>, loads: Vec<Word>) {
        let rank = self.current;
        if interests.concern_mpi()
            && are_unchanged(&loads)
            && self.recorder.pulse.time_limit.min(threads::next_event()) == Time::NEVER
        {
            if !self.pollers.watch.workers.contains(&rank) {
                self.pollers.watch.workers.push(rank);
            }
            let poller = self.pollers.of(rank);
            (poller.endless, poller.loads) = (Some(interests), loads);
        }
    }
}

impl Sim {
    pub(super) fn exposure_of(&self, loads: &[Word]) -> Exposure {
        loads
            .iter()
            .map(|word| self.exposure(Address(word.address as usize)))
            .max()
            .unwrap_or(Exposure::Private)
    }

    /// The running rank shares memory, and has just computed.
    pub(in crate::runtime) fn may_have_stored(&mut self) {
        self.pollers.watch.latest_store = self.pollers.watch.latest_store.max(self.now());
    }

    /// Has a rank that is parked in a loop go on at `time`.
    pub(in crate::runtime) fn wake_loop_of(&mut self, rank: LocalRank, time: Time) {
        if self.pollers.ranks.get(rank.0 as usize).and_then(Option::as_ref).is_some_and(|it| it.is_parked) {
            self.disturb(rank, time);
        }
    }

    pub(in crate::runtime) fn has_pollers(&self) -> bool {
        self.pollers.watch.parked > 0 || !self.pollers.watch.workers.is_empty()
    }

    pub(in crate::runtime) fn watches_shared_memory(&self) -> bool {
        !self.pollers.watch.sharing.is_empty() || self.has_watched_words()
    }

    /// Whether anything in the time queue can lead anywhere. No rank is running.
    pub(in crate::runtime) fn is_lively(&mut self) -> bool {
        if self.time_queue.standing() > self.pollers.watch.workers.len() {
            return true;
        }
        let mut workers = std::mem::take(&mut self.pollers.watch.workers);
        workers.retain(|rank| self.still_works_without_end(*rank));
        self.pollers.watch.workers = workers;
        self.time_queue.standing() > self.pollers.watch.workers.len()
    }

    fn still_works_without_end(&mut self, rank: LocalRank) -> bool {
        let Some(Some(poller)) = self.pollers.ranks.get_mut(rank.0 as usize) else { return false };
        let p2p = &mut self.p2p;
        let mut holds = |interests: &mut Box<Interests>| {
            p2p.ranks[rank].thread.streak >= FIRST_LOOK
                && p2p.first_answer(rank, interests) == Time::NEVER
                && !p2p.has_undecided_match(rank)
                && !has_changed(rank, &poller.loads)
        };
        poller.endless =
            poller.endless.take().and_then(|mut interests| holds(&mut interests).then_some(interests));
        poller.endless.is_some()
    }

    /// When a store that is noticed now is taken to have happened.
    fn time_of_store(&self) -> Time {
        (self.time_queue.floor() + self.time_queue.lookahead()).max(self.pollers.watch.latest_store)
    }

    /// Wakes a parked rank if `is_due` says so of what it has read. Says whether it stays parked.
    fn wake_if(&mut self, rank: LocalRank, is_due: fn(LocalRank, &[Word]) -> bool) -> bool {
        let poller = self.pollers.ranks[rank.0 as usize].as_ref().filter(|poller| poller.is_parked);
        let Some(is_due) = poller.map(|poller| is_due(rank, &poller.loads)) else { return false };
        if is_due {
            let time = self.time_of_store();
            self.disturb(rank, time);
        }
        !is_due
    }

    pub(in crate::runtime) fn look_at_shared_memory(&mut self) {
        let mut sharing = std::mem::take(&mut self.pollers.watch.sharing);
        sharing.sort_unstable();
        sharing.dedup();
        sharing.retain(|rank| self.wake_if(*rank, has_changed));
        self.pollers.watch.sharing = sharing;
        let time = self.time_of_store();
        self.look_at_watched_words(time);
    }

    /// Ranks can also share memory behind MPI's back.
    pub(in crate::runtime) fn look_at_all_memory(&mut self) {
        self.pollers.watch.windows_since_full_look = 0;
        for rank in (0..self.pollers.ranks.len() as u32).map(LocalRank) {
            self.wake_if(rank, has_changed);
        }
    }

    /// Makes a full look rarely enough to cost a window next to nothing.
    pub(in crate::runtime) fn window_opened(&mut self) {
        let watch = &mut self.pollers.watch;
        watch.windows_since_full_look += usize::from(watch.parked > 0);
        if watch.windows_since_full_look > 8 * self.pollers.ranks.len() + 64 {
            self.look_at_all_memory();
        }
    }

    /// Whether a loop may be ended from outside the simulation, or is not MPI's to call a deadlock.
    pub(in crate::runtime) fn may_outlast_a_stall(&self) -> bool {
        self.pollers.watch.outsiders > 0 || may_be_interrupted()
    }

    /// Nothing can happen in the simulation, yet the run goes on.
    pub(in crate::runtime) fn sit_out_a_stall(&mut self) {
        std::thread::sleep(Duration::from_millis(5));
        if may_be_interrupted() {
            // A handler changes the globals of whichever rank runs.
            for rank in (0..self.pollers.ranks.len() as u32).map(LocalRank) {
                self.wake_if(rank, |_, _| true);
            }
        } else if let Some(rank) =
            self.pollers.watch.latest_outsider.take().filter(|_| !self.pollers.has_warned)
        {
            self.point_out(
                rank,
                format_args!("loops without end in its own code, and no other rank can continue"),
            );
        }
    }
}
