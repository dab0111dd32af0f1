//! Partitioned communication: a persistent transfer whose parts leave as the sender marks them ready.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_mpi_types::{CommId, MpiResult, Peer, RequestId, Status, Tag, mpi_error};
use throng_process::Memory;

use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::objects::comm::derive_context;
use crate::p2p::P2p;
use crate::p2p::matching::Pattern;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::{Operation, Work};
use crate::p2p::route::Route;
use crate::p2p::service::{Service, ServiceMessage};
use crate::sched::WorldRank;
use crate::sched::{Cause, LocalRank};
use crate::slab::Key;

/// A pair of requests has one number; with an end's rank it finds that end.
type ChannelKey = (u64, LocalRank);

#[derive(Default)]
pub struct Channels {
    /// How many requests each end has made for each route: the nth ones pair up.
    made: FxHashMap<(u64, End), u64>,
    senders: FxHashMap<ChannelKey, Sender>,
    receivers: FxHashMap<ChannelKey, Receiver>,
}

#[derive(PartialEq, Eq, Hash)]
enum End {
    Sender,
    Receiver,
}

struct Sender {
    route: Option<Route>,
    buffer: Buffer,
    ready: Vec<bool>,
    unready: u32,
    round: u64,
}

#[derive(Default)]
struct Receiver {
    buffer: Buffer,
    partitions: u32,
    /// What has arrived for the current start and, from a sender that is ahead, for later ones.
    rounds: VecDeque<Round>,
    finished_rounds: u64,
    /// The request of the current start, until it is complete.
    open: Option<RequestSlot>,
}

#[derive(Default)]
struct Round {
    data: Vec<u8>,
    /// `NEVER` for a part that is yet to come.
    arrived: Vec<Time>,
    count: u32,
    last: Time,
    /// Of the last part.
    cause: Option<Cause>,
}

#[derive(Serialize, Deserialize)]
struct Part {
    channel: u64,
    round: u64,
    index: u32,
    parts: u32,
    cause: Option<Cause>,
}

impl Round {
    fn is_whole(&self) -> bool {
        self.count > 0 && self.count as usize == self.arrived.len()
    }
}

impl Channels {
    fn open(&mut self, owner: LocalRank, to: WorldRank, envelope: Pattern, end: End) -> ChannelKey {
        let route = [envelope.source, envelope.tag, to.0]
            .into_iter()
            .map(u64::from)
            .fold(envelope.context, derive_context);
        let made = self.made.entry((route, end)).or_default();
        *made += 1;
        (derive_context(route, *made), owner)
    }
}

struct Reception {
    key: ChannelKey,
    pattern: Pattern,
}

impl Operation for Reception {
    fn finish(self: Box<Self>, cx: &mut Cx) -> MpiResult<Status> {
        let receiver = cx.channels.receivers.get_mut(&self.key).expect("the request is active");
        let sent = receiver.rounds.pop_front().unwrap_or_default().data;
        receiver.finished_rounds += 1;
        receiver.buffer.unpack(Memory::current(), &sent);
        let (bytes, room) = (sent.len() as u64, receiver.buffer.bytes());
        if bytes > room {
            return Err(mpi_error!(
                Truncate,
                "message truncated: {bytes} bytes were sent, the buffer has {room}"
            ));
        }
        let (source, tag) = (Peer::Rank(self.pattern.source as i32), Tag::Value(self.pattern.tag as i32));
        Ok(Status { source, tag, ..Status::of_bytes(bytes) })
    }

    fn awaits(&self) -> Option<Pattern> {
        Some(self.pattern)
    }

    fn describe(&self, _: &crate::sim::Sim) -> String {
        format!("partitions from rank {} with tag {}", self.pattern.source, self.pattern.tag)
    }
}

impl P2p {
    fn with_channel(&mut self, slot: RequestSlot, id: u64) -> RequestSlot {
        if let Work::Persistent { channel, .. } = &mut self.requests[slot].work {
            *channel = Some(id);
        }
        slot
    }

