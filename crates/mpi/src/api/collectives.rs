//! Each collective in its three forms: blocking, nonblocking and persistent.

use std::cell::Cell;

use throng_mpi_types::{Address, CommId, DatatypeId, InfoId, MpiResult, OpId, Peer, Ptr, RequestId};

use super::collective_plans::{Layout, Planner};
use crate::collective::{Participation, Plan};
use crate::cx::Cx;
use crate::objects::comm::derive_context;
use crate::p2p::request::handle;

fn nonblocking(cx: &mut Cx, comm: CommId, plan: Plan, request: Ptr<RequestId>) -> MpiResult<()> {
    let (participation, call) = (cx.next_collective(comm)?, cx.thread().call_name());
    request.set(handle(cx.start_nonblocking(comm, &participation, call, plan))?)
}

/// Ranks may start their persistent collectives in different orders, so each counts its own starts.
fn persistent(cx: &mut Cx, comm: CommId, plan: Plan, request: Ptr<RequestId>) -> MpiResult<()> {
    let (participation, call, starts) = (cx.next_collective(comm)?, cx.thread().call_name(), Cell::new(0));
    request.set(handle(cx.persistent_request(comm, move |cx| {
        let id = derive_context(participation.id, starts.replace(starts.get() + 1));
        Ok(cx.start_nonblocking(comm, &Participation { id, ..participation.clone() }, call, plan.clone()))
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
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcount: i64, recvtype: DatatypeId, root: Peer)
        => gather((sendbuf, sendcount, sendtype), (recvbuf, Layout::Even(recvcount, recvtype)), root);
    gatherv igatherv gatherv_init
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcounts: Counts, displs: Counts, recvtype: DatatypeId, root: Peer)
        => gather((sendbuf, sendcount, sendtype),
           (recvbuf, Layout::Counted(recvcounts, displs, recvtype)), root);
    scatter iscatter scatter_init
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcount: i64, recvtype: DatatypeId, root: Peer)
        => scatter((sendbuf, Layout::Even(sendcount, sendtype)), (recvbuf, recvcount, recvtype), root);
    scatterv iscatterv scatterv_init
        (sendbuf: Address, sendcounts: Counts, displs: Counts, sendtype: DatatypeId,
         recvbuf: Address, recvcount: i64, recvtype: DatatypeId, root: Peer)
        => scatter((sendbuf, Layout::Counted(sendcounts, displs, sendtype)),
           (recvbuf, recvcount, recvtype), root);
    allgather iallgather allgather_init
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcount: i64, recvtype: DatatypeId)
        => allgather((sendbuf, sendcount, sendtype), (recvbuf, Layout::Even(recvcount, recvtype)));
    allgatherv iallgatherv allgatherv_init
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcounts: Counts, displs: Counts, recvtype: DatatypeId)
        => allgather((sendbuf, sendcount, sendtype),
           (recvbuf, Layout::Counted(recvcounts, displs, recvtype)));
    alltoall ialltoall alltoall_init
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcount: i64, recvtype: DatatypeId)
        => alltoall((sendbuf, Layout::Even(sendcount, sendtype)),
           (recvbuf, Layout::Even(recvcount, recvtype)));
    alltoallv ialltoallv alltoallv_init
        (sendbuf: Address, sendcounts: Counts, sdispls: Counts, sendtype: DatatypeId,
         recvbuf: Address, recvcounts: Counts, rdispls: Counts, recvtype: DatatypeId)
        => alltoall((sendbuf, Layout::Counted(sendcounts, sdispls, sendtype)),
           (recvbuf, Layout::Counted(recvcounts, rdispls, recvtype)));
    alltoallw ialltoallw alltoallw_init
        (sendbuf: Address, sendcounts: Counts, sdispls: Counts, sendtypes: Ptr<DatatypeId>,
         recvbuf: Address, recvcounts: Counts, rdispls: Counts, recvtypes: Ptr<DatatypeId>)
        => alltoall((sendbuf, Layout::Typed(sendcounts, sdispls, sendtypes)),
           (recvbuf, Layout::Typed(recvcounts, rdispls, recvtypes)));
    reduce ireduce reduce_init
        (sendbuf: Address, recvbuf: Address, count: i64, datatype: DatatypeId, op: OpId, root: Peer)
        => reduce(sendbuf, (recvbuf, count, datatype), op, root);
    allreduce iallreduce allreduce_init
        (sendbuf: Address, recvbuf: Address, count: i64, datatype: DatatypeId, op: OpId)
        => allreduce(sendbuf, (recvbuf, count, datatype), op);
    scan iscan scan_init (sendbuf: Address, recvbuf: Address, count: i64, datatype: DatatypeId, op: OpId)
        => scan(sendbuf, (recvbuf, count, datatype), op, true);
    exscan iexscan exscan_init
        (sendbuf: Address, recvbuf: Address, count: i64, datatype: DatatypeId, op: OpId)
        => scan(sendbuf, (recvbuf, count, datatype), op, false);
    reduce_scatter ireduce_scatter reduce_scatter_init
        (sendbuf: Address, recvbuf: Address, recvcounts: Counts, datatype: DatatypeId, op: OpId)
        => reduce_scatter(sendbuf, recvbuf, recvcounts, datatype, op);
    reduce_scatter_block ireduce_scatter_block reduce_scatter_block_init
        (sendbuf: Address, recvbuf: Address, recvcount: i64, datatype: DatatypeId, op: OpId)
        => reduce_scatter_block(sendbuf, (recvbuf, recvcount, datatype), op);
}
