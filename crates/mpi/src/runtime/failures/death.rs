//! A rank's end by a failure. It stays suspended for good, and keeps its memory for what is on its way there.

use throng_base::Time;
use throng_mpi_types::{Call, ErrorTarget};

use super::{Abort, Death, News};
use crate::cx::Cx;
use crate::p2p::Phase;
use crate::sched::rank::State;
use crate::sched::{LocalRank, WorldRank};
use crate::sim::Sim;

static KILL: Call = Call { id: u16::MAX - 5, name: "kill", needs_init: false };

/// The running rank sends itself `SIGKILL`, which is how programs for ULFM inject a failure. Returns for any other.
pub fn killed() {
    if Cx::of_running_rank()
        .is_some_and(|cx| cx.agenda.expects_ulfm && cx.rank().mpi.phase != Phase::Finalized)
    {
        crate::enter(&KILL, 0, ErrorTarget::None, |cx| {
            let (index, death) = (cx.current, Death { time: cx.now(), node: None, rank: cx.world_rank() });
            cx.tell_all(News::Died(vec![death]));
            // Its receives stay posted: whether a message came before this depends on the order in which ranks ran.
            cx.failures.begin();
            cx.failures.dead.insert(index, death.time);
            cx.die()
        });
    }
}

impl Cx {
    /// From the horizon on, every call begins and ends with this. It does not return to a rank that has died.
    #[inline]
    pub(in crate::runtime) fn face_failures(&mut self, entered: Option<Time>) {
        if self.now() >= self.agenda.horizon && self.agenda.is_in_use() {
            self.wait_for_agenda(entered);
        }
    }

    #[inline(never)]
    fn wait_for_agenda(&mut self, entered: Option<Time>) {
        if !self.may_suspend() || self.rank().mpi.phase == Phase::Finalized {
            return;
        }
        self.keep_time_order();
        let now = self.now();
        if let Some(&time) = self.failures.dead.get(&self.current).filter(|time| **time <= now) {
            if let Some(entered) = entered {
                self.thread_mut().clock = time.max(entered);
                self.observe_return(entered);
            }
            self.die();
        }
    }

    fn die(&mut self) -> ! {
        let index = self.current;
        self.pollers.forget(index);
        self.thread_mut().state = State::Done;
        self.halt()
    }
}

impl Sim {
    /// Whether the running rank's giving up is to be put down to a failure. If so, the job ends soon after.
    pub(crate) fn abort_after_failure(&mut self, status: i32, cause: &dyn std::fmt::Display) -> bool {
        if self.failures.count_known() == 0 {
            return false;
        }
        let by = Some((self.world_rank(), cause.to_string()));
        let abort = Abort { time: self.now() + self.agenda.step, by, status };
        if self.agenda.abort.as_ref().is_none_or(|known| abort < *known) {
            self.tell_all(News::Aborted(abort));
        }
        true
    }

    /// The run is over. Ends the ranks that died, and after an abort all the others.
    pub(super) fn end_the_dead(&mut self) {
        let aborted = self.agenda.abort.as_ref().map(|abort| abort.time).filter(|_| self.ending.stopping);
        let is_dead = |rank| {
            self.share.index_of(WorldRank(rank)).is_some_and(|it| self.failures.dead.contains_key(&it))
        };
        throng_process::lose_buffers(&|rank| aborted.is_some() || is_dead(rank));
        for index in (0..self.share.count).map(LocalRank) {
            let is_running = self.ranks[index].thread.state != State::Done;
            let Some(end) = self.failures.dead.get(&index).copied().or(aborted.filter(|_| is_running)) else {
                continue;
            };
            let rank = &mut self.ranks[index];
            rank.tally.end_at(rank.thread.clock, end);
            (rank.thread.clock, rank.thread.state) = (end, State::Done);
            self.observe_end(index);
            self.ending.unfinished -= 1;
        }
    }
}
