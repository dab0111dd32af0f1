//! What a prediction says, as JSON and as tables.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use throng_base::units::rounded_size;
use throng_pdes::profile::Profile;
use throng_report::document::{Efficiency, Spread};
use throng_report::machine::Machine;
use throng_report::stored::Stored;
use throng_report::table::{Align, Table, count, counted, percent, printable, seconds};
use throng_report::verdict::{GOOD, Verdict};

use super::times::{HostTime, ModelTime, PredictedTime};
use crate::name_and_parameters;

pub const FORMAT: u32 = 1;
/// More CPUs than this are not listed one by one in text.
const LISTED_CPUS: usize = 16;

/// The prediction for one number of CPUs.
#[derive(Serialize, Deserialize)]
pub struct Prediction {
    pub cpus: u32,
    pub copies: u32,
    pub predicted_seconds: PredictedTime,
    pub events: u64,
    pub events_per_second: f64,
    pub remote_share: f64,
    pub windows: u64,
    pub simulated_windows: u64,
    /// Means over the CPUs.
    pub computing_seconds: PredictedTime,
    pub communicating_seconds: PredictedTime,
    pub blocked_seconds: PredictedTime,
    /// The busiest CPU's computing time, divided by the mean.
    pub imbalance: f64,
    /// Of all CPUs together, and of the one that needs most.
    pub memory_bytes: u64,
    pub peak_cpu_memory_bytes: u64,
    pub predictor_seconds: HostTime,
    pub machine: serde_json::Value,
    pub cpu_events: Vec<u64>,
    pub cpu_blocked_seconds: Vec<PredictedTime>,
}

#[derive(Serialize, Deserialize)]
pub struct Report<'a> {
    pub format: u32,
    pub model: String,
    pub scheme: String,
    pub partition: String,
    pub lookahead: ModelTime,
    /// If there is just one prediction, its headline figures again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predicted_seconds: Option<PredictedTime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub events: Option<u64>,
    pub predictions: Vec<Prediction>,
    /// A stored report does not have it.
    #[serde(skip)]
    pub profile: Option<&'a Profile>,
}

impl Report<'_> {
    pub fn decode(file: &Stored) -> Result<Report<'static>> {
        file.decode(FORMAT, |report: &Report| {
            ensure!(!report.predictions.is_empty(), "it has no predictions");
            report.predictions.iter().try_for_each(|run| {
                let cpus = [run.cpu_events.len(), run.cpu_blocked_seconds.len()];
                ensure!(
                    run.cpus > 0 && cpus == [run.cpus as usize; 2],
                    "a prediction lacks some of its CPUs"
                );
                ensure!((0.0..1e30).contains(&run.predicted_seconds.0), "`predicted_seconds` is not a time");
                Ok(())
            })
        })
    }

    pub fn title(&self) -> String {
        format!("Predicted parallel simulation of {}", name_and_parameters(&self.model).0)
    }

    pub fn headline(&self) -> String {
        format!("{} scheme, {} partition, lookahead {}", self.scheme, self.partition, brief(self.lookahead.0))
    }

    /// On the largest of the predictions.
    pub fn verdict(&self) -> Verdict {
        let mut verdict = Verdict::default();
        let Some(run) = self.predictions.iter().max_by_key(|run| run.cpus) else { return verdict };
        let (whole, mean) = (run.predicted_seconds.0, run.computing_seconds.0);
        let (greatest, sending) = (mean * run.imbalance, run.communicating_seconds.0);
        let losses = [
            ("Load imbalance", greatest - mean, "A finer or cyclic --partition, or migration."),
            ("Communication", sending, "A partition with fewer remote events, or a faster network."),
            (
                "Synchronisation",
                whole - greatest - sending,
                "More lookahead, more events for each CPU, or --scheme pep.",
            ),
        ];
        let loss = losses.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| mean < GOOD * whole);
        let (name, time, remedy) =
            loss.unwrap_or(("Processing events", mean, "Cheaper events, or more CPUs."));
        let cpus = counted(run.cpus.into(), "CPU");
        verdict.add(
            "limit",
            format!("{name} takes {} of the {} on {cpus}.", percent(time, whole), seconds(whole)),
        );
        verdict.add("machine", Machine(&run.machine).in_words());
        let sample = match run.simulated_windows < run.windows {
            true => {
                format!(" It samples {} of {} windows.", count(run.simulated_windows), count(run.windows))
            }
            false => String::new(),
        };
        verdict.add(
            "certainty",
            format!("A statistical replay of one run; real runs have differed by 20%.{sample}"),
        );
        verdict.add("would help", remedy);
        if let Some(efficiency) = Efficiency::of(&Spread { mean, greatest, ..Spread::default() }, whole) {
            verdict.add("efficiency", efficiency.to_string());
        }
        verdict
    }

    pub fn table(&self) -> Table {
        let headings = [
            "CPUs",
            "events",
            "wall time",
            "events/s",
            "windows",
            "remote",
            "blocked",
            "imbalance",
            "memory/CPU",
        ];
        let row = |run: &Prediction| {
            vec![
                count(run.cpus.into()),
                count(run.events),
                seconds(run.predicted_seconds.0),
                count(run.events_per_second as u64),
                count(run.windows),
                percent(run.remote_share, 1.0),
                percent(run.blocked_seconds.0, run.predicted_seconds.0),
                format!("{:.2}", run.imbalance),
                rounded_size(run.peak_cpu_memory_bytes),
            ]
        };
        Table::new(&headings.map(|heading| (heading, Align::Right)), self.predictions.iter().map(row))
    }

    pub fn text(&self) -> String {
        let mut text = format!(
            "{}: {}\n{}\n{}",
            printable(&self.title()),
            printable(&self.headline()),
            self.verdict(),
            self.table()
        );
        if let [only] = &self.predictions[..]
            && only.cpu_events.len() <= LISTED_CPUS
        {
            let cpus = only.cpu_events.iter().zip(&only.cpu_blocked_seconds).enumerate();
            let rows = cpus
                .map(|(cpu, (&events, blocked))| vec![cpu.to_string(), count(events), seconds(blocked.0)]);
            text += &format!(
                "\n{}",
                Table::new(&["CPU", "events", "blocked"].map(|name| (name, Align::Right)), rows)
            );
        }
        text
    }
}

pub fn event_types(profile: &Profile) -> Table {
    let columns = [
        ("event type", Align::Left),
        ("events", Align::Right),
        ("wall time", Align::Right),
        ("creates", Align::Left),
    ];
    let rows = profile.event_types.iter().map(|kind| {
        let creates = kind.creates.iter().map(|made| {
            format!("{} × {} after {}", brief(made.per_event), made.event_type, brief(made.mean_delay))
        });
        vec![
            kind.name.clone(),
            count(kind.events),
            seconds(kind.mean_seconds),
            Vec::from_iter(creates).join(", "),
        ]
    });
    Table::new(&columns, rows)
}

/// Three significant digits.
fn brief(value: f64) -> String {
    let rounded: f64 = format!("{value:.2e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
