//! The page of one run.

use anyhow::Result;
use maud::{Markup, html};
use plotters::style::RGBColor;
use throng_base::units::rounded_size;
use throng_report::document::{Cell, Matrix, Report, Statistics};
use throng_report::{summary, table, verdict};

use crate::axis::{self, Axis};
use crate::chart::{Frame, Patch};
use crate::{layout, timeline};

const STEPS_SHOWN: usize = 15;
const SITES_SHOWN: usize = 20;
const PAIRS_SHOWN: usize = 8;

/// The three parts of a rank's time, in the order of [`Statistics::breakdown`].
pub const PARTS: [(&str, RGBColor); 3] = [
    ("computation", RGBColor(0x4c, 0x78, 0xa8)),
    ("communication", RGBColor(0xf2, 0xb1, 0x4c)),
    ("waiting", RGBColor(0xc8, 0x4b, 0x4b)),
];

pub fn page(report: &Report) -> Result<String> {
    let title = format!("{} {}", report.program, report.arguments.join(" "));
    Ok(layout::page(title.trim_end(), details(report)?))
}

pub fn legend() -> Markup {
    html! { p { @for (name, colour) in PARTS { (layout::key(colour, name)) } } }
}

/// Everything about a run, for its own page or a part of a sweep's.
pub fn details(report: &Report) -> Result<Markup> {
    Ok(html! {
        p.quiet { (summary::headline(report)) }
        @if report.partial {
            p.warning { "Partial report: the run " (report.ending) ". The figures cover what had happened by then." }
        } @else if report.exit_status != 0 {
            p.warning { "The program ended with status " (report.exit_status) "." }
        }
        (layout::verdict(&verdict::of_run(report)))
        @match &report.statistics {
            Some(statistics) => (figures(report, statistics)?),
            None => p { "The run was made with no-statistics." },
        }
        @if let Some(heap) = &report.heap_bytes { h3 { "Heap" } (layout::table(&summary::heap(heap))) }
        details { summary { "Machine" } pre { (serde_json::to_string_pretty(&report.machine)?) } }
    })
}

fn figures(report: &Report, statistics: &Statistics) -> Result<Markup> {
    let path = summary::critical_path(statistics, report.simulated_seconds, STEPS_SHOWN);
    let unlisted = statistics.sites.len().saturating_sub(SITES_SHOWN) as u64;
    let unlisted = unlisted.saturating_add(statistics.sites_omitted);
    Ok(html! {
        @if report.simulated_seconds > 0.0 {
            h3 { "The critical path " small { "the chain of computation and messages that ends last" } }
            (layout::table(&path))
            div.row {
                (layout::figure("Breakdown", "the mean rank, and the worst for each part", breakdown(statistics)?))
                div { h3 { "Over ranks" } (layout::table(&summary::breakdown(statistics))) (legend()) }
            }
            @if !statistics.timeline.lanes.is_empty() {
                (timeline::figure(&statistics.timeline, report.simulated_seconds))
            }
        }
        h3 { "Costliest call sites" }
        (layout::table(&summary::sites(statistics, SITES_SHOWN)))
        @if unlisted > 0 { p.quiet { "and " (table::counted(unlisted, "cheaper site")) } }
        div.row {
            @if !statistics.matrix.cells.is_empty() { (matrix(&statistics.matrix)?) }
            div {
                h3 { "Calls" }
                (layout::table(&summary::calls(statistics)))
                h3 { "Point-to-point messages" }
                @if report.messages == 0 { p { "None." } }
                (layout::table(&summary::message_sizes(statistics)))
                (layout::table(&summary::busiest_pairs(&statistics.matrix, report.ranks, PAIRS_SHOWN)))
            }
        }
    })
}

/// A bar for each part's mean, with a paler one behind it for its greatest.
fn breakdown(statistics: &Statistics) -> Result<Markup> {
    const STORAGE: (&str, RGBColor) = ("storage", RGBColor(0x00, 0x9e, 0x73));
    let spreads: Vec<_> =
        statistics.breakdown().into_iter().chain(statistics.storage()).map(|part| part.1).collect();
    let patches = spreads.iter().zip(PARTS.into_iter().chain([STORAGE])).zip([0.0, 1.0, 2.0, 3.0]).flat_map(
        |((spread, (_, colour)), slot)| {
            let bar = |length, colour| Patch { x: 0.0..length, y: slot + 0.15..slot + 0.85, colour };
            [bar(spread.greatest, blend(RGBColor(255, 255, 255), colour, 0.3)), bar(spread.mean, colour)]
        },
    );
    let x = Axis::linear("", spreads.iter().map(|spread| spread.greatest).fold(0.0, f64::max), axis::seconds)
        .sparser();
    let y = Axis::slots(
        "",
        ["comp.", "comm.", "wait", STORAGE.0].into_iter().take(spreads.len()).map(String::from).collect(),
        spreads.len(),
    )
    .reversed();
    Frame { size: (384, 150), x, y }.patches(patches)
}

fn matrix(matrix: &Matrix) -> Result<Markup> {
    const PALE: RGBColor = RGBColor(0xc6, 0xdb, 0xef);
    const DEEP: RGBColor = RGBColor(0x08, 0x30, 0x6b);
    // Messages of no bytes still have a pattern worth seeing.
    let by_bytes = matrix.cells.iter().any(|cell| cell.bytes > 0);
    let weight = |cell: &Cell| if by_bytes { cell.bytes } else { cell.messages };
    let name = |weight| if by_bytes { rounded_size(weight) } else { table::counted(weight, "message") };
    let weights = || matrix.cells.iter().map(weight);
    let (least, greatest) = (weights().min().unwrap_or(0), weights().max().unwrap_or(0));
    let above_least = |weight: u64| ((weight as f64 + 1.0) / (least as f64 + 1.0)).ln();
    let shade = |weight| {
        if weight == greatest { DEEP } else { blend(PALE, DEEP, above_least(weight) / above_least(greatest)) }
    };
    let slot = |bin: u32| f64::from(bin)..f64::from(bin) + 1.0;
    let patches = matrix.cells.iter().map(|cell| Patch {
        x: slot(cell.to),
        y: slot(cell.from),
        colour: shade(weight(cell)),
    });

    let first_ranks =
        (0..matrix.bins).map(|bin| axis::ranks(f64::from(bin) * f64::from(matrix.ranks_per_bin)));
    let bins = |title| Axis::slots(title, first_ranks.clone().collect(), 4);
    let chart =
        Frame { size: (384, 340), x: bins("receiver"), y: bins("sender").reversed() }.patches(patches)?;
    let keys = html! {
        p { @if least < greatest { (layout::key(PALE, &name(least))) } (layout::key(DEEP, &name(greatest))) }
    };
    let note = format!("{} a bin, on a log scale", table::counted(matrix.ranks_per_bin.into(), "rank"));
    Ok(layout::figure("Communication matrix", &note, html! { (chart) (keys) }))
}

pub fn blend(from: RGBColor, to: RGBColor, share: f64) -> RGBColor {
    let mix = |from: u8, to: u8| (f64::from(from) + share * (f64::from(to) - f64::from(from))) as u8;
    RGBColor(mix(from.0, to.0), mix(from.1, to.1), mix(from.2, to.2))
}
