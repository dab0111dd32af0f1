//! Waiting in one thread of a rank while others can run. The threads themselves are `throng_process`'s.
//!
//! A rank still blocks as one, for the first thing that any of its threads waits for, and no later than the next
//! of them can go on. So its calls are made in the order of virtual time, whichever threads make them.

use rustc_hash::FxHashMap;
use throng_base::Time;
use throng_process::threads::{self, ThreadId};

use super::interests::{Interests, Question, Slots};
use crate::cx::Cx;
use crate::sched::LocalRank;

#[derive(Default)]
pub struct ThreadWaits {
    by_rank: FxHashMap<LocalRank, Vec<(ThreadId, Question)>>,
    /// The requests that the running thread is about to wait for.
    pub(super) marked: Slots,
}

impl Cx {
    /// Lets `work` run the rank's other threads, which may make calls of their own.
    pub(crate) fn out_of_call<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let rank = self.rank_mut();
        let (call, open) = (rank.thread.call.take(), rank.tally.set_call_aside());
        let result = work();
        let rank = self.rank_mut();
        rank.thread.call = call;
        rank.tally.resume_call(open);
        result
    }

    /// Returns when the question has its answer, and no other thread is earlier. The rank's clock may be behind.
    #[cold]
    #[inline(never)]
    pub(crate) fn wait_among_threads(&mut self, question: Question) {
        let rank = self.current;
        self.thread_waits.by_rank.entry(rank).or_default().push((threads::current(), question));
        threads::advance_to(self.now());
        self.out_of_call(threads::wait_in_call);
    }

    #[cold]
    #[inline(never)]
    pub(super) fn wait_for_marked_among_threads(&mut self) {
        let marked = std::mem::take(&mut self.thread_waits.marked);
        self.wait_among_threads(Question::AllDone(marked));
    }

    /// Blocks the rank until `deadline`, or until a thread's question has its answer: then says whose, and when.
    pub(crate) fn wait_for_any_thread(&mut self, deadline: Time) -> Option<(ThreadId, Time)> {
        let rank = self.current;
        let mut waits = self.thread_waits.by_rank.remove(&rank).unwrap_or_default();
        let mut interests = Interests::new(waits.iter().map(|(_, question)| question));
        interests.deadline = deadline;
        let ended = self.wait_for_first(interests).ended;
        let answers =
            waits.iter().map(|(_, question)| self.first_answer(rank, &mut Interests::new([question])));
        let first = answers.enumerate().min_by_key(|(_, time)| *time).filter(|(_, time)| *time <= ended);
        let first = first.map(|(position, time)| (waits.remove(position).0, time));
        if !waits.is_empty() {
            self.thread_waits.by_rank.insert(rank, waits);
        }
        first
    }
}
