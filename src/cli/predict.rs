//! `throng predict`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use throng_base::files::{self, Uses};
use throng_base::units;
use throng_machine::{Machine, MachineOptions};
use throng_models::predict::{Conservative, ModelTime, Partition, Pep, Scheme, Study, read_profile};

use super::print;

const MOST_CPUS: u32 = 1 << 22;

const EXAMPLES: &str = "\
Examples:
  throng model cells --profile cells.json                     record a sequential run
  throng predict cells.json --cpus 1,64,4096 --machine torus  each CPU carries that load
  throng predict cells.json --cpus 16 --copies 1              16 CPUs share it
  throng predict trace.csv --cpus 512 --scheme pep            from another simulator's trace";

#[derive(Clone, Copy, clap::ValueEnum)]
enum SchemeName {
    /// Windows of one lookahead
    Conservative,
    /// Preemptive event processing: timestamps are pulled down after each reduction
    Pep,
}

/// Predict how a parallel event simulation runs, from the profile of a sequential run
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    /// The file of `throng model --profile`, or a CSV trace
    profile: PathBuf,

    /// The numbers of CPUs to predict for
    #[arg(long, value_name = "N[,N...]", required = true, value_delimiter = ',', value_parser = units::parse_positive)]
    cpus: Vec<u32>,

    /// The size of the predicted model, in copies of the profiled one [default: one for each CPU]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    copies: Option<u32>,

    /// block, cyclic, or a file with a CPU's number for each equal piece of the model
    #[arg(long, value_name = "KIND|FILE", default_value = "block")]
    partition: PathBuf,

    /// How the CPUs synchronise
    #[arg(long, default_value = "conservative")]
    scheme: SchemeName,

    /// How far PEP reaches, as a fraction of the least time step
    #[arg(long, value_name = "F", default_value = "0.5", value_parser = throng_models::fraction)]
    pep_ratio: f64,

    /// Lookahead in the model's unit of time [default: the profile's]
    #[arg(long, value_name = "L", value_parser = units::parse_factor)]
    lookahead: Option<f64>,

    /// Simulate about this many windows at most, spread over the run [default: what takes a few seconds]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    windows: Option<u32>,

    /// Seed of the virtual CPUs' random streams
    #[arg(long, default_value_t = 1, value_parser = units::parse_count)]
    seed: u64,

    /// Write the results as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// Write the results as one HTML file that needs no network
    #[arg(long, value_name = "FILE")]
    page: Option<PathBuf>,

    #[command(flatten)]
    machine: MachineOptions,
}

pub fn run(arguments: Arguments) -> Result<i32> {
    ensure!(arguments.cpus.iter().all(|&cpus| cpus <= MOST_CPUS), "--cpus can be {MOST_CPUS} at most");
    let machine = arguments.machine.description()?;
    // Loaded, so that its plug-ins are among this process's libraries.
    let _loaded = Machine::described(&machine, 1)?;
    let files = [&arguments.partition].into_iter().chain(&arguments.machine.machine).filter(|it| it.exists());
    let uses = Uses::default().reads("an input", files.chain([&arguments.profile]));
    uses.writes("--report", &arguments.report).writes("--page", &arguments.page).check()?;
    let partition = Partition::find(&arguments.partition)?;
    let profile = read_profile(&arguments.profile)?;
    let lookahead = ModelTime(arguments.lookahead.unwrap_or(profile.lookahead));
    let scheme: &dyn Scheme = match arguments.scheme {
        SchemeName::Conservative => &Conservative { lookahead },
        SchemeName::Pep => &Pep { lookahead, ratio: arguments.pep_ratio },
    };
    let study = Study {
        profile: &profile,
        machine: &machine,
        scheme,
        partition: &partition,
        lookahead,
        copies: arguments.copies,
        most_windows: arguments.windows.map(u64::from),
        seed: arguments.seed,
    };
    let report = study.report(&arguments.cpus)?;
    print(&report.text())?;
    if let Some(path) = &arguments.report {
        files::replace(path, (serde_json::to_string_pretty(&report)? + "\n").as_bytes())?;
    }
    if let Some(path) = &arguments.page {
        files::replace(path, throng_pages::prediction_page(&report)?.as_bytes())?;
    }
    Ok(0)
}
