//! How nodes are wired. Routes are computed, so a topology takes no more room for having more nodes.

mod cascade;
mod dragonfly;
mod fat_tree;
mod grid;
mod shape;
#[cfg(test)]
mod tests;

use cascade::Cascade;
use dragonfly::Dragonfly;
use fat_tree::FatTree;
use grid::Grid;
pub(crate) use shape::{Kind, Shape};

/// One direction of one cable between two switches. Links near each other have numbers near each other.
pub(crate) type Link = u64;

#[derive(Clone, Debug)]
pub(crate) enum Topology {
    Switch,
    Grid(Grid),
    FatTree(FatTree),
    Dragonfly(Dragonfly),
    Cascade(Cascade),
}

impl Topology {
    pub fn new(shape: &Shape, nodes: u32) -> Topology {
        match shape.fitted(nodes) {
            Shape::Switch => Topology::Switch,
            Shape::Ring => Topology::Grid(Grid { sizes: vec![nodes], wraps: true }),
            Shape::Mesh { dimensions, .. } => Topology::Grid(Grid { sizes: dimensions, wraps: false }),
            Shape::Torus { dimensions, .. } => Topology::Grid(Grid { sizes: dimensions, wraps: true }),
            Shape::FatTree { down, up } => Topology::FatTree(FatTree::new(&down, &up)),
            Shape::Dragonfly { groups, routers_per_group, nodes_per_router, global_links } => {
                Topology::Dragonfly(Dragonfly::new(groups, routers_per_group, nodes_per_router, global_links))
            }
            Shape::Cascade { chassis, routers_per_chassis: routers, nodes_per_router, cables, .. } => {
                let groups = nodes.div_ceil(chassis * routers * nodes_per_router);
                Topology::Cascade(Cascade { groups, chassis, routers, nodes_per_router, cables })
            }
        }
    }

    /// How many groups a dragonfly of either kind has, and how many nodes each of them.
    pub fn groups(&self) -> Option<(u32, u32)> {
        match self {
            Topology::Dragonfly(dragonfly) => Some(dragonfly.groups()),
            Topology::Cascade(cascade) => Some((cascade.groups, cascade.nodes_per_group())),
            _ => None,
        }
    }

    /// The links between switches on the route from one node to another.
    #[inline]
    pub fn hops(&self, from: u32, to: u32) -> u32 {
        if let Topology::Grid(grid) = self {
            return grid.hops(from, to);
        }
        let mut hops = 0;
        self.route(from, to, |_| hops += 1);
        hops
    }

    /// Visits those links. Unless routing adapts, two nodes always use this route.
    #[inline]
    pub fn route(&self, from: u32, to: u32, visit: impl FnMut(Link)) {
        match self {
            Topology::Switch => {}
            Topology::Grid(grid) => grid.route(from, to, visit),
            Topology::FatTree(tree) => tree.route(from, to, visit),
            Topology::Dragonfly(dragonfly) => dragonfly.route(from, to, visit),
            Topology::Cascade(cascade) => cascade.route(from, to, visit),
        }
    }
}
