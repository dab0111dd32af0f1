//! The instance's loop: runs ranks until none can run, then agrees with the other instances on what is safe.
//!
//! This is the one place where work goes up the layers: a record or a service message, to its handler.

use std::time::Duration;

use throng_base::{Time, wall};
use throng_pdes::EventKey;
use throng_pdes::safe_time::{Idle, SafeTime, Vote};
use throng_process::Stop;
use throng_transport::Batch;

use crate::cx::Cx;
use crate::p2p::Event;
use crate::p2p::matching::{Envelope, Grant};
use crate::p2p::service::{Service, ServiceMessage};
use crate::sched::LocalRank;
use crate::sched::WorldRank;
use crate::sched::rank::{State, Wait};
use crate::sched::time_queue::Parked;
use crate::sched::wire::{Record, split_head};
use crate::sim::Sim;

/// How often signals, limits and free memory are looked at.
const PULSE: Duration = Duration::from_millis(20);

/// Decides after how many turns the scheduler next looks up from running ranks.
struct Pace {
    turns_left: u32,
    stride: u32,
    last_look: Duration,
    last_pulse: Duration,
}

/// What an idle instance tells the others. Over all of them, each holds if it does for any.
struct Situation {
    stopping: bool,
    /// The time queue holds more than loops that nothing can end.
    lively: bool,
    root_in_finalize: bool,
    /// A rank has yet to call `MPI_Finalize`.
    unfinalized: bool,
    has_pollers: bool,
    watches_shared_memory: bool,
    vigil: Vigil,
}

/// What an instance knows of the memory that parked ranks have read.
#[derive(Clone, Copy, Default)]
struct Vigil {
    /// A rank has run, or a window has opened, since it was last looked at.
    stirred: bool,
    /// At the last look, something outside the simulation could still change it.
    interruptible: bool,
}

impl Situation {
    /// Two to a sum.
    fn sums(self) -> [u64; 4] {
        let pairs = [
            [self.stopping, self.lively],
            [self.root_in_finalize, self.unfinalized],
            [self.has_pollers, self.watches_shared_memory],
            [self.vigil.stirred, self.vigil.interruptible],
        ];
        pairs.map(|[low, high]| u64::from(low) | u64::from(high) << 32)
    }

    fn of(all: &Vote) -> Situation {
        let [
            [stopping, lively],
            [root_in_finalize, unfinalized],
            [has_pollers, watches_shared_memory],
            [stirred, interruptible],
        ] = all.sums.map(|sum| [sum as u32 > 0, sum >> 32 > 0]);
        let vigil = Vigil { stirred, interruptible };
        Situation {
            stopping,
            lively,
            root_in_finalize,
            unfinalized,
            has_pollers,
            watches_shared_memory,
            vigil,
        }
    }
}

impl Cx {
    /// Returns when every instance has agreed that the run is over, for whatever reason.
    pub(crate) fn schedule(&mut self) {
        let mut safe_time = SafeTime::new();
        let (now, mut vigil) = (wall::now(), Vigil::default());
        let mut pace = Pace { turns_left: 1, stride: 1, last_look: now, last_pulse: now };
        loop {
            while !self.ending.stopping
                && let Some(index) = self.next_to_run()
            {
                self.run_turn(index);
                vigil.stirred = true;
                self.keep_pace(&mut pace);
            }
            self.announce_crowding();
            self.announce_stop();
            self.wire.relay_output();
            let vote = self.vote(vigil);
            match safe_time.idle(&mut self.wire.exchange, vote) {
                Idle::Work(batch) => self.accept(batch),
                Idle::Quiet(all) if self.continues_after(&all, &mut vigil) => {}
                Idle::Quiet(_) => return,
            }
            self.keep_pace(&mut pace);
        }
    }

