//! Predicts a curve of a sweep beyond its largest run, from how each call site's share of the time grows.

mod law;

use std::collections::BTreeMap;

use serde::Serialize;
use throng_report::document::Report;
use throng_report::table::Align::{Left, Right};
use throng_report::table::{Table, count, counted, percent, seconds};

use self::law::{Fit, Sample};
use crate::document::Settings;
use crate::scaling::Curve;

pub const FEWEST_SIZES: usize = 4;
/// Only the largest sizes are fitted: small runs are often another regime.
const MOST_SIZES: usize = 6;
/// A check that misses by more than this makes the fit poor.
const POOR: f64 = 0.15;
/// An error counts against its own quantity, plus this share of the run's time.
const FLOOR: f64 = 0.02;
/// An error below this share of a run's own range is no evidence.
const JITTER: f64 = 0.03;
const REST: &str = "the rest";

#[derive(Clone, Debug, Serialize)]
pub struct Extrapolation {
    pub settings: Settings,
    pub points: Vec<Extrapolated>,
    pub check: Option<Check>,
    /// Why it should not be trusted, or was not made.
    pub warning: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Extrapolated {
    pub ranks: u32,
    pub extrapolated_seconds: f64,
    pub least_seconds: f64,
    pub greatest_seconds: f64,
    /// The largest step of the critical path, its share of that, and how it grows.
    pub dominant_site: String,
    pub dominant_share: f64,
    pub dominant_growth: String,
}

/// How well the same method foresees the largest runs from the others.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Check {
    pub from_ranks: u32,
    pub ranks: u32,
    /// The largest miss, over the time that was run.
    pub error: f64,
}

/// A run's time in named parts, which need not be all of it.
type Division = fn(&Report) -> Vec<(String, f64)>;

/// A second opinion, which only widens the range: one law cannot follow several causes.
fn as_a_whole(_: &Report) -> Vec<(String, f64)> {
    Vec::new()
}

/// Names causes, but jumps between sites that are nearly as critical as each other.
fn by_critical_path(run: &Report) -> Vec<(String, f64)> {
    let steps = run.statistics.iter().flat_map(|statistics| &statistics.critical_path.steps);
    steps.map(|step| (step.to_string(), step.seconds)).collect()
}

/// A law for each part of the time.
struct Model(Vec<(String, Fit)>);

impl Model {
    fn of(runs: &[&Report], divide: Division) -> Model {
        let runs = &runs[runs.len().saturating_sub(MOST_SIZES)..];
        let mut parts = BTreeMap::<String, Vec<f64>>::new();
        for (nth, run) in runs.iter().enumerate() {
            let named = divide(run);
            let rest = (
                REST.to_owned(),
                (run.simulated_seconds - named.iter().map(|part| part.1).sum::<f64>()).max(0.0),
            );
            for (name, time) in named.into_iter().chain([rest]) {
                parts.entry(name).or_insert_with(|| vec![0.0; runs.len()])[nth] += time;
            }
        }
        // A run that doubts its own time more than the others do has little say.
        let doubt = |run: &Report| {
            let (least, greatest) = run.likely_range();
            (greatest - least) / run.simulated_seconds
        };
        let mut doubts: Vec<f64> = runs.iter().map(|run| doubt(run)).collect();
        doubts.sort_by(f64::total_cmp);
        let discount =
            |run: &Report| (doubt(run) / doubts[(doubts.len() - 1) / 2].max(FLOOR)).max(1.0).powi(2);
        let sample = |(run, &value): (&&Report, &f64)| Sample {
            ranks: run.ranks.into(),
            value,
            scale: (value + FLOOR * run.simulated_seconds) * discount(run),
            jitter: JITTER * doubt(run) * run.simulated_seconds,
        };
        let fit = |values: &[f64]| Fit::of(&runs.iter().zip(values).map(sample).collect::<Vec<_>>());
        Model(parts.into_iter().map(|(name, values)| (name, fit(&values))).collect())
    }

    fn at(&self, ranks: u32) -> f64 {
        self.0.iter().map(|(_, fit)| fit.law.at(ranks.into())).sum()
    }

    /// The parts' doubts are taken to be independent.
    fn range_at(&self, ranks: u32) -> [f64; 2] {
        let doubt = |end: usize| {
            let each =
                self.0.iter().map(|(_, fit)| fit.range_at(ranks.into())[end] - fit.law.at(ranks.into()));
            each.map(|doubt| doubt * doubt).sum::<f64>().sqrt()
        };
        [self.at(ranks) - doubt(0), self.at(ranks) + doubt(1)]
    }
}

