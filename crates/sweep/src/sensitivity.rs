//! How a recorded run's time depends on the machine: replays with one figure changed at a time.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use throng_base::Time;
use throng_base::units::{exact_time, parse_bandwidth, parse_time};
use throng_report::document::Report;
use throng_report::machine::Machine;
use throng_report::stored::Stored;
use throng_report::table::Align::Right;
use throng_report::table::{Sheet, Table, counted, seconds};
use throng_report::verdict::{self, Verdict};

const FORMAT: u32 = 1;
const FACTORS: [f64; 4] = [0.25, 0.5, 2.0, 4.0];
const SLOWDOWNS: [f64; 3] = [0.01, 0.05, 0.1];
/// Of a tolerance.
const PRECISION: f64 = 0.005;
const MOST_TRIALS: usize = 24;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sensitivity {
    pub format: u32,
    pub recording: String,
    /// The replay on the machine as it was given.
    pub base: Report,
    /// By rising factor.
    pub variations: Vec<Variation>,
    pub tolerances: Vec<Tolerance>,
    pub warnings: Vec<String>,
}

/// The run's time with each figure in turn multiplied by `factor`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Variation {
    pub factor: f64,
    pub latency_seconds: f64,
    pub bandwidth_seconds: f64,
    pub processor_seconds: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Tolerance {
    pub slowdown: f64,
    /// What may be added to each latency between nodes. None if no amount slows the run so much.
    pub added_latency_seconds: Option<f64>,
}

impl Variation {
    pub const NAMES: [&str; 3] = ["latency", "bandwidth", "processor speed"];

    pub fn times(&self) -> [f64; 3] {
        [self.latency_seconds, self.bandwidth_seconds, self.processor_seconds]
    }
}

/// The machine with these keys of its network changed, for every size of message.
fn with_network(machine: &Value, keys: &[&str], change: impl Fn(&str) -> Option<String>) -> Value {
    let change_all = |table: &mut Value| {
        for key in keys {
            if let Some(changed) = table.get(key).and_then(Value::as_str).and_then(&change) {
                table[key] = changed.into();
            }
        }
    };
    let mut machine = machine.clone();
    change_all(&mut machine["network"]);
    machine
        .pointer_mut("/network/sizes")
        .and_then(Value::as_array_mut)
        .into_iter()
        .flatten()
        .for_each(change_all);
    machine
}

fn with_latency(machine: &Value, keys: &[&str], change: impl Fn(f64) -> f64) -> Value {
    with_network(machine, keys, |text| {
        Some(exact_time(Time::from_seconds(change(parse_time(text).ok()?.seconds()))))
    })
}

fn with_bandwidth(machine: &Value, factor: f64) -> Value {
    with_network(machine, &["bandwidth", "interface_bandwidth", "link_bandwidth"], |text| {
        let rate = parse_bandwidth(text).ok()?.bytes_per_second();
        rate.is_finite().then(|| format!("{}B/s", rate * factor))
    })
}

/// Unlike `cpu-scale`, a node's speed also applies to modelled computation.
fn with_speed(machine: &Value, factor: f64) -> Value {
    let faster = |speed: &mut Value| *speed = json!(speed.as_f64().unwrap_or(1.0) * factor);
    let mut machine = machine.clone();
    match machine["processor"]["speeds"].as_array_mut() {
        Some(speeds) => speeds.iter_mut().for_each(faster),
        None => machine["processor"]["speeds"] = json!([factor]),
    }
    let exceptions = machine.pointer_mut("/processor/nodes").and_then(Value::as_array_mut);
    exceptions.into_iter().flatten().for_each(|range| faster(&mut range["speed"]));
    machine
}

/// The added latency at which the time reaches `target`. `known` holds trials, by rising latency.
///
/// The time is the longest of many paths, each linear in the latency. So the line through two trials above the
/// target, or else through the two round it, soon meets it exactly.
fn latency_for(
    target: f64,
    known: &mut Vec<(f64, f64)>,
    time_with: &mut impl FnMut(f64) -> Result<f64>,
) -> Result<Option<f64>> {
    let allowed = target - known[0].1;
    let mut best = 0.0;
    for trial in 0..MOST_TRIALS {
        let Some(above) = known.iter().position(|(_, time)| *time > target) else { return Ok(None) };
        let (low, high) = (known[above - 1], known[above]);
        let crossing = |a: (f64, f64), b: (f64, f64)| a.0 + (target - a.1) * (b.0 - a.0) / (b.1 - a.1);
        best = crossing(low, high);
        let is_near =
            |(latency, time): (f64, f64)| (time - target).abs() <= PRECISION * allowed && latency > 0.0;
        if is_near(low) || is_near(high) || high.0 - low.0 <= (PRECISION * low.0).max(2e-12) {
            break;
        }
        let from_above = known.get(above + 1).map(|higher| crossing(high, *higher));
        // Noise and contention bend the curve, so some steps just halve the range.
        let next = match from_above.filter(|next| low.0 < *next && *next < high.0) {
            _ if trial % 4 == 3 => (low.0.max(high.0 / 1024.0) * high.0).sqrt(),
            next => next.unwrap_or(best),
        };
        known.insert(above, (next, time_with(next)?));
    }
    Ok(Some(best))
}

