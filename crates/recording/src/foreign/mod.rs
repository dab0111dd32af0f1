//! The text traces of other simulators, read by turning them into a recording.

mod goal;
mod simgrid;

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use rustc_hash::FxHashMap;
use throng_base::text::{self, excerpt};
use throng_report::document::Place;

pub use self::goal::{Operation, SCHEDULE};
use crate::words::Word;
use crate::{Assembly, Course, Entry, Gap, Header, Origin, Scribe};

const FORMATS: &str = "a recording of Throng's, a time-independent trace of SimGrid's, or a GOAL schedule";

/// The formats are ASCII, so a comment may be in any code page. Any other stray byte is a mistake in its line.
fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    // Traces are large, and decoding copies them.
    if bytes.is_ascii() && !bytes.contains(&b'\r') && !bytes.contains(&0) {
        return Ok(String::from_utf8(bytes)?);
    }
    let is_wide = bytes.contains(&0);
    let text =
        if is_wide { text::decode(&bytes) } else { text::decode(String::from_utf8_lossy(&bytes).as_bytes()) };
    // Pasted from a web page, text has no-break spaces.
    text.map(|text| text.replace('\u{a0}', " "))
        .map_err(|cause| anyhow!("cannot read {}: {cause}; expected {FORMATS}", path.display()))
}

/// Writes the trace at `path` into `out`.
pub fn convert(path: &Path, out: &File) -> Result<()> {
    let text = read_text(path)?;
    let is_content = |(_, line): &(usize, &str)| !line.is_empty() && !line.starts_with('#');
    let Some((number, first)) = (1..).zip(text.lines().map(str::trim)).find(is_content) else {
        bail!("{} is empty; expected {FORMATS}", path.display())
    };
    let opens_with = |start: &&str| first.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start));
    let converted = if ["num_ranks", "rank ", "//", "/*"].iter().any(opens_with) {
        goal::read(path, &text)?
    } else if simgrid::is_action(first) {
        simgrid::read(&[path.to_owned()], Some(&text))?
    } else if let Some(files) = simgrid::listed_files(path, &text)? {
        simgrid::read(&files, None)?
    } else {
        bail!(
            "{}:{number}: `{}` does not begin {FORMATS}, nor name a file of one",
            path.display(),
            excerpt(first)
        )
    };
    converted.write(path, out).context("cannot write the converted trace")
}

/// A recording in the making.
struct Converted {
    origin: Origin,
    scribe: Scribe,
    /// What each rank has done since its last call.
    gaps: Vec<Gap>,
    places: Vec<Place>,
    sites: FxHashMap<(&'static str, u32), u32>,
}

/// A line of a file.
#[derive(Clone, Copy)]
struct Line<'a> {
    file: &'a Path,
    number: u32,
}

impl std::fmt::Display for Line<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}:{}", self.file.display(), self.number)
    }
}

impl Converted {
    fn new(origin: Origin, ranks: u32) -> Result<Converted> {
        let scribe =
            Scribe::new(0, (0..ranks).collect(), 1.0, None).context("cannot make a temporary file")?;
        let gaps = vec![Gap::default(); ranks as usize];
        Ok(Converted { origin, scribe, gaps, places: Vec::new(), sites: FxHashMap::default() })
    }

    /// All calls of one function that have the same `group` are one site, at the first one's line.
    fn site(&mut self, call: &'static str, group: u32, line: Line) -> u32 {
        *self.sites.entry((call, group)).or_insert_with(|| {
            let file = line.file.display().to_string();
            let (call, module) = (call.to_owned(), file.clone());
            self.places.push(Place {
                call,
                module,
                file: Some(file),
                line: Some(line.number),
                ..Place::default()
            });
            self.places.len() as u32 - 1
        })
    }

    fn note(&mut self, rank: u32, site: u32, course: Course, words: &[Word]) {
        let gap = std::mem::take(&mut self.gaps[rank as usize]);
        self.scribe.note(rank, Entry { site, gap, duration: Default::default(), course, words });
    }

    fn write(mut self, path: &Path, out: &File) -> std::io::Result<()> {
        let header = Header::new(self.origin, vec![path.display().to_string()], self.gaps.len() as u32);
        (0..).zip(self.gaps).for_each(|(rank, gap)| self.scribe.end(rank, gap));
        let (part, mut blocks) = self.scribe.finish(self.places);
        let mut assembly = Assembly::begin(out, header, &[part])?;
        blocks.try_for_each(|block| assembly.add(&block?))?;
        assembly.finish().map(drop)
    }
}

/// A figure that is not negative, perhaps as in `1e6`.
fn amount(what: &str, word: &str) -> Result<f64> {
    match word.parse::<f64>() {
        Ok(amount) if (0.0..1e30).contains(&amount) => Ok(amount),
        _ => bail!(
            "{what} is `{}`, which is not a number from 0 up, written as in 1500, 0.25 or 1e6",
            excerpt(word)
        ),
    }
}

/// A whole number below `limit`.
fn whole(what: &str, word: &str, limit: u64) -> Result<i64> {
    let number = match word.parse::<u64>() {
        Ok(number) => number,
        Err(_) => match amount(what, word)? {
            number if number.fract() == 0.0 => number as u64,
            _ => bail!("{what} is {word}, which is not a whole number"),
        },
    };
    if number >= limit {
        bail!("{what} is {word}, and must be below {limit}");
    }
    Ok(number as i64)
}

const SIZE_LIMIT: u64 = 1 << 47;
const TAG_LIMIT: u64 = 1 << 31;
