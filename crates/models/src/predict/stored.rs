//! Reads a profile: Throng's own JSON, or another simulator's CSV trace.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use throng_base::text;
use throng_pdes::profile::{FORMAT, Load, Profile};

const LARGEST_FILE: u64 = 2 << 30;
/// Beyond any real run, and small enough that products of such figures stay finite.
const LARGEST_FIGURE: f64 = 1e30;

pub fn read_profile(path: &Path) -> Result<Profile> {
    parse_profile(&text::read(path, LARGEST_FILE)?, path)
}

pub fn parse_profile(text: &str, path: &Path) -> Result<Profile> {
    let name = path.display().to_string();
    let is_json = text.trim_start().starts_with('{');
    let profile = if is_json { decode(text) } else { super::trace::read(text, &name) };
    profile.and_then(|profile| check(&profile).map(|()| profile)).context(name)
}

fn decode(text: &str) -> Result<Profile> {
    let value: serde_json::Value = serde_json::from_str(text).context("it is damaged JSON")?;
    ensure!(value.get("event_types").is_some(), "it is not an event profile: record one with --profile");
    match value["format"].as_u64() {
        Some(format) if format == u64::from(FORMAT) => serde_json::from_str(text).context("it is damaged"),
        Some(format) => bail!("its format is {format}, and this Throng reads format {FORMAT}"),
        None => bail!("it has no `format` number"),
    }
}

fn check(profile: &Profile) -> Result<()> {
    let Profile { costs, load, .. } = profile;
    ensure!(profile.events > 0, "it has no events");
    ensure!(
        profile.lps.min(profile.cluster_size).min(profile.region_clusters) > 0,
        "it is damaged: a count is 0"
    );
    let regions = profile.clusters().div_ceil(profile.region_clusters) as usize;
    let covered = load.len() as f64 * profile.slice / profile.duration;
    ensure!(
        load.iter().all(|slice| slice.len() == regions) && covered.is_finite() && covered > 0.999,
        "it is damaged: `load` does not cover its LPs and duration"
    );

    let mut figures = vec![profile.lookahead, profile.duration, profile.slice, profile.wall_seconds];
    figures.extend([costs.lp_bytes, costs.event_bytes, costs.message_bytes, costs.remote_event_seconds]);
    figures
        .extend(load.iter().flatten().flat_map(|&Load(_, seconds, delay)| [seconds, delay].map(f64::from)));
    for kind in &profile.event_types {
        figures.extend([kind.mean_seconds, kind.deviation_seconds]);
        for made in &kind.creates {
            ensure!(made.destinations.near.len() <= 32, "it is damaged: `near` is too long");
            figures.extend([made.per_event, made.destinations.far].iter().chain(&made.destinations.near));
        }
    }
    match figures.iter().find(|figure| !(0.0..LARGEST_FIGURE).contains(*figure)) {
        Some(figure) => bail!("{figure:e} is not a possible time, size or share"),
        None => Ok(()),
    }
}
