//! What a run of a model gives back.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize, Serializer};
use throng_base::{Time, exit};

use crate::SyncMode;

/// Why a model did not run to its end. Every instance gets the same error.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Error {
    /// A wrong setting, parameter or input file.
    #[error("{0}")]
    Usage(String),
    /// The model broke a rule of the engine.
    #[error("{0}")]
    Model(String),
    /// The host failed: a file could not be written, or the instances could not connect.
    #[error("{0}")]
    Host(String),
}

impl Error {
    /// The exit status that `throng` gives for this error.
    pub fn exit_status(&self) -> i32 {
        if matches!(self, Error::Usage(_)) { exit::USAGE } else { exit::FAILURE }
    }
}

/// Named sums over all LPs. They are integers, so the order of adding does not matter.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals(BTreeMap<String, u64>);

impl Totals {
    /// Adds to the sum called `name`.
    pub fn add(&mut self, name: &str, amount: u64) {
        match self.0.get_mut(name) {
            Some(sum) => *sum = sum.saturating_add(amount),
            None => drop(self.0.insert(name.to_owned(), amount)),
        }
    }

    /// The sum called `name`, or zero.
    pub fn get(&self, name: &str) -> u64 {
        self.0.get(name).copied().unwrap_or(0)
    }

    /// All sums, by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.0.iter().map(|(name, sum)| (name.as_str(), *sum))
    }
}

/// The results of a run, summed over its instances.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The instance that holds this copy. Let instance 0 print.
    #[serde(skip)]
    pub instance: u32,
    /// How far the run had got, if it was stopped before its end.
    #[serde(skip)]
    #[doc(hidden)]
    pub interrupted_at: Option<Time>,
    /// The scheduler that ran.
    pub sync: SyncMode,
    /// The number of instances.
    pub instances: u32,
    /// The number of LPs.
    pub lps: u32,
    /// The number of groups that they formed.
    pub groups: u32,
    /// Events processed and not taken back, including `restored_events`.
    pub committed_events: u64,
    /// Events committed before the checkpoint from which this run began.
    pub restored_events: u64,
    /// A digest of every LP's final state, random stream and number of sends.
    #[serde(serialize_with = "hexadecimal")]
    pub state_hash: u64,
    /// Events committed by this run, divided by `wall_seconds`.
    pub events_per_second: f64,
    /// From the first event to the last.
    pub wall_seconds: f64,
    /// Making or restoring the LPs.
    pub setup_seconds: f64,
    /// How often an LP went back.
    pub rollbacks: u64,
    /// Events taken back.
    pub rolled_back_events: u64,
    /// The share of processed events that were committed.
    pub efficiency: f64,
    /// The share of committed events' sends that went to another instance.
    pub remote_share: f64,
    /// Windows, or computations of global virtual time.
    pub rounds: u64,
    /// The most events that one instance held uncommitted.
    pub peak_uncommitted_events: u64,
    /// Moves of a group to another instance.
    pub migrations: u64,
    /// Checkpoints written.
    pub checkpoints: u64,
    /// What [`Model::finish`](crate::Model::finish) added up.
    pub totals: Totals,
}

/// As text, because many JSON readers round integers to 53 bits.
fn hexadecimal<S: Serializer>(hash: &u64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{hash:016x}"))
}

/// One `name value` line for each figure.
impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = |name: &str, value: &dyn fmt::Display| writeln!(out, "{name:<24} {value}");
        line("sync", &self.sync)?;
        line("instances", &self.instances)?;
        line("lps", &self.lps)?;
        line("committed_events", &self.committed_events)?;
        line("state_hash", &format_args!("{:016x}", self.state_hash))?;
        line("events_per_second", &format_args!("{:.0}", self.events_per_second))?;
        line("wall_seconds", &format_args!("{:.6}", self.wall_seconds))?;
        line("rollbacks", &self.rollbacks)?;
        line("rolled_back_events", &self.rolled_back_events)?;
        line("efficiency", &format_args!("{:.4}", self.efficiency))?;
        line("remote_share", &format_args!("{:.4}", self.remote_share))?;
        line("migrations", &self.migrations)?;
        self.totals.iter().try_for_each(|(name, sum)| line(name, &sum))
    }
}