    #[inline(always)]
    fn run_turn(&mut self, index: LocalRank) {
        self.turn_to(index);
        self.thread_mut().state = State::Ready;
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
        self.ready.count_turns(pace.stride);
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

    fn vote(&mut self, vigil: Vigil) -> Vote {
        let situation = Situation {
            stopping: self.ending.stopping,
            lively: self.is_lively() || self.agenda.is_lively(),
            unfinalized: self.ending.unfinalized > 0,
            has_pollers: self.has_pollers(),
            watches_shared_memory: self.watches_shared_memory(),
            vigil,
            root_in_finalize: self.finalizing_root().is_some(),
        };
        Vote { earliest: self.earliest_parked().min(self.agenda.next_key()), sums: situation.sums() }
    }

    fn finalizing_root(&self) -> Option<LocalRank> {
        self.share
            .index_of(WorldRank(0))
            .filter(|index| self.ranks[*index].thread.state == State::Blocked(Wait::Finalize))
    }

    /// Acts on a moment when no instance has anything to run. Every instance decides the same.
    fn continues_after(&mut self, vote: &Vote, vigil: &mut Vigil) -> bool {
        let all = Situation::of(vote);
        let is_stalled = vote.earliest.time == Time::NEVER || !all.lively;
        if all.stopping {
            return false;
        } else if all.vigil.stirred && is_stalled && all.has_pollers {
            self.look_at_shared_memory();
            self.look_at_all_memory();
            *vigil = Vigil { stirred: false, interruptible: self.may_outlast_a_stall() };
        } else if all.vigil.stirred && all.watches_shared_memory {
            self.look_at_shared_memory();
            vigil.stirred = false;
        } else if all.root_in_finalize && (is_stalled || !all.unfinalized) {
            self.finalizing_root().into_iter().for_each(|root| self.wake(root));
        } else if is_stalled && !(all.has_pollers && all.vigil.interruptible) {
            return false;
        } else if vote.earliest.time == Time::NEVER {
            self.sit_out_a_stall();
            vigil.stirred = true;
        } else if vote.earliest == self.agenda.next_key() {
            self.follow_agenda(vote.earliest.time);
            vigil.stirred = true;
        } else {
            self.open_window(vote.earliest);
            self.announce_arrivals();
            self.window_opened();
            vigil.stirred = true;
        }
        true
    }

    /// Releases all that is safe now that `earliest` is the first thing to happen anywhere.
    fn open_window(&mut self, earliest: EventKey) {
        self.time_queue.open_window(earliest.time);
        self.p2p.time_queue.close_window_at(self.agenda.next_time());
        if self.time_queue.lookahead() == Time::ZERO {
            self.time_queue.latest = self.time_queue.latest.max(earliest);
            // Its effects may reach others at the same instant, so it alone goes ahead.
            if self.earliest_parked() == earliest
                && let Some(index) = self.release_first()
            {
                self.advance(index, Grant::FirstAnywhere);
            }
            return;
        }
        while let first = self.earliest_parked().time
            && self.time_queue.is_safe(first)
        {
            if let Some(index) = self.release_first() {
                self.note_change(index);
            }
        }
    }

    /// Carries out the first entry of the time queue, or gives the rank whose step it is.
    fn release_first(&mut self) -> Option<LocalRank> {
        let (key, parked) = self.time_queue.pop()?;
        match parked {
            Parked::Step(index) => {
                self.forget_step(index);
                return Some(index);
            }
            Parked::Event(Event::Departure(departure)) => self.cross_network(key, departure),
            Parked::Event(Event::Service(message)) => self.serve(*message),
        }
        self.time_queue.one_less_stands();
        None
    }

    /// Runs in the scheduler as a window opens, with `current` set to the addressee, which is suspended.
    fn serve(&mut self, message: ServiceMessage) {
        self.budget.release(message.payload.len() as u64 + crate::sched::flow_control::BOOKKEEPING);
        self.turn_to(self.share.index_of(message.to).expect("the addressee runs here"));
        match message.service {
            Service::CancelReceive => self.serve_cancel_receive(&message),
            Service::CancelSend => self.serve_cancel_send(&message),
            Service::CancelSendAnswer => self.serve_cancel_answer(&message),
            Service::RmaOrder => self.serve_rma_order(message),
            Service::RmaAnswer => self.serve_rma_answer(&message),
            Service::RmaWatch => self.serve_rma_watch(&message),
            Service::RmaWake => self.window_written(message.time),
            Service::FileQuestion => self.serve_file_question(&message),
            Service::FileAnswer => self.serve_file_answer(message),
            Service::Crossing => self.serve_crossing(&message),
            Service::Rounds => self.serve_rounds(&message),
            Service::Round => self.serve_round(&message),
            Service::RoundsDone => self.serve_rounds_done(&message),
            Service::StorageDemand => self.serve_storage_demand(&message),
            Service::StorageAnswer => self.serve_storage_answer(&message),
            Service::Partition => self.serve_partition(&message),
        }
    }

    fn accept(&mut self, batch: Batch) {
        for record in batch.records() {
            let (kind, bytes) = Record::split(record);
            match kind {
                Record::Message => {
                    let (envelope, payload) = split_head::<Envelope>(bytes);
                    self.route(&envelope, payload);
                }
                Record::Departure => self.park_departure(split_head(bytes).0),
                Record::Arrivals => self.accept_arrivals(bytes),
                Record::Acknowledgement => self.acknowledge(split_head(bytes).0),
                Record::CollectivePart => self.accept_collective_part(bytes),
                Record::Service => self.accept_service(bytes),
                Record::News => self.accept_news(bytes),
                Record::Vote => self.accept_vote(bytes),
                Record::Crowded => self.budget.peer_announced(true),
                Record::Relieved => self.budget.peer_announced(false),
                Record::Stop => self.ending.stop(),
                Record::Output => throng_process::print_relayed(batch.from(), bytes),
            }
        }
        self.wire.exchange.recycle(batch);
        self.announce_crowding();
    }
}
