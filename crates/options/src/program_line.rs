//! The `-sim-` spelling, on the command line of the simulated program.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use clap::{Command, FromArgMatches};
use throng_base::handover;

use crate::{Error, RunOptions, declarations, environment, long_names, nearest};

pub const PREFIX: &str = "-sim-";

/// Takes Throng's options out of a program's arguments, and returns them with what `main` should see.
pub fn from_program_line(mut arguments: Vec<OsString>) -> Result<(RunOptions, Vec<OsString>), Error> {
    let after_name = arguments.len().min(1);
    arguments.splice(after_name..after_name, handover::words());
    let command = environment::attach(declarations()).no_binary_name(true).args_override_self(true);
    let (ours, theirs) = separate(&command, arguments)?;
    environment::check_environment()?;
    let parsed = command.try_get_matches_from(&ours).and_then(|found| RunOptions::from_arg_matches(&found));
    parsed.map(|options| (options, theirs)).map_err(|error| complaint(&error, &ours))
}

/// Splits the arguments into ours, respelt as `--name=value`, and the program's.
fn separate(command: &Command, arguments: Vec<OsString>) -> Result<(Vec<OsString>, Vec<OsString>), Error> {
    let mut arguments = arguments.into_iter().peekable();
    let (mut ours, mut theirs) = (Vec::new(), Vec::from_iter(arguments.next()));
    while let Some(argument) = arguments.next() {
        let Some((name, value)) = name_and_value(&argument) else {
            theirs.push(argument);
            continue;
        };
        let option = command.get_arguments().find(|option| option.get_long() == Some(&name));
        let option = option.ok_or_else(|| not_an_option(&name))?;
        let needs_value = option.get_action().takes_values()
            && option.get_num_args().is_none_or(|count| count.min_values() > 0);
        let value = match value {
            None if needs_value => {
                let next = arguments.next_if(|next| name_and_value(next).is_none());
                Some(next.ok_or_else(|| Error::Usage(format!("{PREFIX}{name} needs a value")))?)
            }
            value => value,
        };
        let mut word = OsString::from(format!("--{name}"));
        if let Some(value) = value {
            word.push("=");
            word.push(value);
        }
        ours.push(word);
    }
    Ok((ours, theirs))
}

fn name_and_value(argument: &OsStr) -> Option<(String, Option<OsString>)> {
    let mut halves = argument.as_bytes().strip_prefix(PREFIX.as_bytes())?.splitn(2, |&byte| byte == b'=');
    let name = String::from_utf8_lossy(halves.next()?).into_owned();
    Some((name, halves.next().map(|value| OsStr::from_bytes(value).to_owned())))
}

fn not_an_option(name: &str) -> Error {
    match name {
        "help" => return Error::Asked(help()),
        "version" => return Error::Asked(format!("throng {}", env!("CARGO_PKG_VERSION"))),
        _ => {}
    }
    let advice = match nearest(name, &long_names()) {
        Some(meant) => format!("did you mean {PREFIX}{meant}?"),
        None => format!("{PREFIX}help lists the options"),
    };
    Error::Usage(format!("unknown option {PREFIX}{name}; {advice}"))
}

/// Words clap's message in the spelling that the user chose for each option.
fn complaint(error: &clap::Error, given: &[OsString]) -> Error {
    let text = error.render().to_string();
    let paragraphs = text.trim_start_matches("error: ").split("\n\n");
    let kept = paragraphs.filter(|part| !part.starts_with("Usage:") && !part.starts_with("For more"));
    let text = kept.collect::<Vec<_>>().join("\n");
    let is_given = |long: &str| {
        given
            .iter()
            .any(|word| word.as_bytes()[2..].split(|&byte| byte == b'=').next() == Some(long.as_bytes()))
    };
    let from_environment =
        |long: &str| !is_given(long) && std::env::var_os(environment::variable(long)).is_some();
    Error::Usage(respell(text.trim_end(), |long| match from_environment(long) {
        true => environment::variable(long),
        false => format!("{PREFIX}{long}"),
    }))
}

/// Replaces each `--name` of a known option.
fn respell(text: &str, spelling: impl Fn(&str) -> String) -> String {
    let names = long_names();
    let mut pieces = text.split("--");
    let mut out = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let end = piece.find(|c: char| !c.is_ascii_alphanumeric() && c != '-').unwrap_or(piece.len());
        let (name, rest) = piece.split_at(end);
        out += &if names.iter().any(|known| known == name) { spelling(name) } else { format!("--{name}") };
        out += rest;
    }
    out
}

fn help() -> String {
    let mut command = declarations()
        .mut_args(|option| option.short(None))
        .disable_help_flag(true)
        .help_template("{all-args}");
    let options = respell(&command.render_help().to_string(), |long| format!("{PREFIX}{long}"));
    format!(
        "This program runs under Throng, which takes these options out of its command line.\n\
         Each is also a variable: {PREFIX}cpu-scale is {}.\n\n\
         Usage: [mpirun -np INSTANCES] PROGRAM {PREFIX}np RANKS [OPTIONS] [ARGUMENTS]\n\n{}",
        environment::variable("cpu-scale"),
        options.trim_end()
    )
}
