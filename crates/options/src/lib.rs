//! The options of a run, declared once and spelt three ways.
//!
//! Crates declare plain `#[arg(long)]` options and [`RunOptions`] gathers them. `--latency` is then also
//! `-sim-latency` on a program's own command line and `THRONG_LATENCY` in the environment.

mod environment;
mod error;
mod files;
mod forwarded;
mod program_line;

use clap::{Arg, Args, Command, ValueEnum};
use throng_meter::MeterOptions;
use throng_process::ProcessOptions;

pub use environment::{check_environment, variable};
pub use error::Error;
pub use forwarded::Forwarded;
pub use program_line::{PREFIX, from_program_line};

#[derive(Args)]
pub struct RunOptions {
    /// Virtual ranks [default: the number of instances]
    #[arg(short = 'n', long, value_name = "N", value_parser = throng_base::units::parse_positive)]
    pub np: Option<u32>,

    /// How ranks are dealt out to instances
    #[arg(long, value_enum, default_value_t)]
    pub placement: Placement,

    #[command(flatten)]
    pub machine: throng_machine::MachineOptions,

    #[command(flatten)]
    pub failures: throng_machine::FailureOptions,

    #[command(flatten)]
    pub storage: throng_machine::StorageOptions,

    #[command(flatten)]
    pub meter: MeterOptions,

    #[command(flatten)]
    pub report: throng_report::ReportOptions,
    #[command(flatten)]
    pub process: ProcessOptions,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Placement {
    /// Folded on one host, from 16 ranks an instance; else block
    #[default]
    Auto,
    /// Each instance gets a run of consecutive ranks
    Block,
    /// Each instance gets four runs, dealt out back and forth, which evens out uneven work
    Folded,
    /// Rank r goes to instance r modulo the number of instances
    Cyclic,
}

/// Every option of a run, as declared.
pub fn declarations() -> Command {
    RunOptions::augment_args(Command::new("PROGRAM"))
}

/// Whether the option means nothing to a replay.
pub fn needs_the_program(option: &Arg) -> bool {
    let own = ProcessOptions::augment_args(MeterOptions::augment_args(Command::new("")));
    matches!(option.get_long(), Some("heap" | "discard-writes" | "ulfm"))
        || own.get_arguments().any(|other| other.get_id() == option.get_id())
}

fn long_names() -> Vec<String> {
    declarations().get_arguments().filter_map(|option| option.get_long().map(str::to_owned)).collect()
}

/// The candidate that `word` was most likely meant to be.
fn nearest<'a>(word: &str, candidates: &'a [String]) -> Option<&'a String> {
    let scored = candidates.iter().map(|candidate| (strsim::jaro(word, candidate), candidate));
    scored.filter(|(score, _)| *score > 0.7).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}
