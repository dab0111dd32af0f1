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
    /// Something happens other than polls that nothing will answer.
    lively: bool,
    root_in_finalize: bool,
}

impl Situation {
    fn sums(self) -> [u64; 4] {
        [self.stopping, self.lively, self.root_in_finalize, false].map(u64::from)
    }

    fn of(all: &Vote) -> Situation {
        let [stopping, lively, root_in_finalize, _] = all.sums.map(|sum| sum > 0);
        Situation { stopping, lively, root_in_finalize }
    }
}

impl Cx {
    /// Returns when every instance has agreed that the run is over, for whatever reason.
    pub(crate) fn schedule(&mut self) {
        let mut safe_time = SafeTime::new();
        let now = wall::now();
        let mut pace = Pace { turns_left: 1, stride: 1, last_look: now, last_pulse: now };
        loop {
            while !self.ending.stopping
                && let Some(index) = self.next_to_run()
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

    fn vote(&mut self) -> Vote {
        let situation = Situation {
            stopping: self.ending.stopping,
            lively: !self.livelock.only_spins(),
            root_in_finalize: self.finalizing_root().is_some(),
        };
        Vote { earliest: self.earliest_parked(), sums: situation.sums() }
    }

    fn finalizing_root(&self) -> Option<LocalRank> {
        self.share
            .index_of(WorldRank(0))
            .filter(|index| self.ranks[*index].thread.state == State::Blocked(Wait::Finalize))
    }

    /// Acts on a moment when no instance has anything to run. Every instance decides the same.
    fn continues_after(&mut self, all: &Vote) -> bool {
        let Situation { stopping, lively, root_in_finalize } = Situation::of(all);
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
        root_in_finalize
    }

    /// Releases all that is safe now that `earliest` is the first thing to happen anywhere.
    fn open_window(&mut self, earliest: EventKey) {
        self.time_queue.open_window(earliest.time);
        self.livelock.note_window(earliest.time);
        if self.time_queue.lookahead() == Time::ZERO {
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
        match self.time_queue.pop()? {
            Parked::Step(index) => {
                self.forget_step(index);
                return Some(index);
            }
            Parked::Event(Event::Departure(message)) => self.cross_network(*message),
            Parked::Event(Event::Service(message)) => self.serve(*message),
        }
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
            Service::FileQuestion => self.serve_file_question(&message),
            Service::FileAnswer => self.serve_file_answer(message),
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
                Record::Departure => {
                    let (envelope, payload) = split_head::<Envelope>(bytes);
                    self.enter_network(&envelope, payload);
                }
                Record::Acknowledgement => self.acknowledge(split_head(bytes).0),
                Record::CollectivePart => self.accept_collective_part(bytes),
                Record::Service => self.accept_service(bytes),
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
