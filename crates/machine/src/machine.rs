//! The machine of one run: the only type that a simulation talks to.

use throng_base::Time;

use crate::collective::{Hop, Mode, Paths};
use crate::description::parse_threads;
use crate::layout::Layout;
use crate::network::{Checked, Cluster, Flat, Routing};
use crate::processor::Measuring;
use crate::topology::{Shape, Topology};
use crate::{
    Algorithm, CollectiveCost, CollectiveShape, Description, Error, FailurePlan, MachineOptions, Memory,
    MessageCost, NetworkModel, PlannedFailure, ProcessorModel, Reliability, Rendezvous, Schedule, Storage,
    plugin,
};

/// An enum, so that the default machine needs no virtual call.
enum Network {
    Flat(Flat),
    Cluster(Box<Cluster>),
    User(Box<Checked>),
}

pub struct Machine {
    network: Network,
    processor: Vec<Box<dyn ProcessorModel>>,
    lookahead: Time,
    contended: bool,
    sends_collectives: bool,
    layout: Layout,
    description: Box<Description>,
}

impl Machine {
    pub fn new(options: &MachineOptions, ranks: u32) -> Result<Machine, Error> {
        Machine::described(&options.description()?, ranks)
    }

    pub fn described(description: &Description, ranks: u32) -> Result<Machine, Error> {
        let (description, layout) = Layout::of(description, ranks)?;
        let description = Box::new(description);
        let has_choices = matches!(
            description.topology,
            Shape::FatTree { .. } | Shape::Dragonfly { .. } | Shape::Cascade { .. }
        );
        if description.network.routing == Routing::Adaptive && !has_choices {
            return Err(Error("adaptive routing needs a fat tree or a dragonfly".into()));
        }
        let network = match &description.network.model {
            Some(model) => Network::User(Box::new(plugin::load_network(model, ranks)?)),
            None => {
                let cluster = Cluster::new(&description, layout);
                cluster.as_flat().map_or_else(|| Network::Cluster(Box::new(cluster)), Network::Flat)
            }
        };
        Ok(Machine {
            processor: description.processor.stages(layout, ranks)?,
            lookahead: network.model().lookahead(),
            contended: network.model().contended(),
            sends_collectives: description.collectives.mode == Mode::Messages,
            network,
            layout,
            description,
        })
    }

    /// Says how to end the run if a user's model breaks its lookahead. By default the process exits.
    pub fn on_fault(&mut self, end_run: fn(&str) -> !) {
        if let Network::User(checked) = &mut self.network {
            checked.on_fault = end_run;
        }
    }

    /// No rank affects another sooner, by message or collective. It may be zero.
    #[inline]
    pub fn lookahead(&self) -> Time {
        self.lookahead
    }

    #[inline]
    pub fn message(&self, from: u32, to: u32, bytes: u64) -> MessageCost {
        match &self.network {
            Network::Flat(flat) => flat.message(from, to, bytes),
            other => {
                let ([send_overhead, send_tail, flight, receive_overhead], rendezvous) =
                    other.message_in_pieces(from, to, bytes);
                MessageCost { send_overhead, send_tail, flight, receive_overhead, rendezvous }
            }
        }
    }

    /// Also for a synchronous send whose data came eagerly, which waits for an acknowledgement.
    pub fn rendezvous(&self, from: u32, to: u32, bytes: u64) -> Rendezvous {
        if self.message(from, to, bytes).rendezvous {
            self.network.model().rendezvous(from, to, bytes)
        } else {
            Rendezvous { sender_done: self.message(to, from, 0).flight, receiver_done: Time::ZERO }
        }
    }

    /// From the start of a send to the end of a receive that was waiting for it, in an empty network.
    pub fn one_way(&self, from: u32, to: u32, bytes: u64) -> Time {
        let cost = self.message(from, to, bytes);
        cost.send_overhead
            + cost.flight
            + self.rendezvous(from, to, bytes).receiver_done
            + cost.receive_overhead
    }

    #[inline]
    pub fn contended(&self) -> bool {
        self.contended
    }

    /// The arrival under contention. Call it on one instance, in (departure, source, sequence) order.
    pub fn traverse(&mut self, from: u32, to: u32, bytes: u64, departure: Time) -> Time {
        match &mut self.network {
            Network::Flat(flat) => flat.traverse(from, to, bytes, departure),
            Network::Cluster(cluster) => cluster.traverse(from, to, bytes, departure),
            Network::User(checked) => checked.traverse(from, to, bytes, departure),
        }
    }

    pub fn collective(&self, shape: &CollectiveShape) -> CollectiveCost {
        self.description.collectives.choose(shape, &self.network.paths()).1
    }

    /// Whether collectives are timed by running their [`Machine::schedule`].
    #[inline]
    pub fn sends_collectives(&self) -> bool {
        self.sends_collectives
    }

