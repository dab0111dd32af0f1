//! A report in words and tables.

use std::cmp::Reverse;
use std::fmt;

use throng_base::units::rounded_size;

use crate::document::{
    Activity, Matrix, Place, RankValue, Report, Spread, Statistics, Step, Totals, Wrapper,
};
use crate::table::Align::{Left, Right};
use crate::table::{Table, count, counted, percent, printable, seconds};
use crate::{Detail, verdict};

const STEPS_IN_SHORT: usize = 5;
const ROWS_IN_FULL: usize = 15;
const LONG_RUN_SECONDS: f64 = 5.0;

/// The summary for a terminal.
pub fn text(report: &Report, detail: Detail) -> String {
    if detail == Detail::None {
        return String::new();
    }
    let mut tables = Vec::new();
    if let Some(statistics) = report.statistics.as_ref() {
        let steps = if detail == Detail::Full { usize::MAX } else { STEPS_IN_SHORT };
        if report.simulated_seconds > 0.0 {
            tables
                .extend([breakdown(statistics), critical_path(statistics, report.simulated_seconds, steps)]);
        }
        if detail == Detail::Full {
            tables.extend([calls(statistics), sites(statistics, ROWS_IN_FULL), message_sizes(statistics)]);
            tables.push(busiest_pairs(&statistics.matrix, report.ranks, ROWS_IN_FULL));
        }
    }
    tables.extend(report.heap_bytes.as_ref().map(heap));
    let gap = if detail == Detail::Full { "\n" } else { "" };
    let tables = tables.iter().filter(|table| !table.rows.is_empty()).map(|table| format!("{gap}{table}"));
    let failures =
        report.failures.iter().map(|it| format!("throng: {}\n", it.summary(report.simulated_seconds)));
    format!(
        "throng: {}\n{}{}{}",
        headline(report),
        failures.collect::<String>(),
        verdict::of_run(report),
        tables.collect::<String>()
    )
}

/// For a run that has just ended on this host.
pub(crate) fn advice_on_cores(report: &Report, detail: Detail) -> Option<String> {
    if report.instances > 1 || report.wall_seconds < LONG_RUN_SECONDS || detail == Detail::None {
        return None;
    }
    let usable = throng_base::cores::usable().min(report.ranks);
    let command = if report.replay_of.is_some() { "replay" } else { "run" };
    (usable > 1)
        .then(|| format!("throng: this run used one core; `throng {command} -j auto` would use {usable}\n"))
}

/// The run in one line.
pub fn headline(report: &Report) -> String {
    let partial =
        if report.partial { format!("partial report ({}): ", report.ending) } else { String::new() };
    let instances = match report.instances {
        1 => String::new(),
        several => format!(" on {several} instances"),
    };
    format!(
        "{partial}{}, {} simulated, {}; took {:.2} s and {}{instances}",
        counted(report.ranks.into(), "rank"),
        seconds(report.simulated_seconds),
        counted(report.messages, "message"),
        report.wall_seconds,
        rounded_size(report.peak_memory_bytes),
    )
}

/// A C++ name with its parameters can fill several lines.
fn without_parameters(name: &str) -> String {
    let name = name.replace("(anonymous namespace)::", "");
    printable(name.split('(').find(|part| !part.is_empty()).unwrap_or(&name))
}

/// `heat.c:47 in main`, or `heat+0x12a4` without debug information; then `via comm.c:12` for a wrapper.
impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(out, "{}:{line}", last_component(file))?,
            _ => write!(out, "{}+{:#x}", last_component(&self.module), self.offset)?,
        }
        if let Some(name) = &self.function {
            write!(out, " in {}", without_parameters(name))?;
        }
        match self.via.first() {
            Some(Wrapper { file: Some(file), line: Some(line), .. }) => {
                write!(out, " via {}:{line}", last_component(file))
            }
            Some(Wrapper { function: Some(name), .. }) => write!(out, " via {}", without_parameters(name)),
            _ => Ok(()),
        }
    }
}

impl Place {
    /// The end of a rank, and what came before a restart, are the places that are in no module.
    pub fn call_at(&self) -> String {
        match self.module.as_str() {
            "" if self.call == crate::Origin::EARLIER_ATTEMPTS.name => self.call.clone(),
            "" => "the end".to_owned(),
            _ => format!("{} at {self}", self.call),
        }
    }
}

fn last_component(path: &str) -> String {
    printable(path.rsplit('/').next().unwrap_or(path))
}

/// `MPI_Waitall at heat.c:47 in main`, or the computation before it.
impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let before = match self.activity {
            Activity::Computation if self.place.call.starts_with("throng_") => "computation in ",
            Activity::Computation => "computation before ",
            Activity::Communication => "",
        };
        write!(out, "{before}{}", self.place.call_at())
    }
}

