//! The page of a prediction.

use anyhow::Result;
use maud::{Markup, html};
use plotters::style::RGBColor;
use throng_models::name_and_parameters;
use throng_models::predict::{Prediction, Profile, Report, event_types};
use throng_report::table::{Sheet, counted};

use crate::axis::{self, Axis, Label};
use crate::chart::{Frame, Line, Patch, colour};
use crate::{layout, run};

const CHART: (u32, u32) = (384, 290);
const LOW_CHART: (u32, u32) = (384, 220);
/// More CPUs than this share bars.
const MOST_BARS: usize = 128;

pub fn page(report: &Report) -> Result<String> {
    let runs = &report.predictions;
    let body = html! {
        p.quiet { (report.headline()) }
        (layout::verdict(&report.verdict()))
        (layout::table(&report.table()))
        (run::legend())
        div.row {
            @if runs.len() > 1 {
                (layout::figure("Wall time", "", curve(runs, |run| run.predicted_seconds.0, axis::seconds)?))
                (layout::figure("Million events a second", "", curve(runs, |run| run.events_per_second / 1e6, axis::number)?))
            }
            (layout::figure("Where the time goes", "mean over CPUs", breakdown(runs)?))
        }
        @for (index, run) in runs.iter().enumerate() {
            details open[index + 1 == runs.len()] { summary { "Each of " (counted(run.cpus.into(), "CPU")) } (each_cpu(run)?) }
        }
        h2 { "The profiled run" }
        (layout::table(&name_and_parameters(&report.model).1))
        @if let Some(profile) = report.profile { (profiled(profile)?) }
    };
    Ok(layout::page(&report.title(), body))
}

pub fn profile_page(profile: &Profile, sheet: &Sheet) -> Result<String> {
    Ok(layout::page(&sheet.title, html! { (layout::sheet(sheet)) (load(profile)?) }))
}

fn profiled(profile: &Profile) -> Result<Markup> {
    Ok(html! { (layout::table(&event_types(profile))) (load(profile)?) })
}

fn curve(runs: &[Prediction], value: fn(&Prediction) -> f64, label: Label) -> Result<Markup> {
    let mut points: Vec<_> =
        runs.iter().map(|run| (f64::from(run.cpus), value(run))).filter(|point| point.1 > 0.0).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let x = Axis::logarithmic("CPUs", 2.0, points.iter().map(|point| point.0), axis::ranks);
    let y = Axis::logarithmic("", 10.0, points.iter().map(|point| point.1), label);
    Frame { size: CHART, x, y }.lines(&[Line { colour: colour(0), points, bars: Vec::new() }], &[])
}

fn breakdown(runs: &[Prediction]) -> Result<Markup> {
    let mut patches = Vec::new();
    for (run, slot) in runs.iter().zip(0u32..).filter(|(run, _)| run.predicted_seconds.0 > 0.0) {
        let (left, mut base) = (f64::from(slot), 0.0);
        let parts = [run.computing_seconds, run.communicating_seconds, run.blocked_seconds];
        for (part, (_, colour)) in parts.into_iter().zip(run::PARTS) {
            let top = base + part.0 / run.predicted_seconds.0;
            patches.push(Patch { x: left + 0.1..left + 0.9, y: base..top, colour });
            base = top;
        }
    }
    let x = Axis::slots("CPUs", runs.iter().map(|run| axis::ranks(run.cpus.into())).collect(), 7);
    Frame { size: CHART, x, y: Axis::linear("", 1.0, axis::percent) }.patches(patches)
}

fn each_cpu(run: &Prediction) -> Result<Markup> {
    let note = if run.cpu_events.len() > MOST_BARS { "a bar is the greatest of its CPUs" } else { "" };
    let events =
        bars(run.cpu_events.iter().map(|&events| events as f64 / 1e3), run::PARTS[0].1, axis::number)?;
    let blocked =
        bars(run.cpu_blocked_seconds.iter().map(|blocked| blocked.0), run::PARTS[2].1, axis::seconds)?;
    Ok(
        html! { div.row { (layout::figure("Thousand events", note, events)) (layout::figure("Blocked time", note, blocked)) } },
    )
}

fn bars(values: impl Iterator<Item = f64>, colour: RGBColor, label: Label) -> Result<Markup> {
    let values: Vec<f64> = values.collect();
    let width = values.len().div_ceil(MOST_BARS);
    let heights: Vec<f64> =
        values.chunks(width).map(|cpus| cpus.iter().copied().fold(0.0, f64::max)).collect();
    let x = Axis::slots("CPU", (0..heights.len()).map(|bar| (bar * width).to_string()).collect(), 4);
    let y = Axis::linear("", heights.iter().copied().fold(0.0, f64::max) * 1.05, label);
    let bar =
        |(slot, height)| Patch { x: f64::from(slot) + 0.1..f64::from(slot) + 0.9, y: 0.0..height, colour };
    Frame { size: LOW_CHART, x, y }.patches((0u32..).zip(heights).map(bar))
}

fn load(profile: &Profile) -> Result<Markup> {
    let merged = profile.load[0].len().div_ceil(MOST_BARS / 2);
    let lps = f64::from(profile.region_clusters) * f64::from(profile.cluster_size) * merged as f64;
    let mut cells = Vec::new();
    for (regions, row) in profile.load.iter().zip(0u32..) {
        let top = f64::from(row) * profile.slice / profile.duration;
        let bottom = (top + profile.slice / profile.duration).min(1.0);
        for (regions, column) in regions.chunks(merged).zip(0u32..) {
            let seconds: f64 = regions.iter().map(|load| f64::from(load.1)).sum();
            // The last slice is shorter, and too noisy to scale up if it is much shorter.
            let share_of_slice = ((bottom - top) * profile.duration / profile.slice).max(0.25);
            cells.push((f64::from(column) * lps, top..bottom, seconds / share_of_slice));
        }
    }
    let most = cells.iter().map(|cell| cell.2).fold(f64::MIN_POSITIVE, f64::max);
    let shade = |(left, y, seconds): (f64, _, f64)| Patch {
        x: left..left + lps,
        y,
        colour: run::blend(RGBColor(255, 255, 255), colour(0), seconds / most),
    };
    let x = Axis::linear("LP", profile.lps.into(), axis::number).sparser();
    let y = Axis::linear("model time", 1.0, axis::percent).reversed();
    let chart = Frame { size: CHART, x, y }.patches(cells.into_iter().map(shade))?;
    Ok(layout::figure("Wall time by place and time", "darker is more", chart))
}
