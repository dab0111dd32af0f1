//! Times a nonblocking collective by its algorithm's messages, so that it takes part in contention.
//!
//! Its members go on computing meanwhile, so they cannot send those messages. Each hands its rounds to the keeper of
//! the network, which plays them in order of time, and says when the member is done. The data goes the usual way.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_machine::Step;
use throng_mpi_types::{CommId, MpiResult, Status};

use super::messages::Sizes;
use super::{Participation, Plan};
use crate::cx::Cx;
use crate::p2p::matching::Pattern;
use crate::p2p::request::{Operation, RequestSlot, Work};
use crate::p2p::service::{KEEPER, Service, ServiceMessage};
use crate::sched::WorldRank;
use crate::sim::Sim;

#[derive(Serialize, Deserialize)]
struct Round {
    /// To whom, and how many bytes.
    send: Option<(WorldRank, u64)>,
    receive: Option<WorldRank>,
    work: Time,
}

/// A member, as the keeper plays it.
#[derive(Serialize, Deserialize)]
struct Player {
    request: RequestSlot,
    clock: Time,
    rounds: VecDeque<Round>,
    /// In a gather, what it has so far, all of which it passes on.
    gathered: Option<u64>,
    /// It waits for its round's message.
    is_blocked: bool,
}

/// A collective, and one of its members.
type Part = (u64, WorldRank);

/// When a message is there, what taking it costs, and its size.
type Arrival = (Time, Time, u64);

/// On the keeper.
#[derive(Default)]
pub struct Background {
    players: FxHashMap<Part, Player>,
    /// By receiver and sender, in order.
    in_flight: FxHashMap<(Part, WorldRank), VecDeque<Arrival>>,
}

/// A member's wait for the keeper's word, in the collective of this number.
struct Played(u64);

impl Operation for Played {
    fn finish(self: Box<Self>, _: &mut Cx) -> MpiResult<Status> {
        Ok(Status::of_bytes(0))
    }

    fn describe(&self, _: &Sim) -> String {
        "the messages of a collective".to_owned()
    }

    fn awaits(&self) -> Option<Pattern> {
        Some(Pattern { context: self.0, source: 0, tag: 0 })
    }
}

fn message(
    service: Service,
    (from, to): (WorldRank, WorldRank),
    time: Time,
    body: &impl Serialize,
) -> ServiceMessage {
    ServiceMessage {
        service,
        from,
        to,
        time,
        payload: postcard::to_stdvec(body).expect("plain data serialises"),
    }
}

impl Cx {
    /// As `start_collective`, for one that the program itself asks for.
    pub fn start_nonblocking(
        &mut self,
        comm: CommId,
        participation: &Participation,
        call: &'static str,
        plan: Plan,
    ) -> RequestSlot {
        let is_played = (self.machine.contended() || self.machine.sends_collectives())
            && participation.participants.size() > 1
            && self.objects.comm(comm).is_ok_and(|(shared, _)| shared.remote.is_none());
        if !is_played {
            return self.start_collective(comm, participation, call, plan);
        }
        let played = self.hand_over_rounds(comm, participation, &plan);
        let data = self.start_timed(comm, participation, call, plan, true);
        let both = self.request_for_all(comm, vec![data, played]);
        self.vetted(both)
    }

    #[inline(never)]
    fn hand_over_rounds(&mut self, comm: CommId, participation: &Participation, plan: &Plan) -> RequestSlot {
        let ((schedule, sizes), group) =
            (self.schedule_for(participation, plan), &participation.participants.group);
        let (mut rounds, gathered) =
            (VecDeque::new(), if let Sizes::Gathered(own) = sizes { Some(own) } else { None });
        for round in 0..schedule.rounds() {
            let Step { send, receive, work } = schedule.step(participation.member, round);
            let send = send.map(|send| (group.world_rank(send.peer), sizes.of(send, group.size())));
            send.into_iter().for_each(|(to, bytes)| self.observe_send(to, bytes));
            let receive = receive.map(|from| group.world_rank(from.peer));
            rounds.extend((send.is_some() || receive.is_some()).then_some(Round { send, receive, work }));
        }
        let request = self.new_request(comm, Work::Other(Box::new(Played(participation.id))));
        let player = Player {
            request,
            clock: self.now() + schedule.preparation(),
            rounds,
            gathered,
            is_blocked: false,
        };
        let (ends, time) = ((self.world_rank(), KEEPER), self.now() + self.time_queue.lookahead());
        self.send_service(message(Service::Rounds, ends, time, &(participation.id, player)));
        request
    }
}

