//! Graphs of ranks: one that every rank knows whole, and one of which each knows its own edges.

use throng_mpi_types::{MpiResult, mpi_error};

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Graph {
    /// Where each node's edges end.
    pub index: Vec<i32>,
    pub edges: Vec<i32>,
}

impl Graph {
    /// How many edges a valid `index` describes.
    pub fn edge_count(index: &[i32]) -> MpiResult<usize> {
        let end = index.iter().try_fold(0, |start, &end| {
            if end < start {
                return Err(mpi_error!(
                    Arg,
                    "the index falls from {start} to {end}; it must be a running total"
                ));
            }
            Ok(end)
        })?;
        Ok(end as usize)
    }

    pub fn new(index: Vec<i32>, edges: Vec<i32>) -> MpiResult<Graph> {
        let nodes = index.len() as i32;
        match edges.iter().find(|node| !(0..nodes).contains(node)) {
            Some(&node) => Err(mpi_error!(Arg, "an edge leads to node {node} in a graph of {nodes}")),
            None => Ok(Graph { index, edges }),
        }
    }

    pub fn neighbours(&self, node: u32) -> &[i32] {
        let start = node.checked_sub(1).map_or(0, |previous| self.index[previous as usize]);
        &self.edges[start as usize..self.index[node as usize] as usize]
    }
}

/// The far end of an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Neighbour {
    pub member: u32,
    pub weight: i32,
}

/// One rank's part of a distributed graph.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Adjacency {
    pub sources: Vec<Neighbour>,
    pub destinations: Vec<Neighbour>,
    pub weighted: bool,
}
