//! Which node each rank is on.

use std::path::PathBuf;
use std::str::FromStr;

use rustc_hash::FxHashMap;
use serde::{Serialize, Serializer};
use throng_base::units::parse_count;

use crate::names::squashed;
use crate::{Description, Error, file};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    Block,
    Cyclic,
    /// Blocks of ranks on nodes that the seed picks.
    Random(u64),
    /// The same nodes, with the ranks dealt to them at random.
    Shuffled(u64),
    /// Of ranks and nodes, or of hosts.
    File(PathBuf),
}

impl FromStr for Placement {
    type Err = String;

    fn from_str(text: &str) -> Result<Placement, String> {
        let (word, seed) = text.split_once(':').map_or((text, None), |(word, seed)| (word, Some(seed)));
        let number = || seed.map_or(Ok(0), parse_count).map_err(|why| format!("the seed {why}"));
        match (squashed(word).as_str(), seed) {
            ("block", None) => Ok(Placement::Block),
            ("cyclic" | "roundrobin", None) => Ok(Placement::Cyclic),
            ("random", _) => number().map(Placement::Random),
            ("shuffled", _) => number().map(Placement::Shuffled),
            ("", _) => Err("it is empty; write block, cyclic, random, shuffled or a file's name".into()),
            _ => Ok(Placement::File(text.trim().into())),
        }
    }
}

impl Serialize for Placement {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Placement::Block => out.serialize_str("block"),
            Placement::Cyclic => out.serialize_str("cyclic"),
            Placement::Random(seed) => out.collect_str(&format_args!("random:{seed}")),
            Placement::Shuffled(seed) => out.collect_str(&format_args!("shuffled:{seed}")),
            Placement::File(path) => out.collect_str(&path.display()),
        }
    }
}

/// A placement that follows no rule.
#[derive(Debug)]
pub(crate) struct Table {
    /// By rank: its node, and its position there.
    places: Vec<(u32, u32)>,
    /// The nodes in use, ascending, and how many ranks each has.
    nodes: Vec<(u32, u32)>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Layout {
    Block { ranks_per_node: u32 },
    Cyclic { nodes: u32 },
    Listed(&'static Table),
}

/// `count` different nodes in a random order, at a cost that does not grow with the machine.
fn pick_nodes(random: &mut fastrand::Rng, count: u32, nodes: u32) -> Vec<u32> {
    let mut swapped = FxHashMap::default();
    let mut pick = |nth: u32| {
        let (other, own) = (random.u32(nth..nodes), swapped.get(&nth).copied().unwrap_or(nth));
        swapped.insert(other, own).unwrap_or(other)
    };
    (0..count).map(&mut pick).collect()
}

impl Layout {
    /// Also gives the machine with every size settled, if it holds that many ranks.
    pub fn of(description: &Description, ranks: u32) -> Result<(Description, Layout), Error> {
        let each = description.ranks_per_node;
        if let Placement::File(path) = &description.placement {
            let nodes = file::placement::read(path, description, ranks)?;
            let needed = nodes.iter().max().map_or(1, |last| last + 1);
            return Ok((
                description.with_nodes(description.nodes().unwrap_or(needed)),
                Layout::listed(nodes),
            ));
        }
        let needed = ranks.div_ceil(each).max(1);
        let nodes = description.nodes().unwrap_or(needed);
        if needed > nodes {
            let place =
                description.capacity_line.as_ref().map(|line| format!("{line}: ")).unwrap_or_default();
            let most = description.capacity().unwrap_or(0);
            return Err(Error(format!(
                "{place}{ranks} ranks are more than the machine has: {nodes} nodes with {each} ranks per node \
                 hold {most}"
            )));
        }
        let layout = match description.placement {
            Placement::Cyclic => Layout::Cyclic { nodes },
            Placement::Random(seed) | Placement::Shuffled(seed) => {
                let mut random = fastrand::Rng::with_seed(seed);
                let picked = pick_nodes(&mut random, needed, nodes);
                let mut nodes: Vec<u32> = (0..ranks).map(|rank| picked[(rank / each) as usize]).collect();
                if matches!(description.placement, Placement::Shuffled(_)) {
                    random.shuffle(&mut nodes);
                }
                Layout::listed(nodes)
            }
            Placement::Block | Placement::File(_) => Layout::Block { ranks_per_node: each },
        };
        Ok((description.with_nodes(nodes), layout))
    }

    /// From each rank's node. A process has a machine or two, so the table is never freed.
    fn listed(nodes: Vec<u32>) -> Layout {
        let mut counts: FxHashMap<u32, u32> = FxHashMap::default();
        let mut place = |node| {
            let count = counts.entry(node).or_default();
            *count += 1;
            (node, *count - 1)
        };
        let places = nodes.into_iter().map(&mut place).collect();
        let mut nodes = Vec::from_iter(counts);
        nodes.sort_unstable();
        Layout::Listed(Box::leak(Box::new(Table { places, nodes })))
    }

    #[inline]
    pub fn node_of(self, rank: u32) -> u32 {
        match self {
            Layout::Block { ranks_per_node: 1 } => rank,
            Layout::Block { ranks_per_node } => rank / ranks_per_node,
            Layout::Cyclic { nodes } => rank % nodes,
            Layout::Listed(table) => table.places[rank as usize].0,
        }
    }

    /// A rank's position among those of its node.
    #[inline]
    pub fn position_of(self, rank: u32) -> u32 {
        match self {
            Layout::Block { ranks_per_node } => rank % ranks_per_node,
            Layout::Cyclic { nodes } => rank / nodes,
            Layout::Listed(table) => table.places[rank as usize].1,
        }
    }

    /// How many of the run's `ranks` are on the node of `rank`.
    pub fn ranks_with(self, rank: u32, ranks: u32) -> u32 {
        let node = self.node_of(rank);
        match self {
            Layout::Block { ranks_per_node: each } => each.min(ranks - node * each),
            Layout::Cyclic { nodes } => (ranks - node).div_ceil(nodes),
            Layout::Listed(table) => table.nodes[table.nodes.partition_point(|(other, _)| *other < node)].1,
        }
    }

    /// How many nodes have some of the run's `ranks`.
    pub fn nodes_in_use(self, ranks: u32) -> u32 {
        match self {
            Layout::Block { ranks_per_node } => ranks.div_ceil(ranks_per_node),
            Layout::Cyclic { nodes } => nodes.min(ranks),
            Layout::Listed(table) => table.nodes.len() as u32,
        }
    }

    pub fn nth_node_in_use(self, nth: u32) -> u32 {
        if let Layout::Listed(table) = self { table.nodes[nth as usize].0 } else { nth }
    }
}
