//! `throng mpiexec`: `throng run`, with the command line of MPICH's and Open MPI's launchers.

use std::ffi::OsString;
use std::iter::Peekable;
use std::process::Command;
use std::{env, vec};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, FromArgMatches};
use throng_options::PREFIX;

use super::launch::Invocation;
use super::run::part::{Part, assignment, is_variable_name};
use super::run::{self, Settings};

const HELP: &str = "\
Usage: mpiexec [OPTIONS] PROGRAM [ARGUMENTS] [: [OPTIONS] PROGRAM [ARGUMENTS]]...

Runs the programs as virtual ranks of Throng.

  -n N, -np N                    ranks of this program [default: 1]
  -ppn N, -N N, -npernode N      ranks on each simulated node; also --map-by ppr:N:node
  -env NAME VALUE                a variable for this program
  -genv NAME VALUE, -x NAME[=VALUE]
                                 a variable for all programs
  -wdir FOLDER                   where to run
  -with-ft ulfm                  as --ulfm
  -l, -prepend-rank, -tag-output start each line with its rank

Options about real hosts, binding and transports are accepted and have no effect. Every option of `throng run`
works too, as does its variable: --latency 5us, or THRONG_LATENCY=5us.";

/// Options that mean nothing in a simulation, by how many values they take.
const IGNORED: [&str; 3] = [
    "oversubscribe nooversubscribe allow-run-as-root use-hwthread-cpus report-bindings envall genvall q \
     disable-auto-cleanup",
    "bind-to binding rank-by host hosts H hostfile machinefile f iface prefix bootstrap envlist genvlist",
    "mca gmca prtemca pmixmca",
];

/// Run an MPI program, taking the options of mpiexec and mpirun
#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Arguments {
    /// As for mpiexec; see --help
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    words: Vec<OsString>,
}

struct Parser {
    words: Peekable<vec::IntoIter<OsString>>,
    /// `throng run`'s own options.
    settings: clap::Command,
    translated: Vec<OsString>,
    variables: Vec<(OsString, OsString)>,
    folder: Option<OsString>,
}

pub fn run(Arguments { words }: Arguments) -> Result<i32> {
    match words.first().and_then(|word| word.to_str()) {
        Some("-h" | "-help" | "--help") => println!("{HELP}"),
        Some("-V" | "-version" | "--version") => println!("mpiexec (Throng) {}", env!("CARGO_PKG_VERSION")),
        _ => return launch(words),
    }
    Ok(0)
}

fn launch(words: Vec<OsString>) -> Result<i32> {
    let settings =
        Settings::augment_args(clap::Command::new("mpiexec")).no_binary_name(true).args_override_self(true);
    let words = words.into_iter().peekable();
    let mut parser = Parser { words, settings, translated: Vec::new(), variables: Vec::new(), folder: None };
    let mut parts = vec![parser.part()?];
    while parser.words.next().is_some() {
        parts.push(parser.part()?);
    }
    for part in &mut parts {
        part.variables.splice(..0, parser.variables.iter().cloned());
    }
    if let Some(folder) = &parser.folder {
        // The program's own path starts where the command was given, if it is there.
        for program in parts
            .iter_mut()
            .map(|part| &mut part.line[0])
            .filter(|program| std::fs::exists(program).unwrap_or(false))
        {
            *program = std::path::absolute(&*program)?.into();
        }
        env::set_current_dir(folder).with_context(|| format!("cannot change to {}", folder.display()))?;
    }
    if let [part] = &parts[..] {
        parser.translated.extend(part.ranks.map(|ranks| format!("--np={ranks}").into()));
        if let Some(status) = run_serial_copies(part)? {
            return Ok(status);
        }
    }
    let found = parser.settings.get_matches_from(parser.translated);
    run::start(parts, Settings::from_arg_matches(&found)?)
}

