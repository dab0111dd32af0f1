//! The options that concern a rank as a process.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use throng_base::units;

use crate::{RankList, system};

const DEFAULT_STACK: u64 = 8 << 20;
/// What stands for no limit.
const UNLIMITED_STACK: u64 = 1 << 30;
/// One `printf` takes about a quarter of this.
const LEAST_STACK: u64 = 64 << 10;
/// A rank's depth is kept in 32 bits, in words.
const MOST_STACK: u64 = 16 << 30;

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Processes and their output")]
pub struct ProcessOptions {
    /// Each rank's stack limit [default: 8MiB, or `ulimit -s` if that is more]
    #[arg(long, value_name = "SIZE", value_parser = parse_stack)]
    pub stack: Option<u64>,

    /// Give each rank a process of its own, for programs that cannot share one
    #[arg(long)]
    pub isolate: bool,

    /// Keep the standard output of these ranks only, such as 0,4-7 [default: all]
    #[arg(long, value_name = "RANKS")]
    pub output_ranks: Option<RankList>,

    /// Start each line of output with its rank, its virtual time, or both (rank,time)
    #[arg(long, value_name = "WHAT", value_enum, value_delimiter = ',')]
    pub output_prefix: Vec<Prefix>,

    /// Write each rank's output to rank-N.out and rank-N.err in this folder
    #[arg(long, value_name = "FOLDER")]
    pub output_dir: Option<PathBuf>,

    /// The folder has the output of an earlier attempt at the same job.
    #[arg(skip)]
    pub appends_output: bool,

    /// Stop in the debugger when this rank starts, or wait there for one to attach
    #[arg(long, value_name = "RANK", value_parser = units::parse_rank)]
    pub debug_rank: Option<u32>,

    /// Let all ranks share their heap blocks of this size or more, such as 1MiB; the program's results are then void
    #[arg(long, value_name = "SIZE", value_parser = parse_shared_size)]
    pub share_allocations: Option<u64>,

    /// Libraries whose globals all ranks share, by the start of their file names (libfoo,libbar)
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub shared_library: Vec<String>,

    /// Swap all of a rank's globals at every switch, and trap no page or system call
    #[arg(long)]
    pub eager_globals: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Prefix {
    Rank,
    Time,
}

impl ProcessOptions {
    pub(crate) fn stack_bytes(&self) -> u64 {
        let limit = match system::limit(libc::RLIMIT_STACK).rlim_cur {
            libc::RLIM_INFINITY => UNLIMITED_STACK,
            bytes => bytes.min(MOST_STACK),
        };
        self.stack.unwrap_or(limit.min(system::mappable_bytes() as u64 / 16).max(DEFAULT_STACK))
    }
}

fn parse_shared_size(text: &str) -> Result<u64, String> {
    match units::parse_size(text).map_err(|error| error.to_string())? {
        bytes @ 4096.. => Ok(bytes),
        _ => Err("only blocks of 4KiB or more can be shared".into()),
    }
}

fn parse_stack(text: &str) -> Result<u64, String> {
    match units::parse_size(text).map_err(|error| error.to_string())? {
        bytes @ LEAST_STACK..=MOST_STACK => Ok(bytes),
        _ => Err(format!(
            "a stack must be between {} and {}",
            units::exact_size(LEAST_STACK),
            units::exact_size(MOST_STACK)
        )),
    }
}
