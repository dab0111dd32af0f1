//! A topology's kind and sizes. Sizes that are left out are chosen to fit the nodes.

use std::str::FromStr;

use clap::ValueEnum;
use serde::Serialize;
use throng_base::units::parse_positive;

use crate::names::{name_of, parse_name};

const MOST_NODES: u64 = i32::MAX as u64;
const MOST_AXES: usize = 32;
const MOST_CABLES: u32 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Kind {
    #[value(alias = "crossbar")]
    Switch,
    Ring,
    Mesh,
    Torus,
    FatTree,
    Dragonfly,
    Cascade,
}

/// An empty list or a zero is a size still to be chosen.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Shape {
    Switch,
    Ring,
    Mesh {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        dimensions: Vec<u32>,
        axes: u32,
    },
    Torus {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        dimensions: Vec<u32>,
        axes: u32,
    },
    FatTree {
        /// The children of a switch at each level, from the nodes of a leaf upward.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        down: Vec<u32>,
        /// The uplinks of a switch at each level but the top.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        up: Vec<u32>,
    },
    Dragonfly {
        #[serde(skip_serializing_if = "is_unset")]
        groups: u32,
        #[serde(skip_serializing_if = "is_unset")]
        routers_per_group: u32,
        #[serde(skip_serializing_if = "is_unset")]
        nodes_per_router: u32,
        /// At each router.
        #[serde(skip_serializing_if = "is_unset")]
        global_links: u32,
    },
    Cascade {
        groups: u32,
        /// In a group.
        chassis: u32,
        routers_per_chassis: u32,
        nodes_per_router: u32,
        /// Side by side between two groups, two chassis, and two routers of a chassis.
        cables: [u32; 3],
    },
}

fn is_unset(size: &u32) -> bool {
    *size == 0
}

fn product(sizes: &[u32]) -> u64 {
    sizes.iter().fold(1u64, |product, &size| product.saturating_mul(size.into()))
}

fn check_size(sizes: &[u32]) -> Result<(), String> {
    if sizes.len() > MOST_AXES {
        return Err(format!("a topology has at most {MOST_AXES} dimensions or levels"));
    }
    if product(sizes) > MOST_NODES {
        return Err(format!("a topology has at most {MOST_NODES} nodes"));
    }
    Ok(())
}

/// Sides as equal as possible that hold `nodes`: exactly, if that is a power of two.
fn sides(nodes: u32, axes: u32) -> Vec<u32> {
    let side = |left: &mut u32, axes: u32| {
        let side = match nodes.is_power_of_two() {
            true => 1 << left.ilog2().div_ceil(axes),
            false => (f64::from(*left).powf(1.0 / f64::from(axes)) - 1e-9).ceil() as u32,
        };
        *left = left.div_ceil(side);
        Some(side)
    };
    (1..=axes).rev().scan(nodes, side).collect()
}

impl Shape {
    pub fn grid(kind: Kind, dimensions: Vec<u32>, axes: Option<u32>) -> Result<Shape, String> {
        check_size(&dimensions)?;
        let axes = match (axes, dimensions.len() as u32) {
            (axes, 0) => axes.unwrap_or(3),
            (Some(axes), given) if axes != given => {
                return Err(format!("{axes} axes, but {given} dimensions"));
            }
            (_, given) => given,
        };
        if axes as usize > MOST_AXES {
            return Err(format!("a topology has at most {MOST_AXES} axes"));
        }
        Ok(if kind == Kind::Mesh {
            Shape::Mesh { dimensions, axes }
        } else {
            Shape::Torus { dimensions, axes }
        })
    }

    /// Without `up`, the tree is non-blocking.
    pub fn fat_tree(down: Vec<u32>, up: Option<Vec<u32>>) -> Result<Shape, String> {
        check_size(&down)?;
        let below_top = &down[..down.len().saturating_sub(1)];
        let up = up.unwrap_or_else(|| below_top.to_vec());
        if up.len() != below_top.len() {
            return Err("`up` needs one figure fewer than `down`: the top level has no uplinks".into());
        }
        if up.iter().zip(below_top).any(|(up, down)| up > down) {
            return Err("a level of the fat tree has more links up than down".into());
        }
        Ok(Shape::FatTree { down, up })
    }

    /// `sizes` are groups, routers per group, nodes per router and global links per router.
    pub fn dragonfly(sizes: [Option<u32>; 4]) -> Result<Shape, String> {
        let (groups, routers_per_group, nodes_per_router, global_links) = match sizes {
            [None, None, None, None] => (0, 0, 0, 0),
            [Some(groups), Some(routers), Some(nodes), links] => {
                let least = (groups - 1).div_ceil(routers);
                let links = links.unwrap_or(least.max(nodes));
                check_size(&[groups, routers, nodes])?;
                if links < least {
                    return Err(format!("to join {groups} groups, each router needs {least} global links"));
                }
                if product(&[routers, links]) > MOST_NODES {
                    return Err(format!("a group has at most {MOST_NODES} global links"));
                }
                (groups, routers, nodes, links)
            }
            _ => return Err("a dragonfly needs all of groups, routers_per_group and nodes_per_router".into()),
        };
        Ok(Shape::Dragonfly { groups, routers_per_group, nodes_per_router, global_links })
    }

