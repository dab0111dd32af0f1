//! The `--` spelling, for commands that start a program and hand the options on to it.

use std::any::TypeId;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};

use crate::{PREFIX, RunOptions, declarations, environment};

/// Flatten this into a command to give it every option of a run.
pub struct Forwarded {
    pub options: RunOptions,
    /// What the command line gave, as `-sim-name=value`. The program reads the environment itself.
    pub words: Vec<OsString>,
}

impl Forwarded {
    /// The words with each file's path made absolute, for a program that a script starts in another folder.
    pub fn anchored_words(&self) -> Vec<OsString> {
        let declarations = declarations();
        let anchored = |word: &OsString| {
            let (name, value) = word.to_str()?.split_once('=')?;
            let option =
                declarations.get_arguments().find(|option| option.get_long() == name.strip_prefix(PREFIX))?;
            let is_path = option.get_value_parser().type_id() == TypeId::of::<PathBuf>() && value != "-";
            // A model's file may be followed by a colon and its text.
            let is_file = value.split(':').next().is_some_and(|start| Path::new(start).is_file());
            let path =
                std::path::absolute(value).ok().filter(|_| is_path || (is_file && value.contains('.')))?;
            Some([name.as_ref(), path.as_os_str()].join("=".as_ref()))
        };
        self.words.iter().map(|word| anchored(word).unwrap_or_else(|| word.clone())).collect()
    }
}

impl Args for Forwarded {
    fn augment_args(command: Command) -> Command {
        environment::attach(RunOptions::augment_args(command))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Forwarded::augment_args(command)
    }
}

impl FromArgMatches for Forwarded {
    fn from_arg_matches(found: &ArgMatches) -> Result<Forwarded, clap::Error> {
        let mut words = Vec::new();
        for option in declarations().get_arguments() {
            let id = option.get_id().as_str();
            let (Some(long), Some(ValueSource::CommandLine)) = (option.get_long(), found.value_source(id))
            else {
                continue;
            };
            if !option.get_action().takes_values() {
                words.push(format!("{PREFIX}{long}").into());
                continue;
            }
            for value in found.get_raw(id).into_iter().flatten() {
                let mut word = OsString::from(format!("{PREFIX}{long}="));
                word.push(value);
                words.push(word);
            }
        }
        Ok(Forwarded { options: RunOptions::from_arg_matches(found)?, words })
    }

    fn update_from_arg_matches(&mut self, found: &ArgMatches) -> Result<(), clap::Error> {
        Forwarded::from_arg_matches(found).map(|updated| *self = updated)
    }
}
