//! Decides which points of a sweep can share one run of the program, and keeps its recording while they need it.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tempfile::TempPath;
use throng_recording::SETTLED;
use throng_sweep::document::Point;
use throng_sweep::{Job, Runner, Way};

use super::options_of;
use crate::cli::replay::concerns_the_program;

/// The points that one run serves.
#[derive(Default)]
struct Family {
    left: usize,
    recording: Option<TempPath>,
}

pub struct Replays<'a> {
    families: HashMap<String, Family>,
    /// Recordings go beside the output, because the temporary folder is often in memory.
    folder: &'a Path,
}

/// All that the program's calls and computation depend on.
fn family_of(job: &Job) -> Result<String> {
    let options = options_of(job)?;
    ensure!(
        options.report.record.is_none(),
        "--replay makes its own recordings, so it cannot be given with --record"
    );
    ensure!(!options.report.no_statistics, "--replay needs the call sites, which --no-statistics turns off");
    // A machine that is wrong fails each of its runs, which say why.
    let machine = options.machine.description().map_or(Ok(Value::Null), serde_json::to_value)?;
    let settled = SETTLED.map(|(pointer, _)| machine.pointer(pointer));
    let (scale, sharing) = (&machine["processor"]["scale"], &machine["ranks_per_node"]);
    // How much a node's memory holds its ranks up depends on their number and their speed.
    let drawing = machine.get("memory").map(|_| [scale, sharing]);
    // Only the program itself can handle a failure, or restart from its checkpoints.
    let fails = !options.failures.fail.is_empty() || machine.pointer("/failures/mtbf").is_some();
    let own: Vec<_> = job.options.iter().filter(|option| fails || concerns_the_program(option)).collect();
    Ok(json!([job.ranks, job.repeat, job.command, own, settled, *scale == 0.0, drawing]).to_string())
}

impl<'a> Replays<'a> {
    pub fn new(jobs: &[&Job], folder: &'a Path) -> Result<Replays<'a>> {
        let mut families = HashMap::<_, Family>::new();
        for job in jobs {
            families.entry(family_of(job)?).or_default().left += 1;
        }
        Ok(Replays { families, folder })
    }

    pub fn make(&mut self, job: &Job, runner: &Runner) -> Result<Option<Point>> {
        let family = self.families.entry(family_of(job)?).or_default();
        family.left = family.left.saturating_sub(1);
        let point = match &family.recording {
            Some(recording) => {
                let options: Vec<_> =
                    job.options.iter().filter(|it| !concerns_the_program(it)).cloned().collect();
                runner.run(job, Way::Replay(recording, &options))?
            }
            None if family.left == 0 => runner.run(job, Way::Run)?,
            None => {
                let file =
                    tempfile::Builder::new().prefix(".throng-").suffix(".rec").tempfile_in(self.folder);
                let recording = file.context("cannot make a file for a recording")?.into_temp_path();
                let point = runner.run(job, Way::Record(&recording))?;
                family.recording = point.as_ref().and_then(Point::result).map(|_| recording);
                point
            }
        };
        family.recording.take_if(|_| family.left == 0);
        Ok(point)
    }
}
