//! Reads back the JSON files that Throng wrote, and says what is wrong with those that it cannot use.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::collect::traffic::MATRIX_SIDE;
use crate::document::{FORMAT, Report};

pub const LARGEST_FILE: u64 = 1 << 30;

/// A file that holds JSON.
pub struct Stored {
    path: PathBuf,
    text: String,
    value: Value,
}

impl Stored {
    pub fn read(path: &Path) -> Result<Stored> {
        Stored::parse(path, throng_base::text::read(path, LARGEST_FILE)?)
    }

    pub fn parse(path: &Path, text: String) -> Result<Stored> {
        ensure!(!text.trim().is_empty(), "{} is empty", path.display());
        let value = serde_json::from_str(&text)
            .with_context(|| format!("{} is damaged, or is not a JSON report", path.display()))?;
        Ok(Stored { path: path.to_owned(), text, value })
    }

    pub fn has(&self, field: &str) -> bool {
        self.value.get(field).is_some()
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn value(&self) -> &Value {
        &self.value
    }

    /// Decodes a document whose `format` is at most `newest`, and which passes `check`.
    pub fn decode<T: DeserializeOwned>(&self, newest: u32, check: fn(&T) -> Result<()>) -> Result<T> {
        let name = self.path.display();
        match self.value.get("format").and_then(Value::as_u64) {
            None if self.has("format") => bail!("{name} is damaged: its `format` is not a whole number"),
            None | Some(0) => bail!("{name} is not a report of Throng's: it has no `format` number"),
            Some(format) if format > newest.into() => bail!(
                "{name} has format {format}, which is newer than this Throng's format {newest}: upgrade Throng"
            ),
            Some(_) => {}
        }
        // From the text, so that an error has a line number.
        let decoded = serde_json::from_str(&self.text).map_err(anyhow::Error::from);
        decoded
            .and_then(|document| check(&document).map(|()| document))
            .with_context(|| format!("{name} is damaged"))
    }

    pub fn report(&self) -> Result<Report> {
        self.decode(FORMAT, check_report)
    }
}

/// Refuses figures that no run can have produced and no chart could show.
pub fn check_report(report: &Report) -> Result<()> {
    let time = |name: &str, seconds: f64| {
        ensure!((0.0..1e9).contains(&seconds), "`{name}` is {seconds}, which is not a run's time");
        Ok(())
    };
    ensure!(report.ranks > 0, "`ranks` is 0");
    time("simulated_seconds", report.simulated_seconds)?;
    time("wall_seconds", report.wall_seconds)?;
    let (least, greatest) = report.likely_range();
    time("least_seconds", least.max(0.0)).and(time("greatest_seconds", greatest))?;
    let Some(statistics) = &report.statistics else { return Ok(()) };
    for (name, spread) in statistics.breakdown() {
        let figures = [spread.least, spread.mean, spread.greatest];
        figures.into_iter().try_for_each(|seconds| time(&format!("{name}_seconds"), seconds))?;
    }
    time("slice_seconds", statistics.timeline.slice_seconds)?;
    let matrix = &statistics.matrix;
    ensure!(
        matrix.bins as usize <= MATRIX_SIDE,
        "the matrix has {} bins, of {MATRIX_SIDE} at most",
        matrix.bins
    );
    ensure!(
        matrix.cells.iter().all(|cell| cell.from.max(cell.to) < matrix.bins),
        "a cell lies outside the matrix"
    );
    Ok(())
}
