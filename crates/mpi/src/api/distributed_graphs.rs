//! Graph topologies of which each rank knows only its own edges.

use std::cell::RefCell;
use std::rc::Rc;

use bytemuck::{Pod, Zeroable};
use throng_machine::CollectiveKind;
use throng_mpi_types::{CommId, InfoId, MpiResult, Ptr, mpi_error};

use super::length;
use super::topologies::{finish, store};
use crate::cx::Cx;
use crate::objects::group::algebra::checked_member;
use crate::objects::topology::{Adjacency, Neighbour, Topology};

/// `None` is `MPI_UNWEIGHTED`.
type Weights = Option<Ptr<i32>>;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Edge {
    from: u32,
    to: u32,
    weight: i32,
}

fn read_neighbour(ranks: Ptr<i32>, weights: Weights, index: usize, size: u32) -> MpiResult<Neighbour> {
    match weights.map_or(Ok(1), |weights| weights.at(index))? {
        weight @ ..0 => Err(mpi_error!(Arg, "invalid weight {weight}: it is negative")),
        weight => Ok(Neighbour { member: checked_member(ranks.at(index)?, size)?, weight }),
    }
}

pub fn dist_graph_create_adjacent(
    cx: &mut Cx,
    comm_old: CommId,
    indegree: i32,
    sources: Ptr<i32>,
    sourceweights: Weights,
    outdegree: i32,
    destinations: Ptr<i32>,
    destweights: Weights,
    info: InfoId,
    _reorder: bool,
    comm_dist_graph: Ptr<CommId>,
) -> MpiResult<()> {
    comm_dist_graph.set(CommId::Null)?;
    cx.objects.hints(info)?;
    let (group, _) = cx.objects.intracommunicator(comm_old)?;
    let read = |degree, ranks, weights| -> MpiResult<Vec<Neighbour>> {
        (0..length("a degree", degree)?)
            .map(|index| read_neighbour(ranks, weights, index, group.size()))
            .collect()
    };
    let own = Rc::new(Topology::Distributed(Adjacency {
        sources: read(indegree, sources, sourceweights)?,
        destinations: read(outdegree, destinations, destweights)?,
        weighted: sourceweights.is_some() && destweights.is_some(),
    }));
    let made = cx.create_within(comm_old, &group)?;
    finish(cx, made, own, comm_dist_graph)
}

pub fn dist_graph_create(
    cx: &mut Cx,
    comm_old: CommId,
    n: i32,
    sources: Ptr<i32>,
    degrees: Ptr<i32>,
    destinations: Ptr<i32>,
    weights: Weights,
    info: InfoId,
    _reorder: bool,
    comm_dist_graph: Ptr<CommId>,
) -> MpiResult<()> {
    comm_dist_graph.set(CommId::Null)?;
    cx.objects.hints(info)?;
    let (group, rank) = cx.objects.intracommunicator(comm_old)?;
    let mut edges = Vec::new();
    for index in 0..length("the number of sources", n)? {
        let from = checked_member(sources.at(index)?, group.size())?;
        for _ in 0..length("a degree", degrees.at(index)?)? {
            let Neighbour { member, weight } =
                read_neighbour(destinations, weights, edges.len(), group.size())?;
            edges.push(Edge { from, to: member, weight });
        }
    }
    let participation = cx.next_collective(comm_old)?;
    let parts = cx.agree(
        &participation,
        CollectiveKind::ReduceScatter,
        bytemuck::cast_slice(&edges),
        |sim, rows| {
            let runs_here = |member| sim.share.index_of(group.world_rank(member)).is_some();
            let mut parts = vec![Adjacency::default(); group.size() as usize];
            for edge in rows.iter().flat_map(|row| row.chunks_exact(size_of::<Edge>())) {
                let Edge { from, to, weight } = bytemuck::pod_read_unaligned(edge);
                if runs_here(from) {
                    parts[from as usize].destinations.push(Neighbour { member: to, weight });
                }
                if runs_here(to) {
                    parts[to as usize].sources.push(Neighbour { member: from, weight });
                }
            }
            RefCell::new(parts)
        },
    )?;
    let own =
        Adjacency { weighted: weights.is_some(), ..std::mem::take(&mut parts.borrow_mut()[rank as usize]) };
    drop((parts, edges));
    let made = cx.create_within(comm_old, &group)?;
    finish(cx, made, Rc::new(Topology::Distributed(own)), comm_dist_graph)
}

fn with_adjacency(cx: &mut Cx, comm: CommId, ask: impl FnOnce(&Adjacency) -> MpiResult<()>) -> MpiResult<()> {
    match cx.objects.topology(comm)?.as_deref() {
        Some(Topology::Distributed(own)) => ask(own),
        _ => Err(mpi_error!(Topology, "the communicator has no distributed graph topology")),
    }
}

pub fn dist_graph_neighbors_count(
    cx: &mut Cx,
    comm: CommId,
    indegree: Ptr<i32>,
    outdegree: Ptr<i32>,
    weighted: Ptr<bool>,
) -> MpiResult<()> {
    with_adjacency(cx, comm, |own| {
        indegree.set(own.sources.len() as i32)?;
        outdegree.set(own.destinations.len() as i32)?;
        weighted.set(own.weighted)
    })
}

pub fn dist_graph_neighbors(
    cx: &mut Cx,
    comm: CommId,
    maxindegree: i32,
    sources: Ptr<i32>,
    sourceweights: Weights,
    maxoutdegree: i32,
    destinations: Ptr<i32>,
    destweights: Weights,
) -> MpiResult<()> {
    with_adjacency(cx, comm, |own| {
        let report = |ends: &[Neighbour], room, ranks, weights: Weights| {
            store(ranks, room, ends.iter().map(|end| end.member as i32))?;
            let wanted = weights.filter(|_| own.weighted);
            wanted.map_or(Ok(()), |weights| store(weights, room, ends.iter().map(|end| end.weight)))
        };
        report(&own.sources, maxindegree, sources, sourceweights)?;
        report(&own.destinations, maxoutdegree, destinations, destweights)
    })
}
