//! Measures a real message-passing library between two processes, and fits a machine to it.

mod fit;
mod measure;
mod steadiness;

pub use measure::{Measurements, Partner, measure};
pub use steadiness::Steadiness;

/// The part of a machine that two processes can measure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Part {
    /// The path between nodes, and the collectives
    #[default]
    Network,
    /// The path inside a node
    Node,
}