impl Sensitivity {
    /// `replay` gives the report of the same recording on another machine.
    pub fn study(
        recording: String,
        base: Report,
        mut replay: impl FnMut(&Value) -> Result<Report>,
    ) -> Result<Sensitivity> {
        let (machine, time) = (&base.machine, base.simulated_seconds);
        ensure!(
            machine.pointer("/network/model").is_none(),
            "the latency and the bandwidth of a network model of your own cannot be varied"
        );
        ensure!(time > 0.0, "the replay takes no time, so nothing can change it by a share");
        let mut warnings = verdict::warnings(&base);
        let mut time_on = |machine: &Value| {
            let report = replay(machine).context("a replay on a changed machine failed")?;
            let new = verdict::warnings(&report).into_iter().filter(|warning| !warnings.contains(warning));
            let new: Vec<_> = new.collect();
            warnings.extend(new);
            Ok(report.simulated_seconds)
        };
        let mut variations = Vec::new();
        for factor in FACTORS {
            variations.push(Variation {
                factor,
                latency_seconds: time_on(&with_latency(machine, &["latency", "hop_latency"], |it| {
                    it * factor
                }))?,
                bandwidth_seconds: time_on(&with_bandwidth(machine, factor))?,
                processor_seconds: time_on(&with_speed(machine, factor))?,
            });
        }
        let unchanged = Variation {
            factor: 1.0,
            latency_seconds: time,
            bandwidth_seconds: time,
            processor_seconds: time,
        };
        variations.insert(FACTORS.partition_point(|factor| *factor < 1.0), unchanged);

        let mut time_with = |added: f64| time_on(&with_latency(machine, &["latency"], |it| it + added));
        // One message that is waited for would now take longer than any tolerance allows.
        let mut known = vec![(0.0, time), (2.0 * time, time_with(2.0 * time)?)];
        let mut tolerances = Vec::new();
        for slowdown in SLOWDOWNS.into_iter().rev() {
            let added_latency_seconds = latency_for(time * (1.0 + slowdown), &mut known, &mut time_with)?;
            tolerances.insert(0, Tolerance { slowdown, added_latency_seconds });
        }
        Ok(Sensitivity { format: FORMAT, recording, base, variations, tolerances, warnings })
    }

    pub fn is_in(file: &Stored) -> bool {
        file.has("tolerances")
    }

    pub fn decode(file: &Stored) -> Result<Sensitivity> {
        file.decode(FORMAT, |study: &Sensitivity| {
            let figures = study.variations.iter().flat_map(|it| it.times().into_iter().chain([it.factor]));
            ensure!(
                figures.clone().count() > 0 && figures.into_iter().all(|it| (0.0..1e9).contains(&it)),
                "`variations` is empty, or has a figure that no run can have"
            );
            ensure!(study.base.simulated_seconds > 0.0, "its base takes no time");
            throng_report::stored::check_report(&study.base)
        })
    }

    fn change(&self, time: f64) -> String {
        format!("{:+.1}%", 100.0 * (time / self.base.simulated_seconds - 1.0))
    }

    fn best_gain(&self) -> Option<String> {
        let at = |factor| self.variations.iter().find(|variation| variation.factor == factor);
        let gains = [
            ("half the latency", at(0.5)?.latency_seconds),
            ("twice the bandwidth", at(2.0)?.bandwidth_seconds),
            ("processors twice as fast", at(2.0)?.processor_seconds),
        ];
        Some(gains.map(|(name, time)| format!("{name}: {}", self.change(time))).join("; "))
    }

    pub fn sheet(&self) -> Sheet {
        let Sensitivity { base, recording, .. } = self;
        let mut verdict = Verdict { warnings: self.warnings.clone(), ..Verdict::default() };
        verdict.add("time", seconds(base.simulated_seconds));
        verdict.add("machine", Machine(&base.machine).in_words());
        verdict.add("certainty", verdict::certainty(base));
        self.best_gain().into_iter().for_each(|gains| verdict.add("would gain", gains));

        let row = |variation: &Variation| {
            let cells = variation.times().into_iter().flat_map(|time| [seconds(time), self.change(time)]);
            [format!("x {}", variation.factor)].into_iter().chain(cells).collect()
        };
        let columns = Variation::NAMES.into_iter().flat_map(|name| [(name, Right), ("", Right)]);
        let columns: Vec<_> = [("time with", Right)].into_iter().chain(columns).collect();
        let latency = base.machine.pointer("/network/latency").and_then(|it| parse_time(it.as_str()?).ok());
        let tolerance = |&Tolerance { slowdown, added_latency_seconds: added }: &Tolerance| {
            let whole = added.zip(latency).map(|(added, latency)| seconds(added + latency.seconds()));
            vec![
                format!("{}%", 100.0 * slowdown),
                added.map_or("any".into(), seconds),
                whole.unwrap_or_default(),
            ]
        };
        let tables = vec![
            Table::new(&columns, self.variations.iter().map(row)),
            Table::new(
                &[("slower by", Right), ("tolerates more latency", Right), ("latency then", Right)],
                self.tolerances.iter().map(tolerance),
            ),
        ];
        let title =
            format!("Sensitivity of {recording} ({}, {})", base.program, counted(base.ranks.into(), "rank"));
        Sheet { title, verdict, tables }
    }
}
