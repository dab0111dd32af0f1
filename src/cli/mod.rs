//! The subcommands. Each is a module with an `Arguments` and a `run` that returns the exit status.

pub mod allocator;
mod calibrate;
mod check;
mod completions;
mod interrupt;
mod launch;
mod layout;
mod machine;
mod manual;
mod model;
mod mpi_home;
mod mpiexec;
mod predict;
mod record;
mod replay;
mod report;
mod run;
mod stand_ins;
mod store;
mod supervise;
mod sweep;
mod symbols;
mod wrap;

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;

use clap::{CommandFactory, Parser, Subcommand};
use throng_base::exit;

macro_rules! subcommands {
    ($($variant:ident => $($module:ident)::+,)*) => {
        #[derive(Subcommand)]
        #[allow(clippy::large_enum_variant, reason = "a process makes one")]
        enum Command {
            $($variant($($module)::+::Arguments),)*
        }

        impl Command {
            fn run(self) -> anyhow::Result<i32> {
                match self {
                    $(Command::$variant(arguments) => $($module)::+::run(arguments),)*
                }
            }
        }
    };
}

subcommands! {
    Run => run,
    Cc => wrap::cc,
    Cxx => wrap::cxx,
    Fc => wrap::fc,
    Mpiexec => mpiexec,
    MpiHome => mpi_home,
    Supervise => supervise,
    Check => check,
    Record => record,
    Replay => replay,
    Sweep => sweep,
    Report => report,
    Model => model,
    Predict => predict,
    Completions => completions,
    Manual => manual,
    Machine => machine,
    Calibrate => calibrate,
}

/// Names under which links to this executable stand for a subcommand.
const LINKS: [(&str, &str); 3] = [("throngcc", "cc"), ("throngcxx", "cxx"), ("throngfc", "fc")];

/// The same, in the folder of `throng mpi-home`.
const MPI_LINKS: [(&str, &str); 9] = [
    ("mpicc", "cc"),
    ("mpicxx", "cxx"),
    ("mpic++", "cxx"),
    ("mpiCC", "cxx"),
    ("mpifort", "fc"),
    ("mpif90", "fc"),
    ("mpif77", "fc"),
    ("mpiexec", "mpiexec"),
    ("mpirun", "mpiexec"),
];

const EXAMPLES: &str = "\
Examples:
  throng run -n 1000000 ring.c                 compile a source file and run a million ranks
  throngcc -O2 app.c -o app                    or build with the wrapper,
  ./app -sim-np 4096 -sim-latency 50us         and give the options to the program
  throng run -n 65536 -j 2 ./app input.dat     one simulation on two real processes";

/// Runs an MPI program as millions of virtual ranks and predicts its run time
#[derive(Parser)]
#[command(name = "throng", bin_name = "throng", version, after_help = EXAMPLES, args_override_self = true)]
struct Line {
    #[command(subcommand)]
    command: Command,
}

/// An error from a subcommand means wrong usage or input; other failures come back as a status.
pub fn main() -> i32 {
    Line::parse_from(arguments()).command.run().unwrap_or_else(|error| {
        eprintln!("throng: {error:#}");
        exit::USAGE
    })
}

fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    let called = arguments.first().and_then(|path| Path::new(path).file_name());
    if let Some((_, subcommand)) =
        LINKS.iter().chain(&MPI_LINKS).find(|(link, _)| called == Some(link.as_ref()))
    {
        arguments.insert(1, subcommand.into());
    }
    respell_np(&mut arguments);
    arguments
}

/// Everyone's fingers know `mpirun -np 4`, which would otherwise be `-n` with the value `p`.
fn respell_np(arguments: &mut [OsString]) {
    let line = Line::command();
    let command = arguments.get(1).and_then(|name| line.find_subcommand(name));
    let Some(command) = command.filter(|it| it.get_arguments().any(|option| option.get_short() == Some('n')))
    else {
        return;
    };
    let starts_a_program = command.get_positionals().any(|word| word.is_trailing_var_arg_set());
    let mut words = arguments[2..].iter_mut();
    while let Some(word) = words.next() {
        let mut text = word.to_string_lossy().into_owned();
        if let Some(value) = text.strip_prefix("-np") {
            text = format!("-n{value}");
            *word = text.clone().into();
        }
        let is_named = |option: &&clap::Arg| {
            option.get_long().is_some_and(|long| text == format!("--{long}"))
                || option.get_short().is_some_and(|short| text == format!("-{short}"))
        };
        match command.get_arguments().find(is_named) {
            Some(option) if option.get_action().takes_values() && !option.is_require_equals_set() => {
                _ = words.next()
            }
            None if starts_a_program && (text == "--" || !text.starts_with('-')) => return,
            _ => {}
        }
    }
}

/// Writes to standard output, where a reader such as `head` may stop early.
fn print(text: &str) -> std::io::Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        written => written,
    }
}
