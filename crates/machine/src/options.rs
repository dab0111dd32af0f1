//! The options that describe the machine, and how they override its file.

use std::path::PathBuf;

use throng_base::Time;
use throng_base::units::{self, Bandwidth};

use crate::collective::{Mode, Rules};
use crate::description::{Plugin, parse_threads};
use crate::failures::MeanTime;
use crate::layout::Placement;
use crate::names::parse_name;
use crate::network::{Contention, Routing};
use crate::processor::{Clock, Noise};
use crate::topology::Shape;
use crate::{Description, Error, Memory};

/// Each option that is given overrides the machine file.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Machine", about = None, long_about = None)]
pub struct MachineOptions {
    /// Latency between nodes, such as 50us or 0 [default: 1us]
    #[arg(long, value_name = "TIME", value_parser = units::parse_time, allow_hyphen_values = true)]
    pub latency: Option<Time>,

    /// Bandwidth between nodes, such as 1Gbps, 12.5GB/s or inf [default: 100Gbps]
    #[arg(long, value_name = "RATE", value_parser = units::parse_bandwidth, allow_hyphen_values = true)]
    pub bandwidth: Option<Bandwidth>,

    /// Virtual time per unit of measured computation; 0 makes it free and the run repeatable [default: 1]
    #[arg(long, value_name = "FACTOR", value_parser = units::parse_factor, allow_hyphen_values = true)]
    pub cpu_scale: Option<f64>,

    /// A TOML or JSON machine file, a SimGrid platform file, or a preset that `throng machine` lists [default: one switch]
    #[arg(long, value_name = "FILE|NAME")]
    pub machine: Option<PathBuf>,

    /// switch, ring, mesh, torus, fat-tree or dragonfly; sized to the run, or as in torus:16x16x8
    #[arg(long, value_name = "KIND[:SIZES]")]
    topology: Option<Shape>,

    /// Ranks on each node [default: 1]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    ranks_per_node: Option<u32>,

    /// Which nodes ranks are on: block, cyclic, random[:SEED], shuffled[:SEED], or a file of ranks and nodes or of hosts
    /// [default: block]
    #[arg(long, value_name = "HOW|FILE")]
    node_placement: Option<Placement>,

    /// Network interfaces on each node, which its ranks take in turn [default: 1]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    interfaces: Option<u32>,

    /// How a fat tree or a dragonfly routes under contention on links: static or adaptive [default: static]
    #[arg(long, value_name = "HOW", value_parser = parse_name::<Routing>)]
    routing: Option<Routing>,

    /// Cores that each rank has, which OpenMP uses by default [default: OMP_NUM_THREADS, or 1]
    #[arg(long, value_name = "N", value_parser = parse_threads)]
    threads_per_rank: Option<u32>,

    /// Where messages queue behind each other: off, interface or links [default: off]
    #[arg(long, value_name = "WHERE", value_parser = parse_name::<Contention>)]
    contention: Option<Contention>,

    /// How collectives are timed: model, or messages (one by one) [default: model]
    #[arg(long, value_name = "HOW", value_parser = parse_name::<Mode>)]
    collectives: Option<Mode>,

    /// Collective algorithms, as in `ring` or `allreduce=ring+bcast=binomial` [default: the fastest]
    #[arg(long, value_name = "CHOICE")]
    algorithm: Option<Rules>,

    /// What measures computation: wall, thread (its CPU time), cycles or instructions [default: wall]
    #[arg(long, value_name = "CLOCK", value_parser = parse_name::<Clock>)]
    cpu_clock: Option<Clock>,

    /// The target's cycles or instructions a second, for those two clocks, such as 2.4GHz
    #[arg(long, value_name = "RATE", value_parser = units::parse_frequency)]
    cpu_frequency: Option<f64>,

    /// The bandwidth of a node's memory, which its ranks share, such as 200GB/s [default: not modelled]
    #[arg(long, value_name = "RATE", value_parser = units::parse_bandwidth, allow_hyphen_values = true)]
    memory_bandwidth: Option<Bandwidth>,

