//! Buffered sends, and attaching buffers for them.

use throng_mpi_types::{
    Address, CommId, DatatypeId, MpiResult, Peer, Ptr, RequestId, SessionId, Tag, mpi_error,
};

use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::p2p::buffered::Holder;
use crate::p2p::request::{RequestSlot, handle};
use crate::p2p::route::Route;
use crate::p2p::transfer::SendMode;

fn start(cx: &mut Cx, comm: CommId, route: Option<Route>, buffer: &Buffer) -> MpiResult<RequestSlot> {
    cx.respect_budget();
    let Some(route) = route else { return cx.start_send(comm, None, buffer, SendMode::Standard) };
    cx.send_buffered(comm, route, buffer)?;
    Ok(cx.sent_request(comm, route))
}

pub fn bsend(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    dest: Peer,
    tag: Tag,
    comm: CommId,
) -> MpiResult<()> {
    cx.respect_budget();
    let (route, buffer) = (cx.objects.route_to(comm, dest, tag)?, cx.objects.buffer(buf, count, datatype)?);
    if cx.failures.any() {
        cx.check_transfer(comm, dest)?;
    }
    route.map_or(Ok(()), |route| cx.send_buffered(comm, route, &buffer))
}

pub fn ibsend(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    dest: Peer,
    tag: Tag,
    comm: CommId,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    let (route, buffer) = (cx.objects.route_to(comm, dest, tag)?, cx.objects.buffer(buf, count, datatype)?);
    let started = start(cx, comm, route, &buffer)?;
    request.set(handle(cx.vetted(started))?)
}

pub fn bsend_init(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    dest: Peer,
    tag: Tag,
    comm: CommId,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    let (route, buffer) = (cx.objects.route_to(comm, dest, tag)?, cx.objects.buffer(buf, count, datatype)?);
    request.set(handle(cx.persistent_request(comm, move |cx| start(cx, comm, route, &buffer)))?)
}

fn checked(cx: &mut Cx, holder: Holder) -> MpiResult<Holder> {
    match holder {
        Holder::Process => Ok(()),
        Holder::Comm(comm) => cx.objects.comm(comm).map(drop),
        Holder::Session(session) => cx.objects.session(session).map(drop),
    }
    .map(|()| holder)
}

macro_rules! buffer_calls {
    ($holder:ident $(($object:ident: $handle:ty))?: $attach:ident $detach:ident $flush:ident $iflush:ident) => {
        pub fn $attach(cx: &mut Cx, $($object: $handle,)? buffer: Option<Address>, size: i64) -> MpiResult<()> {
            let holder = checked(cx, Holder::$holder $(($object))?)?;
            let size = u64::try_from(buffer.map_or(0, |_| size));
            cx.attach_buffer(holder, buffer, size.map_err(|_| mpi_error!(Arg, "invalid size: it is negative"))?)
        }

        pub fn $detach(
            cx: &mut Cx, $($object: $handle,)? buffer_addr: Ptr<Option<Address>>, size: Ptr<i64>,
        ) -> MpiResult<()> {
            let holder = checked(cx, Holder::$holder $(($object))?)?;
            let (address, bytes) = cx.detach_buffer(holder)?.unwrap_or((Some(Address::NULL), 0));
            buffer_addr.set(address).and(size.set(bytes as i64))
        }

        pub fn $flush(cx: &mut Cx, $($object: $handle)?) -> MpiResult<()> {
            let holder = checked(cx, Holder::$holder $(($object))?)?;
            let flush = cx.flush_buffer(holder);
            cx.wait(flush).map(drop)
        }

        pub fn $iflush(cx: &mut Cx, $($object: $handle,)? request: Ptr<RequestId>) -> MpiResult<()> {
            let holder = checked(cx, Holder::$holder $(($object))?)?;
            request.set(handle(cx.flush_buffer(holder))?)
        }
    };
}

buffer_calls!(Process: buffer_attach buffer_detach buffer_flush buffer_iflush);
buffer_calls!(Comm(comm: CommId): comm_attach_buffer comm_detach_buffer comm_flush_buffer comm_iflush_buffer);
buffer_calls!(Session(session: SessionId):
    session_attach_buffer session_detach_buffer session_flush_buffer session_iflush_buffer);
