//! The time that files take on a machine with `[storage]`.
//!
//! All ranks share the file system, so one instance keeps its state, and serves their requests in order of time. It
//! hears of each one lookahead late, and its answer takes another, so a call takes no less than two.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_machine::FileSystem;
use throng_mpi_types::{CommId, MpiResult, Status};

use crate::cx::Cx;
use crate::p2p::request::{Operation, RequestSlot, Work};
use crate::p2p::service::{KEEPER, Service, ServiceMessage};
use crate::sched::{LocalRank, WorldRank};
use crate::sim::Sim;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Demand {
    /// Or any other change to a folder.
    Open,
    Transfer(u64),
}

/// A rank, the number of its request among all that the keeper has had, and its slot.
type Ticket = (WorldRank, u64, RequestSlot);

#[derive(Default)]
pub struct Storage {
    /// On the keeper, from the first request on.
    system: Option<Box<FileSystem<Ticket>>>,
    requests: u64,
    /// The earliest time at which the keeper has had itself woken.
    alarm: Option<Time>,
    /// The bytes that ranks have moved and have yet to wait for.
    pub owed: FxHashMap<LocalRank, u64>,
    /// The files that ranks have written since they last saved them, by any number that tells a rank's apart.
    unsaved: FxHashSet<(LocalRank, i64)>,
    /// When each rank last closed or synchronised such a file.
    saved: FxHashMap<LocalRank, Time>,
}

impl Storage {
    /// The time by which every rank that saves files had last done so.
    pub fn last_saved(&self) -> Option<Time> {
        self.saved.values().min().copied()
    }
}

/// A request that the file system has served by this time.
struct Served(Time);

impl Operation for Served {
    fn finish(self: Box<Self>, cx: &mut Cx) -> MpiResult<Status> {
        let (rank, waited) = (cx.world_rank().0, self.0 - cx.now());
        let died = cx.failures.dead.get(&cx.current).map_or(Time::NEVER, |died| *died - cx.now());
        cx.recorder.stored(rank, waited.min(died));
        cx.advance_to(self.0);
        Ok(Status::of_bytes(0))
    }
}

impl Sim {
    /// The running rank's request for the demand, unless the machine has no storage.
    pub fn ask_storage(&mut self, demand: Demand) -> Option<RequestSlot> {
        self.machine.storage()?;
        let request = self.new_request(CommId::Null, Work::Report(Status::EMPTY));
        let (from, time) = (self.world_rank(), self.now() + self.machine.lookahead());
        let payload = postcard::to_stdvec(&(request, demand)).expect("a demand serialises");
        self.thread_mut().streak = 0;
        self.send_service(ServiceMessage {
            service: Service::StorageDemand,
            from,
            to: KEEPER,
            time,
            payload,
        });
        Some(request)
    }

    /// Without a payload, it is the keeper's own alarm.
    pub(crate) fn serve_storage_demand(&mut self, message: &ServiceMessage) {
        let (lag, spec) = (self.machine.lookahead(), self.machine.storage().expect("a rank has asked it"));
        let (now, node) = (message.time - lag, self.machine.node_of(message.from.0));
        let storage = &mut self.files.storage;
        let system = storage.system.get_or_insert_with(|| Box::new(FileSystem::new(spec)));
        let mut ended: Vec<_> = std::iter::from_fn(|| system.take_ended(now)).collect();
        storage.requests += 1;
        match postcard::from_bytes(&message.payload) {
            Ok((request, Demand::Open)) => ended.push((system.open(now), (message.from, 0, request))),
            Ok((request, Demand::Transfer(bytes))) => {
                system.start(now, node, bytes, (message.from, storage.requests, request))
            }
            Err(_) => _ = storage.alarm.take_if(|alarm| *alarm <= now),
        }
        let next = system.next_end();
        let is_sooner = next < storage.alarm.unwrap_or(Time::NEVER);
        let send = |service, to, time, payload| ServiceMessage { service, from: KEEPER, to, time, payload };
        if is_sooner {
            storage.alarm = Some(next);
            self.send_service(send(Service::StorageDemand, KEEPER, next + lag, Vec::new()));
        }
        for (end, (rank, _, request)) in ended {
            let payload = bytemuck::bytes_of(&request).to_vec();
            self.send_service(send(Service::StorageAnswer, rank, end + spec.latency.max(lag * 2), payload));
        }
    }

    pub(crate) fn serve_storage_answer(&mut self, message: &ServiceMessage) {
        let request: RequestSlot = bytemuck::pod_read_unaligned(&message.payload);
        self.requests[request].work = Work::Collective(Box::new(Served(message.time)));
        self.complete_request(request, message.time);
    }

    /// The running rank has written to a file.
    pub fn note_written(&mut self, file: i64) {
        if self.files.notes_saves {
            self.files.storage.unsaved.insert((self.p2p.current, file));
        }
    }

    /// The running rank has closed or synchronised a file.
    pub fn note_saved(&mut self, file: i64) {
        if self.files.storage.unsaved.remove(&(self.p2p.current, file)) {
            self.files.storage.saved.insert(self.p2p.current, self.p2p.now());
        }
    }
}

impl Cx {
    /// Waits until the demand is served. A rank that dies meanwhile does not get to touch the file.
    pub fn use_storage(&mut self, demand: Demand) {
        if let Some(request) = self.ask_storage(demand) {
            let served = self.wait(request);
            if served.is_err() || self.failures.dead.contains_key(&self.current) {
                self.halt();
            }
        }
    }
}
