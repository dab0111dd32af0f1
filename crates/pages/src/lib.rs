//! Self-contained HTML pages: no scripts and nothing fetched, with charts as inline SVG.
//!
//! [`layout`], [`axis`] and [`chart`] know nothing of reports, and serve any page of figures.

pub mod axis;
pub mod chart;
pub mod layout;
mod prediction;
mod run;
mod sensitivity;
mod sweep;
mod timeline;

pub use layout::sheet_page;
pub use prediction::{page as prediction_page, profile_page};
pub use run::page as run_page;
pub use sensitivity::page as sensitivity_page;
pub use sweep::page as sweep_page;
