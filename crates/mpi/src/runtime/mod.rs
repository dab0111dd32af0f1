//! The life of an instance and of each call: starting, entering and leaving, clocks and endings.

pub mod any_thread;
pub mod clock;
pub mod computation;
pub mod deadlock;
pub mod dispatch;
pub mod ending;
pub mod entry;
pub mod failures;
mod files;
mod forks;
pub mod gaps;
pub mod marks;
pub mod memory;
pub mod passes;
pub mod polling;
pub mod recording;
pub mod replayed;
pub mod run;
mod threads;