fn spread_table<'a>(
    heading: &'static str,
    spreads: impl IntoIterator<Item = (&'a str, &'a Spread)>,
    show: fn(f64) -> String,
) -> Table {
    let rows = spreads.into_iter().map(|(name, spread)| {
        let worst = spread.worst.iter().filter(|entry| entry.value > spread.least);
        let worst: Vec<_> = worst.map(|entry| entry.rank.to_string()).collect();
        let worst = if worst.is_empty() { "all alike".to_owned() } else { worst.join(", ") };
        vec![name.to_owned(), show(spread.least), show(spread.mean), show(spread.greatest), worst]
    });
    Table::new(
        &[(heading, Left), ("least", Right), ("mean", Right), ("greatest", Right), ("worst ranks", Left)],
        rows,
    )
}

pub fn breakdown(statistics: &Statistics) -> Table {
    spread_table("time of a rank", statistics.breakdown().into_iter().chain(statistics.storage()), seconds)
}

pub fn heap(bytes: &Spread) -> Table {
    spread_table("heap of a rank", [("high-water mark", bytes)], |bytes| rounded_size(bytes as u64))
}

fn longest(span: Option<RankValue>) -> String {
    span.map_or_else(String::new, |span| format!("{} on rank {}", seconds(span.value), span.rank))
}

/// The `most` costliest steps of a path that is `whole` seconds long.
pub fn critical_path(statistics: &Statistics, whole: f64, most: usize) -> Table {
    let path = &statistics.critical_path;
    let row = |name, span, longest| vec![name, percent(span, whole), seconds(span), longest];
    let listed = path.steps.iter().take(most).take_while(|step| step.seconds >= whole / 1000.0);
    let mut rows: Vec<_> =
        listed.map(|step| row(step.to_string(), step.seconds, longest(step.longest))).collect();
    let unlisted = &path.steps[rows.len()..];
    let smaller =
        (counted(unlisted.len() as u64, "smaller step"), unlisted.iter().map(|step| step.seconds).sum());
    for (name, span) in [smaller, ("elsewhere".to_owned(), path.other_seconds)] {
        rows.extend((span > whole / 100.0).then(|| row(name, span, String::new())));
    }
    if path.excess_seconds > whole / 200.0 {
        let note = format!("(each share may be off by {})", percent(path.excess_seconds, whole));
        rows.push(vec![note, String::new(), String::new(), String::new()]);
    }
    Table::new(&[("critical path", Left), ("share", Right), ("time", Right), ("longest once", Left)], rows)
}

fn totals(totals: &Totals) -> [String; 3] {
    [count(totals.count), seconds(totals.seconds), seconds(totals.waiting_seconds)]
}

pub fn calls(statistics: &Statistics) -> Table {
    let rows = statistics.calls.iter().map(|call| {
        [[call.call.clone()].as_slice(), &totals(&call.totals), &[longest(call.totals.longest)]].concat()
    });
    let columns = [
        ("call", Left),
        ("count", Right),
        ("all ranks' time", Right),
        ("waiting", Right),
        ("longest once", Left),
    ];
    Table::new(&columns, rows)
}

pub fn sites(statistics: &Statistics, most: usize) -> Table {
    let rows = statistics.sites.iter().take(most).map(|site| {
        let name = site.place.call_at();
        [[name].as_slice(), &totals(&site.totals), &[seconds(site.computation_seconds)]].concat()
    });
    let columns = [
        ("call site", Left),
        ("count", Right),
        ("all ranks' time", Right),
        ("waiting", Right),
        ("computation before", Right),
    ];
    Table::new(&columns, rows)
}

pub fn message_sizes(statistics: &Statistics) -> Table {
    let rows = statistics.message_sizes.iter().map(|class| {
        let sizes = span_of(class.least_bytes, class.greatest_bytes, count);
        vec![sizes, count(class.messages), rounded_size(class.bytes)]
    });
    Table::new(&[("message size in bytes", Left), ("messages", Right), ("in all", Right)], rows)
}

fn span_of(first: u64, last: u64, show: fn(u64) -> String) -> String {
    if last <= first { show(first) } else { format!("{} to {}", show(first), show(last)) }
}

/// The cells of the matrix that carried the most bytes.
pub fn busiest_pairs(matrix: &Matrix, ranks: u32, most: usize) -> Table {
    let bin = |index: u32| {
        let first = u64::from(index) * u64::from(matrix.ranks_per_bin);
        let end = (first + u64::from(matrix.ranks_per_bin)).min(ranks.into());
        span_of(first, end.saturating_sub(1), |rank| rank.to_string())
    };
    let mut cells: Vec<_> = matrix.cells.iter().collect();
    cells.sort_by_key(|cell| Reverse((cell.bytes, cell.messages)));
    let rows = cells.into_iter().take(most);
    Table::new(
        &[("from ranks", Left), ("to ranks", Left), ("messages", Right), ("in all", Right)],
        rows.map(|cell| vec![bin(cell.from), bin(cell.to), count(cell.messages), rounded_size(cell.bytes)]),
    )
}
