//! The JSON report of one run. docs/reports.md explains each field.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Raised when a field changes its meaning or goes away. New fields do not raise it.
pub const FORMAT: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub format: u32,
    pub program: String,
    pub arguments: Vec<String>,
    pub ranks: u32,
    pub instances: u32,
    /// The run ended before every rank had finished, and the figures cover what had happened by then.
    pub partial: bool,
    pub ending: Ending,
    pub exit_status: i32,
    pub simulated_seconds: f64,
    pub wall_seconds: f64,
    pub messages: u64,
    pub bytes: u64,
    pub native_messages: u64,
    pub peak_memory_bytes: u64,
    pub machine: serde_json::Value,
    pub heap_bytes: Option<Spread>,
    pub statistics: Option<Statistics>,
    /// Absent from the reports of the first release.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trust: Option<crate::trust::Trust>,
    /// The recording that the ranks followed, if the program itself did not run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replay_of: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failures: Option<crate::failures::Failures>,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    /// Every rank exited, with whatever status.
    Finished,
    Interrupted,
    TimeLimit,
    WallLimit,
    Deadlock,
    /// An abort, a crash or a fatal MPI error.
    Failed,
}

impl fmt::Display for Ending {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Ending::Finished => "finished",
            Ending::Interrupted => "interrupted",
            Ending::TimeLimit => "stopped by time-limit",
            Ending::WallLimit => "stopped by wall-limit",
            Ending::Deadlock => "deadlocked",
            Ending::Failed => "failed",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    pub computation_seconds: Spread,
    pub communication_seconds: Spread,
    pub waiting_seconds: Spread,
    /// Only for a machine with `[storage]`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub storage_seconds: Option<Spread>,
    #[serde(default)]
    pub efficiency: Option<Efficiency>,
    pub critical_path: CriticalPath,
    pub calls: Vec<Call>,
    pub sites: Vec<Site>,
    pub sites_omitted: u64,
    pub message_sizes: Vec<SizeClass>,
    pub matrix: Matrix,
    pub timeline: Timeline,
}

impl Statistics {
    /// A fourth part, if the machine has it.
    pub fn storage(&self) -> Option<(&'static str, &Spread)> {
        self.storage_seconds.as_ref().map(|spread| ("storage", spread))
    }

    /// The three parts of a rank's time, with their names.
    pub fn breakdown(&self) -> [(&'static str, &Spread); 3] {
        [
            ("computation", &self.computation_seconds),
            ("communication", &self.communication_seconds),
            ("waiting", &self.waiting_seconds),
        ]
    }
}

/// The top of the POP centre's hierarchy of metrics. The first is the product of the other two.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Efficiency {
    /// The mean rank's computation over the run's time.
    pub parallel: f64,
    /// The mean rank's computation over the greatest.
    pub load_balance: f64,
    /// The greatest computation over the run's time.
    pub communication: f64,
}

/// One figure over all ranks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    pub least: f64,
    pub mean: f64,
    pub greatest: f64,
    pub worst: Vec<RankValue>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RankValue {
    pub rank: u32,
    pub value: f64,
}

/// A call in the program's code: of MPI, or of the first of the wrappers in `via`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub call: String,
    pub file: Option<String>,
    pub line: Option<u32>,
    pub function: Option<String>,
    pub module: String,
    pub offset: u64,
    /// Outermost first.
    #[serde(default)]
    pub via: Vec<Wrapper>,
}

/// Where a thin wrapper calls MPI, or the next wrapper.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Wrapper {
    pub file: Option<String>,
    pub line: Option<u32>,
    pub function: Option<String>,
}

/// The calls of one function, or at one site, summed over ranks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub count: u64,
    pub seconds: f64,
    pub waiting_seconds: f64,
    pub longest: Option<RankValue>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub call: String,
    #[serde(flatten)]
    pub totals: Totals,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Site {
    #[serde(flatten)]
    pub place: Place,
    #[serde(flatten)]
    pub totals: Totals,
    /// The computation between each rank's previous call and this one.
    pub computation_seconds: f64,
    pub longest_computation: Option<RankValue>,
}

/// The chain of computation and messages that decided when the run ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CriticalPath {
    pub last_rank: u32,
    /// Costliest first.
    pub steps: Vec<Step>,
    pub other_seconds: f64,
    /// How far off a step may be. Zero unless the path was sampled.
    pub excess_seconds: f64,
    /// Where the path spends the most time, in seconds.
    #[serde(default)]
    pub ranks: Vec<RankValue>,
}

/// All the time that the critical path spends before one site, or in it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub activity: Activity,
    #[serde(flatten)]
    pub place: Place,
    pub seconds: f64,
    /// The longest single span of this activity here, on or off the path.
    pub longest: Option<RankValue>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Activity {
    Computation = 0,
    Communication = 1,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SizeClass {
    pub least_bytes: u64,
    pub greatest_bytes: u64,
    pub messages: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    pub ranks_per_bin: u32,
    pub bins: u32,
    /// Only the pairs of bins that had traffic.
    pub cells: Vec<Cell>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    pub from: u32,
    pub to: u32,
    pub messages: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timeline {
    pub slice_seconds: f64,
    pub lanes: Vec<Lane>,
    /// The places that lanes name.
    #[serde(default)]
    pub calls: Vec<Place>,
    /// The rank that the critical path is on in each slice.
    #[serde(default)]
    pub path: Vec<u32>,
}

/// One rank's share of each slice. What is left of a slice before the rank's end is communication.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lane {
    pub rank: u32,
    pub end_seconds: f64,
    pub computation: Vec<f64>,
    pub waiting: Vec<f64>,
    /// The call that takes most of each slice's time in calls, as an index of the timeline's `calls`.
    #[serde(default)]
    pub calls: Vec<Option<u32>>,
    /// Before this time the rank was not followed, and its shares are averages.
    #[serde(default)]
    pub averaged_seconds: f64,
    /// None for a rank that is only a sample.
    #[serde(default)]
    pub reasons: Vec<Reason>,
}

/// Why the timeline shows a rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    CriticalPath,
    /// It has the longest span of one of the critical path's main steps.
    LongestSpan,
    MostComputation,
    MostCommunication,
    MostWaiting,
}