    pub(crate) fn partitioned_send(
        &mut self,
        comm: CommId,
        route: Option<Route>,
        buffer: Buffer,
        parts: u32,
    ) -> RequestSlot {
        let Route { context, source, to, tag } =
            route.unwrap_or(Route { context: 0, source: 0, to: WorldRank::NOBODY, tag: 0 });
        let key = self.channels.open(self.current, to, Pattern { context, source, tag }, End::Sender);
        // Even an empty buffer sends one part, for the receiver to complete on.
        let ready = vec![true; parts.max(1) as usize];
        self.channels.senders.insert(key, Sender { route, buffer, ready, unready: 0, round: 0 });
        let slot = self.persistent_request(comm, move |cx| {
            let sender = cx.channels.senders.get_mut(&key).expect("the request exists");
            sender.ready.fill(false);
            (sender.unready, sender.round) = (parts.max(1), sender.round + 1);
            let request = cx.new_request(comm, Work::Report(Status::of_bytes(0)));
            if parts == 0 {
                cx.send_partition(key, request, 0)?;
            }
            Ok(request)
        });
        self.with_channel(slot, key.0)
    }

    pub(crate) fn partitioned_receive(
        &mut self,
        comm: CommId,
        pattern: Option<Pattern>,
        buffer: Buffer,
        parts: u32,
    ) -> RequestSlot {
        let Some(pattern) = pattern else {
            let slot =
                self.persistent_request(comm, move |cx| Ok(cx.start_receive(comm, None, Buffer::default())));
            return self.with_channel(slot, 0);
        };
        let key = self.channels.open(self.current, self.world_rank(), pattern, End::Receiver);
        let receiver = self.channels.receivers.entry(key).or_default();
        (receiver.buffer, receiver.partitions) = (buffer, parts);
        let slot = self.persistent_request(comm, move |cx| {
            let request = cx.new_request(comm, Work::Other(Box::new(Reception { key, pattern })));
            cx.channels.receivers.entry(key).or_default().open = Some(request);
            cx.complete_if_whole(key);
            Ok(request)
        });
        self.with_channel(slot, key.0)
    }

    /// Nothing is to complete this request any more.
    pub(super) fn abandon_reception(&mut self, owner: LocalRank, request: RequestSlot) {
        for (_, receiver) in self.channels.receivers.iter_mut().filter(|(key, _)| key.1 == owner) {
            receiver.open.take_if(|open| *open == request);
        }
    }

    pub(crate) fn close_channel(&mut self, channel: u64) {
        let key = (channel, self.current);
        if self.channels.senders.remove(&key).is_none() {
            self.channels.receivers.remove(&key);
        }
    }

    /// The channel behind a partitioned request, and the request of its current start or `NONE`.
    fn channel_of(&self, id: RequestId) -> MpiResult<(ChannelKey, RequestSlot)> {
        match self.request_slot(id)?.map(|slot| &self.requests[slot].work) {
            Some(&Work::Persistent { channel: Some(channel), active, .. }) => {
                Ok(((channel, self.current), active))
            }
            _ => Err(mpi_error!(Request, "invalid request: it is not a partitioned one")),
        }
    }

    pub(crate) fn mark_partition_ready(&mut self, id: RequestId, partition: i32) -> MpiResult<()> {
        match self.channel_of(id)? {
            (_, RequestSlot::NONE) => {
                Err(mpi_error!(Request, "the partitioned request has not been started"))
            }
            (key, active) => self.send_partition(key, active, partition),
        }
    }

    fn send_partition(&mut self, key: ChannelKey, request: RequestSlot, partition: i32) -> MpiResult<()> {
        let cause = self.own_cause();
        let sender = self.channels.senders.get_mut(&key);
        let sender =
            sender.ok_or_else(|| mpi_error!(Request, "invalid request: it is not a partitioned send"))?;
        if sender.ready.get_mut(partition as usize).is_none_or(|ready| std::mem::replace(ready, true)) {
            return Err(mpi_error!(Arg, "partition {partition} does not exist, or is ready already"));
        }
        sender.unready -= 1;
        let part = Part {
            channel: key.0,
            round: sender.round,
            index: partition as u32,
            parts: sender.ready.len() as u32,
            cause,
        };
        let (data, route, last) =
            (sender.buffer.part(part.index, part.parts), sender.route, sender.unready == 0);
        if let Some(Route { to, .. }) = route {
            let mut payload = postcard::to_stdvec(&part).expect("a header serialises");
            data.pack(&mut payload);
            let (from, now) = (self.world_rank(), self.now());
            self.observe_send(to, data.bytes());
            let time = self.service_arrival(from, to, data.bytes(), now);
            self.send_across(
                ServiceMessage { service: Service::Partition, from, to, time, payload },
                data.bytes(),
                now,
            );
        }
        if last {
            self.complete_request(request, self.now());
        }
        Ok(())
    }

