//! Measures what ranks compute, and leaves out what the host adds. docs/processors.md explains the method.
//!
//! `host` reads the clocks and watches the core. `filter` judges each span among those like it. `passes` pairs the
//! spans of repeated runs. [`Meter`] joins the three, and keeps an [`Account`] of how sure it is.

mod account;
mod brief;
mod filter;
mod host;
mod meter;
mod options;
mod parts;
mod passes;
mod patience;
mod sample;
mod traffic;
mod warming;

pub use account::{Account, Differences, Doubts, LoneSpan};
pub use meter::{End, Meter, Reading, Span};
pub use options::MeterOptions;
pub use passes::{Ledger, Pass};
pub use sample::Site;
use sample::{Core, Sample};
