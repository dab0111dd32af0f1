//! Virtual topologies: who is whose neighbour in a communicator. Ranks are never reordered.

mod cartesian;
mod dims;
mod graph;

use std::rc::Rc;

use throng_mpi_types::{CommId, MpiResult};

pub use cartesian::Cartesian;
pub use dims::balanced_factors;
pub use graph::{Adjacency, Graph, Neighbour};

use crate::objects::Objects;
use crate::objects::shared_values::SharedValues;
use crate::objects::shared_values::digest;

#[derive(PartialEq, Eq, Hash)]
pub enum Topology {
    Cartesian(Cartesian),
    Graph(Graph),
    Distributed(Adjacency),
}

/// The topologies that all members describe alike, by digest.
pub type Topologies = SharedValues<u64, Topology>;

/// One of the transfers in a neighbourhood collective.
#[derive(Clone, Copy)]
pub struct Link {
    /// `None` beyond the edge of a grid.
    pub member: Option<u32>,
    pub tag: u32,
}

impl Topology {
    /// Where the member's blocks come from, and where they go.
    pub fn links(&self, member: u32) -> (Vec<Link>, Vec<Link>) {
        let untagged = |member| Link { member: Some(member), tag: 0 };
        match self {
            // On a short ring both neighbours are one rank. What is sent upwards arrives from below.
            Topology::Cartesian(grid) => {
                let links = |flip: u32| {
                    grid.neighbours(member)
                        .zip(0u32..)
                        .map(move |(member, tag)| Link { member, tag: tag ^ flip })
                };
                (links(1).collect(), links(0).collect())
            }
            Topology::Graph(graph) => {
                let links: Vec<Link> =
                    graph.neighbours(member).iter().map(|node| untagged(*node as u32)).collect();
                (links.clone(), links)
            }
            Topology::Distributed(own) => {
                let links = |ends: &[Neighbour]| ends.iter().map(|end| untagged(end.member)).collect();
                (links(&own.sources), links(&own.destinations))
            }
        }
    }
}

impl Objects {
    pub fn topology(&mut self, comm: CommId) -> MpiResult<Option<Rc<Topology>>> {
        Ok(self.comm_settings(comm)?.and_then(|settings| settings.topology.clone()))
    }

    /// The instance's one copy of a topology that many ranks have.
    pub fn share_topology(&mut self, topology: Topology) -> Rc<Topology> {
        let key = digest(&topology);
        let known = self.topologies.get(&key).filter(|known| **known == topology);
        known.unwrap_or_else(|| self.topologies.insert(key, Rc::new(topology)))
    }
}
