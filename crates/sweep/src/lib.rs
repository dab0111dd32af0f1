//! Runs one program at many sizes and settings, and works out how it scales.

mod arithmetic;
pub mod document;
mod execute;
pub mod grid;
mod plan;
pub mod scaling;
mod sheet;
mod store;
mod template;

pub use execute::Runner;
pub use plan::{Job, Plan};
pub use store::Store;
