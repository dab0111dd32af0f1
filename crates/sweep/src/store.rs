//! The sweep's files. They are rewritten after every run, so a sweep that stops can go on from them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use throng_base::files::{self, Uses};
use throng_report::stored::Stored;

use crate::document::{FORMAT, Point, Scaling, Subject, Sweep};
use crate::{Job, sheet};

pub struct Store {
    pub json: PathBuf,
    pub csv: PathBuf,
    pub sweep: Sweep,
}

impl Store {
    /// Opens `name`.json and `name`.csv. Unless told to `restart`, it keeps the points that are there.
    pub fn open(
        name: &Path,
        others: Uses,
        subject: Subject,
        scaling: Scaling,
        restart: bool,
    ) -> Result<Store> {
        let has_ending = name.extension().is_some_and(|ending| ending == "json" || ending == "csv");
        let stem = if has_ending { name.with_extension("") } else { name.to_owned() };
        ensure!(
            stem.file_name().is_some() && !stem.to_string_lossy().ends_with('/'),
            "--output {} is a folder; give a name for the files in it",
            name.display()
        );
        let (json, csv) = (stem.with_added_extension("json"), stem.with_added_extension("csv"));
        others.writes("--output", [&json, &csv]).check()?;
        let mut sweep = Sweep {
            format: FORMAT,
            partial: true,
            scaling,
            subject,
            points: Vec::new(),
            extrapolate: Vec::new(),
            extrapolations: Vec::new(),
        };
        if !restart {
            take_earlier_points(&mut sweep, &json, &csv).context(
                "cannot resume (choose another --output, or discard what is there with --restart)",
            )?;
        }
        Ok(Store { json, csv, sweep })
    }

    /// The jobs that have no point yet, or with `retry` only a failed one.
    pub fn remaining<'a>(&self, jobs: &'a [Job], retry: bool) -> Vec<&'a Job> {
        let counts = |point: &&Point| !retry || point.error.is_none();
        jobs.iter()
            .filter(|job| !self.sweep.points.iter().filter(counts).any(|point| job.made(point)))
            .collect()
    }

    pub fn add(&mut self, job: &Job, point: Point) {
        match self.sweep.points.iter_mut().find(|earlier| job.made(earlier)) {
            Some(earlier) => *earlier = point,
            None => self.sweep.points.push(point),
        }
    }

    pub fn save(&mut self, partial: bool) -> Result<()> {
        self.sweep.partial = partial;
        self.sweep.extrapolate_curves();
        files::replace(&self.json, (serde_json::to_string(&self.sweep)? + "\n").as_bytes())?;
        Ok(files::replace(&self.csv, &sheet::csv(&self.sweep)?)?)
    }
}

fn take_earlier_points(sweep: &mut Sweep, json: &Path, csv: &Path) -> Result<()> {
    let holds_something = |path: &Path| path.metadata().is_ok_and(|found| found.len() > 0);
    if !holds_something(json) {
        ensure!(!holds_something(csv), "{} exists, but {} does not", csv.display(), json.display());
        return Ok(());
    }
    let file = Stored::read(json)?;
    ensure!(Sweep::is_in(&file), "{} is not a sweep", json.display());
    let earlier = Sweep::decode(&file)?;
    // A sweep in which nothing worked is usually being put right, and holds nothing to lose.
    if earlier.points.iter().all(|point| point.error.is_some()) {
        return Ok(());
    }
    if let Some(difference) = difference(&earlier.subject, &sweep.subject) {
        bail!("{} holds a sweep {difference}", json.display());
    }
    sweep.subject.inputs.extend(earlier.subject.inputs);
    sweep.points = earlier.points;
    Ok(())
}

fn difference(earlier: &Subject, now: &Subject) -> Option<String> {
    if earlier.command != now.command {
        return Some(format!("of another command, `{}`", earlier.command.join(" ")));
    }
    if earlier.options != now.options {
        return Some(format!("with other options, [{}]", earlier.options.join(" ")));
    }
    if earlier.environment != now.environment {
        return Some(format!("with other THRONG_ variables, {:?}", earlier.environment));
    }
    let changed =
        |(path, checksum): &(&String, &String)| now.inputs.get(*path).is_some_and(|now| now != *checksum);
    earlier.inputs.iter().find(changed).map(|(path, _)| format!("from before {path} changed"))
}
