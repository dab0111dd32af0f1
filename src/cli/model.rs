//! `throng model`: runs a built-in event model.

use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;
use throng_base::exit;
use throng_base::files::{self, Uses};
use throng_models::{Parameters, cells, check_memory, dragonfly, la_pdes, phold};
use throng_pdes::{Outcome, Settings};

use super::interrupt;
use super::launch::Launch;

pub(super) const REPORT_FORMAT: u32 = 1;

/// Run a built-in event model: PHOLD, La-pdes, a dragonfly network or plasma cells
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    model: Choice,
}

#[derive(clap::Subcommand)]
enum Choice {
    /// The classic benchmark: a fixed population of events hops between LPs
    Phold(Invocation<phold::Options>),
    /// A benchmark with tunable communication, memory and computation
    LaPdes(Invocation<la_pdes::Options>),
    /// Packets in a dragonfly network with credit-based flow control
    Dragonfly(Invocation<dragonfly::Options>),
    /// Particles and a field on a ring of cells, with a moving, uneven load
    Cells(Invocation<cells::Options>),
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
struct Invocation<P: clap::Args> {
    #[command(flatten)]
    parameters: P,
    /// Write the results as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    launch: Launch,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Serialize)]
struct Report<'a, M> {
    format: u32,
    model: &'static str,
    parameters: &'a M,
    end_seconds: f64,
    /// The run was interrupted at `reached_seconds`.
    partial: bool,
    reached_seconds: f64,
    seed: u64,
    #[serde(flatten)]
    outcome: &'a Outcome,
    #[serde(flatten)]
    figures: serde_json::Map<String, serde_json::Value>,
}

pub fn run(arguments: Arguments) -> Result<i32> {
    match arguments.model {
        Choice::Phold(invocation) => invocation.run(),
        Choice::LaPdes(invocation) => invocation.run(),
        Choice::Dragonfly(invocation) => invocation.run(),
        Choice::Cells(invocation) => invocation.run(),
    }
}

impl<P: Parameters + clap::Args> Invocation<P> {
    fn run(self) -> Result<i32> {
        let (mut model, end) = self.parameters.build()?;
        self.settings.check_files(Uses::default().writes("--report", &self.report))?;
        check_memory(P::least_bytes(&model, end) / f64::from(self.launch.count()))?;

        interrupt::stop_the_engine();
        let mut exchange = self.launch.spread_self()?;
        let outcome = throng_pdes::run_on(&mut exchange, &mut model, end, &self.settings);
        let speaks = exchange.instance() == 0;
        let agreed = match &outcome {
            Ok(outcome) => outcome.interrupted_at.map_or(0, |_| exit::INTERRUPTED),
            Err(error) => error.exit_status(),
        };
        let published = match outcome {
            Ok(outcome) if speaks => self.publish(&model, end.seconds(), &outcome),
            Err(error) if speaks => {
                eprintln!("throng: {error}");
                Ok(())
            }
            _ => Ok(()),
        };
        exchange.finish_with(agreed);
        published.map(|()| agreed)
    }

    fn publish(&self, model: &P::Model, end_seconds: f64, outcome: &Outcome) -> Result<()> {
        let figures = P::figures(&outcome.totals);
        let mut text = outcome.to_string();
        text.extend(figures.iter().map(|(name, value)| format!("{name:<24} {value:.4}\n")));
        let printed = super::print(&text);
        if let Some(reached) = outcome.interrupted_at {
            let advice = self.settings.checkpoint.as_ref().map_or_else(
                || "with --checkpoint, such a run can be continued".to_owned(),
                |path| format!("continue with --restart {}", path.display()),
            );
            eprintln!("throng: interrupted at time {reached}, so these figures are partial; {advice}");
        }

        if let Some(path) = &self.report {
            let report = Report {
                format: REPORT_FORMAT,
                model: P::NAME,
                parameters: model,
                end_seconds,
                partial: outcome.interrupted_at.is_some(),
                reached_seconds: outcome.interrupted_at.map_or(end_seconds, |time| time.seconds()),
                seed: self.settings.seed,
                outcome,
                figures: figures.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect(),
            };
            files::replace(path, (serde_json::to_string_pretty(&report)? + "\n").as_bytes())?;
        }
        Ok(printed?)
    }
}
