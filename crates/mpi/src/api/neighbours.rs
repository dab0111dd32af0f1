//! Neighbourhood collectives. Each is the messages that it stands for, so only neighbours wait for each other.

use throng_mpi_types::{Address, CommId, DatatypeId, InfoId, MpiResult, Ptr, RequestId, mpi_error};

use super::collective_plans::Layout;
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::objects::topology::Link;
use crate::p2p::matching::Pattern;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::handle;
use crate::p2p::route::Route;
use crate::p2p::transfer::SendMode;

/// What a member sends.
enum Blocks {
    Same(Address, i64, DatatypeId),
    Each(Address, Layout),
}

/// One member's transfers. They have a context of their own, so collectives may overlap in any order.
struct Exchange {
    comm: CommId,
    receives: Vec<(Pattern, Buffer)>,
    sends: Vec<(Route, Buffer)>,
}

/// The links that lead to a rank, each as its position, that rank and its tag.
fn live(links: &[Link]) -> impl Iterator<Item = (u32, u32, u32)> {
    links.iter().zip(0..).filter_map(|(link, position)| Some((position, link.member?, link.tag)))
}

impl Exchange {
    fn new(
        cx: &mut Cx,
        comm: CommId,
        given: Blocks,
        (address, layout): (Address, Layout),
    ) -> MpiResult<Exchange> {
        let topology = cx
            .objects
            .topology(comm)?
            .ok_or_else(|| mpi_error!(Topology, "the communicator has no topology"))?;
        let (group, rank) = cx.objects.intracommunicator(comm)?;
        let (sources, destinations) = topology.links(rank);
        let (indegree, outdegree) = (sources.len() as u32, destinations.len() as u32);
        let taken = layout.places(cx, address, indegree)?;
        let blocks: Vec<Buffer> = match given {
            Blocks::Same(..) if outdegree == 0 => Vec::new(),
            Blocks::Same(address, count, datatype) => {
                vec![cx.objects.buffer(address, count, datatype)?; outdegree as usize]
            }
            Blocks::Each(address, layout) => {
                let places = layout.places(cx, address, outdegree)?;
                (0..outdegree).map(|position| places.at(position, outdegree)).collect()
            }
        };
        let context = cx.next_collective(comm)?.id;
        let receive =
            |(position, source, tag)| (Pattern { context, source, tag }, taken.at(position, indegree));
        let send = |(position, member, tag): (u32, u32, u32)| {
            (
                Route { context, source: rank, to: group.world_rank(member), tag },
                blocks[position as usize].clone(),
            )
        };
        Ok(Exchange {
            comm,
            receives: live(&sources).map(receive).collect(),
            sends: live(&destinations).map(send).collect(),
        })
    }

    fn start(&self, cx: &mut Cx) -> MpiResult<RequestSlot> {
        cx.respect_budget();
        let receive = |(pattern, buffer): &(Pattern, Buffer)| {
            cx.start_receive(self.comm, Some(*pattern), buffer.clone())
        };
        let mut parts: Vec<RequestSlot> = self.receives.iter().map(receive).collect();
        for (route, buffer) in &self.sends {
            parts.extend(cx.send(self.comm, *route, buffer, SendMode::Standard));
        }
        let all = cx.request_for_all(self.comm, parts);
        Ok(cx.vetted(all))
    }
}

macro_rules! neighbourhood_collectives {
    ($($blocking:ident $nonblocking:ident $persistent:ident ($($name:ident: $kind:ty),*) => $given:expr, $taken:expr;)*) => {$(
        pub fn $blocking(cx: &mut Cx, $($name: $kind,)* comm: CommId) -> MpiResult<()> {
            let all = Exchange::new(cx, comm, $given, $taken)?.start(cx)?;
            cx.wait(all).map(drop)
        }

        pub fn $nonblocking(cx: &mut Cx, $($name: $kind,)* comm: CommId, request: Ptr<RequestId>) -> MpiResult<()> {
            request.set(handle(Exchange::new(cx, comm, $given, $taken)?.start(cx)?)?)
        }

        pub fn $persistent(cx: &mut Cx, $($name: $kind,)* comm: CommId, info: InfoId, request: Ptr<RequestId>) -> MpiResult<()> {
            cx.objects.hints(info)?;
            let exchange = Exchange::new(cx, comm, $given, $taken)?;
            request.set(handle(cx.persistent_request(comm, move |cx| exchange.start(cx)))?)
        }
    )*};
}

type Counts = Ptr<i64>;

neighbourhood_collectives! {
    neighbor_allgather ineighbor_allgather neighbor_allgather_init
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcount: i64, recvtype: DatatypeId)
        => Blocks::Same(sendbuf, sendcount, sendtype), (recvbuf, Layout::Even(recvcount, recvtype));
    neighbor_allgatherv ineighbor_allgatherv neighbor_allgatherv_init
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcounts: Counts, displs: Counts, recvtype: DatatypeId)
        => Blocks::Same(sendbuf, sendcount, sendtype),
           (recvbuf, Layout::Counted(recvcounts, displs, recvtype));
    neighbor_alltoall ineighbor_alltoall neighbor_alltoall_init
        (sendbuf: Address, sendcount: i64, sendtype: DatatypeId,
         recvbuf: Address, recvcount: i64, recvtype: DatatypeId)
        => Blocks::Each(sendbuf, Layout::Even(sendcount, sendtype)),
           (recvbuf, Layout::Even(recvcount, recvtype));
    neighbor_alltoallv ineighbor_alltoallv neighbor_alltoallv_init
        (sendbuf: Address, sendcounts: Counts, sdispls: Counts, sendtype: DatatypeId,
         recvbuf: Address, recvcounts: Counts, rdispls: Counts, recvtype: DatatypeId)
        => Blocks::Each(sendbuf, Layout::Counted(sendcounts, sdispls, sendtype)),
           (recvbuf, Layout::Counted(recvcounts, rdispls, recvtype));
    neighbor_alltoallw ineighbor_alltoallw neighbor_alltoallw_init
        (sendbuf: Address, sendcounts: Counts, sdispls: Counts, sendtypes: Ptr<DatatypeId>,
         recvbuf: Address, recvcounts: Counts, rdispls: Counts, recvtypes: Ptr<DatatypeId>)
        => Blocks::Each(sendbuf, Layout::Typed(sendcounts, sdispls, sendtypes)),
           (recvbuf, Layout::Typed(recvcounts, rdispls, recvtypes));
}
