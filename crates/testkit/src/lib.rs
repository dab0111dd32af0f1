//! Builds and runs real MPI programs for the tests. Whatever goes wrong panics, with the program's output.
//!
//! ```ignore
//! let ring = Program::build("tests/programs/p2p/ring.c");
//! let outcome = ring.run(8).instances(2).with_report().option("latency", "5us").arg("10").succeed();
//! assert_eq!(outcome.report()["ranks"], 8);
//! assert_same_as_mpich("tests/programs/p2p/ring.c", 4);
//! ```

mod figures;
mod outcome;
mod program;
mod run;
mod sections;
mod tree;

pub use figures::median;
pub use outcome::{Outcome, execute};
pub use program::{Build, Program, assert_same_as_mpich};
pub use run::Run;
pub use sections::run_sections;
pub use tempfile::{TempDir, tempdir};
pub use tree::{build_example, library, profile_folder, repository, throng, wrapper};
