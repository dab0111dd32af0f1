//! Speed-up and efficiency along each curve of a sweep.

use std::collections::BTreeMap;

use throng_report::document::{Report, Step};
use throng_report::machine::Machine;
use throng_report::table::Align::{Left, Right};
use throng_report::table::{Table, count, counted, percent, printable, seconds};
use throng_report::verdict::{self, Verdict};

use crate::document::{Point, Scaling, Settings, Sweep, label};
use crate::extrapolation::Extrapolation;

/// Below this efficiency most of the machine is wasted.
const POOR_EFFICIENCY: f64 = 0.5;

/// The points that differ only in their number of ranks.
pub struct Curve<'a> {
    pub settings: &'a Settings,
    /// By rising number of ranks.
    pub sizes: Vec<Size<'a>>,
    pub extrapolation: Option<&'a Extrapolation>,
}

/// The repeats at one number of ranks.
pub struct Size<'a> {
    pub ranks: u32,
    pub points: Vec<&'a Point>,
    /// The successful run with the median time; the faster of the two in the middle.
    pub typical: Option<&'a Report>,
    pub gain: Option<Gain>,
}

/// Against the smallest successful size on the curve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gain {
    pub speed_up: f64,
    pub efficiency: f64,
}

impl Scaling {
    /// None if either run took no simulated time.
    pub fn gain(self, base: &Report, run: &Report) -> Option<Gain> {
        let faster = base.simulated_seconds / run.simulated_seconds;
        let larger = f64::from(run.ranks) / f64::from(base.ranks);
        let speed_up = if self == Scaling::Weak { faster * larger } else { faster };
        speed_up.is_normal().then_some(Gain { speed_up, efficiency: speed_up / larger })
    }
}

impl Sweep {
    pub fn curves(&self) -> Vec<Curve<'_>> {
        let mut groups: Vec<Vec<&Point>> = Vec::new();
        for point in &self.points {
            match groups.iter_mut().find(|group| group[0].settings == point.settings) {
                Some(group) => group.push(point),
                None => groups.push(vec![point]),
            }
        }
        let curve = |(nth, points)| Curve {
            extrapolation: self.extrapolations.get(nth),
            ..Curve::new(points, self.scaling)
        };
        groups.into_iter().enumerate().map(curve).collect()
    }

    /// `strong scaling of ./heat 1e6`.
    pub fn title(&self) -> String {
        let kind = if self.scaling == Scaling::Weak { "Weak" } else { "Strong" };
        format!("{kind} scaling of {}", self.subject.command.join(" "))
    }

    /// A table and a verdict for each curve.
    pub fn text(&self) -> String {
        let mut text = printable(&self.title()) + if self.partial { " (partial)\n" } else { "\n" };
        for curve in self.curves() {
            let heading =
                if curve.settings.is_empty() { String::new() } else { printable(&curve.label()) + "\n" };
            text += &format!("\n{heading}{}{}", curve.verdict(), curve.table());
            text.extend(curve.extrapolated().map(|table| format!("\n{table}")));
        }
        text
    }
}

