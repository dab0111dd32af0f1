//! `throng machine`.

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use throng_base::units::{exact_size, exact_time, parse_positive, parse_rank};
use throng_machine::{Description, Machine, MachineOptions, presets};

use super::print;

const EXAMPLES: &str = "\
Examples:
  throng machine                            list the presets
  throng machine cluster.toml               check a file, and print what was understood
  throng machine platform.xml > my.toml     convert a SimGrid platform file
  throng machine dragonfly -n 1M > my.toml  start a file from a preset, sized for a million ranks";

/// A machine that grows with the run is shown at this size.
const SAMPLE_RANKS: u32 = 1024;

/// Print a machine as Throng understands it, or list the presets
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A machine file, a SimGrid platform file or a preset
    #[arg(value_name = "FILE|NAME", conflicts_with = "machine")]
    name: Option<PathBuf>,

    /// Settle every size for a run of this many ranks
    #[arg(short = 'n', long, value_name = "N", value_parser = parse_positive)]
    np: Option<u32>,

    /// Print JSON instead of TOML
    #[arg(long)]
    json: bool,

    /// Print the route and cost of a message between these two ranks, for each pair given
    #[arg(long, num_args = 2, value_names = ["FROM", "TO"], value_parser = parse_rank, conflicts_with = "json")]
    route: Vec<u32>,

    #[command(flatten)]
    options: MachineOptions,
}

pub fn run(Arguments { name, np, json, route, mut options }: Arguments) -> Result<i32> {
    if std::env::args_os().count() == 2 {
        let lines = presets().map(|(name, machine)| format!("{name:<12} {}\n", machine.name));
        print(&lines.collect::<String>())?;
        return Ok(0);
    }
    options.machine = name.or(options.machine);
    let mut description = options.description()?;
    description.note_on_omissions().into_iter().for_each(|note| eprintln!("throng: {note}"));
    // A file of places need not fill the machine.
    let named =
        description.placement_file().map(|_| route.iter().max().map_or(1, |last| last.saturating_add(1)));
    let ranks = np
        .or(named)
        .unwrap_or(description.capacity().map_or(SAMPLE_RANKS, |most| most.min(i32::MAX as u64) as u32));
    // Building it finds what reading cannot: a model that does not load, a counter that the host lacks.
    let machine = Machine::described(&description, ranks)?;
    if np.is_some() {
        description = description.fitted(ranks)?;
    }
    if json {
        print(&description.to_json())?;
    } else if route.is_empty() {
        print(&format!("{}\n{}", description.to_toml(), digest(&description, &machine, ranks)))?;
    } else {
        ensure!(route.iter().all(|&rank| rank < ranks), "--route: the last rank is {}", ranks - 1);
        print(&route.chunks(2).map(|pair| describe_route(&machine, pair[0], pair[1])).collect::<String>())?;
    }
    Ok(0)
}

/// Comments, so that the whole output is a machine file.
fn digest(description: &Description, machine: &Machine, ranks: u32) -> String {
    let room = description.capacity().map_or("any number of".to_owned(), |most| most.to_string());
    let lookahead = exact_time(machine.lookahead());
    let mut text = format!("# Holds {room} ranks. The lookahead is {lookahead}. With {ranks} ranks:\n");
    let mut others = vec![1, ranks / 2, ranks - 1];
    others.retain(|other| (1..ranks).contains(other));
    others.dedup();
    for other in others {
        let _ = write!(text, "# {}", describe_route(machine, 0, other));
    }
    text
}

fn describe_route(machine: &Machine, from: u32, to: u32) -> String {
    let one_way = |bytes| format!("{} in {}", exact_size(bytes), machine.one_way(from, to, bytes));
    let (start, end, hops) = (machine.node_of(from), machine.node_of(to), machine.hops(from, to));
    let plural = if hops == 1 { "" } else { "s" };
    let times = [8, 1 << 20].map(one_way).join(", ");
    format!("rank {from} (node {start}) to rank {to} (node {end}): {hops} hop{plural}, {times}\n")
}
