//! Nodes joined by a topology, with one protocol inside a node and another between nodes.

use clap::ValueEnum;
use serde::Serialize;
use throng_base::Time;
use throng_base::units::Bandwidth;

use super::adaptive::Choice;
use super::queues::Queues;
use super::{Flat, MessageCost, NetworkModel, Protocol, Rendezvous, Segment};
use crate::Description;
use crate::description::{Plugin, written};
use crate::layout::Layout;
use crate::topology::Topology;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Contention {
    #[default]
    #[value(aliases = ["false", "no", "none", "0"])]
    Off,
    #[value(aliases = ["interfaces", "nic"])]
    Interface,
    #[value(aliases = ["link", "on", "true", "yes", "1"])]
    Links,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Routing {
    #[value(alias = "minimal")]
    Static,
    Adaptive,
}

impl Routing {
    fn is_static(&self) -> bool {
        *self == Routing::Static
    }
}

/// The network between nodes.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Fabric {
    #[serde(flatten)]
    pub protocol: Protocol,
    #[serde(serialize_with = "written::time", skip_serializing_if = "written::is_zero")]
    pub hop_latency: Time,
    /// Both default to the bandwidth of one message.
    #[serde(serialize_with = "written::some_rate", skip_serializing_if = "Option::is_none")]
    pub interface_bandwidth: Option<Bandwidth>,
    #[serde(serialize_with = "written::some_rate", skip_serializing_if = "Option::is_none")]
    pub link_bandwidth: Option<Bandwidth>,
    /// What all messages between nodes share.
    #[serde(serialize_with = "written::some_rate", skip_serializing_if = "Option::is_none")]
    pub backbone_bandwidth: Option<Bandwidth>,
    /// On each node.
    #[serde(skip_serializing_if = "written::is_one")]
    pub interfaces: u32,
    #[serde(skip_serializing_if = "Routing::is_static")]
    pub routing: Routing,
    /// The least time that a message holds an interface.
    #[serde(serialize_with = "written::time", skip_serializing_if = "written::is_zero")]
    pub gap: Time,
    pub contention: Contention,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<Plugin>,
}

impl Default for Fabric {
    fn default() -> Fabric {
        Fabric {
            protocol: Protocol::default(),
            hop_latency: Time::ZERO,
            interface_bandwidth: None,
            link_bandwidth: None,
            backbone_bandwidth: None,
            interfaces: 1,
            routing: Routing::Static,
            gap: Time::ZERO,
            contention: Contention::Off,
            model: None,
        }
    }
}

/// One message's way through an empty network.
struct Passage<'a> {
    segment: &'a Segment,
    latency: Time,
    transfer: Time,
    rendezvous: bool,
}

impl Passage<'_> {
    #[inline]
    fn flight(&self) -> Time {
        if self.rendezvous { self.latency } else { self.latency + self.transfer }
    }
}

#[derive(Debug)]
pub(crate) struct Cluster {
    layout: Layout,
    topology: Topology,
    fabric: Fabric,
    inside: Option<Protocol>,
    interfaces: Queues,
    links: Queues,
    backbone: Queues,
    /// For adaptive routing.
    random: fastrand::Rng,
}

impl Cluster {
    pub fn new(fitted: &Description, layout: Layout) -> Cluster {
        Cluster {
            layout,
            topology: Topology::new(&fitted.topology, fitted.nodes().unwrap_or(1)),
            fabric: fitted.network.clone(),
            inside: fitted.node.clone(),
            interfaces: Queues::default(),
            links: Queues::default(),
            backbone: Queues::default(),
            random: fastrand::Rng::with_seed(0),
        }
    }

    /// Whether a message costs the same between any two ranks.
    pub fn is_uniform(&self) -> bool {
        let Fabric { hop_latency, interface_bandwidth, link_bandwidth, .. } = self.fabric;
        let distance_is_free = hop_latency == Time::ZERO && link_bandwidth.is_none();
        let is_switch = matches!(self.topology, Topology::Switch);
        self.inside.is_none()
            && interface_bandwidth.or(self.fabric.backbone_bandwidth).is_none()
            && (is_switch || distance_is_free)
    }

    /// The same network in its fastest form, if it is no more than that.
    pub fn as_flat(&self) -> Option<Flat> {
        let Segment { latency, bandwidth, .. } = self.fabric.protocol.smallest;
        let is_plain = self.fabric.protocol == Protocol::plain(latency, bandwidth);
        (is_plain && self.is_uniform() && !self.contended()).then_some(Flat { latency, bandwidth })
    }

