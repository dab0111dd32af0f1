//! How a model is run. Only the seed affects its results.

use std::fmt;
use std::path::PathBuf;

use clap::{Args, Command, FromArgMatches, ValueEnum};
use serde::Serialize;
use throng_base::files::Uses;
use throng_base::{Time, units};

use crate::Error;

/// How instances keep events in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum SyncMode {
    /// One event after another, all on instance 0
    Sequential,
    /// Windows of one lookahead (YAWNS)
    Conservative,
    /// Time Warp
    Optimistic,
    /// Sequential, with each event run forward, back and forward again to test the model
    Check,
}

impl SyncMode {
    pub(crate) fn is_parallel(self) -> bool {
        matches!(self, SyncMode::Conservative | SyncMode::Optimistic)
    }
}

impl fmt::Display for SyncMode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// The instance on which each group of LPs begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Mapping {
    /// Each instance gets a run of consecutive groups
    Block,
    /// Groups are dealt out in turn
    Cyclic,
    /// Instance 0 gets them all, and only migration spreads them
    First,
}

/// The engine's options. Flatten them into a clap parser, or change the fields of the default.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Engine", about = None, long_about = None)]
#[non_exhaustive]
pub struct Settings {
    /// Synchronisation [default: sequential on one instance, conservative on several]
    #[arg(long, value_name = "MODE")]
    pub sync: Option<SyncMode>,

    /// Seed of the LPs' random streams
    #[arg(long, default_value_t = 1, value_parser = units::parse_count)]
    pub seed: u64,

    /// Most groups of LPs, the units of migration [default: 256 for each instance]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    pub groups: Option<u32>,

    /// Where the groups begin
    #[arg(long, default_value = "block")]
    pub mapping: Mapping,

    /// Move groups between instances to even out the measured load
    #[arg(long)]
    pub migrate: bool,

    /// Wall time between comparisons of load
    #[arg(long, value_name = "TIME", default_value = "50ms", value_parser = units::parse_time, requires = "migrate")]
    pub migrate_every: Time,

    /// Each instance's memory for events that may yet be taken back; when it is full the instance waits
    #[arg(long, value_name = "SIZE", default_value = "16MiB", value_parser = units::parse_size)]
    pub history: u64,

    /// How far an optimistic instance may run beyond global virtual time [default: adapts to rollbacks]
    #[arg(long, value_name = "TIME", value_parser = units::parse_time)]
    pub optimism: Option<Time>,

    /// Save the whole simulation here, periodically and at the end
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,

    /// Wall time between checkpoints
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = units::parse_time, requires = "checkpoint")]
    pub checkpoint_every: Time,

    /// Continue from this checkpoint, in any mode and on any number of instances
    #[arg(long, value_name = "FILE")]
    pub restart: Option<PathBuf>,

    /// Record the events of a sequential run here, for `throng predict`
    #[arg(long, value_name = "FILE", conflicts_with_all = ["checkpoint", "restart"])]
    pub profile: Option<PathBuf>,
}

impl Settings {
    /// Refuses an output, here or among the `others`, that cannot be written or would replace another file.
    #[doc(hidden)]
    pub fn check_files(&self, others: Uses) -> Result<(), Error> {
        // A run may carry on the checkpoint that it began from.
        let others = others.writes("--profile", &self.profile);
        let checked = others.clone().reads("--restart", &self.restart).check();
        let checked = checked.and_then(|()| others.writes("--checkpoint", &self.checkpoint).check());
        checked.map_err(|error| Error::Usage(error.to_string()))
    }
}

impl Default for Settings {
    fn default() -> Self {
        let no_arguments = Settings::augment_args(Command::new("model")).get_matches_from(["model"]);
        Settings::from_arg_matches(&no_arguments).expect("the declared defaults are valid")
    }
}
