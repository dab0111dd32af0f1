//! Recordings: each rank's calls and computation, without payloads. docs/replay.md has the format.
//!
//! A [`Scribe`] turns calls into streams of numbers, and spools them. An [`Assembly`] puts the spools of all
//! instances into one file, and a [`Recording`] reads it. Nothing here knows the arguments of any MPI function but
//! the readers of other tools' traces.

mod assembly;
mod caveats;
mod file;
pub mod foreign;
mod header;
mod names;
pub mod native;
mod polls;
mod scribe;
mod spool;
mod stream;
pub mod words;

pub use assembly::Assembly;
pub use caveats::SETTLED;
pub use file::{Cursor, Recording};
pub use header::{Header, Origin, Part};
pub use scribe::{Course, Entry, Scribe};
pub use spool::Blocks;
pub use stream::{Gap, Head};
