//! Cartesian and graph topologies.

use std::rc::Rc;

use throng_mpi_types::{CommId, MpiResult, Peer, Ptr, TopologyKind, mpi_error};

use super::length;
use crate::cx::Cx;
use crate::objects::group::algebra::{MemberRange, Recipe, checked_member};
use crate::objects::topology::{Cartesian, Graph, Topology, balanced_factors};

pub(super) fn finish(
    cx: &mut Cx,
    made: CommId,
    topology: Rc<Topology>,
    newcomm: Ptr<CommId>,
) -> MpiResult<()> {
    if made != CommId::Null {
        cx.objects.comm_settings_mut(made)?.topology = Some(topology);
    }
    newcomm.set(made)
}

/// A communicator of the first `size` members.
fn create(cx: &mut Cx, comm: CommId, size: u32, topology: Topology, newcomm: Ptr<CommId>) -> MpiResult<()> {
    let (whole, _) = cx.objects.intracommunicator(comm)?;
    let first = (size > 0).then(|| MemberRange::new([0, size as i32 - 1, 1], whole.size())).transpose()?;
    let group = cx.objects.groups.algebra.derive(&whole, Recipe::Include(first.into_iter().collect()))?;
    let topology = cx.objects.share_topology(topology);
    let made = cx.create_within(comm, &group)?;
    finish(cx, made, topology, newcomm)
}

fn map(cx: &mut Cx, comm: CommId, size: u32, newrank: Ptr<Option<i32>>) -> MpiResult<()> {
    let (_, rank) = cx.objects.comm(comm)?;
    newrank.set((rank < size).then_some(rank as i32))
}

/// Stores as many of the values as the program has room for.
pub(super) fn store<T>(into: Ptr<T>, room: i32, values: impl Iterator<Item = T>) -> MpiResult<()> {
    into.set_all(values.take(length("an array's length", room)?))
}

pub fn topo_test(cx: &mut Cx, comm: CommId, status: Ptr<Option<TopologyKind>>) -> MpiResult<()> {
    status.set(cx.objects.topology(comm)?.map(|topology| match *topology {
        Topology::Cartesian(_) => TopologyKind::Cart,
        Topology::Graph(_) => TopologyKind::Graph,
        Topology::Distributed(_) => TopologyKind::DistGraph,
    }))
}

pub fn dims_create(_: &mut Cx, nnodes: i32, ndims: i32, dims: Ptr<i32>) -> MpiResult<()> {
    let given = dims.to_vec(dimensions(ndims)?)?;
    if nnodes < 1 || given.iter().any(|length| *length < 0) {
        return Err(mpi_error!(Dims, "cannot lay out {nnodes} ranks as {given:?}: a number is out of range"));
    }
    let fixed = given.iter().fold(1i64, |product, length| product.saturating_mul((*length).max(1).into()));
    let (rest, open) = (i64::from(nnodes) / fixed, given.iter().filter(|length| **length == 0).count());
    if rest * fixed != i64::from(nnodes) || (open == 0 && rest != 1) {
        return Err(mpi_error!(
            Dims,
            "cannot lay out {nnodes} ranks as {given:?}: the lengths do not divide them"
        ));
    }
    let factors = if open == 0 { Vec::new() } else { balanced_factors(rest as u32, open) };
    let places = (0..given.len()).filter(|index| given[*index] == 0);
    places.zip(factors).try_for_each(|(index, factor)| dims.set_at(index, factor as i32))
}

fn dimensions(ndims: i32) -> MpiResult<usize> {
    usize::try_from(ndims)
        .map_err(|_| mpi_error!(Dims, "invalid number of dimensions {ndims}: it is negative"))
}

fn read_grid(
    cx: &mut Cx,
    comm: CommId,
    ndims: i32,
    dims: Ptr<i32>,
    periods: Ptr<bool>,
) -> MpiResult<Cartesian> {
    let ndims = dimensions(ndims)?;
    Cartesian::new(
        &dims.to_vec(ndims)?,
        &periods.to_vec(ndims)?,
        cx.objects.intracommunicator(comm)?.0.size(),
    )
}

