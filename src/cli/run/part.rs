//! One program of a run, and how to start it with Throng's library ahead of its own.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use throng_base::handover;
use throng_options::Forwarded;

use super::binary::{self, Kind};
use super::source;
use crate::cli::launch::Invocation;
use crate::cli::layout::Layout;
use crate::cli::{stand_ins, supervise};

/// As the user gave it.
#[derive(Clone, Default)]
pub struct Part {
    pub ranks: Option<u32>,
    pub variables: Vec<(OsString, OsString)>,
    /// The program and its arguments.
    pub line: Vec<OsString>,
}

pub struct Located {
    invocation: Invocation,
    kind: Kind,
}

pub fn assignment(word: &OsStr) -> Option<(OsString, OsString)> {
    let mut halves = word.as_bytes().splitn(2, |&byte| byte == b'=').map(OsStr::from_bytes);
    let (name, value) = halves.next().zip(halves.next())?;
    is_variable_name(name).then(|| (name.into(), value.into()))
}

pub fn is_variable_name(name: &OsStr) -> bool {
    let bytes = name.as_bytes();
    bytes.first().is_some_and(|first| !first.is_ascii_digit())
        && bytes.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

impl Part {
    pub fn locate(mut self) -> Result<Located> {
        self.absorb_env();
        ensure!(!self.line.is_empty(), "a program is missing from the command line");
        let mut program = locate(&self.line.remove(0))?;
        if let Some(language) = source::Language::of(&program) {
            program = source::compile(&program, language)?;
        }
        let kind = binary::kind(&program, &self.variables)?;
        Ok(Located {
            invocation: Invocation { program, arguments: self.line, variables: self.variables },
            kind,
        })
    }

    /// The program as it is, if it can have nothing to do with MPI.
    pub fn as_serial(&self) -> Result<Option<Invocation>> {
        if source::Language::of(Path::new(&self.line[0])).is_some() {
            return Ok(None);
        }
        let Located { invocation, kind } = self.clone().locate()?;
        Ok(matches!(kind, Kind::Serial).then_some(invocation))
    }

    /// Does the work of a plain `env NAME=VALUE`, which might otherwise replace `LD_PRELOAD`.
    fn absorb_env(&mut self) {
        while self
            .line
            .first()
            .is_some_and(|first| ["env", "/usr/bin/env", "/bin/env"].iter().any(|env| first == env))
        {
            let variables: Vec<_> = self.line[1..].iter().map_while(|word| assignment(word)).collect();
            if self.line.get(1 + variables.len()).is_none_or(|next| next.as_bytes().starts_with(b"-")) {
                return;
            }
            self.line.drain(..=variables.len());
            self.variables.extend(variables);
        }
    }
}

impl Located {
    /// Adds the library and the options.
    pub fn under_throng(self, simulation: &Forwarded) -> Result<Invocation> {
        let Located { mut invocation, kind } = self;
        match &kind {
            Kind::Throng => {}
            Kind::Mpi { missing } => preload(&mut invocation, missing)?,
            Kind::LoadsMpi | Kind::Starter => preload(&mut invocation, &binary::not_installed()?)?,
            Kind::Serial => bail!(
                "{} is not an MPI program, or has its MPI linked in statically; {}",
                invocation.program.display(),
                binary::REBUILD
            ),
        }
        if let Kind::Starter = kind {
            invocation.variables.push((handover::WORDS.into(), handover::join(&simulation.anchored_words())));
            return supervise::around(invocation);
        }
        if let Kind::LoadsMpi = kind {
            invocation.variables.push((handover::TAKE_OVER.into(), "1".into()));
        }
        invocation.arguments.splice(..0, simulation.words.iter().cloned());
        Ok(invocation)
    }
}

/// A bare name is looked for in the current folder, then on `PATH`.
pub fn locate(name: &OsStr) -> Result<PathBuf> {
    let given = Path::new(name);
    if given.parent() == Some(Path::new("")) {
        let path = env::var_os("PATH").unwrap_or_default();
        let folders = [PathBuf::from(".")].into_iter().chain(env::split_paths(&path));
        if let Some(found) = folders.map(|folder| folder.join(name)).find(|path| path.is_file()) {
            return Ok(found);
        }
    }
    let found = given.metadata().with_context(|| format!("cannot find the program '{}'", given.display()))?;
    ensure!(!found.is_dir(), "{} is a directory, not a program", given.display());
    ensure!(found.is_file(), "{} is not a regular file", given.display());
    Ok(given.to_owned())
}

pub fn preload(invocation: &mut Invocation, missing: &[&str]) -> Result<()> {
    let layout = Layout::find()?;
    let mut extend = |name: &str, before: Option<OsString>, after: Option<OsString>| {
        let given =
            invocation.variables.extract_if(.., |(other, _)| other == name).last().map(|(_, value)| value);
        let given = given.or_else(|| env::var_os(name)).filter(|value| !value.is_empty());
        let entries: Vec<_> = [before, given, after].into_iter().flatten().collect();
        invocation.variables.push((name.into(), entries.join(OsStr::new(":"))));
    };
    let library = layout.library();
    match library.file_name() {
        // A space separates the entries of LD_PRELOAD, and nothing escapes it.
        Some(name) if library.to_string_lossy().contains(' ') => {
            extend("LD_LIBRARY_PATH", Some(layout.lib.clone().into()), None);
            extend("LD_PRELOAD", Some(name.into()), None);
        }
        _ => extend("LD_PRELOAD", Some(library.into()), None),
    }
    if !missing.is_empty() {
        extend("LD_LIBRARY_PATH", None, Some(stand_ins::folder(missing, &layout)?.into()));
    }
    Ok(())
}
