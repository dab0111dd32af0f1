//! What fails, and when. Every instance works out the same plan before any rank runs.

use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Serialize, Serializer};
use throng_base::Time;
use throng_base::text::excerpt;
use throng_base::units::{parse_count, parse_rank, parse_time};

use crate::Error;
use crate::description::written;
use crate::layout::Layout;

/// The `[failures]` of a machine file.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Reliability {
    /// Of one node.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) mtbf: Option<MeanTime>,
    #[serde(serialize_with = "written::count")]
    pub(crate) seed: u64,
    /// From a failure until the other ranks know of it.
    #[serde(serialize_with = "written::time")]
    pub detection: Time,
    /// From an abort until the job's ranks start again.
    #[serde(serialize_with = "written::time")]
    pub restart: Time,
}

impl Default for Reliability {
    fn default() -> Reliability {
        Reliability { mtbf: None, seed: 0, detection: Time::from_nanos(100_000), restart: Time::ZERO }
    }
}

impl Reliability {
    pub(crate) fn is_default(&self) -> bool {
        *self == Reliability::default()
    }
}

/// In seconds: a node lasts for years, which is longer than a clock does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MeanTime(f64);

const DAY: f64 = 86_400.0;
const LONG_UNITS: [(&[&str], f64); 2] =
    [(&["years", "year", "yr", "y"], 365.25 * DAY), (&["days", "day", "d"], DAY)];

impl FromStr for MeanTime {
    type Err = String;

    fn from_str(text: &str) -> Result<MeanTime, String> {
        let lower = text.trim().to_lowercase();
        let (number, unit) = lower.split_at(lower.trim_end_matches(char::is_alphabetic).len());
        let unit_seconds = match LONG_UNITS.iter().find(|(names, _)| names.contains(&unit)) {
            Some((_, seconds)) => Some(*seconds),
            None => parse_time(&format!("1{unit}")).ok().map(Time::seconds),
        };
        let number = number.trim().replace('_', "").parse::<f64>().ok();
        match number.zip(unit_seconds).map(|(number, unit)| number * unit) {
            Some(seconds) if seconds > 0.0 && seconds.is_finite() => Ok(MeanTime(seconds)),
            _ => Err(format!("`{}` is not a time above zero, such as 90min, 30d or 5y", excerpt(text))),
        }
    }
}