    /// Operating-system noise: 25us/1ms takes 25us from each rank in every 1ms; 25us/1ms/7 uses seed 7
    #[arg(long, value_name = "TIME/PERIOD")]
    noise: Option<Noise>,

    /// The bandwidth of the whole file system, which ranks share, such as 1TB/s [default: not modelled]
    #[arg(long, value_name = "RATE", value_parser = units::parse_bandwidth, allow_hyphen_values = true)]
    storage_bandwidth: Option<Bandwidth>,

    /// A node's mean time between failures, such as 30d or 5y [default: no random failures]
    #[arg(long, value_name = "TIME")]
    mtbf: Option<MeanTime>,

    /// The seed of those failures [default: 0]
    #[arg(long, value_name = "N", value_parser = units::parse_count)]
    failure_seed: Option<u64>,

    /// A shared object with your own network model, and text for it after a colon
    #[arg(long, value_name = "FILE[:TEXT]")]
    network_model: Option<Plugin>,

    /// A shared object with your own processor model, and text for it after a colon
    #[arg(long, value_name = "FILE[:TEXT]")]
    processor_model: Option<Plugin>,
}

/// What becomes of the files of a run.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Storage", about = None, long_about = None)]
pub struct StorageOptions {
    /// Keep no data that ranks write to files: these get their sizes, and read as zeros
    #[arg(long)]
    pub discard_writes: bool,
}

fn replace<T>(slot: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *slot = value;
    }
}

impl MachineOptions {
    /// The machine that these options and their file describe.
    pub fn description(&self) -> Result<Description, Error> {
        let given = self.clone();
        let mut machine =
            given.machine.map_or_else(|| Ok(Description::default()), |name| Description::find(&name))?;
        if let Some(shape) = given.topology {
            if shape.nodes().is_some() {
                (machine.nodes, machine.capacity_line) = (None, None);
            }
            machine.topology = shape;
        }
        replace(&mut machine.ranks_per_node, given.ranks_per_node);
        replace(&mut machine.placement, given.node_placement);
        replace(&mut machine.threads_per_rank, given.threads_per_rank.map(Some));

        let network = &mut machine.network;
        for segment in network.protocol.segments_mut() {
            replace(&mut segment.latency, given.latency);
            replace(&mut segment.bandwidth, given.bandwidth);
        }
        replace(&mut network.contention, given.contention);
        replace(&mut network.interfaces, given.interfaces);
        replace(&mut network.routing, given.routing);
        if network.routing == Routing::Adaptive && network.contention != Contention::Links {
            // An option may turn off a file's contention, and its routing with that.
            if given.routing.is_some() || given.contention.is_none() {
                return Err(Error("adaptive routing changes nothing unless `contention` is `links`".into()));
            }
            network.routing = Routing::Static;
        }
        replace(&mut network.model, given.network_model.map(Some));

        let processor = &mut machine.processor;
        replace(&mut processor.scale, given.cpu_scale);
        replace(&mut processor.clock, given.cpu_clock);
        replace(&mut processor.frequency, given.cpu_frequency.map(Some));
        replace(&mut processor.noise, given.noise.map(Some));
        replace(&mut processor.model, given.processor_model.map(Some));

        if let Some(bandwidth) = given.memory_bandwidth {
            machine.memory =
                Some(Memory { bandwidth, cache: machine.memory.and_then(|memory| memory.cache) });
        }
        if let Some(bandwidth) = given.storage_bandwidth {
            machine.storage.get_or_insert_default().bandwidth = bandwidth;
        }
        replace(&mut machine.failures.mtbf, given.mtbf.map(Some));
        replace(&mut machine.failures.seed, given.failure_seed);
        replace(&mut machine.collectives.mode, given.collectives);
        machine.collectives.rules.override_with(given.algorithm.unwrap_or_default());
        Ok(machine)
    }
}