    pub(crate) fn serve_partition(&mut self, message: &ServiceMessage) {
        let (part, data): (Part, _) =
            postcard::take_from_bytes(&message.payload).expect("instances run one program");
        let key = (part.channel, self.current);
        let receiver = self.channels.receivers.entry(key).or_default();
        let ahead = (part.round - 1 - receiver.finished_rounds) as usize;
        receiver.rounds.resize_with(receiver.rounds.len().max(ahead + 1), Round::default);
        let round = &mut receiver.rounds[ahead];
        round.data.resize(data.len() * part.parts as usize, 0);
        round.data[data.len() * part.index as usize..][..data.len()].copy_from_slice(data);
        round.arrived.resize(part.parts as usize, Time::NEVER);
        round.arrived[part.index as usize] = message.time;
        (round.count, round.last, round.cause) = (round.count + 1, message.time, part.cause);
        self.partition_came(message.time);
        self.complete_if_whole(key);
    }

    fn complete_if_whole(&mut self, key: ChannelKey) {
        let receiver = self.channels.receivers.entry(key).or_default();
        if let Some(&Round { last: done, cause, .. }) =
            receiver.rounds.front().filter(|round| round.is_whole())
            && let Some(request) = receiver.open.take()
        {
            cause.into_iter().for_each(|cause| self.note_cause(request, cause));
            self.complete_request(request, done);
        }
    }
}

impl Cx {
    /// If the receiver's partition has arrived, its data is in place after this.
    pub(crate) fn partition_arrived(&mut self, id: RequestId, partition: i32) -> MpiResult<bool> {
        if id == RequestId::Null {
            return Ok(true);
        }
        let (key, active) = self.channel_of(id)?;
        self.catch_up();
        if let Some(obstacle) = self.requests.get(active).and_then(|request| request.obstacle()) {
            return Err(obstacle.error());
        }
        let Some(receiver) = self.channels.receivers.get(&key) else {
            let sends = self.channels.senders.contains_key(&key);
            return if sends { Err(mpi_error!(Request, "invalid request: it is a send")) } else { Ok(true) };
        };
        if partition as u32 >= receiver.partitions {
            return Err(mpi_error!(Arg, "partition {partition} does not exist"));
        }
        let into = receiver.buffer.part(partition as u32, receiver.partitions);
        let start = into.bytes() as usize * partition as usize;
        let data = receiver.rounds.front().and_then(|round| {
            let (start, end) =
                (start.min(round.data.len()), (start + into.bytes() as usize).min(round.data.len()));
            let each = (round.data.len() / round.arrived.len().max(1)).max(1);
            // Empty partitions have no bytes to tell which of the sender's they are.
            let (sent, own, partition) =
                (round.arrived.len(), receiver.partitions as usize, partition as usize);
            let parts = match round.data.len() {
                0 => partition * sent / own..((partition + 1) * sent).div_ceil(own),
                _ => start / each..end.div_ceil(each),
            };
            let here = round.arrived.get(parts)?.iter().all(|arrived| *arrived <= self.now());
            (here && round.count > 0).then(|| &round.data[start..end])
        });
        match data {
            _ if active == RequestSlot::NONE => {}
            Some(data) => into.unpack(Memory::current(), data),
            None => {
                // A part that has been handled, but is yet to arrive, will wake no one: this is no time to park.
                if receiver.rounds.front().is_some_and(|round| round.last > self.now()) {
                    self.thread_mut().streak = 0;
                }
                return Ok(false);
            }
        }
        Ok(true)
    }
}
