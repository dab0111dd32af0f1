//! A virtual process: stack, globals, libc state and output. docs/processes.md explains the design.
//!
//! An instance has one table of processes, behind free functions so that no borrow lives across a switch.

#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")))]
compile_error!("Throng runs on x86-64 Linux with the GNU C library");

mod crash;
pub mod cutoff;
mod debugger;
mod descriptors;
mod diversion;
mod error;
mod globals;
pub mod heap;
mod instance_cell;
pub mod interpose;
mod interrupt;
pub mod large_blocks;
mod lifecycle;
mod loader;
mod lock;
mod memory;
mod numbering;
mod options;
mod output;
mod payload;
mod peek;
mod pool;
mod program;
mod rank_list;
pub mod rehearsal;
pub mod sharing;
mod switch;
mod system;
pub mod threads;

pub use crash::script_lines::address_of_line;
pub use crash::{Crash, Place, backtrace, inlined_calls, locate, locate_in_file};
pub use error::Error;
pub use interpose::identity::host_name;
pub use interpose::time::{ClockKind, TimeCall};
pub use interrupt::interrupted;
pub use loader::files::{LoadedFile, files_ever_loaded, loaded_files};
pub use loader::imports;
pub use loader::late_mpi::restart_bystander;
pub use memory::Memory;
pub use numbering::Numbering;
pub use options::{Prefix, ProcessOptions};
pub use output::relay::{print_relayed, start_relay, take_relayed};
pub use output::{exit_instance, flush_all, lose_buffers};
pub use payload::Payload;
pub use peek::peek;
pub use program::{Config, Hooks, Main, PlaceOnNode, Program, start};
pub use rank_list::RankList;
pub use switch::after_return::{Route, after_return};
pub use switch::paused::{Paused, libraries};
pub use switch::preempt;
pub use switch::ranks::{Stop, on_own_stack, prefetch, resume, suspend};
pub use switch::running::{as_host, current, on_rank_thread};
pub use threads::may_switch;