/// Calls `ask` with the communicator's grid and the caller's rank.
fn with_grid<R>(
    cx: &mut Cx,
    comm: CommId,
    ask: impl FnOnce(&Cartesian, u32) -> MpiResult<R>,
) -> MpiResult<R> {
    match cx.objects.topology(comm)?.as_deref() {
        Some(Topology::Cartesian(grid)) => ask(grid, cx.objects.comm(comm)?.1),
        _ => Err(mpi_error!(Topology, "the communicator has no Cartesian topology")),
    }
}

pub fn cart_create(
    cx: &mut Cx,
    comm_old: CommId,
    ndims: i32,
    dims: Ptr<i32>,
    periods: Ptr<bool>,
    _reorder: bool,
    comm_cart: Ptr<CommId>,
) -> MpiResult<()> {
    comm_cart.set(CommId::Null)?;
    let grid = read_grid(cx, comm_old, ndims, dims, periods)?;
    create(cx, comm_old, grid.size(), Topology::Cartesian(grid), comm_cart)
}

pub fn cart_map(
    cx: &mut Cx,
    comm: CommId,
    ndims: i32,
    dims: Ptr<i32>,
    periods: Ptr<bool>,
    newrank: Ptr<Option<i32>>,
) -> MpiResult<()> {
    let size = read_grid(cx, comm, ndims, dims, periods)?.size();
    map(cx, comm, size, newrank)
}

pub fn cart_sub(cx: &mut Cx, comm: CommId, remain_dims: Ptr<bool>, newcomm: Ptr<CommId>) -> MpiResult<()> {
    newcomm.set(CommId::Null)?;
    let (slice, corner) =
        with_grid(cx, comm, |grid, rank| Ok(grid.slice(&remain_dims.to_vec(grid.axes().len())?, rank)))?;
    let topology = cx.objects.share_topology(Topology::Cartesian(slice));
    let made = cx.split(comm, Some(corner), 0)?;
    finish(cx, made, topology, newcomm)
}

pub fn cartdim_get(cx: &mut Cx, comm: CommId, ndims: Ptr<i32>) -> MpiResult<()> {
    with_grid(cx, comm, |grid, _| ndims.set(grid.axes().len() as i32))
}

fn store_coordinates(grid: &Cartesian, member: u32, maxdims: i32, coords: Ptr<i32>) -> MpiResult<()> {
    let ndims = grid.axes().len() as i32;
    if maxdims < ndims {
        return Err(mpi_error!(
            Arg,
            "the arrays have room for {maxdims} dimensions, and the grid has {ndims}"
        ));
    }
    coords.set_all(grid.coordinates(member).map(|coordinate| coordinate as i32))
}

pub fn cart_get(
    cx: &mut Cx,
    comm: CommId,
    maxdims: i32,
    dims: Ptr<i32>,
    periods: Ptr<bool>,
    coords: Ptr<i32>,
) -> MpiResult<()> {
    with_grid(cx, comm, |grid, rank| {
        store_coordinates(grid, rank, maxdims, coords)?;
        dims.set_all(grid.axes().iter().map(|axis| axis.length as i32))?;
        periods.set_all(grid.axes().iter().map(|axis| axis.periodic))
    })
}

pub fn cart_coords(cx: &mut Cx, comm: CommId, rank: i32, maxdims: i32, coords: Ptr<i32>) -> MpiResult<()> {
    with_grid(cx, comm, |grid, _| {
        store_coordinates(grid, checked_member(rank, grid.size())?, maxdims, coords)
    })
}

pub fn cart_rank(cx: &mut Cx, comm: CommId, coords: Ptr<i32>, rank: Ptr<i32>) -> MpiResult<()> {
    with_grid(cx, comm, |grid, _| rank.set(grid.member_at(&coords.to_vec(grid.axes().len())?)? as i32))
}

