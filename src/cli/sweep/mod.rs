//! `throng sweep`.

mod replays;

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Arg, ArgAction, Command};
use throng_base::exit;
use throng_base::files::Uses;
use throng_base::units::parse_positive;
use throng_options::{Forwarded, PREFIX, RunOptions};
use throng_report::table::{counted, printable, seconds};
use throng_sweep::document::{Point, Scaling};
use throng_sweep::grid::{Axis, RankCounts};
use throng_sweep::{Job, Plan, Runner, Store, Way, extrapolation};

use self::replays::Replays;
use super::launch::Launch;

/// Options of a run that the sweep sets itself.
const RESERVED: [&str; 4] = ["np", "report", "summary", "quiet"];

const EXAMPLES: &str = "\
Arguments and option values may hold placeholders: {n} is the number of ranks, {repeat} the number of the
repeat, {NAME} a varied value, and {1000*n} or {cbrt(n)} is worked out.

Examples:
  throng sweep -n 1..4096 ./heat 1e7                              strong scaling
  throng sweep -n 1..4096 --scaling weak ./heat '{10000*n}'       weak scaling
  throng sweep -n 64..4096x4 --vary latency=1us,50us --repeats 3 ./heat 1e7
  throng sweep -n 512 --vary latency=1us,5us,50us --replay ./app  run once, and replay twice
  throng sweep -n 16..512 --extrapolate 4096 ./app                predict a size that is not run
  throng report sweep.json --output sweep.html                    draw the result";

/// Run a program at many numbers of ranks and settings, and show how it scales
#[derive(clap::Args)]
#[command(after_help = examples(), mut_args(hide_reserved))]
pub struct Arguments {
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    line: Vec<String>,

    /// Numbers of ranks, as a list of counts and ranges: 1..1024 doubles, 1..4096x8 multiplies, 8..64+8 adds
    #[arg(short = 'n', long, value_name = "COUNTS")]
    ranks: RankCounts,

    /// Try each value of an option or a placeholder: latency=1us,50us or latency:bandwidth=1us:100Gbps,50us:1Gbps
    #[arg(long, value_name = "NAME=VALUES", action = ArgAction::Append)]
    vary: Vec<Axis>,

    /// Runs at each point; the median is shown
    #[arg(long, value_name = "N", default_value = "1", value_parser = parse_positive)]
    repeats: u32,

    /// Run the program once for points that differ only in the machine, and replay that for the others
    #[arg(long)]
    replay: bool,

    /// Predict these numbers of ranks, beyond those that are run, from how each call site grows
    #[arg(long, value_name = "COUNTS")]
    extrapolate: Option<RankCounts>,

    /// What speed-up and efficiency mean for these arguments
    #[arg(long, value_enum, default_value = "strong")]
    scaling: Scaling,

    /// Write NAME.json and NAME.csv, going on from the runs that they already hold
    #[arg(short, long, value_name = "NAME", default_value = "sweep")]
    output: PathBuf,

    /// Discard the runs that the output already holds
    #[arg(long)]
    restart: bool,

    /// Make the runs that failed again
    #[arg(long)]
    retry: bool,

    #[command(flatten)]
    launch: Launch,

    #[command(flatten)]
    simulation: Forwarded,
}

/// Clap turns `{n}` into a new line, unless an empty style comes between its signs.
fn examples() -> String {
    EXAMPLES.replace("{n}", "{\x1b[0mn}")
}

fn hide_reserved(option: Arg) -> Arg {
    match option.get_long() {
        Some(long) if RESERVED.contains(&long) => option.short(None).hide(true),
        _ => option,
    }
}

pub fn run(arguments: Arguments) -> Result<i32> {
    let declared = throng_options::declarations();
    let plan = plan(&arguments, &declared)?;
    let takes_value = |name: &str| {
        declared
            .get_arguments()
            .any(|option| option.get_long() == Some(name) && option.get_action().takes_values())
    };
    let jobs = plan.jobs(takes_value)?;
    let inputs = check_jobs(&jobs)?;
    let mut store =
        Store::open(&arguments.output, inputs, plan.subject(&jobs)?, arguments.scaling, arguments.restart)?;

    store.sweep.extrapolate = sizes_to_extrapolate(&arguments, &store)?;

    let remaining = store.remaining(&jobs, arguments.retry);
    let folder = std::path::absolute(&store.json)?.with_file_name("");
    let mut replays = arguments.replay.then(|| Replays::new(&remaining, &folder)).transpose()?;
    let mut done = jobs.len() - remaining.len();
    if done > 0 {
        eprintln!("throng: resuming: {} holds {done} of the {} runs", store.json.display(), jobs.len());
    }
    let runner = Runner::new(std::env::current_exe()?, arguments.launch.words())?;
    for job in remaining {
        let point = match &mut replays {
            Some(replays) => replays.make(job, &runner)?,
            None => runner.run(job, Way::Run)?,
        };
        let Some(point) = point else { break };
        done += 1;
        let outcome = outcome(&point);
        store.add(job, point);
        store.save(done < jobs.len())?;
        if !arguments.simulation.options.report.quiet {
            eprintln!("[{done}/{}] {}: {outcome}", jobs.len(), printable(&job.label()));
        }
    }
    store.save(done < jobs.len())?;
    super::print(&store.sweep.text())?;

    let (json, csv) = (store.json.display(), store.csv.display());
    let failed = store.remaining(&jobs, true).len();
    if done < jobs.len() {
        eprintln!(
            "throng: interrupted; {json} holds {done} of the {} runs, and the same command goes on",
            jobs.len()
        );
        Ok(exit::INTERRUPTED)
    } else if failed > 0 {
        eprintln!(
            "throng: {} failed; {json} and {csv} say why, and --retry tries again",
            counted(failed as u64, "run")
        );
        Ok(exit::FAILURE)
    } else {
        eprintln!("throng: wrote {json} and {csv}");
        Ok(0)
    }
}

