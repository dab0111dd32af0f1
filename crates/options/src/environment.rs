//! The `THRONG_` spelling.

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, Command};
use throng_base::handover;

use crate::{Error, long_names, nearest};

const PREFIX: &str = "THRONG_";

/// Variables that choose tools and libraries. They are not options of a run.
const SETTINGS: &[&str] = &["CC", "CXX", "FC", "LAUNCHER", "LAUNCHED", "MPI_LIBRARY", "TRANSPORT", "BUNDLE"];

/// Endings of the variables in which scripts and environment modules record where a package is.
const LOCATIONS: &[&str] = &["HOME", "ROOT", "DIR", "PREFIX", "PATH", "BIN", "LIB", "INCLUDE", "VERSION"];

/// The variable that gives the option with this long name.
pub fn variable(long: &str) -> String {
    format!("{PREFIX}{}", long.to_uppercase().replace('-', "_"))
}

/// Lets every option of a run that `command` has be given by its variable.
pub(crate) fn attach(command: Command) -> Command {
    let names = long_names();
    command.mut_args(|option| match option.get_long() {
        Some(long) if names.iter().any(|name| name == long) => {
            let variable = variable(long);
            attach_one(option, variable)
        }
        _ => option,
    })
}

fn attach_one(option: Arg, variable: String) -> Arg {
    let option = match option.get_action() {
        ArgAction::SetTrue => option.value_parser(BoolishValueParser::new()),
        _ => option,
    };
    // So that a wrong `-1` reaches the option's own parser, which can say what is wrong with it.
    let takes_value = option.get_action().takes_values();
    let option = option.allow_negative_numbers(takes_value);
    if std::env::var_os(&variable).is_some_and(|value| value.is_empty()) {
        return option;
    }
    option.env(variable).hide_env(true)
}

/// Refuses a `THRONG_` variable that nothing would read.
pub fn check_environment() -> Result<(), Error> {
    let mut known: Vec<String> =
        long_names().iter().map(|long| variable(long).split_off(PREFIX.len())).collect();
    known.extend(SETTINGS.iter().map(|&name| name.to_owned()));
    known.extend(handover::ALL.map(|name| name[PREFIX.len()..].to_owned()));
    for (name, _) in std::env::vars_os() {
        let name = name.to_string_lossy();
        let Some(rest) = name.strip_prefix(PREFIX) else { continue };
        if known.iter().any(|name| name == rest) || LOCATIONS.iter().any(|ending| rest.ends_with(ending)) {
            continue;
        }
        let advice = match nearest(&rest.to_uppercase(), &known) {
            Some(meant) => format!("did you mean {PREFIX}{meant}?"),
            None => "`throng run --help` lists the options".to_owned(),
        };
        return Err(Error::Usage(format!("unknown environment variable {name}; {advice}")));
    }
    Ok(())
}