impl Serialize for MeanTime {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(&format_args!("{}s", self.0))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Victims {
    Ranks(RangeInclusive<u32>),
    Nodes(RangeInclusive<u32>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PlannedFailure {
    pub time: Time,
    pub victims: Victims,
}

/// Reads `77@1s`, `4-7@1s`, `node3@1s` or `node:0-3@1s`.
impl FromStr for PlannedFailure {
    type Err = String;

    fn from_str(text: &str) -> Result<PlannedFailure, String> {
        let refuse = |cause: &dyn std::fmt::Display| format!("{cause}; write 77@1s, 4-7@20ms or node3@1s");
        let (who, time) = text.split_once('@').ok_or_else(|| refuse(&"a failure needs a time"))?;
        let who = who.trim().to_lowercase();
        let nodes = ["nodes", "node"].iter().find_map(|word| who.strip_prefix(word));
        let range = nodes.map_or(who.as_str(), |rest| rest.trim_start_matches([':', '=', ' ']));
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let [first, last] = [first, last].map(|end| parse_rank(end).map_err(|why| refuse(&why)));
        let range = first?..=last?;
        if range.is_empty() {
            return Err(refuse(&"a range must rise"));
        }
        let victims = if nodes.is_some() { Victims::Nodes(range) } else { Victims::Ranks(range) };
        Ok(PlannedFailure { time: parse_time(time).map_err(|why| refuse(&why))?, victims })
    }
}

/// The options that make ranks fail, and say what follows.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Failures", about = None, long_about = None)]
pub struct FailureOptions {
    /// Ranks or nodes that fail, and when, as in 0@3500us,77@1s,node3@2s
    #[arg(long, value_name = "RANK@TIME", value_delimiter = ',')]
    pub fail: Vec<PlannedFailure>,

    /// Start the job again after a failure has aborted it, up to so many times
    #[arg(long, value_name = "N", default_value = "0", value_parser = parse_count)]
    pub restarts: u64,

    /// Expect calls of ULFM from code that is loaded late, such as mpi4py [default: if the program links to them]
    #[arg(long)]
    pub ulfm: bool,
}

/// Failures of the job's nodes as a Poisson process.
struct Draws {
    random: fastrand::Rng,
    /// Between two failures anywhere in the job.
    mean_seconds: f64,
    layout: Layout,
    nodes: u32,
    next: PlannedFailure,
}

impl Draws {
    fn draw(&mut self) -> PlannedFailure {
        let gap = Time::from_seconds(-self.mean_seconds * (1.0 - self.random.f64()).ln());
        let node = self.layout.nth_node_in_use(self.random.u32(..self.nodes));
        let time = self.next.time + gap.max(Time::from_picos(1));
        std::mem::replace(&mut self.next, PlannedFailure { time, victims: Victims::Nodes(node..=node) })
    }
}

/// The failures of a run that are yet to come.
#[derive(Default)]
pub struct FailurePlan {
    /// The latest first.
    given: Vec<PlannedFailure>,
    draws: Option<Draws>,
}

impl FailurePlan {
    pub(crate) fn new(
        given: &[PlannedFailure],
        reliability: Reliability,
        layout: Layout,
        ranks: u32,
    ) -> Result<FailurePlan, Error> {
        for PlannedFailure { victims, .. } in given {
            let cause = match victims {
                Victims::Ranks(range) if *range.end() >= ranks => {
                    format!("rank {}, but the last rank is {}", range.end(), ranks - 1)
                }
                Victims::Nodes(range) if !(0..ranks).any(|rank| range.contains(&layout.node_of(rank))) => {
                    format!("node {}, but no rank of this run is there", range.start())
                }
                _ => continue,
            };
            return Err(Error(format!("`fail` names {cause}")));
        }
        let mut given = given.to_vec();
        given.sort_by_key(|failure| std::cmp::Reverse(failure.time));
        let draws = reliability.mtbf.map(|MeanTime(seconds)| {
            let (random, nodes) = (fastrand::Rng::with_seed(reliability.seed), layout.nodes_in_use(ranks));
            let next = PlannedFailure { time: Time::ZERO, victims: Victims::Nodes(0..=0) };
            let mut draws = Draws { random, mean_seconds: seconds / f64::from(nodes), layout, nodes, next };
            draws.draw();
            draws
        });
        Ok(FailurePlan { given, draws })
    }

    pub fn next_time(&self) -> Time {
        self.next_given().min(self.draws.as_ref().map_or(Time::NEVER, |draws| draws.next.time))
    }

    /// When the next failure comes that the user named.
    pub fn next_given(&self) -> Time {
        self.given.last().map_or(Time::NEVER, |failure| failure.time)
    }

    /// Removes a failure that comes before `time`.
    pub fn take_before(&mut self, time: Time) -> Option<PlannedFailure> {
        let given = self.given.pop_if(|failure| failure.time < time);
        given.or_else(|| self.draws.as_mut().filter(|draws| draws.next.time < time).map(Draws::draw))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_have_the_mean_of_the_whole_job_and_hit_every_node_alike() {
        let reliability = Reliability { mtbf: "8min".parse().ok(), ..Reliability::default() };
        let mut plan = FailurePlan::new(&[], reliability, Layout::Block { ranks_per_node: 4 }, 30).unwrap();
        let mut hits = [0u32; 8];
        while let Some(failure) = plan.take_before(Time::from_seconds(60.0 * 80_000.0)) {
            let Victims::Nodes(nodes) = failure.victims else { panic!("a whole node fails") };
            hits[*nodes.start() as usize] += 1;
        }
        assert!(hits.iter().all(|hits| hits.abs_diff(10_000) < 400), "{hits:?}");
    }
}
