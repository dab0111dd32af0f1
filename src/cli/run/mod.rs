//! `throng run`.

pub mod binary;
pub mod part;
mod source;

use std::ffi::OsString;
use std::os::unix::fs::PermissionsExt;

use anyhow::{Context, Result, ensure};
use throng_base::handover;
use throng_options::{Forwarded, PREFIX, Placement};

use self::part::Part;
use super::launch::{Instances, Launch};

const EXAMPLES: &str = "\
Each option of the simulation has two more spellings: -sim-latency on the command line of a program built by
throngcc, and THRONG_LATENCY in the environment.

Examples:
  throng run -n 1000000 ring.c 10                            a source file and its argument
  throng run -n 4096 --latency 50us --bandwidth 1Gbps ./app  a binary built for any MPI
  throng run -n 65536 -j auto --report out.json ./app        every core, and a report
  throng run -n 64 --cpu-scale 0 ./app                       free computation: exactly repeatable
  throng run -n 256 python3 script.py                        mpi4py
  throng run -n 64 ./ocean : -n 32 ./air                     two programs in one MPI_COMM_WORLD";

/// Run an MPI program as virtual ranks
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// An MPI binary, a C, C++ or Fortran source file, an interpreter or a script; then its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    line: Vec<OsString>,

    #[command(flatten)]
    settings: Settings,
}

#[derive(clap::Args)]
pub struct Settings {
    #[command(flatten)]
    simulation: Forwarded,

    #[command(flatten)]
    launch: Launch,
}

pub fn run(Arguments { line, settings }: Arguments) -> Result<i32> {
    start(parts(line, settings.simulation.options.np)?, settings)
}

/// Splits at each `:` that is followed by a number of ranks or by a program. Any other is an argument.
fn parts(line: Vec<OsString>, ranks: Option<u32>) -> Result<Vec<Part>> {
    let is_program = |word: &OsString| {
        std::fs::metadata(word).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    let (mut parts, mut part, mut rest) = (Vec::new(), Part { ranks, ..Part::default() }, &line[..]);
    while let [word, after @ ..] = rest {
        let ranks;
        (ranks, rest) = match after {
            [flag, count, after @ ..]
                if word == ":" && ["-n", "-np", "--np"].iter().any(|name| flag == name) =>
            {
                (Some(ranks_from(count)?), after)
            }
            [next, ..] if word == ":" && is_program(next) => (None, after),
            _ => {
                part.line.push(word.clone());
                rest = after;
                continue;
            }
        };
        parts.push(std::mem::replace(&mut part, Part { ranks, ..Part::default() }));
    }
    parts.push(part);
    Ok(parts)
}

pub fn ranks_from(word: &OsString) -> Result<u32> {
    let ranks = throng_base::units::parse_positive(&word.to_string_lossy());
    ranks.with_context(|| format!("'{}' is not a number of ranks", word.display()))
}

/// Replaces this process by the run.
pub fn start(parts: Vec<Part>, Settings { mut simulation, mut launch }: Settings) -> Result<i32> {
    throng_options::check_environment()?;
    let mut shared = Vec::new();
    if let programs @ 2.. = parts.len() as u32 {
        if let Instances::Exactly(asked) =
            std::mem::replace(&mut launch.instances, Instances::Exactly(programs))
        {
            ensure!(
                asked == 1 || asked == programs,
                "each of the {programs} programs runs in one instance, so -j cannot be {asked}"
            );
        }
        ensure!(
            matches!(simulation.options.placement, Placement::Auto | Placement::Block),
            "each of the {programs} programs runs in one instance, so the placement cannot be cyclic or folded"
        );
        let ranks: Vec<_> = parts.iter().map(|part| u64::from(part.ranks.unwrap_or(1))).collect();
        simulation.words.push(format!("{PREFIX}np={}", ranks.iter().sum::<u64>()).into());
        let list = ranks.iter().map(u64::to_string).collect::<Vec<_>>().join(",");
        shared.push((handover::PROGRAMS.into(), list.into()));
    }
    launch.fit_to(simulation.options.np.or(parts[0].ranks).unwrap_or(1));
    let prepare = |mut part: Part| {
        simulation.options.check_files(&part.line)?;
        part.variables.extend(shared.iter().cloned());
        part.locate()?.under_throng(&simulation)
    };
    match launch.become_instances(parts.into_iter().map(prepare).collect::<Result<_>>()?)? {}
}
