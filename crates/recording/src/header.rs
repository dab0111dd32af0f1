//! What a recording says of itself.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use throng_report::Ending;
use throng_report::document::{Place, Report};
use throng_report::trust::Trust;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    Simulated,
    Native,
    Simgrid,
    Goal,
}

/// How often each function was called in some way.
pub type Counts = BTreeMap<String, u64>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    pub origin: Origin,
    pub command: Vec<String>,
    pub ranks: u32,
    pub ending: Ending,
    /// What the recorded run took.
    pub seconds: Option<f64>,
    /// What the computation in the streams has been multiplied by.
    pub cpu_scale: f64,
    /// That of a simulated run, as in its report.
    pub machine: serde_json::Value,
    pub trust: Option<Trust>,
    pub places: Vec<Place>,
    /// For each part, the place of each of its sites. A stream opens with the number of its part.
    pub parts: Vec<Vec<u32>>,
    pub totals: Totals,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Totals {
    pub calls: u64,
    /// Calls whose outcome depended on time.
    pub choices: Counts,
    /// Calls that a replay cannot make again, though their time may depend on the machine.
    pub fixed: Counts,
    /// Calls that a thread made while another of its rank was in one.
    pub concurrent: u64,
    pub largest_access: u64,
}

/// What one scribe wrote, apart from the streams themselves.
#[derive(Debug, Serialize, Deserialize)]
pub struct Part {
    pub(crate) places: Vec<Place>,
    /// Each rank, and the bytes of its stream.
    pub(crate) lengths: Vec<(u32, u64)>,
    pub(crate) totals: Totals,
}

impl Header {
    /// For a finished run whose computation is as it was measured.
    pub fn new(origin: Origin, command: Vec<String>, ranks: u32) -> Header {
        Header {
            origin,
            command,
            ranks,
            ending: Ending::Finished,
            seconds: None,
            cpu_scale: 1.0,
            machine: serde_json::Value::Null,
            trust: None,
            places: Vec::new(),
            parts: Vec::new(),
            totals: Totals::default(),
        }
    }

    pub fn of_run(report: &Report, cpu_scale: f64) -> Header {
        let command = [&report.program].into_iter().chain(&report.arguments).cloned().collect();
        Header {
            ending: report.ending,
            seconds: Some(report.simulated_seconds),
            cpu_scale,
            machine: report.machine.clone(),
            trust: report.trust.clone(),
            ..Header::new(Origin::Simulated, command, report.ranks)
        }
    }

    pub(crate) fn include(&mut self, parts: &[Part]) {
        let mut numbers = BTreeMap::new();
        for Part { places, totals, .. } in parts {
            let number = |place| {
                *numbers.entry(place).or_insert_with(|| {
                    self.places.push(Place::clone(place));
                    self.places.len() as u32 - 1
                })
            };
            self.parts.push(places.iter().map(number).collect());
            let all = &mut self.totals;
            all.calls += totals.calls;
            all.concurrent += totals.concurrent;
            all.largest_access = all.largest_access.max(totals.largest_access);
            for (sum, counts) in [(&mut all.choices, &totals.choices), (&mut all.fixed, &totals.fixed)] {
                counts.iter().for_each(|(call, count)| *sum.entry(call.clone()).or_default() += count);
            }
        }
    }
}