    /// A node's ranks take its interfaces in turn.
    #[inline]
    fn interface_of(&self, rank: u32) -> u64 {
        match (u64::from(self.layout.node_of(rank)), self.fabric.interfaces) {
            (node, 1) => node,
            (node, each) => node * u64::from(each) + u64::from(self.layout.position_of(rank) % each),
        }
    }

    #[inline]
    fn passage(&self, from: u32, to: u32, bytes: u64) -> Passage<'_> {
        let (from, to, fabric) = (self.layout.node_of(from), self.layout.node_of(to), &self.fabric);
        let protocol = self.inside.as_ref().filter(|_| from == to).unwrap_or(&fabric.protocol);
        let segment = protocol.segment(bytes);
        let (mut latency, mut transfer) = (segment.latency, segment.bandwidth.transfer(bytes));
        if from != to {
            let hops = self.topology.hops(from, to);
            latency += fabric.hop_latency * hops.into();
            let limits = [
                fabric.interface_bandwidth,
                fabric.backbone_bandwidth,
                fabric.link_bandwidth.filter(|_| hops > 0),
            ];
            transfer =
                limits.iter().flatten().fold(transfer, |slowest, rate| slowest.max(rate.transfer(bytes)));
        }
        Passage { segment, latency, transfer, rendezvous: protocol.is_rendezvous(bytes) }
    }
}

impl NetworkModel for Cluster {
    fn lookahead(&self) -> Time {
        let inside = self.inside.as_ref().map_or(Time::NEVER, Protocol::least_latency);
        self.fabric.protocol.least_latency().min(inside)
    }

    fn message(&self, from: u32, to: u32, bytes: u64) -> MessageCost {
        let passage = self.passage(from, to, bytes);
        passage.segment.cost(bytes, passage.flight(), passage.rendezvous)
    }

    fn rendezvous(&self, from: u32, to: u32, bytes: u64) -> Rendezvous {
        let Passage { latency, transfer, .. } = self.passage(from, to, bytes);
        Rendezvous { sender_done: latency + transfer, receiver_done: latency * 2 + transfer }
    }

    fn contended(&self) -> bool {
        self.fabric.contention != Contention::Off
    }

    /// A message joins every queue on its route as it departs, and is as late as the slowest makes it.
    ///
    /// Joining each queue only on reaching it would book links for the future, out of order. Messages that
    /// could pass first would then wait, and such waits add up across the whole machine.
    fn traverse(&mut self, from: u32, to: u32, bytes: u64, departure: Time) -> Time {
        let passage = self.passage(from, to, bytes);
        let (arrival, alone, rate) =
            (departure + passage.flight(), passage.transfer, passage.segment.bandwidth);
        let interfaces = [2 * self.interface_of(from), 2 * self.interface_of(to) + 1];
        let (from, to, fabric) = (self.layout.node_of(from), self.layout.node_of(to), &self.fabric);
        if from == to || fabric.contention == Contention::Off {
            return arrival;
        }
        let mut slowest = alone;
        let transfer = fabric.interface_bandwidth.unwrap_or(rate).transfer(bytes);
        for interface in interfaces {
            slowest =
                slowest.max(self.interfaces.join(interface, departure, transfer.max(fabric.gap)) + transfer);
        }
        let mut detour = Time::ZERO;
        if fabric.contention == Contention::Links {
            if let Some(transfer) = fabric.backbone_bandwidth.map(|rate| rate.transfer(bytes)) {
                slowest = slowest.max(self.backbone.join(0, departure, transfer) + transfer);
            }
            let transfer = fabric.link_bandwidth.unwrap_or(rate).transfer(bytes);
            let Cluster { topology, links, random, .. } = self;
            let chosen = (fabric.routing == Routing::Adaptive).then(|| {
                Choice { topology, links, hop_latency: fabric.hop_latency, now: departure, random }
                    .best(from, to)
            });
            let join = |link| slowest = slowest.max(links.join(link, departure, transfer) + transfer);
            match chosen {
                Some((route, longer)) => {
                    route.into_iter().for_each(join);
                    detour = longer;
                }
                None => topology.route(from, to, join),
            }
        }
        arrival + (slowest - alone) + detour
    }
}
