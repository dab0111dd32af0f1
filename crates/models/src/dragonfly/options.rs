//! The dragonfly's parameters.

use serde::Serialize;
use throng_base::Time;
use throng_base::units::{self, Bandwidth};
use throng_pdes::{Error, Totals};

use super::Dragonfly;
use super::topology::{Link, Topology};
use crate::Parameters;
use crate::parameters::fraction;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Routing {
    /// At most one global link
    Minimal,
    /// Through a random third group
    Valiant,
    /// Whichever of those two looks quicker from the first router's queues (UGAL)
    Adaptive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Traffic {
    /// To any other terminal
    Uniform,
    /// To the mirror image in a square grid of terminals
    Transpose,
    /// To the next terminal of the same router
    #[value(alias = "nearest-neighbor")]
    NearestNeighbour,
    /// To any terminal of the next group: the worst case for minimal routing
    NextGroup,
}

#[derive(clap::Args, Clone, Debug)]
pub struct Options {
    /// Routers in a group
    #[arg(long, visible_alias = "routers-per-group", value_name = "A", default_value = "8", value_parser = units::parse_positive)]
    pub routers: u32,
    /// Terminals on a router
    #[arg(long, value_name = "P", default_value = "4", value_parser = units::parse_positive)]
    pub terminals: u32,
    /// Global links of a router; there are A × H + 1 groups
    #[arg(long, value_name = "H", default_value = "4", value_parser = units::parse_positive)]
    pub global_links: u32,
    /// How a packet's path is chosen
    #[arg(long, default_value = "minimal")]
    pub routing: Routing,
    /// Where packets go
    #[arg(long, default_value = "uniform")]
    pub traffic: Traffic,
    /// Offered load, as a fraction of a terminal's bandwidth
    #[arg(long, value_name = "F", default_value = "0.3", value_parser = fraction)]
    pub load: f64,
    /// Size of a packet
    #[arg(long, value_name = "SIZE", default_value = "512", value_parser = units::parse_size)]
    pub packet_size: u64,
    /// Packets that each virtual channel of an input port can hold
    #[arg(long, value_name = "N", default_value = "32", value_parser = clap::value_parser!(i16).range(1..))]
    pub buffer: i16,
    /// Bandwidth of every link
    #[arg(long, value_name = "RATE", default_value = "100Gbps", value_parser = units::parse_bandwidth)]
    pub bandwidth: Bandwidth,
    /// Latency between a terminal and its router
    #[arg(long, value_name = "TIME", default_value = "10ns", value_parser = units::parse_time)]
    pub terminal_latency: Time,
    /// Latency within a group
    #[arg(long, value_name = "TIME", default_value = "50ns", value_parser = units::parse_time)]
    pub local_latency: Time,
    /// Latency between groups
    #[arg(long, value_name = "TIME", default_value = "300ns", value_parser = units::parse_time)]
    pub global_latency: Time,
    /// Events before this time are processed
    #[arg(long, value_name = "TIME", default_value = "20us", value_parser = units::parse_time)]
    pub end: Time,
}

impl Parameters for Options {
    const NAME: &'static str = "dragonfly";
    type Model = Dragonfly;

    fn build(&self) -> Result<(Dragonfly, Time), Error> {
        let topology =
            Topology::new(self.routers, self.terminals, self.global_links).map_err(Error::Usage)?;
        let packet_time = self.bandwidth.transfer(self.packet_size);
        if packet_time == Time::ZERO {
            let text = "a packet must take some time on a link: raise --packet-size or lower --bandwidth";
            return Err(Error::Usage(text.to_owned()));
        }
        let mut latencies = [Time::ZERO; 3];
        latencies[Link::Terminal as usize] = self.terminal_latency;
        latencies[Link::Local as usize] = self.local_latency;
        latencies[Link::Global as usize] = self.global_latency;
        let Options { routing, traffic, load, buffer, .. } = *self;
        Ok((Dragonfly { topology, routing, traffic, load, buffer, packet_time, latencies }, self.end))
    }

    /// Most of it is the packets and credits on their way, whose number Little's law gives.
    fn least_bytes(net: &Dragonfly, end: Time) -> f64 {
        const BYTES_OF_AN_EVENT: f64 = 64.0;
        let hop = |link| net.packet_time + net.latency(link);
        let beyond_the_router = match net.traffic {
            Traffic::NearestNeighbour => Time::ZERO,
            _ => hop(Link::Local) * 2 + hop(Link::Global),
        };
        let journey = (hop(Link::Terminal) * 2 + beyond_the_router).min(end);
        // Minimal routing to the next group saturates its one link at once.
        let load = if net.traffic == Traffic::NextGroup { 0.0 } else { net.load.min(0.5) };
        let packets = (load * journey.seconds() / net.packet_time.seconds()).min(net.buffer.into());
        let port_bytes = 16.0 * f64::from(net.topology.routers()) * f64::from(net.topology.ports());
        port_bytes + (128.0 + 2.0 * packets * BYTES_OF_AN_EVENT) * f64::from(net.topology.terminals())
    }

    fn figures(totals: &Totals) -> Vec<(&'static str, f64)> {
        let mean = |name| totals.get(name) as f64 / totals.get("packets_delivered").max(1) as f64;
        vec![("mean_latency_ns", mean("latency_ns")), ("mean_router_hops", mean("router_hops"))]
    }
}
