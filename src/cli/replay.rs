//! `throng replay`.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Arg;
use throng_base::files::{self, Uses};
use throng_base::{exit, handover};
use throng_options::{Forwarded, PREFIX};
use throng_recording::{Recording, foreign};
use throng_report::ReportOptions;
use throng_sweep::Runner;
use throng_sweep::sensitivity::Sensitivity;

use super::launch::{Invocation, Launch};
use super::run::part::preload;
use super::store;

/// Throng's library takes over its `main`.
const EMPTY_PROGRAM: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/empty_program"));

const EXAMPLES: &str = "\
Examples:
  throng run -n 4096 --record app.rec ./app      record once,
  throng replay app.rec --latency 50us           and ask without running it again
  throng replay app.rec --cpu-scale 0.5 -j 2     processors twice as fast
  throng replay app.rec --sensitivity            what would help, and what would not
  throng replay ring.goal --record ring.rec      convert a text trace, which then opens faster";

/// Predict the time of a recorded run on any machine, without the program
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args(hide_unusable))]
pub struct Arguments {
    /// A recording, a time-independent trace of SimGrid's or a list of them, or a GOAL schedule
    file: PathBuf,

    /// Show how the time depends on latency, bandwidth and processor speed, and how much latency it tolerates
    #[arg(long)]
    sensitivity: bool,

    #[command(flatten)]
    simulation: Forwarded,

    #[command(flatten)]
    launch: Launch,
}

fn hide_unusable(option: Arg) -> Arg {
    match option.get_long() {
        Some("record") => option.help("Keep a text trace as a recording"),
        Some("np") => option.hide(true),
        _ if throng_options::needs_the_program(&option) => option.hide(true),
        _ => option,
    }
}

/// For an option as `--name` or `--name=value`.
pub fn concerns_the_program(option: &str) -> bool {
    let name = option.trim_start_matches('-').split('=').next();
    let declarations = throng_options::declarations();
    declarations
        .get_arguments()
        .any(|option| option.get_long() == name && throng_options::needs_the_program(option))
}

pub fn run(Arguments { mut file, sensitivity, simulation, launch }: Arguments) -> Result<i32> {
    throng_options::check_environment()?;
    let options: Vec<_> =
        simulation.words.iter().map(|word| word.to_string_lossy().replacen(PREFIX, "--", 1)).collect();
    if let Some(option) = options.iter().find(|option| concerns_the_program(option)) {
        let name = option.split('=').next().unwrap_or_default();
        bail!("{name} concerns the program, which a replay does not run; give it when you record");
    }
    let is_recording = Recording::is_at(&file)?;
    simulation.options.files(Uses::default().reads("the replayed file", [&file])).check()?;
    if let Some(kept) = &simulation.options.report.record {
        ensure!(!is_recording, "{} is a recording already; --record converts a text trace", file.display());
        convert(&file, kept)?;
        file.clone_from(kept);
    }
    if sensitivity {
        let failures = &simulation.options.failures;
        ensure!(
            failures.fail.is_empty() && failures.restarts == 0,
            "--sensitivity studies a run without failures"
        );
        return study(&file, &options, &simulation.options.report, &launch);
    }
    let variables = vec![(handover::TAKE_OVER.into(), "1".into()), (handover::REPLAY.into(), file.into())];
    let mut invocation = Invocation { program: empty_program()?, arguments: simulation.words, variables };
    preload(&mut invocation, &[])?;
    match launch.become_instances(vec![invocation])? {}
}

/// Replays on the given machine, and then on changed copies of it.
fn study(file: &Path, options: &[String], reporting: &ReportOptions, launch: &Launch) -> Result<i32> {
    ensure!(reporting.trace.is_none(), "--sensitivity makes many replays, and --trace can show only one");
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let (machine_file, mut recording) = (folder.path().join("machine.json"), file.to_owned());
    if !Recording::is_at(file)? {
        recording = folder.path().join("converted.rec");
        convert(file, &recording)?;
    }
    let is_passed_on =
        |option: &&String| !["--report=", "--record=", "--quiet"].iter().any(|it| option.starts_with(it));
    let options: Vec<OsString> = options.iter().filter(is_passed_on).map(Into::into).collect();
    // These would override the changed machine, which already has what they say.
    let declarations = throng_options::declarations();
    let variables: Vec<_> =
        declarations.get_arguments().filter_map(Arg::get_long).map(throng_options::variable).collect();
    let runner = Runner::new(std::env::current_exe()?, launch.words())?;
    let studied = runner.replay(&recording, &options, &[]).and_then(|base| {
        Sensitivity::study(file.display().to_string(), base, |machine| {
            fs::write(&machine_file, machine.to_string())?;
            let options = ["--no-statistics".into(), "--machine".into(), machine_file.clone().into()];
            runner.replay(&recording, &options, &variables)
        })
    });
    if runner.is_interrupted() {
        eprintln!("throng: interrupted");
        return Ok(exit::INTERRUPTED);
    }
    let study = studied?;
    super::print(&study.sheet().to_string())?;
    if let Some(path) = &reporting.report {
        files::replace(path, (serde_json::to_string_pretty(&study)? + "\n").as_bytes())?;
    }
    Ok(0)
}

fn convert(trace: &Path, recording: &Path) -> Result<()> {
    let mut mistake = None;
    let written = files::replace_with(recording, |out| {
        foreign::convert(trace, out).map_err(|error| std::io::Error::other(mistake.insert(error).to_string()))
    });
    written.map_err(|error| mistake.unwrap_or(error.into()))
}

fn empty_program() -> Result<PathBuf> {
    let folder = store::keep("replay", EMPTY_PROGRAM, |draft| {
        fs::write(draft.join("throng-replay"), EMPTY_PROGRAM)?;
        fs::set_permissions(draft.join("throng-replay"), fs::Permissions::from_mode(0o755))
    })?;
    Ok(folder.join("throng-replay"))
}