impl Check {
    fn of(runs: &[&Report], divide: Division) -> Check {
        let (kept, left_out) = runs.split_at(runs.len() - if runs.len() > MOST_SIZES { 2 } else { 1 });
        let model = Model::of(kept, divide);
        let errors = left_out.iter().map(|run| (model.at(run.ranks) / run.simulated_seconds - 1.0).abs());
        let (from_ranks, ranks) = (kept[kept.len() - 1].ranks, runs[runs.len() - 1].ranks);
        Check { from_ranks, ranks, error: errors.fold(0.0, f64::max) }
    }
}

impl Extrapolation {
    /// To those of `sizes` that lie beyond the curve's runs.
    pub fn of(curve: &Curve, sizes: &[u32]) -> Extrapolation {
        let runs = curve.sizes.iter().filter_map(|size| size.typical);
        let runs: Vec<&Report> = runs.filter(|run| run.simulated_seconds > 0.0).collect();
        let mut made = Extrapolation {
            settings: curve.settings.clone(),
            points: Vec::new(),
            check: None,
            warning: None,
        };
        if runs.len() < FEWEST_SIZES {
            made.warning = Some(format!(
                "nothing is extrapolated: that needs {FEWEST_SIZES} sizes that succeeded and took some time, and there are {}",
                runs.len()
            ));
            return made;
        }
        let [(model, check), (other, other_check)] = [by_critical_path as Division, as_a_whole]
            .map(|divide| (Model::of(&runs, divide), Check::of(&runs, divide)));
        let largest = runs[runs.len() - 1];
        let measuring = largest.likely_range();
        for &ranks in sizes.iter().filter(|ranks| **ranks > largest.ranks) {
            let (time, [least, greatest]) = (model.at(ranks), model.range_at(ranks));
            let rival = if other_check.error <= 1.25 * check.error { other.at(ranks) } else { time };
            let (least, greatest) = (least.min(rival), greatest.max(rival));
            // The check's error grows with the distance, in doublings.
            let reach = (f64::from(ranks) / f64::from(largest.ranks)).ln()
                / (f64::from(check.ranks) / f64::from(check.from_ranks)).ln();
            let margin = 1.0 + check.error * reach.max(1.0).sqrt();
            let share = |(_, fit): &&(String, Fit)| fit.law.at(ranks.into());
            let dominant = model
                .0
                .iter()
                .max_by(|a, b| share(a).total_cmp(&share(b)))
                .expect("there is always the rest");
            made.points.push(Extrapolated {
                ranks,
                extrapolated_seconds: time,
                least_seconds: least.max(0.0) / margin * measuring.0 / largest.simulated_seconds,
                greatest_seconds: greatest * margin * measuring.1 / largest.simulated_seconds,
                dominant_site: dominant.0.clone(),
                dominant_share: share(&dominant) / time.max(f64::MIN_POSITIVE),
                dominant_growth: dominant.1.law.to_string(),
            });
        }
        let is_vague = |point: &&Extrapolated| point.greatest_seconds > 2.0 * point.least_seconds;
        let remedy = "run larger sizes or more of them, and use --repeats if the runs are noisy";
        made.warning = match made.points.iter().find(is_vague) {
            _ if check.error > POOR => {
                Some(format!("the fit is poor, and the extrapolated times are guesses: {check}; {remedy}"))
            }
            Some(point) => Some(format!(
                "the fit is poor from {}: laws that fit the runs equally well differ more than twofold there; {remedy}",
                counted(point.ranks.into(), "rank")
            )),
            None => None,
        };
        made.check = Some(check);
        made
    }

    pub fn table(&self) -> Table {
        let row = |point: &Extrapolated| {
            vec![
                count(point.ranks.into()),
                format!("~{}", seconds(point.extrapolated_seconds)),
                format!("{} to {}", seconds(point.least_seconds), seconds(point.greatest_seconds)),
                percent(point.dominant_share, 1.0),
                point.dominant_growth.clone(),
                point.dominant_site.clone(),
            ]
        };
        let columns = [
            ("ranks", Right),
            ("extrapolated, not run", Right),
            ("range", Right),
            ("share", Right),
            ("growth", Left),
            ("of what will dominate", Left),
        ];
        Table::new(&columns, self.points.iter().map(row))
    }
}

impl std::fmt::Display for Check {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (from, to) = (counted(self.from_ranks.into(), "rank"), count(self.ranks.into()));
        write!(
            out,
            "fitted only to the runs up to {from}, it misses those up to {to} by {}",
            percent(self.error, 1.0)
        )
    }
}