pub fn cart_shift(
    cx: &mut Cx,
    comm: CommId,
    direction: i32,
    disp: i32,
    rank_source: Ptr<Peer>,
    rank_dest: Ptr<Peer>,
) -> MpiResult<()> {
    with_grid(cx, comm, |grid, rank| {
        let ndims = grid.axes().len();
        if direction as usize >= ndims {
            return Err(mpi_error!(Arg, "there is no direction {direction} in a grid of {ndims} dimensions"));
        }
        let peer = |steps| {
            grid.shifted(rank, direction as usize, steps).map_or(Peer::Null, |at| Peer::Rank(at as i32))
        };
        rank_source.set(peer(-i64::from(disp)))?;
        rank_dest.set(peer(disp.into()))
    })
}

fn read_graph(cx: &mut Cx, comm: CommId, nnodes: i32, index: Ptr<i32>, edges: Ptr<i32>) -> MpiResult<Graph> {
    let (nodes, available) =
        (length("the number of nodes", nnodes)?, cx.objects.intracommunicator(comm)?.0.size());
    if nodes > available as usize {
        return Err(mpi_error!(Arg, "the graph has {nodes} nodes, and the communicator {available} ranks"));
    }
    let index = index.to_vec(nodes)?;
    let edges = edges.to_vec(Graph::edge_count(&index)?)?;
    Graph::new(index, edges)
}

fn with_graph(cx: &mut Cx, comm: CommId, ask: impl FnOnce(&Graph) -> MpiResult<()>) -> MpiResult<()> {
    match cx.objects.topology(comm)?.as_deref() {
        Some(Topology::Graph(graph)) => ask(graph),
        _ => Err(mpi_error!(Topology, "the communicator has no graph topology")),
    }
}

pub fn graph_create(
    cx: &mut Cx,
    comm_old: CommId,
    nnodes: i32,
    index: Ptr<i32>,
    edges: Ptr<i32>,
    _reorder: bool,
    comm_graph: Ptr<CommId>,
) -> MpiResult<()> {
    comm_graph.set(CommId::Null)?;
    let graph = read_graph(cx, comm_old, nnodes, index, edges)?;
    create(cx, comm_old, nnodes as u32, Topology::Graph(graph), comm_graph)
}

pub fn graph_map(
    cx: &mut Cx,
    comm: CommId,
    nnodes: i32,
    index: Ptr<i32>,
    edges: Ptr<i32>,
    newrank: Ptr<Option<i32>>,
) -> MpiResult<()> {
    read_graph(cx, comm, nnodes, index, edges)?;
    map(cx, comm, nnodes as u32, newrank)
}

pub fn graphdims_get(cx: &mut Cx, comm: CommId, nnodes: Ptr<i32>, nedges: Ptr<i32>) -> MpiResult<()> {
    with_graph(cx, comm, |graph| {
        nnodes.set(graph.index.len() as i32).and(nedges.set(graph.edges.len() as i32))
    })
}

pub fn graph_get(
    cx: &mut Cx,
    comm: CommId,
    maxindex: i32,
    maxedges: i32,
    index: Ptr<i32>,
    edges: Ptr<i32>,
) -> MpiResult<()> {
    with_graph(cx, comm, |graph| {
        store(index, maxindex, graph.index.iter().copied())?;
        store(edges, maxedges, graph.edges.iter().copied())
    })
}

fn neighbours(graph: &Graph, rank: i32) -> MpiResult<&[i32]> {
    checked_member(rank, graph.index.len() as u32).map(|node| graph.neighbours(node))
}

pub fn graph_neighbors_count(cx: &mut Cx, comm: CommId, rank: i32, nneighbors: Ptr<i32>) -> MpiResult<()> {
    with_graph(cx, comm, |graph| nneighbors.set(neighbours(graph, rank)?.len() as i32))
}

pub fn graph_neighbors(
    cx: &mut Cx,
    comm: CommId,
    rank: i32,
    maxneighbors: i32,
    neighbors: Ptr<i32>,
) -> MpiResult<()> {
    with_graph(cx, comm, |graph| store(neighbors, maxneighbors, neighbours(graph, rank)?.iter().copied()))
}
