//! Batches of records between instances: alone, through shared memory or through native MPI.
//!
//! From the top: [`Exchange`] gathers records into batches and counts them for the safe-time computation;
//! `peers` cuts messages into frames and picks each peer's link; `shared` and `native` are the links.

mod batch;
mod children;
mod connect;
mod console;
mod copies;
mod error;
mod exchange;
mod forked;
mod launcher;
mod message;
mod native;
mod patience;
mod peers;
mod round;
mod shared;
mod system;
mod tally;

pub use batch::Batch;
pub use children::Forked;
pub use error::Error;
pub use exchange::Exchange;
pub use forked::Seat;
pub use launcher::{EXPECTED_INSTANCES, Launched};
pub use peers::announce_abort;
pub use tally::Tally;
pub use throng_bridge::{Family, Job};