fn plan(arguments: &Arguments, declared: &Command) -> Result<Plan> {
    let mut options = Vec::new();
    for word in &arguments.simulation.words {
        let word = word.to_str().with_context(|| format!("{} is not UTF-8", word.display()))?;
        options.extend(
            word.strip_prefix(PREFIX).filter(|&rest| rest != "quiet").map(|rest| format!("--{rest}")),
        );
    }
    let fixed = options.iter().map(|option| option[2..].split('=').next().unwrap_or_default());
    let varied: Vec<_> = arguments.vary.iter().flat_map(|axis| &axis.names).map(String::as_str).collect();
    for name in fixed.clone().chain(varied.iter().copied()) {
        ensure!(!RESERVED.contains(&name), "a sweep sets `{name}` itself: see its --ranks and --output");
    }
    for name in fixed {
        ensure!(!varied.contains(&name), "`{name}` is both given as --{name} and named by --vary");
    }
    let names = declared.get_arguments().filter_map(Arg::get_long).filter(|name| !RESERVED.contains(name));
    let environment: BTreeMap<_, _> = names
        .map(throng_options::variable)
        .filter_map(|variable| std::env::var(&variable).ok().map(|value| (variable, value)))
        .collect();
    let Arguments { line, ranks, vary, repeats, .. } = arguments;
    Ok(Plan {
        command: line.clone(),
        options,
        environment,
        ranks: ranks.clone(),
        axes: vary.clone(),
        repeats: *repeats,
    })
}

fn sizes_to_extrapolate(arguments: &Arguments, store: &Store) -> Result<Vec<u32>> {
    let Some(RankCounts(sizes)) = &arguments.extrapolate else { return Ok(Vec::new()) };
    let earlier = store.sweep.points.iter().map(|point| point.ranks);
    let run: BTreeSet<u32> = arguments.ranks.0.iter().copied().chain(earlier).collect();
    let (least, largest) = (extrapolation::FEWEST_SIZES, run.last().copied().unwrap_or(0));
    ensure!(
        run.len() >= least,
        "--extrapolate needs runs of at least {least} sizes, and --ranks gives {}",
        run.len()
    );
    ensure!(
        sizes.iter().all(|size| *size > largest),
        "--extrapolate takes sizes beyond the largest run, of {largest} ranks"
    );
    ensure!(
        !arguments.simulation.options.report.no_statistics,
        "--extrapolate needs the call sites, which --no-statistics turns off"
    );
    Ok(sizes.iter().copied().collect())
}

fn options_of(job: &Job) -> Result<RunOptions> {
    let words = job.options.iter().map(|option| OsString::from(option.replacen("--", PREFIX, 1)));
    let parsed = throng_options::from_program_line([OsString::new()].into_iter().chain(words).collect());
    parsed.map(|parsed| parsed.0).map_err(|error| anyhow!(error.to_string().replace(PREFIX, "--")))
}

/// A misspelt value should stop the sweep now, and not fail its runs an hour from now. Gives the runs' files.
fn check_jobs(jobs: &[Job]) -> Result<Uses> {
    let (mut files, mut outputs) = (Uses::default(), BTreeSet::new());
    for job in jobs {
        let options = options_of(job)?;
        for path in
            options.report.trace.iter().chain(&options.report.record).chain(&options.process.output_dir)
        {
            ensure!(
                path.starts_with("/dev") || outputs.insert(path.clone()),
                "several runs would write {}: put {{n}}, {{repeat}} or a varied {{NAME}} in its name",
                path.display()
            );
        }
        for (name, path) in options.files(Uses::default().runs(&job.command)).all() {
            files = files.reads(name, [path]);
        }
    }
    Ok(files)
}

fn outcome(point: &Point) -> String {
    match (point.result(), &point.error) {
        (Some(run), _) => {
            let how = if run.replay_of.is_some() { "replayed" } else { "simulated" };
            format!("{} {how} in {:.2} s", seconds(run.simulated_seconds), run.wall_seconds)
        }
        (None, error) => format!("failed: {}", error.as_deref().unwrap_or_default().replace('\n', "\n    ")),
    }
}
