//! Tells the files that Throng writes apart by their contents, and names any other.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Error, Result, anyhow, bail};
use throng_base::text;
use throng_machine::Description;
use throng_models::predict::{self, Profile};
use throng_report::document::Report;
use throng_report::stored::{LARGEST_FILE, Stored};
use throng_report::table::Sheet;
use throng_sweep::document::Sweep;
use throng_sweep::sensitivity::Sensitivity;

use super::sheets;

pub enum Contents {
    Run(Box<Report>),
    Sweep(Sweep),
    Sensitivity(Box<Sensitivity>),
    Prediction(predict::Report<'static>),
    Profile(Profile),
    /// What it is, and what it says.
    Other(&'static str, Sheet),
}

impl Contents {
    pub fn name(&self) -> &'static str {
        match self {
            Contents::Run(_) => "the report of a run",
            Contents::Sweep(_) => "a sweep",
            Contents::Sensitivity(_) => "a study of sensitivity",
            Contents::Prediction(_) => "a prediction",
            Contents::Profile(_) => "an event profile",
            Contents::Other(name, _) => name,
        }
    }
}

/// By their first bytes.
const FOREIGN: [(&[u8], &str); 11] = [
    (b"\x89THRONG", "a recording: replay it with `throng replay --report FILE`"),
    (b"\x03\x42OTF2", "an OTF2 trace: open it in Vampir, or with otf2-print"),
    (b"\x7fELF", "a program: run it with `throng run --report FILE`"),
    (b"<!DOCTYPE html", "a web page: open it in a browser"),
    (b"\x1f\x8b", "compressed with gzip: unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd: unpack it first"),
    (b"\xfd7zXZ", "compressed with xz: unpack it first"),
    (b"PK\x03\x04", "a ZIP archive or an office document"),
    (b"%PDF", "a PDF document"),
    (b"\x89PNG", "a PNG picture"),
    (b"\xff\xd8\xff", "a JPEG picture"),
];
const MACHINE_KEYS: [&str; 7] =
    ["network", "topology", "latency", "bandwidth", "processor", "nodes", "ranks_per_node"];

fn foreign(path: &Path, what: &str) -> Error {
    anyhow!("{} is not a report of Throng's: it is {what}", path.display())
}

pub fn read(path: &Path) -> Result<Contents> {
    // A pipe can be read only once.
    if path.is_file() {
        if let Some(saved) = throng_pdes::describe_checkpoint(path) {
            let saved =
                saved.map_err(|cause| anyhow!("cannot read the checkpoint {}: {cause}", path.display()))?;
            return Ok(Contents::Other("a checkpoint", sheets::checkpoint(&saved)));
        }
        let mut start = Vec::new();
        let opened = File::open(path).and_then(|file| file.take(16).read_to_end(&mut start));
        opened.with_context(|| format!("cannot read {}", path.display()))?;
        if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(foreign(path, what));
        }
    }
    let text = text::read(path, LARGEST_FILE)?;
    if text.trim().is_empty() || text.trim_start().starts_with('{') {
        read_json(path, text)
    } else {
        read_text(path, &text)
    }
}

fn machine(path: &Path) -> Result<Contents> {
    Ok(Contents::Other("a machine file", sheets::machine(&Description::find(path)?)?))
}

fn read_json(path: &Path, text: String) -> Result<Contents> {
    let file = Stored::parse(path, text)?;
    Ok(if Sweep::is_in(&file) {
        Contents::Sweep(Sweep::decode(&file)?)
    } else if Sensitivity::is_in(&file) {
        Contents::Sensitivity(Box::new(Sensitivity::decode(&file)?))
    } else if file.has("predictions") {
        Contents::Prediction(predict::Report::decode(&file)?)
    } else if file.has("event_types") {
        Contents::Profile(predict::parse_profile(file.text(), path)?)
    } else if file.has("committed_events") {
        Contents::Other("the report of a model", sheets::model(&file)?)
    } else if file.has("traceEvents") {
        Contents::Other(
            "a trace",
            sheets::trace(file.value()).ok_or_else(|| foreign(path, "another tool's trace"))?,
        )
    } else if ["simulated_seconds", "ending", "statistics"].iter().any(|field| file.has(field)) {
        Contents::Run(Box::new(file.report()?))
    } else if MACHINE_KEYS.iter().any(|key| file.has(key)) {
        machine(path)?
    } else {
        let lack = if file.has("format") { "none of their fields" } else { "no `format` number" };
        return Err(foreign(path, &format!("other JSON, with {lack}")));
    })
}

fn read_text(path: &Path, text: &str) -> Result<Contents> {
    if let Some(rows) = sheets::sweep_rows(text) {
        return Ok(Contents::Other("a sweep's CSV", rows.with_context(|| path.display().to_string())?));
    }
    let key = |line: &str| {
        line.split(['=', '.', ']']).next().unwrap_or_default().trim_matches([' ', '[']).to_owned()
    };
    if text
        .lines()
        .take(200)
        .any(|line| line.contains(['=', '[']) && MACHINE_KEYS.contains(&key(line).as_str()))
    {
        return machine(path);
    }
    if let Ok(profile) = predict::parse_profile(text, path) {
        return Ok(Contents::Profile(profile));
    }
    let what = match path.extension().and_then(|ending| ending.to_str()).map(str::to_lowercase).as_deref() {
        Some("c" | "cc" | "cpp" | "cxx" | "f" | "f90") => {
            "source code: run it with `throng run --report FILE`"
        }
        Some("html" | "htm") => "a web page: open it in a browser",
        _ if text.starts_with("throng: ") => "a printed summary: `throng run --report FILE` saves the report",
        _ => bail!(foreign(path, &format!("text that starts `{}`", text::excerpt(text.trim_start())))),
    };
    Err(foreign(path, what))
}
