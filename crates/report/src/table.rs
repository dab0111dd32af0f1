//! Tables of figures, which the summary prints and the page lays out.

use std::fmt::{self, Write};

use serde_json::Value;
use throng_base::Time;

use crate::verdict::Verdict;

const WIDEST_CELL: usize = 72;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Align {
    Left,
    Right,
}

#[derive(Clone, Debug)]
pub struct Table {
    pub columns: Vec<(&'static str, Align)>,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(columns: &[(&'static str, Align)], rows: impl IntoIterator<Item = Vec<String>>) -> Table {
        Table { columns: columns.to_vec(), rows: rows.into_iter().collect() }
    }

    /// The names and values of a JSON object, but for the objects inside it.
    pub fn of_fields(heading: &'static str, fields: &serde_json::Map<String, Value>) -> Table {
        let shown = |value: &Value| match (value, value.as_u64(), value.as_f64()) {
            (Value::String(text), ..) => text.clone(),
            (_, Some(number), _) => count(number),
            (_, _, Some(number)) => format!("{number:.5e}").parse().unwrap_or(number).to_string(),
            _ => value.to_string(),
        };
        let plain = fields.iter().filter(|(_, value)| !value.is_object());
        let rows = plain.map(|(name, value)| vec![name.clone(), shown(value)]);
        Table::new(&[(heading, Align::Left), ("value", Align::Right)], rows)
    }
}

/// Aligned columns, indented by two spaces. A cell too wide for its column ends the line, and the row goes on below.
impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headings: Vec<String> = self.columns.iter().map(|column| column.0.to_owned()).collect();
        let lines = || [&headings].into_iter().chain(&self.rows);
        let width = |index| {
            let lengths =
                lines().filter_map(|cells| cells.get(index)).map(|cell: &String| cell.chars().count());
            lengths.filter(|&length| length <= WIDEST_CELL).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..headings.len()).map(width).collect();
        for cells in lines() {
            let (mut line, mut reached) = (String::new(), 0);
            for ((cell, &width), (_, align)) in cells.iter().zip(&widths).zip(&self.columns) {
                if line.chars().count() > reached && !cell.is_empty() {
                    writeln!(out, "{}", std::mem::replace(&mut line, " ".repeat(reached)).trim_end())?;
                }
                match align {
                    Align::Left => write!(line, "  {:<width$}", printable(cell))?,
                    Align::Right => write!(line, "  {:>width$}", printable(cell))?,
                }
                reached += 2 + width;
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// A result that needs no charts, for a terminal or a page.
pub struct Sheet {
    pub title: String,
    pub verdict: Verdict,
    pub tables: Vec<Table>,
}

impl fmt::Display for Sheet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}\n{}", printable(&self.title), self.verdict)?;
        self.tables
            .iter()
            .filter(|table| !table.rows.is_empty())
            .try_for_each(|table| write!(out, "\n{table}"))
    }
}

/// Lines of at most `width` characters, unless one word is longer.
pub fn wrapped(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.chars().count() + 1 + word.chars().count() <= width => {
                *line += &format!(" {word}")
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}

/// Keeps a name from steering the terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// A span with its unit. Sums over ranks can be longer than any [`Time`].
pub fn seconds(seconds: f64) -> String {
    if seconds < 1e4 {
        Time::from_seconds(seconds).to_string()
    } else {
        format!("{} s", count(seconds as u64))
    }
}

/// A whole number with its thousands set apart.
pub fn count(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// `1 rank`, `4,096 ranks`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

pub fn percent(part: f64, whole: f64) -> String {
    if whole > 0.0 { format!("{:.1}%", 100.0 * part / whole) } else { "-".to_owned() }
}
