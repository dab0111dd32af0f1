//! Fat trees. A route climbs until it is above its destination, by uplinks that the destination picks.

use super::Link;

#[derive(Clone, Debug)]
pub(crate) struct FatTree {
    /// For each level but the top: the nodes in one of its subtrees, and the links that leave it upward.
    levels: Vec<(u32, u32)>,
}

impl FatTree {
    pub fn new(down: &[u32], up: &[u32]) -> FatTree {
        let products = down.iter().zip(up).scan((1u32, 1u32), |(nodes, links), (&down, &up)| {
            (*nodes, *links) = (nodes.saturating_mul(down), links.saturating_mul(up));
            Some((*nodes, *links))
        });
        FatTree { levels: products.collect() }
    }

    /// How many routes there are between two nodes.
    pub fn ways(&self, from: u32, to: u32) -> u32 {
        let climbed = self.levels.iter().take_while(|(nodes, _)| from / nodes != to / nodes);
        climbed.last().map_or(1, |(_, links)| *links)
    }

    #[inline]
    pub fn route(&self, from: u32, to: u32, visit: impl FnMut(Link)) {
        self.route_by(from, to, to, visit);
    }

    #[inline]
    pub fn route_by(&self, from: u32, to: u32, way: u32, mut visit: impl FnMut(Link)) {
        for (level, &(nodes, links)) in (0u64..).zip(&self.levels) {
            let (source, destination) = (from / nodes, to / nodes);
            if source == destination {
                break;
            }
            for (direction, subtree) in [(0, source), (1, destination)] {
                visit(((2 * level + direction) << 32) + u64::from(subtree * links + way % links));
            }
        }
    }
}
