//! Event models that come with Throng, and the prediction of any model's parallel runs.

pub mod cells;
pub mod dragonfly;
pub mod la_pdes;
mod parameters;
pub mod phold;
pub mod predict;

pub use parameters::{Parameters, check_memory, fraction, name_and_parameters};