impl Sim {
    pub(crate) fn serve_rounds(&mut self, asked: &ServiceMessage) {
        let (id, player) = postcard::from_bytes(&asked.payload).expect("instances run one program");
        self.collectives.background.players.insert((id, asked.from), player);
        self.play((id, asked.from), asked.time);
    }

    /// The message of a member's present round departs.
    pub(crate) fn serve_round(&mut self, alarm: &ServiceMessage) {
        let part @ (id, from): Part =
            postcard::from_bytes(&alarm.payload).expect("instances run one program");
        let (machine, background) = (&mut self.p2p.sched.machine, &mut self.collectives.background);
        let player = background.players.get_mut(&part).expect("it has rounds left");
        let (to, bytes) = player.rounds[0].send.take().expect("it has yet to send");
        let (bytes, cost) = (
            player.gathered.unwrap_or(bytes),
            machine.message(from.0, to.0, player.gathered.unwrap_or(bytes)),
        );
        let departure = player.clock + cost.send_overhead;
        let arrival = machine.traverse(from.0, to.0, bytes, departure);
        let (delay, rest) = match cost.rendezvous {
            true => {
                (arrival - departure - cost.flight, machine.rendezvous(from.0, to.0, bytes).receiver_done)
            }
            false => (Time::ZERO, Time::ZERO),
        };
        player.clock += machine.injection(from.0, to.0, bytes) + delay;
        background.in_flight.entry(((id, to), from)).or_default().push_back((
            arrival,
            rest + cost.receive_overhead,
            bytes,
        ));
        let is_awaited = background.players.get(&(id, to)).is_some_and(|receiver| receiver.is_blocked);
        self.play(part, alarm.time);
        if is_awaited {
            self.play((id, to), alarm.time);
        }
    }

    /// Takes a member on until it has to send, to wait, or is done. The keeper's time is `now`.
    fn play(&mut self, part @ (id, rank): Part, now: Time) {
        let (lag, background) = (self.p2p.time_queue.lookahead(), &mut self.collectives.background);
        let player = background.players.get_mut(&part).expect("it has rounds left");
        player.is_blocked = false;
        while let Some(&Round { send, receive, work }) = player.rounds.front() {
            if let Some((to, bytes)) = send {
                let overhead =
                    self.p2p.machine.message(rank.0, to.0, player.gathered.unwrap_or(bytes)).send_overhead;
                let time = (player.clock + overhead + lag).max(now);
                return self.send_service(message(Service::Round, (KEEPER, KEEPER), time, &part));
            }
            if let Some(from) = receive {
                let Some(queue) = background.in_flight.get_mut(&(part, from)) else {
                    return player.is_blocked = true;
                };
                let (arrival, taking, bytes) = queue.pop_front().expect("no queue is empty");
                if queue.is_empty() {
                    background.in_flight.remove(&(part, from));
                }
                player.clock = player.clock.max(arrival) + taking + work;
                player.gathered = player.gathered.map(|held| held + bytes);
            }
            player.rounds.pop_front();
        }
        let (request, done) = (player.request, player.clock.max(now + lag));
        background.players.remove(&part);
        self.send_service(message(Service::RoundsDone, (KEEPER, rank), done, &(id, request)));
    }

    pub(crate) fn serve_rounds_done(&mut self, word: &ServiceMessage) {
        let (id, slot): (u64, RequestSlot) =
            postcard::from_bytes(&word.payload).expect("instances run one program");
        // A failure may have broken it off.
        let waits = self.requests.get(slot).filter(|request| request.owner == self.current).is_some_and(|request| {
            matches!(&request.work, Work::Other(operation) if operation.awaits().is_some_and(|it| it.context == id))
        });
        if waits {
            self.complete_request(slot, word.time);
        }
    }
}
