//! Runs one program at many sizes and settings, and works out how it scales.

mod arithmetic;
pub mod document;
mod execute;
pub mod extrapolation;
pub mod grid;
mod interruptions;
mod plan;
pub mod scaling;
pub mod sensitivity;
mod sheet;
mod store;
mod template;

pub use execute::{Runner, Way};
pub use interruptions::Interruptions;
pub use plan::{Job, Plan};
pub use store::Store;
