//! Makes one run, as a child `throng run` or `throng replay`, and turns whatever happens into a point.

use std::ffi::OsString;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use anyhow::{Context, Result, bail};
use throng_report::Ending;
use throng_report::document::Report;
use throng_report::stored::Stored;

use crate::document::Point;
use crate::{Interruptions, Job};

const KEPT_BYTES: u64 = 2000;

/// How a point is made.
#[derive(Clone, Copy)]
pub enum Way<'a> {
    Run,
    /// Run, and recorded in this file.
    Record(&'a Path),
    /// Replayed from this file, with these options in place of the job's.
    Replay(&'a Path, &'a [String]),
}

/// What a child left.
struct Finished {
    report: Option<Report>,
    error: Option<String>,
    output: String,
}

pub struct Runner {
    throng: PathBuf,
    /// Words for `throng run` that do not change a result, such as `-j 2`.
    launch: Vec<String>,
    interruptions: Interruptions,
}

impl Runner {
    /// From now on Ctrl-C ends the current run and not this process.
    pub fn new(throng: PathBuf, launch: Vec<String>) -> Result<Runner> {
        Ok(Runner { throng, launch, interruptions: Interruptions::catch()? })
    }

    pub fn is_interrupted(&self) -> bool {
        self.interruptions.has_come()
    }

    /// None if the sweep was interrupted. A run that fails is a point like any other.
    pub fn run(&self, job: &Job, way: Way) -> Result<Option<Point>> {
        let finished = self.execute(if let Way::Replay(..) = way { "replay" } else { "run" }, |command| {
            match way {
                Way::Replay(recording, options) => return command.args(options).arg(recording),
                Way::Record(recording) => command.arg("--record").arg(recording),
                Way::Run => command,
            }
            .args(&job.options)
            .args(["--np", &job.ranks.to_string(), "--"])
            .args(&job.command)
        })?;
        Ok(finished.map(|Finished { report, error, output }| Point {
            ranks: job.ranks,
            settings: job.settings.clone(),
            repeat: job.repeat,
            arguments: job.command[1..].to_vec(),
            error,
            output,
            report,
        }))
    }

    /// The report of a replay, which sees none of the `hidden` variables.
    pub fn replay(&self, recording: &Path, options: &[OsString], hidden: &[String]) -> Result<Report> {
        let finished = self.execute("replay", |command| {
            hidden.iter().fold(command, Command::env_remove).args(options).arg("--").arg(recording)
        })?;
        match finished.context("interrupted")? {
            // That of a partial recording is no failure.
            Finished { report: Some(report), .. } if report.exit_status == 0 => Ok(report),
            Finished { error, .. } => bail!("{}", error.unwrap_or_default()),
        }
    }

    fn execute(
        &self,
        subcommand: &str,
        complete: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Result<Option<Finished>> {
        if self.is_interrupted() {
            return Ok(None);
        }
        let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
        let report_path = folder.path().join("report.json");
        let (output, errors) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let mut command = Command::new(&self.throng);
        complete(command.arg(subcommand).args(&self.launch).args(["--quiet", "--report"]).arg(&report_path));
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(errors.try_clone()?);
        let child = command.spawn().with_context(|| format!("cannot start `throng {subcommand}`"))?;
        let status = self.interruptions.wait(child)?;

        let report = Stored::read(&report_path).and_then(|file| file.report()).ok();
        let error = failure(status, report.as_ref(), &last_words(errors)?);
        if error.is_some() && self.is_interrupted() {
            return Ok(None);
        }
        Ok(Some(Finished { report, error, output: last_words(output)? }))
    }
}

/// The first line says how the run ended, and the rest is what it said.
fn failure(status: ExitStatus, report: Option<&Report>, errors: &str) -> Option<String> {
    let how = match (report.map(|report| report.ending), status.signal()) {
        (Some(Ending::Finished), _) if status.success() => return None,
        (None, _) if status.success() => "no report: the program did not run under Throng".to_owned(),
        (_, Some(libc::SIGKILL)) => "killed, perhaps for lack of memory".to_owned(),
        (_, Some(signal)) => format!("killed by signal {signal}"),
        (None | Some(Ending::Finished | Ending::Failed), None) => {
            format!("exit status {}", status.code().unwrap_or_default())
        }
        (Some(ending), None) => ending.to_string(),
    };
    Some(format!("{how}\n{errors}").trim_end().to_owned())
}

/// The last whole lines of a file.
fn last_words(mut file: File) -> Result<String> {
    let skipped = file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(KEPT_BYTES)))?;
    let mut bytes = Vec::new();
    file.take(KEPT_BYTES).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    let whole_lines = text.trim_end().split_once('\n').filter(|_| skipped > 0).map(|halves| halves.1);
    Ok(whole_lines.unwrap_or(text.trim_end()).to_owned())
}
