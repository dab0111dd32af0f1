//! How ranks end, and how a run does.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use throng_base::{Time, exit, wall};
use throng_process::Crash;

use crate::cx::Cx;
use crate::p2p::Phase;
use crate::sched::WorldRank;
use crate::sched::ending::{Cause, Failure};
use crate::sched::rank::State;
use crate::sched::wire::Record;
use crate::sim::Sim;

/// After a rank leaves without `MPI_Finalize`, the others get this long to show whether a lower one does.
const GRACE: Duration = Duration::from_millis(500);
/// An instance deep in a rank's computation cannot answer a stop. The launcher ends it after this.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

const END_OF_TIME: &str = "virtual time has passed 213 days, which is as far as a clock goes";

static ALL_STOPPED: AtomicBool = AtomicBool::new(false);

impl Cx {
    /// The other ranks go on until they pass the limit too, or need one that has, so every run stops alike.
    #[cold]
    pub(crate) fn stop_at_time_limit(&mut self) -> ! {
        let rank = self.world_rank();
        if self.recorder.pulse.time_limit == Time::NEVER {
            self.fatal(END_OF_TIME);
        }
        self.ending.note(Cause::SimulatedLimit, rank, exit::LIMIT, String::new);
        self.retire();
        self.halt()
    }
}

impl Sim {
    #[inline(never)]
    pub(crate) fn rank_exited(&mut self, status: i32) {
        self.retire();
        // As for a process, only the low byte counts.
        let (me, status) = (self.world_rank(), status & 0xff);
        let (gave_up, failed) = (self.rank().mpi.phase == Phase::Initialized, status.max(exit::FAILURE));
        if gave_up && self.abort_after_failure(failed, &format_args!("it ended with status {status}")) {
            return;
        }
        if gave_up {
            let text = || format!("rank {me} ended with status {status} without calling MPI_Finalize");
            self.ending.note(Cause::Exit, me, failed, text);
            self.ending.grace_ends.get_or_insert_with(|| wall::now() + GRACE);
        } else if status != 0 {
            self.ending.note(Cause::Exit, me, status, || format!("rank {me} ended with status {status}"));
        }
    }

    /// The running rank will never run again.
    #[inline(always)]
    fn retire(&mut self) {
        let index = self.current;
        self.observe_end(index);
        if let Some(transcript) = &mut self.transcript {
            transcript.end_rank(index, self.p2p.now());
        }
        self.ending.unfinished -= 1;
        self.ending.unfinalized -= u32::from(self.rank().mpi.phase != Phase::Finalized);
        self.pollers.forget(index);
        if self.now() == Time::NEVER && self.recorder.pulse.time_limit == Time::NEVER {
            let rank = self.world_rank();
            self.fail_at_end_of_time(rank);
        }
        self.thread_mut().state = State::Done;
        if self.rank().mpi.matcher.is_some() {
            self.note_change(index);
        }
    }

    #[cold]
    fn fail_at_end_of_time(&mut self, rank: WorldRank) {
        self.ending.fail(rank, exit::FAILURE, format!("rank {rank}: {END_OF_TIME}"));
    }

    /// What would happen only after the end of time never does. That must not pass for a deadlock.
    pub(crate) fn look_for_the_end_of_time(&mut self) {
        let clocks =
            self.ranks.iter().filter(|(_, rank)| rank.thread.clock == Time::NEVER).map(|(index, _)| index);
        let requests =
            self.requests.iter().filter(|(_, request)| request.complete && request.done == Time::NEVER);
        let owners = clocks
            .chain(requests.map(|(_, request)| request.owner))
            .map(|index| self.share.world_rank(index));
        let late = self
            .messages
            .iter()
            .map(|(_, message)| &message.envelope)
            .filter(|envelope| envelope.arrival == Time::NEVER);
        let parked = self
            .time_queue
            .first_key()
            .filter(|key| key.time == Time::NEVER)
            .map(|key| WorldRank(key.source));
        if let Some(rank) = owners.chain(late.map(|envelope| envelope.from)).chain(parked).min() {
            self.fail_at_end_of_time(rank);
        }
    }

    /// Ctrl-C or the wall limit found the running rank deep in a computation.
    #[cold]
    pub(crate) fn rank_cut_off(&mut self) {
        if self.thread().call.is_none() {
            self.cut_span_short();
        }
        self.pulse();
    }

    #[cold]
    pub(crate) fn rank_crashed(&mut self, crash: &Crash) {
        let me = self.world_rank();
        let place = self.thread().call.map(|call| format!(" in {}", call.name)).unwrap_or_default();
        self.ending.fail(me, exit::CRASH, format!("rank {me} crashed{place}: {crash}"));
    }

    /// Looks at what can end a run from outside.
    pub(crate) fn pulse(&mut self) {
        let simulated = self
            .ranks
            .all()
            .get(self.current.0 as usize)
            .map_or(self.time_queue.floor(), |rank| rank.thread.clock);
        let finished = self.share.count - self.ending.unfinished;
        let late = self.recorder.pulse.beat(simulated, finished.into());
        let (rank, ending) = (self.share.world_rank(crate::sched::LocalRank(0)), &mut self.ending);
        if throng_process::interrupted() {
            ending.note(Cause::Interrupted, rank, exit::INTERRUPTED, String::new);
        } else if late {
            ending.note(Cause::WallLimit, rank, exit::LIMIT, String::new);
        }
        ending.stopping |= ending.grace_ends.is_some_and(|end| wall::now() > end);
        if let Some(text) = crate::runtime::memory::exhaustion(self.ready.started(), self.share.count) {
            self.ending.fail(rank, exit::USAGE, text);
        }
    }

    /// Tells the other instances that this one has stopped, and bounds the wait for them.
    pub(crate) fn announce_stop(&mut self) {
        if !self.ending.stopping
            || std::mem::replace(&mut self.ending.announced, true)
            || self.share.instances == 1
        {
            return;
        }
        throng_process::flush_all();
        self.wire.post_to_others(Record::Stop);
        if let Some(Failure { status, text, .. }) = self.ending.failure.clone() {
            std::thread::spawn(move || {
                std::thread::sleep(STOP_TIMEOUT);
                if !ALL_STOPPED.load(Ordering::Relaxed) {
                    eprintln!(
                        "throng: {}",
                        if text.is_empty() { "stopped while a rank was computing" } else { &text }
                    );
                    let status = if status == 0 { exit::FAILURE } else { status };
                    throng_transport::announce_abort(status);
                    throng_process::exit_instance(status);
                }
            });
        }
    }

    pub(crate) fn all_stopped(&self) {
        ALL_STOPPED.store(true, Ordering::Relaxed);
    }
}
