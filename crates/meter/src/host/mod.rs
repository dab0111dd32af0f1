//! The host's clocks, and what can be seen of the disturbances that they include.

mod affinity;
mod baseline;
mod clocks;
mod core;
mod kernels;
mod stalls;
mod stopwatch;

pub use self::core::CoreWatch;
pub use self::stopwatch::{Lap, Stopwatch};
