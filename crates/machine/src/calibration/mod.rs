//! Measures a real message-passing library between two processes, and fits a machine to it.

mod fit;
mod measure;
mod memory;
mod steadiness;

pub use measure::{Measurements, Partner, measure};
pub use memory::MemoryRates;
pub use steadiness::Steadiness;

/// The part of a machine to measure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Part {
    /// The path between nodes, and the collectives
    #[default]
    Network,
    /// The path inside a node
    Node,
    /// The bandwidth of this host's memory; it needs no mpirun
    Memory,
}