    /// `sizes` are groups, chassis in a group, routers in a chassis and nodes at a router.
    pub fn cascade(sizes: [u32; 4], cables: Vec<u32>) -> Result<Shape, String> {
        check_size(&sizes)?;
        let [groups, chassis, routers_per_chassis, nodes_per_router] = sizes;
        if groups > routers_per_chassis {
            return Err(format!("to join {groups} groups, a chassis needs as many routers"));
        }
        let cables = <[u32; 3]>::try_from(cables)
            .ok()
            .filter(|cables| cables.iter().all(|count| *count <= MOST_CABLES));
        let cables = cables.ok_or(format!("`cables` needs three figures of at most {MOST_CABLES}"))?;
        Ok(Shape::Cascade { groups, chassis, routers_per_chassis, nodes_per_router, cables })
    }

    /// Reads sizes written as `16x16x8`.
    pub fn parse_sizes(text: &str) -> Result<Vec<u32>, String> {
        text.split(['x', 'X', '\u{d7}'])
            .map(|size| parse_positive(size).map_err(|why| why.to_string()))
            .collect()
    }

    /// The nodes that the shape has room for, if its sizes are settled.
    pub fn nodes(&self) -> Option<u32> {
        let sizes = match self {
            Shape::Switch | Shape::Ring | Shape::Dragonfly { groups: 0, .. } => &[][..],
            Shape::Mesh { dimensions, .. } | Shape::Torus { dimensions, .. } => dimensions,
            Shape::FatTree { down, .. } => down,
            &Shape::Dragonfly { groups, routers_per_group, nodes_per_router, .. } => {
                &[groups, routers_per_group, nodes_per_router]
            }
            &Shape::Cascade { groups, chassis, routers_per_chassis, nodes_per_router, .. } => {
                &[groups, chassis, routers_per_chassis, nodes_per_router]
            }
        };
        (!sizes.is_empty()).then(|| u32::try_from(product(sizes)).unwrap_or(u32::MAX))
    }

    pub fn fitted(&self, nodes: u32) -> Shape {
        match *self {
            _ if self.nodes().is_some() => self.clone(),
            Shape::Switch | Shape::Ring | Shape::Cascade { .. } => self.clone(),
            Shape::Mesh { axes, .. } => Shape::Mesh { dimensions: sides(nodes, axes), axes },
            Shape::Torus { axes, .. } => Shape::Torus { dimensions: sides(nodes, axes), axes },
            Shape::FatTree { .. } => {
                let down = sides(nodes, 3);
                Shape::FatTree { up: down[..2].to_vec(), down }
            }
            Shape::Dragonfly { .. } => {
                // Balanced: as many nodes as global links at a router, and twice as many routers in a group.
                let group = |links: u32| 2 * links * links;
                let holds = |&links: &u32| product(&[group(links), group(links) + 1]) >= nodes.into();
                let links = (1..).find(holds).unwrap_or(1);
                Shape::Dragonfly {
                    groups: nodes.div_ceil(group(links)),
                    routers_per_group: 2 * links,
                    nodes_per_router: links,
                    global_links: links,
                }
            }
        }
    }
}

/// Reads `torus`, `torus:5d`, `mesh:4x4`, `fat-tree:18x16x16` or `dragonfly:74x32x4`.
impl FromStr for Shape {
    type Err = String;

    fn from_str(text: &str) -> Result<Shape, String> {
        let (kind, sizes) = text.split_once(':').unwrap_or((text, ""));
        let (kind, sizes) = (parse_name(kind)?, sizes.trim());
        if let (Kind::Mesh | Kind::Torus, Some(axes)) = (kind, sizes.strip_suffix(['d', 'D'])) {
            return Shape::grid(kind, Vec::new(), Some(parse_positive(axes).map_err(|why| why.to_string())?));
        }
        let sizes = if sizes.is_empty() { Vec::new() } else { Shape::parse_sizes(sizes)? };
        match (kind, sizes.len()) {
            (Kind::Switch, 0) => Ok(Shape::Switch),
            (Kind::Ring, 0) => Ok(Shape::Ring),
            (Kind::Mesh | Kind::Torus, _) | (Kind::Ring, 1) => Shape::grid(kind, sizes, None),
            (Kind::FatTree, _) => Shape::fat_tree(sizes, None),
            (Kind::Dragonfly, ..=4) => Shape::dragonfly(std::array::from_fn(|at| sizes.get(at).copied())),
            (Kind::Cascade, 4) => Shape::cascade(std::array::from_fn(|at| sizes[at]), vec![1; 3]),
            (Kind::Cascade, ..4) => {
                Err("a cascade needs four sizes: groups, chassis, routers and nodes".into())
            }
            _ => Err(format!("too many sizes for a {}", name_of(&kind))),
        }
    }
}
