//! What a run tells its user: statistics, the summary, the JSON report, the trace and the progress line.
//!
//! Each instance feeds a [`Recorder`]. At the end their parts meet on instance 0, which makes a
//! [`document::Report`]. Nothing here changes virtual time, and nothing grows with the number of ranks.

mod caveats;
mod collect;
pub mod compare;
pub mod document;
pub mod failures;
pub mod machine;
mod options;
mod otf2;
mod part;
mod pulse;
mod recorder;
pub mod stored;
pub mod summary;
pub mod table;
mod trace;
pub mod trust;
pub mod verdict;

pub use caveats::Caveats;
pub use collect::naming::place_in_file;
pub use collect::sites::Origin;
pub use collect::trail::Trail;
pub use document::Ending;
pub use options::{Detail, ReportOptions};
pub use part::Facts;
pub use pulse::Pulse;
pub use recorder::{Dependency, Recorder, Subject, Tally};
pub use trace::Kind as Traced;

/// Why a run's files cannot be made.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Usage(&'static str),
    #[error(transparent)]
    Output(#[from] std::io::Error),
    #[error("the statistics of another instance cannot be read ({0}); do all instances run the same Throng?")]
    Part(#[from] postcard::Error),
}
