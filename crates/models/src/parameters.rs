//! What the built-in models' command lines have in common.

use serde::Serialize;
use throng_base::{Time, memory, units};
use throng_pdes::{Error, Model, Totals};
use throng_report::table::Table;

/// The options of a built-in model.
pub trait Parameters {
    const NAME: &'static str;
    /// Serialises as its parameters.
    type Model: Model + Serialize;

    /// The model and its end time, if the options agree with each other.
    fn build(&self) -> Result<(Self::Model, Time), Error>;

    /// A lower bound on the memory of all instances together, in a run to `end`.
    fn least_bytes(model: &Self::Model, end: Time) -> f64;

    /// Means and other figures that follow from the totals.
    fn figures(_: &Totals) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

/// A model's name and parameters, from its `identity`. Any other text is a name without parameters.
pub fn name_and_parameters(identity: &str) -> (&str, Table) {
    let parsed =
        identity.split_once(' ').and_then(|(name, json)| Some((name, serde_json::from_str(json).ok()?)));
    let (name, parameters) = parsed.unwrap_or((identity, serde_json::Map::new()));
    (name, Table::of_fields("parameter", &parameters))
}

pub(crate) fn identity(name: &str, model: &impl Serialize) -> String {
    format!("{name} {}", serde_json::to_string(model).expect("parameters are plain data"))
}

/// Refuses what surely cannot fit, before the kernel's out-of-memory killer has to.
pub fn check_memory(least_bytes: f64) -> Result<(), Error> {
    match memory::free_on_host().into_iter().chain(memory::free_in_process()).min() {
        Some(free) if least_bytes > free as f64 => Err(Error::Usage(format!(
            "not enough memory: this needs at least {} in each process, and {} is free",
            units::rounded_size(least_bytes as u64),
            units::rounded_size(free)
        ))),
        _ => Ok(()),
    }
}

/// Reads an option that is a probability or a share.
pub fn fraction(text: &str) -> Result<f64, String> {
    let value = text.trim().parse().ok().filter(|value| (0.0..=1.0).contains(value));
    value.ok_or_else(|| "it must be a number from 0 to 1".to_owned())
}

/// Models without a physical scale count time in units that are stored as seconds.
pub(crate) fn model_time(text: &str) -> Result<f64, String> {
    const LATEST: f64 = 1e7;
    let value = units::parse_factor(text).ok().filter(|value| *value > 0.0 && *value <= LATEST);
    value.ok_or_else(|| format!("it must be a number above 0 and at most {LATEST}"))
}
