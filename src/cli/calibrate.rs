//! `throng calibrate`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use throng_base::exit;
use throng_base::files::{self, Uses};
use throng_machine::Description;
use throng_machine::calibration::{self, MemoryRates, Part, Partner, Steadiness};
use throng_report::machine::UNSTEADY;
use throng_report::table::{percent, seconds};
use throng_transport::{Job, Launched};

use super::print;

const EXAMPLES: &str = "\
Examples:
  mpirun -np 2 throng calibrate --output here.toml
  mpirun -np 2 -hosts a,b throng calibrate --output cluster.toml
  mpirun -np 2 throng calibrate --part node --machine cluster.toml --output cluster.toml
  throng calibrate --part memory --machine cluster.toml --output cluster.toml";

/// Measure the native MPI between two processes, or the memory, and write a machine file
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The file to write: JSON if its name ends in .json, else TOML [default: print TOML]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// What to measure
    #[arg(long, value_enum, default_value_t)]
    part: Part,

    /// A machine file or preset that supplies everything else
    #[arg(long, value_name = "FILE|NAME")]
    machine: Option<PathBuf>,
}

struct Pair<'a>(&'a Job);

impl Partner for Pair<'_> {
    fn leads(&self) -> bool {
        self.0.rank() == 0
    }

    fn transfer(&self, send: Option<&[u8]>, receive: Option<&mut [u8]>) {
        self.0.transfer(1 - self.0.rank(), send, receive);
    }

    fn sum(&self, mine: &[f64], total: &mut [f64]) {
        self.0.sum(mine, total);
    }
}

pub fn run(arguments: Arguments) -> Result<i32> {
    if arguments.part == Part::Memory {
        return calibrate_memory(&arguments).map(|()| 0);
    }
    let launched =
        Launched::detect().context("calibration needs 2 processes: use `mpirun -np 2 throng calibrate`")?;
    let job = launched.join()?;
    let status = calibrate(&job, &arguments);
    job.finish();
    status
}

fn calibrate(job: &Job, arguments: &Arguments) -> Result<i32> {
    // Only the first process touches files, and only it complains.
    let machine = (job.rank() == 0).then(|| {
        ensure!(job.size() == 2, "calibration needs 2 processes, not {}: use `mpirun -np 2`", job.size());
        starting_point(arguments)
    });
    let mut refusals = [0.0];
    job.sum(&[f64::from(matches!(machine, Some(Err(_))))], &mut refusals);
    let machine = machine.transpose()?;
    if refusals != [0.0] {
        return Ok(exit::USAGE);
    }
    let measurements = calibration::measure(&Pair(job));
    let Some(mut machine) = machine else { return Ok(0) };

    eprint!("{}", account(&measurements.steadiness));
    measurements.fit(arguments.part, &mut machine);
    let version = job.version();
    let library =
        version.split(['\n', ',']).next().unwrap_or("").split_whitespace().collect::<Vec<_>>().join(" ");
    let part = if arguments.part == Part::Node { "[node]" } else { "[network]" };
    write(arguments, machine, &format!("{part} was measured by throng calibrate ({library}).")).map(|()| 0)
}

fn calibrate_memory(arguments: &Arguments) -> Result<()> {
    /// Sweeps that differ by more than this factor show other work on the host.
    const UNSTEADY_SWEEPS: f64 = 1.3;
    ensure!(
        Launched::detect().is_none_or(|launched| launched.size == Some(1)),
        "the memory is measured by one process on all cores: run `throng calibrate --part memory` without mpirun"
    );
    let (mut machine, rates) = (starting_point(arguments)?, MemoryRates::measure());
    let [one, all, slowest, fastest] =
        [rates.one_core, rates.all_cores, rates.slowest, rates.fastest].map(|rate| rate / 1e9);
    let spread = format!("from {slowest:.1} to {fastest:.1} GB/s");
    eprintln!("throng: one core draws {one:.1} GB/s, and all {} draw {all:.1} GB/s ({spread})", rates.cores);
    if fastest > UNSTEADY_SWEEPS * slowest {
        eprintln!(
            "throng: warning: this host is unsteady. Stop other work, or use a host that is not virtual."
        );
    }
    rates.fit(&mut machine);
    write(
        arguments,
        machine,
        &format!("[memory] was measured by throng calibrate on {} cores ({spread}).", rates.cores),
    )
}

/// The file of `--machine` may be the output: everything that is not measured is carried over.
fn starting_point(arguments: &Arguments) -> Result<Description> {
    Uses::default().writes("--output", &arguments.output).check()?;
    Ok(arguments.machine.as_deref().map(Description::find).transpose()?.unwrap_or_default())
}

fn write(arguments: &Arguments, mut machine: Description, credit: &str) -> Result<()> {
    if !machine.source.contains(credit) {
        machine.source = format!("{} {credit}", machine.source).trim().to_owned();
    }
    match &arguments.output {
        Some(path) => {
            let is_json = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
            keep_a_copy(arguments, path)?;
            files::replace(path, if is_json { machine.to_json() } else { machine.to_toml() }.as_bytes())?;
            eprintln!("throng: wrote {0}; use it with --machine {0}", path.display());
        }
        None => print(&machine.to_toml())?,
    }
    Ok(())
}

fn account(found: &Steadiness) -> String {
    let [usual, fastest, slowest] = [found.usual, found.fastest, found.slowest].map(seconds);
    let (share, spread) = (percent(found.share, 1.0), found.spread());
    let mut text = format!(
        "throng: a small message took {usual} for {share} of the time, and from {fastest} to {slowest} in all: \
         a spread of {spread:.2}\n"
    );
    if spread >= UNSTEADY {
        text += &format!(
            "throng: warning: this host is unsteady. The file describes its usual state only, so a real run or \
             another calibration may differ up to {spread:.1}-fold in latency. Bind the processes to cores \
             (mpirun -bind-to core), stop other work, or use a host that is not virtual.\n"
        );
    }
    text
}

/// Updating a machine file in place drops its comments and its old figures, so they stay in `FILE.1` or the like.
fn keep_a_copy(arguments: &Arguments, output: &Path) -> Result<()> {
    if Uses::default().reads("", &arguments.machine).writes("", [output]).check().is_ok() || !output.is_file()
    {
        return Ok(());
    }
    let mut names = (1..).map(|number: u32| output.with_added_extension(number.to_string()));
    let copy = names.find(|name| !name.exists()).context("no name is free for a copy")?;
    std::fs::copy(output, &copy).with_context(|| format!("cannot write {}", copy.display()))?;
    eprintln!("throng: the earlier file is now {}", copy.display());
    Ok(())
}
