//! From a sweep's command line to its list of runs.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hasher;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::document::{Point, Settings, Subject, label};
use crate::grid::{Axis, MOST_RUNS, RankCounts, combinations};
use crate::template::{BUILT_IN, Scope};

/// A larger file is no program or machine, as its first run will say.
const LARGEST_READ: u64 = 4 << 30;

/// What the user asked for.
pub struct Plan {
    /// The program and its arguments.
    pub command: Vec<String>,
    /// Options for every run, as `--name=value`.
    pub options: Vec<String>,
    /// The variables that give options.
    pub environment: BTreeMap<String, String>,
    pub ranks: RankCounts,
    pub axes: Vec<Axis>,
    pub repeats: u32,
}

/// One run to make.
#[derive(Clone, Debug)]
pub struct Job {
    pub ranks: u32,
    pub settings: Settings,
    pub repeat: u32,
    /// As `--name=value`.
    pub options: Vec<String>,
    pub command: Vec<String>,
}

impl Job {
    pub(crate) fn made(&self, point: &Point) -> bool {
        (self.ranks, &self.settings, self.repeat) == (point.ranks, &point.settings, point.repeat)
    }

    /// `n=64 latency=1us`.
    pub fn label(&self) -> String {
        let repeat = if self.repeat > 1 { format!(" repeat {}", self.repeat) } else { String::new() };
        format!("n={} {}", self.ranks, label(&self.settings)).trim_end().to_owned() + &repeat
    }
}

impl Plan {
    /// Every run, the small ones first, so that an interrupted sweep has whole curves. A varied name for which
    /// `is_option` holds is given to `throng run`; any other must stand in a placeholder.
    pub fn jobs(&self, is_option: impl Fn(&str) -> bool) -> Result<Vec<Job>> {
        let mut varied = BTreeSet::new();
        for name in self.axes.iter().flat_map(|axis| &axis.names) {
            ensure!(
                !BUILT_IN.contains(&name.as_str()),
                "--vary cannot take `{name}`: use --ranks and --repeats"
            );
            ensure!(varied.insert(name), "--vary names `{name}` twice");
        }
        let factors = self.axes.iter().map(|axis| axis.choices.len()).chain([self.repeats as usize]);
        let runs = factors.fold(self.ranks.0.len(), usize::saturating_mul);
        ensure!(runs <= MOST_RUNS, "this sweep has more than {MOST_RUNS} runs");

        let (mut jobs, mut used) = (Vec::new(), BTreeSet::new());
        let combinations = combinations(&self.axes);
        for (&ranks, settings) in self.ranks.0.iter().flat_map(|n| combinations.iter().map(move |s| (n, s))) {
            let as_options = settings.iter().filter(|(name, _)| is_option(name));
            let as_options: Vec<_> = as_options.map(|(name, value)| format!("--{name}={value}")).collect();
            for repeat in 1..=self.repeats {
                let mut scope = Scope { ranks, repeat, settings, used: &mut used };
                let options = self.options.iter().chain(&as_options).map(|word| scope.fill(word));
                let options = options.collect::<Result<_>>()?;
                let command = self.command.iter().map(|word| scope.fill(word)).collect::<Result<_>>()?;
                jobs.push(Job { ranks, settings: settings.clone(), repeat, options, command });
            }
        }
        for name in varied {
            ensure!(
                is_option(name) || used.contains(name),
                "--vary names `{name}`, which is not an option of `throng run` that takes a value, and no argument has {{{name}}}"
            );
        }
        Ok(jobs)
    }

    /// Fails if a program does not exist, which would fail every one of its runs.
    pub fn subject(&self, jobs: &[Job]) -> Result<Subject> {
        let mut inputs = BTreeMap::new();
        for program in jobs.iter().filter_map(|job| job.command.first()).collect::<BTreeSet<_>>() {
            let checksum = places_to_look(program).find_map(|path| checksum(&path));
            ensure!(checksum.is_some(), "cannot read the program {program}");
            inputs.extend(checksum.map(|checksum| (program.clone(), checksum)));
        }
        let options = jobs.iter().flat_map(|job| &job.options);
        let machines = options.filter_map(|option| option.strip_prefix("--machine="));
        for machine in machines
            .chain(self.environment.get("THRONG_MACHINE").map(String::as_str))
            .collect::<BTreeSet<_>>()
        {
            inputs.extend(checksum(Path::new(machine)).map(|checksum| (machine.to_owned(), checksum)));
        }
        let (command, options) = (self.command.clone(), self.options.clone());
        Ok(Subject { command, options, environment: self.environment.clone(), inputs })
    }
}

fn places_to_look(program: &str) -> impl Iterator<Item = PathBuf> {
    let path = std::env::var_os("PATH").filter(|_| !program.contains('/')).unwrap_or_default();
    let folders: Vec<_> = [PathBuf::new()].into_iter().chain(std::env::split_paths(&path)).collect();
    folders.into_iter().map(move |folder| folder.join(program))
}

fn checksum(path: &Path) -> Option<String> {
    let mut hasher = rustc_hash::FxHasher::default();
    match path.metadata().ok().filter(|found| found.is_file())?.len() {
        size if size > LARGEST_READ => hasher.write_u64(size),
        _ => hasher.write(&std::fs::read(path).ok()?),
    }
    Some(format!("{:016x}", hasher.finish()))
}