impl<'a> Size<'a> {
    fn new(points: &[&'a Point]) -> Size<'a> {
        let mut results: Vec<_> = points.iter().filter_map(|point| point.result()).collect();
        results.sort_by(|a, b| a.simulated_seconds.total_cmp(&b.simulated_seconds));
        let typical = results.get(results.len().saturating_sub(1) / 2).copied();
        Size { ranks: points[0].ranks, points: points.to_vec(), typical, gain: None }
    }

    /// The least and greatest time over the repeats.
    pub fn range(&self) -> (f64, f64) {
        let times = self.points.iter().filter_map(|point| point.result()).map(|run| run.simulated_seconds);
        times.fold((f64::INFINITY, 0.0), |(least, greatest), time| (least.min(time), greatest.max(time)))
    }

    /// That, widened by the typical run's own range.
    pub fn likely_range(&self) -> (f64, f64) {
        let (repeats, own) = (self.range(), self.typical.map_or(self.range(), Report::likely_range));
        (repeats.0.min(own.0), repeats.1.max(own.1))
    }

    fn row(&self) -> Vec<String> {
        let errors: Vec<_> = self.points.iter().filter_map(|point| point.error.as_deref()).collect();
        let cause = errors.first().map(|error| error.lines().take(2).collect::<Vec<_>>().join(": "));
        let mut row = vec![String::new(); 11];
        row[0] = count(self.ranks.into());
        let Some(run) = self.typical else {
            row[1] = "failed".to_owned();
            row[10] = cause.unwrap_or_default();
            return row;
        };
        let (time, (least, greatest)) = (run.simulated_seconds, run.likely_range());
        row[1] = seconds(time);
        if least < greatest && time > 0.0 {
            row[2] =
                format!("-{:.0}% +{:.0}%", 100.0 * (1.0 - least / time), 100.0 * (greatest / time - 1.0));
        }
        if self.points.len() - errors.len() > 1 {
            row[3] = percent(self.range().1 - self.range().0, time);
        }
        if let Some(gain) = self.gain {
            row[4] = format!("{:.2}", gain.speed_up);
            row[5] = percent(gain.efficiency, 1.0);
        }
        if let Some(shares) = shares(run) {
            row.splice(6..9, shares.map(|share| percent(share, 1.0)));
        }
        row[9] = warning_names(run);
        row[10] = match cause {
            Some(cause) => format!("{} of {} failed: {cause}", errors.len(), self.points.len()),
            None => limit(run).map(Step::to_string).unwrap_or_default(),
        };
        row
    }
}

pub fn warning_names(run: &Report) -> String {
    let warnings = run.trust.iter().flat_map(|trust| &trust.warnings);
    warnings.map(|warning| warning.kind.name()).collect::<Vec<_>>().join("; ")
}

/// The shares of computation, communication and waiting in the ranks' time.
pub fn shares(run: &Report) -> Option<[f64; 3]> {
    let statistics = run.statistics.as_ref()?;
    let means = statistics.breakdown().map(|(_, spread)| spread.mean);
    let whole = means.iter().sum::<f64>() + statistics.storage().map_or(0.0, |(_, spread)| spread.mean);
    (whole > 0.0).then(|| means.map(|mean| mean / whole))
}

/// The costliest step of the critical path.
pub fn limit(run: &Report) -> Option<&Step> {
    run.statistics.as_ref()?.critical_path.steps.first()
}

impl<'a> Curve<'a> {
    fn new(mut points: Vec<&'a Point>, scaling: Scaling) -> Curve<'a> {
        points.sort_by_key(|point| (point.ranks, point.repeat));
        let sizes = points.chunk_by(|a, b| a.ranks == b.ranks).map(Size::new).collect();
        let mut curve = Curve { settings: &points[0].settings, sizes, extrapolation: None };
        let base = curve.base();
        for size in &mut curve.sizes {
            size.gain = base.zip(size.typical).and_then(|(base, run)| scaling.gain(base, run));
        }
        curve
    }

    /// The run that gains are measured against: the smallest that succeeded and took some time.
    pub fn base(&self) -> Option<&'a Report> {
        self.sizes.iter().filter_map(|size| size.typical).find(|run| run.simulated_seconds > 0.0)
    }

    pub fn label(&self) -> String {
        label(self.settings)
    }

    pub fn table(&self) -> Table {
        let columns = [
            ("ranks", Right),
            ("simulated", Right),
            ("range", Right),
            ("spread", Right),
            ("speed-up", Right),
            ("efficiency", Right),
            ("compute", Right),
            ("comm.", Right),
            ("wait", Right),
            ("warning", Left),
            ("most of the critical path", Left),
        ];
        let mut table = Table::new(&columns, self.sizes.iter().map(Size::row));
        for optional in [9, 3, 2] {
            if table.rows.iter().all(|row| row[optional].is_empty()) {
                table.columns.remove(optional);
                table.rows.iter_mut().for_each(|row| drop(row.remove(optional)));
            }
        }
        table
    }

    pub fn extrapolated(&self) -> Option<Table> {
        self.extrapolation.map(Extrapolation::table).filter(|table| !table.rows.is_empty())
    }

    /// How the program scales, and the verdict on its largest run.
    pub fn verdict(&self) -> Verdict {
        let mut verdict = Verdict::default();
        verdict.add("scaling", self.scaling());
        if let Some(largest) = self.sizes.iter().rev().find_map(|size| size.typical) {
            verdict.lines.extend(verdict::of_run(largest).lines);
        }
        verdict.warnings = self.warnings();
        if let Some(Extrapolation { check, warning, .. }) = self.extrapolation {
            verdict.lines.extend(check.map(|check| ("extrapolation", format!("{check}."))));
            verdict.warnings.extend(warning.clone());
        }
        verdict
    }

    /// Each kind once, in the words of the largest run that has it.
    fn warnings(&self) -> Vec<String> {
        let mut kinds = BTreeMap::<&str, (Vec<String>, &str)>::new();
        for run in self.sizes.iter().filter_map(|size| size.typical) {
            for warning in run.trust.iter().flat_map(|trust| &trust.warnings) {
                let (ranks, text) = kinds.entry(warning.kind.name()).or_default();
                ranks.push(run.ranks.to_string());
                *text = &warning.text;
            }
        }
        let of_runs = kinds.into_values().map(|(ranks, text)| format!("at n = {}, {text}", ranks.join(", ")));
        of_runs.chain(self.base().and_then(|run| Machine(&run.machine).warning())).collect()
    }

    fn scaling(&self) -> String {
        let measured: Vec<_> = self.sizes.iter().filter_map(|size| size.typical.zip(size.gain)).collect();
        let [_, .., (largest, gain)] = measured[..] else {
            return "Scaling needs two sizes that succeeded and took some simulated time.".to_owned();
        };
        let at_largest = counted(largest.ranks.into(), "rank");
        let efficiency = percent(gain.efficiency, 1.0);
        let last_good =
            measured.iter().rposition(|(_, gain)| gain.efficiency >= POOR_EFFICIENCY).unwrap_or(0);
        let Some((first_poor, _)) = measured.get(last_good + 1) else {
            return format!("It still scales at {at_largest}, with an efficiency of {efficiency}.");
        };
        let ranks = counted(first_poor.ranks.into(), "rank");
        format!("Efficiency is below half from {ranks}. At {at_largest} it is {efficiency}.")
    }
}
