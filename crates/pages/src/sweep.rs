//! The page of a sweep.

use anyhow::Result;
use maud::{Markup, html};
use throng_report::table::counted;
use throng_sweep::document::Sweep;
use throng_sweep::scaling::{Curve, Size, shares};

use crate::axis::{self, Axis};
use crate::chart::{Frame, Line, Patch, colour};
use crate::{layout, run};

const CHART: (u32, u32) = (384, 290);

pub fn page(sweep: &Sweep) -> Result<String> {
    let curves = sweep.curves();
    let failed = sweep.points.iter().filter(|point| point.error.is_some()).count() as u64;
    let body = html! {
        p.quiet { (counted(sweep.points.len() as u64, "run")) " " (sweep.subject.options.join(" ")) }
        @if sweep.partial { p.warning { "Partial sweep: run its command again to make the remaining runs." } }
        @if failed > 0 { p.warning { (counted(failed, "run")) " failed. The causes are below." } }
        @for (index, curve) in curves.iter().enumerate() {
            @if !curve.settings.is_empty() { p { b { (layout::key(colour(index), &curve.label())) } } }
            (layout::verdict(&curve.verdict()))
        }
        @if curves.iter().any(|curve| curve.base().is_some()) { div.row { (scaling(&curves)?) } }
        @if curves.len() > 1 {
            p { @for (index, curve) in curves.iter().enumerate() { (layout::key(colour(index), &curve.label())) } }
        }
        h2 { "Where the time goes" }
        (run::legend())
        div.row { @for curve in &curves { (layout::figure("", &curve.label(), breakdown(curve)?)) } }
        @for (index, curve) in curves.iter().enumerate() { (section(curve, index == 0)?) }
    };
    Ok(layout::page(&sweep.title(), body))
}

/// A line for each curve, through the sizes that have a `value`.
fn lines(curves: &[Curve], value: fn(&Size) -> Option<f64>) -> Vec<Line> {
    let line = |(index, curve): (usize, &Curve)| {
        let points = curve.sizes.iter().filter_map(|size| Some((f64::from(size.ranks), value(size)?)));
        Line {
            colour: colour(index),
            points: points.filter(|point| point.1 > 0.0).collect(),
            bars: Vec::new(),
        }
    };
    curves.iter().enumerate().map(line).collect()
}

fn heights(lines: &[Line]) -> impl Iterator<Item = f64> {
    lines.iter().flat_map(|line| &line.points).map(|point| point.1)
}

/// How the `measured` line of a curve is thought to go on.
fn extrapolated(measured: &Line, curve: &Curve) -> Option<Line> {
    let points = curve.extrapolation?.points.iter().filter(|point| point.extrapolated_seconds > 0.0);
    let mut line = Line { colour: measured.colour, points: vec![*measured.points.last()?], bars: Vec::new() };
    for point in points {
        let (ranks, time) = (f64::from(point.ranks), point.extrapolated_seconds);
        line.points.push((ranks, time));
        line.bars.push((ranks, point.least_seconds.max(time / 100.0)..point.greatest_seconds));
    }
    (!line.bars.is_empty()).then_some(line)
}

fn scaling(curves: &[Curve]) -> Result<Markup> {
    let ranks = || curves.iter().flat_map(|curve| &curve.sizes).map(|size| f64::from(size.ranks));
    let frame = |y| Frame { size: CHART, x: Axis::logarithmic("ranks", 2.0, ranks(), axis::ranks), y };
    let most = ranks().fold(1.0, f64::max);
    let fewest = curves.iter().filter_map(Curve::base).map(|run| f64::from(run.ranks)).fold(most, f64::min);

    let mut times = lines(curves, |size| Some(size.typical?.simulated_seconds));
    for (line, curve) in times.iter_mut().zip(curves) {
        let ranges = curve.sizes.iter().map(|size| (f64::from(size.ranks), size.likely_range()));
        line.bars =
            ranges.filter(|(_, (low, high))| low < high).map(|(x, (low, high))| (x, low..high)).collect();
    }
    let guesses: Vec<Line> =
        times.iter().zip(curves).filter_map(|(line, curve)| extrapolated(line, curve)).collect();
    let bars = times.iter().flat_map(|line| &line.bars).map(|bar| bar.1.end);
    let guessed = guesses.iter().flat_map(|line| &line.bars);
    let ends = guessed.clone().flat_map(|bar| [bar.1.start, bar.1.end]);
    let time = Frame {
        size: CHART,
        x: Axis::logarithmic("ranks", 2.0, ranks().chain(guessed.map(|bar| bar.0)), axis::ranks),
        y: Axis::logarithmic("", 10.0, heights(&times).chain(bars).chain(ends), axis::seconds),
    };
    let time = time.lines_and_guesses(&times, &guesses, &[])?;
    let note = match times.iter().any(|line| !line.bars.is_empty()) {
        _ if !guesses.is_empty() => "hollow points are extrapolated, not run",
        true => "bars are its likely range",
        false => "",
    };

    let speed_ups = lines(curves, |size| Some(size.gain?.speed_up));
    let y = Axis::logarithmic("", 2.0, heights(&speed_ups).chain([most / fewest]), axis::number);
    let speed_up = frame(y).lines(&speed_ups, &[[(fewest, 1.0), (most, most / fewest)]])?;

    let efficiencies = lines(curves, |size| Some(size.gain?.efficiency));
    let y = Axis::linear("", heights(&efficiencies).fold(1.0, f64::max) * 1.05, axis::percent);
    let efficiency = frame(y).lines(&efficiencies, &[[(fewest, 1.0), (most, 1.0)]])?;

    Ok(html! {
        (layout::figure("Simulated time", note, time))
        (layout::figure("Speed-up", &format!("over {}; dashes are ideal", counted(fewest as u64, "rank")), speed_up))
        (layout::figure("Efficiency", "", efficiency))
    })
}

/// A stacked bar for each size.
fn breakdown(curve: &Curve) -> Result<Markup> {
    let mut patches = Vec::new();
    for (size, slot) in curve.sizes.iter().zip(0u32..) {
        let (left, mut base) = (f64::from(slot), 0.0);
        for (share, (_, colour)) in size.typical.and_then(shares).into_iter().flatten().zip(run::PARTS) {
            patches.push(Patch { x: left + 0.1..left + 0.9, y: base..base + share, colour });
            base += share;
        }
    }
    let names = curve.sizes.iter().map(|size| axis::ranks(size.ranks.into())).collect();
    let (x, y) = (Axis::slots("ranks", names, 6), Axis::linear("", 1.0, axis::percent));
    Frame { size: (CHART.0, 190), x, y }.patches(patches)
}

/// A curve's table, its failures and its largest run.
fn section(curve: &Curve, open: bool) -> Result<Markup> {
    let points = curve.sizes.iter().flat_map(|size| &size.points);
    Ok(html! {
        h2 { @if curve.settings.is_empty() { "Runs" } @else { (curve.label()) } }
        (layout::table(&curve.table()))
        @if let Some(table) = curve.extrapolated() { (layout::table(&table)) }
        @for point in points {
            @if let Some(error) = &point.error {
                details { summary { "Failed at " (counted(point.ranks.into(), "rank")) } pre { (error) } }
            }
        }
        @if let Some(largest) = curve.sizes.iter().rev().find_map(|size| size.typical) {
            details open[open] {
                summary { "The run at " (counted(largest.ranks.into(), "rank")) }
                (run::details(largest)?)
            }
        }
    })
}
