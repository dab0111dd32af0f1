//! Each collective in its three forms: blocking, nonblocking and persistent.

use std::cell::Cell;

use throng_mpi_types::{Address, CommId, DatatypeId, InfoId, MpiResult, OpId, Peer, Ptr, RequestId};

use super::collective_plans::{Layout, Planner};
use crate::collective::{Participation, Plan};
use crate::cx::Cx;
use crate::objects::comm::derive_context;
use crate::p2p::request::handle;

fn nonblocking(cx: &mut Cx, comm: CommId, plan: Plan, request: Ptr<RequestId>) -> MpiResult<()> {
    let (participation, call) = (cx.next_collective(comm)?, cx.rank().call_name());
    request.set(handle(cx.start_collective(comm, &participation, call, plan))?)
}

/// Ranks may start their persistent collectives in different orders, so each counts its own starts.
fn persistent(cx: &mut Cx, comm: CommId, plan: Plan, request: Ptr<RequestId>) -> MpiResult<()> {
    let (participation, call, starts) = (cx.next_collective(comm)?, cx.rank().call_name(), Cell::new(0));
    request.set(handle(cx.persistent_request(comm, move |cx| {
        let id = derive_context(participation.id, starts.replace(starts.get() + 1));
        Ok(cx.start_collective(comm, &Participation { id, ..participation.clone() }, call, plan.clone()))
    }))?)
}

macro_rules! collectives {
    ($($blocking:ident $nonblocking:ident $persistent:ident ($($name:ident: $kind:ty),*) => $plan:ident $arguments:tt;)*) => {$(
        #[inline(always)]
        pub fn $blocking(cx: &mut Cx, $($name: $kind,)* comm: CommId) -> MpiResult<()> {
            cx.collective(comm, move |cx| Planner::new(cx, comm)?.$plan $arguments)
        }

        pub fn $nonblocking(cx: &mut Cx, $($name: $kind,)* comm: CommId, request: Ptr<RequestId>) -> MpiResult<()> {
            let plan = Planner::new(cx, comm)?.$plan $arguments?;
            nonblocking(cx, comm, plan, request)
        }

        pub fn $persistent(cx: &mut Cx, $($name: $kind,)* comm: CommId, _: InfoId, request: Ptr<RequestId>) -> MpiResult<()> {
            let plan = Planner::new(cx, comm)?.$plan $arguments?;
            persistent(cx, comm, plan, request)
        }
    )*};
}

type Counts = Ptr<i64>;

collectives! {
    barrier ibarrier barrier_init () => barrier();
    bcast ibcast bcast_init (buffer: Address, count: i64, datatype: DatatypeId, root: Peer)
        => bcast((buffer, count, datatype), root);
    gather igather gather_init
        (send: Address, count: i64, given: DatatypeId, receive: Address, each: i64, taken: DatatypeId, root: Peer)
        => gather((send, count, given), (receive, Layout::Even(each, taken)), root);
    gatherv igatherv gatherv_init
        (send: Address, count: i64, given: DatatypeId, receive: Address, counts: Counts, at: Counts, taken: DatatypeId, root: Peer)
        => gather((send, count, given), (receive, Layout::Counted(counts, at, taken)), root);
    scatter iscatter scatter_init
        (send: Address, each: i64, given: DatatypeId, receive: Address, count: i64, taken: DatatypeId, root: Peer)
        => scatter((send, Layout::Even(each, given)), (receive, count, taken), root);
    scatterv iscatterv scatterv_init
        (send: Address, counts: Counts, at: Counts, given: DatatypeId, receive: Address, count: i64, taken: DatatypeId, root: Peer)
        => scatter((send, Layout::Counted(counts, at, given)), (receive, count, taken), root);
    allgather iallgather allgather_init
        (send: Address, count: i64, given: DatatypeId, receive: Address, each: i64, taken: DatatypeId)
        => allgather((send, count, given), (receive, Layout::Even(each, taken)));
    allgatherv iallgatherv allgatherv_init
        (send: Address, count: i64, given: DatatypeId, receive: Address, counts: Counts, at: Counts, taken: DatatypeId)
        => allgather((send, count, given), (receive, Layout::Counted(counts, at, taken)));
    alltoall ialltoall alltoall_init
        (send: Address, gives: i64, given: DatatypeId, receive: Address, takes: i64, taken: DatatypeId)
        => alltoall((send, Layout::Even(gives, given)), (receive, Layout::Even(takes, taken)));
    alltoallv ialltoallv alltoallv_init
        (send: Address, gives: Counts, from: Counts, given: DatatypeId, receive: Address, takes: Counts, to: Counts, taken: DatatypeId)
        => alltoall((send, Layout::Counted(gives, from, given)), (receive, Layout::Counted(takes, to, taken)));
    alltoallw ialltoallw alltoallw_init
        (send: Address, gives: Counts, from: Counts, given: Ptr<DatatypeId>, receive: Address, takes: Counts, to: Counts, taken: Ptr<DatatypeId>)
        => alltoall((send, Layout::Typed(gives, from, given)), (receive, Layout::Typed(takes, to, taken)));
    reduce ireduce reduce_init (send: Address, receive: Address, count: i64, datatype: DatatypeId, op: OpId, root: Peer)
        => reduce(send, (receive, count, datatype), op, root);
    allreduce iallreduce allreduce_init (send: Address, receive: Address, count: i64, datatype: DatatypeId, op: OpId)
        => allreduce(send, (receive, count, datatype), op);
    scan iscan scan_init (send: Address, receive: Address, count: i64, datatype: DatatypeId, op: OpId)
        => scan(send, (receive, count, datatype), op, true);
    exscan iexscan exscan_init (send: Address, receive: Address, count: i64, datatype: DatatypeId, op: OpId)
        => scan(send, (receive, count, datatype), op, false);
    reduce_scatter ireduce_scatter reduce_scatter_init
        (send: Address, receive: Address, counts: Counts, datatype: DatatypeId, op: OpId)
        => reduce_scatter(send, receive, counts, datatype, op);
    reduce_scatter_block ireduce_scatter_block reduce_scatter_block_init
        (send: Address, receive: Address, count: i64, datatype: DatatypeId, op: OpId)
        => reduce_scatter_block(send, (receive, count, datatype), op);
}
