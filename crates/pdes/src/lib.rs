//! The event queue, safe time and the schedulers. Knows nothing of MPI.

mod engine;
mod model;
mod outcome;
pub mod profile;
mod queue;
mod random;
pub mod safe_time;
mod settings;

pub use engine::{Saved, describe_checkpoint, interrupt, run, run_on};
pub use model::{Arrival, Context, LpId, Model, Rollback};
pub use outcome::{Error, Outcome, Totals};
pub use queue::{EventKey, EventQueue};
pub use random::Random;
pub use safe_time::{Idle, SafeTime, Vote};
pub use settings::{Mapping, Settings, SyncMode};
