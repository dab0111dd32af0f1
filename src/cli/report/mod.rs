//! `throng report`.

mod kind;
mod sheets;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use throng_base::files::{self, Uses};
use throng_report::document::Report;
use throng_report::{Detail, compare, summary};

use self::kind::Contents;
use super::print;

const EXAMPLES: &str = "\
Examples:
  throng report run.json                        print everything about a run
  throng report before.json after.json          compare two runs, site by site
  throng report sweep.json --output sweep.html  draw a sweep";

/// Print a file that Throng wrote, turn it into a web page, or compare two runs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The report of a run, a sweep, a model or a prediction; or a profile, trace, checkpoint or machine
    #[arg(value_name = "FILE")]
    first: PathBuf,

    /// The report of another run, to compare with the first
    #[arg(value_name = "OTHER")]
    second: Option<PathBuf>,

    /// Write one HTML file that needs no network [default: print tables]
    #[arg(short, long, value_name = "PAGE")]
    output: Option<PathBuf>,
}

pub fn run(Arguments { first, second, output }: Arguments) -> Result<i32> {
    Uses::default().reads("the report", second.iter().chain([&first])).writes("--output", &output).check()?;
    let contents = match second {
        None => kind::read(&first)?,
        Some(second) => {
            let names = [&first, &second].map(|path| path.display().to_string());
            Contents::Other(
                "a comparison",
                compare::sheet([&names[0], &names[1]], [&one_run(&first)?, &one_run(&second)?]),
            )
        }
    };
    match output {
        Some(path) => files::replace(&path, page(&contents)?.as_bytes())?,
        None => print(&text(&contents))?,
    }
    Ok(0)
}

fn one_run(path: &Path) -> Result<Report> {
    match kind::read(path)? {
        Contents::Run(report) => Ok(*report),
        other => {
            bail!("{} is {}; only reports of `throng run` can be compared", path.display(), other.name())
        }
    }
}

fn text(contents: &Contents) -> String {
    match contents {
        Contents::Run(report) => summary::text(report, Detail::Full),
        Contents::Sweep(sweep) => sweep.text(),
        Contents::Sensitivity(study) => study.sheet().to_string(),
        Contents::Prediction(report) => report.text(),
        Contents::Profile(profile) => sheets::profile(profile).to_string(),
        Contents::Other(_, sheet) => sheet.to_string(),
    }
}

fn page(contents: &Contents) -> Result<String> {
    match contents {
        Contents::Run(report) => throng_pages::run_page(report),
        Contents::Sweep(sweep) => throng_pages::sweep_page(sweep),
        Contents::Sensitivity(study) => throng_pages::sensitivity_page(study),
        Contents::Prediction(report) => throng_pages::prediction_page(report),
        Contents::Profile(profile) => throng_pages::profile_page(profile, &sheets::profile(profile)),
        Contents::Other(_, sheet) => Ok(throng_pages::sheet_page(sheet)),
    }
}