/// Build systems test a launcher with `hostname` and the like. Such a program has nothing to simulate.
fn run_serial_copies(part: &Part) -> Result<Option<i32>> {
    let Some(Invocation { program, arguments, variables }) = part.as_serial()? else { return Ok(None) };
    for _ in 0..part.ranks.unwrap_or(1) {
        let status = Command::new(&program).args(&arguments).envs(variables.iter().cloned()).status()?;
        if !status.success() {
            return Ok(Some(status.code().unwrap_or(throng_base::exit::FAILURE)));
        }
    }
    Ok(Some(0))
}

impl Parser {
    /// Reads up to the next `:`.
    fn part(&mut self) -> Result<Part> {
        let mut part = Part::default();
        while let Some(word) = self.words.next_if(|word| word.as_encoded_bytes().starts_with(b"-")) {
            if word == "--" {
                break;
            }
            self.option(&word.to_string_lossy(), &mut part)?;
        }
        part.line.extend(std::iter::from_fn(|| self.words.next_if(|word| word != ":")));
        ensure!(!part.line.is_empty(), "mpiexec was given no program; see mpiexec --help");
        Ok(part)
    }

    fn option(&mut self, word: &str, part: &mut Part) -> Result<()> {
        let (flag, attached) = word.split_once('=').map_or((word, None), |(flag, value)| (flag, Some(value)));
        let name = flag.strip_prefix(PREFIX).unwrap_or(flag.trim_start_matches('-'));
        let (mut attached, words) = (attached.map(OsString::from), &mut self.words);
        let mut value =
            || attached.take().or_else(|| words.next()).with_context(|| format!("{flag} needs a value"));
        let setting = |name: &str, value: OsString| [format!("--{name}").into(), value].join("=".as_ref());
        match name {
            "n" | "np" | "c" => part.ranks = Some(run::ranks_from(&value()?)?),
            "ppn" | "N" | "npernode" | "perhost" => self.translated.push(setting("ranks-per-node", value()?)),
            "map-by" => {
                if let ["ppr", ranks, "node", ..] =
                    value()?.to_string_lossy().split(':').collect::<Vec<_>>()[..]
                {
                    self.translated.push(setting("ranks-per-node", ranks.into()));
                }
            }
            "env" | "genv" | "x" => {
                let first = value()?;
                let variable = match assignment(&first) {
                    Some(variable) => Some(variable),
                    None if !is_variable_name(&first) => {
                        bail!("{flag}: '{}' is not a variable's name", first.display())
                    }
                    None if name == "x" => env::var_os(&first).map(|value| (first, value)),
                    None => Some((first, value()?)),
                };
                (if name == "env" { &mut part.variables } else { &mut self.variables }).extend(variable);
            }
            "wdir" | "wd" => {
                let folder = value()?;
                ensure!(
                    *self.folder.get_or_insert(folder.clone()) == folder,
                    "all programs must have one {flag}"
                );
            }
            "with-ft" => self.translated.extend((value()? != "no").then(|| "--ulfm".into())),
            "l" | "prepend-rank" | "tag-output" => self.translated.push("--output-prefix=rank".into()),
            _ if let Some(values) =
                IGNORED.iter().position(|names| names.split_whitespace().any(|other| other == name)) =>
            {
                (0..values).try_for_each(|_| value().map(drop))?;
            }
            _ => {
                let is_named = |option: &&clap::Arg| {
                    option.get_long() == Some(name)
                        || option.get_short().is_some_and(|short| name == short.to_string())
                };
                let option = self.settings.get_arguments().find(is_named);
                let option =
                    option.with_context(|| format!("mpiexec has no option {flag}; see mpiexec --help"))?;
                let long = option.get_long().unwrap_or(name);
                let needs_value = option.get_action().takes_values()
                    && option.get_num_args().is_none_or(|count| count.min_values() > 0);
                let has_value = needs_value || word.contains('=');
                self.translated.push(if has_value {
                    setting(long, value()?)
                } else {
                    format!("--{long}").into()
                });
            }
        }
        Ok(())
    }
}
