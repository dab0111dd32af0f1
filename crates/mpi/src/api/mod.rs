//! One function for each row of the API table: it checks the arguments and calls the simulation.

// The standard fixes these signatures.
#![allow(clippy::too_many_arguments)]

mod any_thread;
mod attributes;
mod buffered;
mod collective_plans;
mod collectives;
mod comm_constructors;
mod comm_queries;
mod completion;
mod distributed_graphs;
mod environment;
mod errors;
mod fault_tolerance;
mod file_access;
mod files;
mod groups;
mod identity;
mod info;
mod marks;
mod neighbours;
mod operations;
mod packing;
mod point_to_point;
mod representation;
mod requests;
mod rma_access;
mod rma_sync;
mod sessions;
mod statuses;
mod tools;
mod topologies;
mod type_constructors;
mod type_contents;
mod type_queries;
mod windows;

pub use any_thread::*;
pub use attributes::*;
pub use buffered::*;
pub use collectives::*;
pub use comm_constructors::*;
pub use comm_queries::*;
pub use completion::*;
pub use distributed_graphs::*;
pub use environment::*;
pub use errors::*;
pub use fault_tolerance::*;
pub use groups::*;
pub use identity::*;
pub use info::*;
pub use marks::*;
pub use neighbours::*;
pub use point_to_point::*;
pub use representation::*;
pub use requests::*;
pub use rma_access::*;
pub use rma_sync::*;
pub use sessions::*;
pub use statuses::*;
pub use tools::*;
pub use topologies::*;
pub use windows::*;

/// A number of things, as the program gave it.
fn length(what: &'static str, given: i32) -> throng_mpi_types::MpiResult<usize> {
    usize::try_from(given).map_err(|_| throng_mpi_types::mpi_error!(Arg, "{what} is negative: {given}"))
}
pub use file_access::*;
pub use files::*;
pub use operations::*;
pub use packing::*;
pub use type_constructors::*;
pub use type_contents::*;
pub use type_queries::*;
