//! The JSON record of a sweep. docs/sweeps.md explains each field.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use throng_report::document::Report;
use throng_report::stored::{Stored, check_report};

use crate::extrapolation::Extrapolation;

/// Raised when a field changes its meaning or goes away, here or in the reports inside.
pub const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sweep {
    pub format: u32,
    /// Some of the planned runs have not been made.
    pub partial: bool,
    pub scaling: Scaling,
    #[serde(flatten)]
    pub subject: Subject,
    pub points: Vec<Point>,
    /// Numbers of ranks to extrapolate to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extrapolate: Vec<u32>,
    /// For each curve. They are written for other tools, and worked out anew when the file is read.
    #[serde(skip_deserializing, skip_serializing_if = "Vec::is_empty")]
    pub extrapolations: Vec<Extrapolation>,
}

/// How the work depends on the number of ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Scaling {
    /// The ranks share a fixed amount of work
    Strong,
    /// Each rank has a fixed amount of work
    Weak,
}

/// What all the points have in common. Points of different subjects cannot be compared.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Subject {
    /// The program and its arguments, with their placeholders.
    pub command: Vec<String>,
    /// Options of `throng run`, with their placeholders.
    pub options: Vec<String>,
    /// The variables that were giving options.
    pub environment: BTreeMap<String, String>,
    /// A checksum for the program and for each machine file.
    pub inputs: BTreeMap<String, String>,
}

/// The value that each varied name has at a point.
pub type Settings = BTreeMap<String, String>;

/// One run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Point {
    pub ranks: u32,
    pub settings: Settings,
    /// Counted from 1.
    pub repeat: u32,
    pub arguments: Vec<String>,
    pub error: Option<String>,
    /// The end of the program's standard output.
    pub output: String,
    pub report: Option<Report>,
}

impl Point {
    /// The report, if the run succeeded.
    pub fn result(&self) -> Option<&Report> {
        self.report.as_ref().filter(|_| self.error.is_none())
    }
}

impl Sweep {
    /// Whether the file is a sweep and not the report of one run.
    pub fn is_in(file: &Stored) -> bool {
        file.has("points")
    }

    pub fn decode(file: &Stored) -> Result<Sweep> {
        let sweep = file.decode(FORMAT, |sweep: &Sweep| {
            sweep.points.iter().try_for_each(|point| {
                ensure!(point.ranks > 0, "a point has 0 ranks");
                ensure!(
                    point.report.is_some() || point.error.is_some(),
                    "a point has no report and no error"
                );
                point.report.iter().try_for_each(check_report)
            })
        });
        sweep.map(|mut sweep| {
            sweep.extrapolate_curves();
            sweep
        })
    }

    pub fn extrapolate_curves(&mut self) {
        let curves = self.curves().into_iter().filter(|_| !self.extrapolate.is_empty());
        self.extrapolations = curves.map(|curve| Extrapolation::of(&curve, &self.extrapolate)).collect();
    }
}

/// `cpu-scale=0.5 latency=1us`.
pub fn label(settings: &Settings) -> String {
    settings.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
}
