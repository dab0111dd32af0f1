//! What every layer shares: virtual time, units, exit statuses and file handling.

mod address;
pub mod allocator;
mod apart;
pub mod cache;
pub mod cores;
pub mod exit;
pub mod files;
pub mod folders;
pub mod handover;
pub mod memory;
pub mod text;
mod time;
pub mod units;
pub mod wall;

pub use address::Address;
pub use allocator::HugePages;
pub use apart::apart;
pub use time::Time;
