//! A sweep as CSV, one row for each run.

use std::collections::BTreeSet;

use anyhow::Result;
use throng_report::document::Report;

use crate::document::{FORMAT, Point, Sweep};
use crate::scaling::{Gain, limit, warning_names};

const BEFORE_SETTINGS: [&str; 3] = ["program", "arguments", "ranks"];
const AFTER_SETTINGS: [&str; 18] = [
    "repeat",
    "status",
    "simulated_seconds",
    "speed_up",
    "efficiency",
    "computation_seconds",
    "communication_seconds",
    "waiting_seconds",
    "messages",
    "bytes",
    "wall_seconds",
    "critical_site",
    "error",
    "format",
    "least_seconds",
    "greatest_seconds",
    "warnings",
    "replayed",
];

pub fn csv(sweep: &Sweep) -> Result<Vec<u8>> {
    let names: BTreeSet<&str> =
        sweep.points.iter().flat_map(|point| point.settings.keys()).map(String::as_str).collect();
    let mut sheet = csv::Writer::from_writer(Vec::new());
    sheet
        .write_record(BEFORE_SETTINGS.iter().chain(&names).chain(&AFTER_SETTINGS).map(|name| inert(name)))?;
    let program = sweep.subject.command.first().cloned().unwrap_or_default();
    for curve in sweep.curves() {
        for point in curve.sizes.iter().flat_map(|size| &size.points) {
            let gain = curve.base().zip(point.result()).and_then(|(base, run)| sweep.scaling.gain(base, run));
            let mut row = vec![program.clone(), point.arguments.join(" "), point.ranks.to_string()];
            row.extend(names.iter().map(|&name| point.settings.get(name).cloned().unwrap_or_default()));
            row.extend(figures(point, gain));
            sheet.write_record(row.iter().map(|cell| inert(cell)))?;
        }
    }
    Ok(sheet.into_inner()?)
}

fn figures(point: &Point, gain: Option<Gain>) -> [String; AFTER_SETTINGS.len()] {
    fn cell(value: Option<impl ToString>) -> String {
        value.map(|value| value.to_string()).unwrap_or_default()
    }
    let run = point.result();
    let mean = |part: usize| {
        cell(run.and_then(|run: &Report| Some(run.statistics.as_ref()?.breakdown()[part].1.mean)))
    };
    [
        point.repeat.to_string(),
        if run.is_some() { "ok" } else { "failed" }.to_owned(),
        cell(run.map(|run| run.simulated_seconds)),
        cell(gain.map(|gain| gain.speed_up)),
        cell(gain.map(|gain| gain.efficiency)),
        mean(0),
        mean(1),
        mean(2),
        cell(run.map(|run| run.messages)),
        cell(run.map(|run| run.bytes)),
        cell(run.map(|run| run.wall_seconds)),
        cell(run.and_then(limit)),
        cell(point.error.as_ref().map(|error| error.replace('\n', " "))),
        FORMAT.to_string(),
        cell(run.map(|run| run.likely_range().0)),
        cell(run.map(|run| run.likely_range().1)),
        cell(run.map(warning_names)),
        cell(run.map(|run| run.replay_of.is_some())),
    ]
}

/// Spreadsheets run a cell that looks like a formula. An apostrophe before it keeps it text.
fn inert(cell: &str) -> String {
    let formula = cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    if formula && !cell.parse().is_ok_and(f64::is_finite) { format!("'{cell}") } else { cell.to_owned() }
}
