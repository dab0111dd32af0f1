//! Network and processor models. Knows nothing of MPI.
//!
//! Options and a machine file make a [`Description`]; a description and a number of ranks make a [`Machine`].

pub mod calibration;
mod collective;
mod description;
mod failures;
mod file;
mod hosts;
mod layout;
mod machine;
mod memory;
mod names;
mod network;
mod options;
pub mod plugin;
mod presets;
mod processor;
mod storage;
mod topology;

pub use collective::{Algorithm, CollectiveCost, CollectiveKind, CollectiveShape, Schedule, Step, Transfer};
pub use description::Description;
pub use failures::{FailureOptions, FailurePlan, PlannedFailure, Reliability, Victims};
pub use machine::Machine;
pub use memory::Memory;
pub use network::{MessageCost, NetworkModel, Rendezvous};
pub use options::{MachineOptions, StorageOptions};
pub use plugin::ModelSetup;
pub use presets::presets;
pub use processor::{Clock, Measuring, ProcessorModel};
pub use storage::{FileSystem, Storage};

/// Why a machine could not be built. It is always the user's to fix.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);