    /// The messages of an algorithm: by default, of the one whose cost [`Machine::collective`] gives.
    pub fn schedule(&self, shape: &CollectiveShape, algorithm: Option<Algorithm>) -> Schedule {
        let collectives = &self.description.collectives;
        let chosen = || collectives.choose(shape, &self.network.paths()).0;
        Schedule::new(shape, algorithm.unwrap_or_else(chosen), collectives.local)
    }

    /// How long after starting one of a collective's messages its sender may start the next.
    pub fn injection(&self, from: u32, to: u32, bytes: u64) -> Time {
        Hop::new(self.network.model(), from, to, bytes).occupied
    }

    #[inline]
    pub fn node_of(&self, rank: u32) -> u32 {
        self.layout.node_of(rank)
    }

    /// A rank's position among those of its node, and how many of the run's `ranks` are there.
    pub fn place_on_node(&self, rank: u32, ranks: u32) -> (u32, u32) {
        (self.layout.position_of(rank), self.layout.ranks_with(rank, ranks))
    }

    /// The cores that a rank has. A job that asks OpenMP for threads is taken to have a core for each.
    pub fn threads_per_rank(&self) -> u32 {
        let asked = || parse_threads(std::env::var("OMP_NUM_THREADS").ok()?.split(',').next()?.trim()).ok();
        self.description.threads_per_rank.or_else(asked).unwrap_or(1)
    }

    pub fn measures_computation(&self) -> bool {
        self.description.processor.scale > 0.0
    }

    /// The links between switches on the way from one rank to another.
    pub fn hops(&self, from: u32, to: u32) -> u32 {
        let nodes = self.description.nodes().unwrap_or(1);
        Topology::new(&self.description.topology, nodes).hops(self.node_of(from), self.node_of(to))
    }

    /// Virtual time for each unit of computation measured elsewhere.
    pub fn cpu_scale(&self) -> f64 {
        self.description.processor.scale
    }

    pub fn memory(&self) -> Option<Memory> {
        self.description.memory
    }

    /// The bytes a second that `rank`, of so many `ranks`, may draw while the others on its node draw too.
    pub fn memory_share(&self, rank: u32, ranks: u32) -> f64 {
        let bandwidth = self.memory().map_or(f64::INFINITY, |memory| memory.bandwidth.bytes_per_second());
        bandwidth / f64::from(self.layout.ranks_with(rank, ranks))
    }

    #[inline]
    pub fn storage(&self) -> Option<Storage> {
        self.description.storage
    }

    pub fn note_on_omissions(&self) -> Option<String> {
        self.description.note_on_omissions()
    }

    pub fn reliability(&self) -> Reliability {
        self.description.failures
    }

    /// The `given` failures of a run of so many `ranks`, and the random ones.
    pub fn failure_plan(&self, given: &[PlannedFailure], ranks: u32) -> Result<FailurePlan, Error> {
        FailurePlan::new(given, self.reliability(), self.layout, ranks)
    }

    pub fn measuring(&self) -> Measuring {
        self.description.measuring()
    }

    /// The virtual span of work, whether measured or modelled by the program.
    #[inline]
    pub fn charged(&self, rank: u32, start: Time, work: Time) -> Time {
        if self.processor.is_empty() { work } else { self.through_processor(rank, start, work) }
    }

    #[inline(never)]
    fn through_processor(&self, rank: u32, start: Time, work: Time) -> Time {
        self.processor.iter().fold(work, |work, stage| stage.duration(rank, start, work))
    }

    /// The machine file, with every size settled.
    pub fn describe(&self) -> serde_json::Value {
        serde_json::to_value(&self.description).unwrap_or_default()
    }
}

impl Network {
    /// Were the cost returned whole, that of a flat network would go through the same memory, and not stay in registers.
    #[inline(never)]
    fn message_in_pieces(&self, from: u32, to: u32, bytes: u64) -> ([Time; 4], bool) {
        let cost = self.message(from, to, bytes);
        ([cost.send_overhead, cost.send_tail, cost.flight, cost.receive_overhead], cost.rendezvous)
    }

    fn model(&self) -> &dyn NetworkModel {
        match self {
            Network::Flat(flat) => flat,
            Network::Cluster(cluster) => cluster.as_ref(),
            Network::User(checked) => checked.as_ref(),
        }
    }

    /// Out of line, to keep the default machine's callers small.
    #[inline(never)]
    fn message(&self, from: u32, to: u32, bytes: u64) -> MessageCost {
        self.model().message(from, to, bytes)
    }

    fn paths(&self) -> Paths<'_> {
        let uniform = match self {
            Network::Flat(_) => true,
            Network::Cluster(cluster) => cluster.is_uniform(),
            Network::User(_) => false,
        };
        Paths { network: self.model(), uniform }
    }
}
