//! MPI's semantics in virtual time.
//!
//! [`run`] is one instance's life. Each function of the interface is in [`api`], and is called through
//! [`enter`] on the stack of the rank that called it.

pub mod api;
mod collective;
mod cx;
mod file;
mod objects;
mod p2p;
mod replay;
mod rma;
mod runtime;
mod sched;
mod sim;
mod slab;

pub use cx::Cx;
pub use p2p::request::RequestHooks;
pub use replay::{recorded, replay};
pub use runtime::entry::enter;
pub use runtime::run::run;
pub use sched::ending::exit_now;
pub use sim::Sim;
