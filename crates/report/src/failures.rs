//! The failures of a run, and what they cost.

use serde::{Deserialize, Serialize};

use crate::table::{counted, percent, seconds};

/// The summary names so many failures.
const NAMED: usize = 3;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Failures {
    /// In order of time.
    pub list: Vec<Failure>,
    pub restarts: u64,
    /// The sum over all aborts.
    pub lost_seconds: f64,
    /// When the last attempt began.
    pub last_start_seconds: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub seconds: f64,
    /// If it failed whole.
    pub node: Option<u32>,
    pub ranks: Vec<u32>,
    /// Unless the job went on.
    pub abort: Option<Abort>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Abort {
    pub seconds: f64,
    /// Since the job had last saved its files, or else since it had started.
    pub lost_seconds: f64,
    pub had_saved: bool,
}

impl Failure {
    /// `rank 7 at 3.5 ms`, or `node 2 (ranks 8 to 11) at 1 s`.
    fn who_and_when(&self) -> String {
        let ranks = match self.ranks[..] {
            [only] => format!("rank {only}"),
            [first, .., last] if last.abs_diff(first) as usize == self.ranks.len() - 1 => {
                format!("ranks {first} to {last}")
            }
            _ => counted(self.ranks.len() as u64, "rank"),
        };
        let who = self.node.map_or(ranks.clone(), |node| format!("node {node} ({ranks})"));
        format!("{who} at {}", seconds(self.seconds))
    }

    pub fn describe(&self) -> String {
        let aborted = self.abort.map(|Abort { seconds: time, lost_seconds, had_saved }| {
            let since = if had_saved { "it last saved its files" } else { "it started" };
            format!(
                " aborted the job at {}; the {} of work since {since} are lost",
                seconds(time),
                seconds(lost_seconds)
            )
        });
        format!("the failure of {}{}", self.who_and_when(), aborted.unwrap_or_default())
    }
}

impl Failures {
    /// With its totals, unless nothing failed.
    pub fn summed(mut self, last_start_seconds: f64) -> Option<Failures> {
        let aborts = self.list.iter().filter_map(|failure| failure.abort);
        self.lost_seconds = aborts.fold(0.0, |sum, abort| sum + abort.lost_seconds);
        self.last_start_seconds = last_start_seconds;
        (!self.list.is_empty()).then_some(self)
    }

    /// One line for the summary of a run that took `whole` seconds.
    pub fn summary(&self, whole: f64) -> String {
        let mut named: Vec<_> = self.list.iter().take(NAMED).map(Failure::who_and_when).collect();
        named.extend((self.list.len() > NAMED).then(|| format!("and {} more", self.list.len() - NAMED)));
        let cost = match self.list.iter().any(|failure| failure.abort.is_some()) {
            false => "the job went on".to_owned(),
            true => format!(
                "{}, {} of work lost ({} of the time)",
                counted(self.restarts, "restart"),
                seconds(self.lost_seconds),
                percent(self.lost_seconds, whole)
            ),
        };
        format!("{}: {}; {cost}", counted(self.list.len() as u64, "failure"), named.join(", "))
    }
}
