//! Sends, receives and probes.
//!
//! The blocking calls are split so that the work happens in frames that are gone before the rank suspends.

use throng_base::apart;
use throng_mpi_types::{
    Address, CommId, DatatypeId, InfoId, MessageId, MpiResult, Peer, Ptr, RequestId, Status, Tag, mpi_error,
};
use throng_process::threads;

use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::p2p::Blocked;
use crate::p2p::interests::Question;
use crate::p2p::matching::MessageSlot;
use crate::p2p::matching::{ANY, Pattern};
use crate::p2p::plain::Transfer;
use crate::p2p::probe::Probed;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::handle;
use crate::p2p::route::Route;
use crate::p2p::transfer::SendMode;
use crate::runtime::polling::{Poll, costs};

/// Gives the request to wait for, if any.
#[inline(always)]
fn begin_send(cx: &mut Cx, send: Transfer, mode: SendMode) -> MpiResult<Option<RequestSlot>> {
    match (mode == SendMode::Standard).then(|| cx.plain_send(send)).flatten() {
        Some((route, bytes)) => Ok(cx.send_plain(send, route, bytes)),
        None => apart(move || begin_any_send(cx, send, mode)),
    }
}

/// Checks a send's arguments, once the ranks that should run before it have.
#[inline(always)]
fn checked_send(cx: &mut Cx, send: Transfer) -> MpiResult<(Option<Route>, Buffer)> {
    cx.respect_budget();
    let route = cx.objects.route_to(send.comm, send.peer, send.tag)?;
    let buffer = cx.objects.buffer(send.address, send.count, send.datatype)?;
    cx.let_receiver_post(route, &buffer);
    Ok((route, buffer))
}

fn begin_any_send(cx: &mut Cx, send: Transfer, mode: SendMode) -> MpiResult<Option<RequestSlot>> {
    let (route, buffer) = checked_send(cx, send)?;
    if cx.failures.any() {
        cx.check_transfer(send.comm, send.peer)?;
    }
    Ok(route.and_then(|route| cx.send(send.comm, route, &buffer, mode)))
}

#[inline(always)]
fn start_send(cx: &mut Cx, send: Transfer, mode: SendMode) -> MpiResult<RequestSlot> {
    match (mode == SendMode::Standard).then(|| cx.plain_send(send)).flatten() {
        Some((route, bytes)) => {
            Ok(cx.send_plain(send, route, bytes).unwrap_or_else(|| cx.sent_request(send.comm, route)))
        }
        None => apart(move || start_any_send(cx, send, mode)),
    }
}

fn start_any_send(cx: &mut Cx, send: Transfer, mode: SendMode) -> MpiResult<RequestSlot> {
    let (route, buffer) = checked_send(cx, send)?;
    let started = cx.start_send(send.comm, route, &buffer, mode)?;
    Ok(cx.vetted(started))
}

#[inline(always)]
fn end_send(cx: &mut Cx, waiting: Option<RequestSlot>) -> MpiResult<()> {
    match waiting {
        None => Ok(()),
        Some(request) => wait_for_send(cx, request),
    }
}

#[inline(never)]
fn wait_for_send(cx: &mut Cx, request: RequestSlot) -> MpiResult<()> {
    cx.wait(request).map(drop)
}

macro_rules! sends {
    ($($mode:ident: $blocking:ident $nonblocking:ident $persistent:ident;)*) => {$(
        #[inline(always)]
        pub fn $blocking(cx: &mut Cx, buf: Address, count: i64, datatype: DatatypeId, dest: Peer, tag: Tag, comm: CommId) -> MpiResult<()> {
            let send = Transfer { address: buf, count, datatype, peer: dest, tag, comm };
            let waiting = begin_send(cx, send, SendMode::$mode)?;
            end_send(cx, waiting)
        }

        #[inline(always)]
        pub fn $nonblocking(
            cx: &mut Cx, buf: Address, count: i64, datatype: DatatypeId, dest: Peer, tag: Tag, comm: CommId,
            request: Ptr<RequestId>,
        ) -> MpiResult<()> {
            let send = Transfer { address: buf, count, datatype, peer: dest, tag, comm };
            request.set(handle(start_send(cx, send, SendMode::$mode)?)?)
        }

        pub fn $persistent(
            cx: &mut Cx, buf: Address, count: i64, datatype: DatatypeId, dest: Peer, tag: Tag, comm: CommId,
            request: Ptr<RequestId>,
        ) -> MpiResult<()> {
            let (route, buffer) = (cx.objects.route_to(comm, dest, tag)?, cx.objects.buffer(buf, count, datatype)?);
            request.set(handle(cx.persistent_request(comm, move |cx| {
                cx.respect_budget();
                cx.start_send(comm, route, &buffer, SendMode::$mode)
            }))?)
        }
    )*};
}

sends! {
    Standard: send isend send_init;
    Standard: rsend irsend rsend_init;
    Synchronous: ssend issend ssend_init;
}

/// A blocking receive that has yet to end: its request, and whether its rank must suspend for that.
type Posted = Option<(RequestSlot, Blocked)>;

#[inline(always)]
fn checked_receive(cx: &mut Cx, receive: Transfer) -> MpiResult<(Option<Pattern>, Buffer)> {
    let pattern = cx.objects.pattern_of(receive.comm, receive.peer, receive.tag)?;
    Ok((pattern, cx.objects.buffer(receive.address, receive.count, receive.datatype)?))
}

fn begin_any_receive(cx: &mut Cx, receive: Transfer, status: Ptr<Status>) -> MpiResult<Posted> {
    let (pattern, buffer) = checked_receive(cx, receive)?;
    // Taking a message at once could move the clock past what another thread has yet to do.
    if threads::others_may_run() | cx.failures.any() {
        let request = cx.start_receive(receive.comm, pattern, buffer);
        let request = cx.vetted(request);
        cx.mark(request);
        return Ok(Some((request, cx.block_on_marked())));
    }
    let Some(pattern) = pattern else { return status.offer(Status::FROM_NULL).map(|()| None) };
    take_or_post(cx, receive.comm, pattern, || buffer, status)
}

#[inline(never)]
fn begin_plain_receive(
    cx: &mut Cx,
    (address, bytes): (Address, u64),
    context: u64,
    (source, tag): (u32, u32),
    comm: CommId,
    status: Ptr<Status>,
) -> MpiResult<Posted> {
    take_or_post(cx, comm, Pattern { context, source, tag }, || Buffer::of_bytes(address, bytes), status)
}

/// Receives at once if it can. No other thread of the rank can run. Each path makes the `buffer`, so that it is in
/// memory only on those that need it there.
#[inline(always)]
fn take_or_post(
    cx: &mut Cx,
    comm: CommId,
    pattern: Pattern,
    buffer: impl FnOnce() -> Buffer,
    status: Ptr<Status>,
) -> MpiResult<Posted> {
    if cx.has_simple_queues_for(pattern) && cx.rank().mpi.unexpected.is_empty() {
        return Ok(Some((cx.block_on_receive(comm, pattern, buffer()), Blocked::Yes)));
    }
    let index = cx.current;
    let held = cx.must_hold(index, pattern);
    let message = if held { cx.take_certain_message(pattern) } else { cx.take_named_message(index, pattern) };
    if let Some(message) = message {
        return receive_now(cx, message, &buffer(), status).map(|()| None);
    }
    let request = cx.new_receive(comm, pattern, buffer());
    cx.mark_for_rank(request);
    if held {
        cx.hold(index, request);
    } else {
        cx.queue_receive(index, request);
    }
    Ok(Some((request, cx.block_on_marked())))
}

#[inline(always)]
fn receive_now(cx: &mut Cx, message: MessageSlot, buffer: &Buffer, status: Ptr<Status>) -> MpiResult<()> {
    let done = cx.match_now(message);
    let now = cx.now();
    let (found, result) = cx.consume(message, buffer, now, done);
    status.offer(found).and(result)
}

#[inline(never)]
fn end_receive(cx: &mut Cx, request: RequestSlot, status: Ptr<Status>) -> MpiResult<()> {
    match cx.finish_if_filled(request) {
        Some(found) => status.offer(found),
        None => end_any_receive(cx, request, status),
    }
}

#[inline(never)]
fn end_any_receive(cx: &mut Cx, request: RequestSlot, status: Ptr<Status>) -> MpiResult<()> {
    if cx.failures.any() {
        cx.end_stall(request);
    }
    let (found, result) = cx.finish(request);
    status.offer(found).and(result)
}

#[inline(always)]
pub fn recv(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    source: Peer,
    tag: Tag,
    comm: CommId,
    status: Ptr<Status>,
) -> MpiResult<()> {
    let receive = Transfer { address: buf, count, datatype, peer: source, tag, comm };
    let posted = match cx.plain_receive(receive).filter(|_| !threads::active()) {
        Some((Pattern { context, source, tag }, bytes)) => {
            begin_plain_receive(cx, (buf, bytes), context, (source, tag), comm, status)
        }
        None => {
            let cx = &mut *cx;
            apart(move || begin_any_receive(cx, receive, status))
        }
    };
    let Some((request, blocked)) = posted? else { return Ok(()) };
    cx.suspend_if(blocked);
    end_receive(cx, request, status)
}

fn start_any_receive(cx: &mut Cx, receive: Transfer) -> MpiResult<RequestSlot> {
    let (pattern, buffer) = checked_receive(cx, receive)?;
    let started = cx.start_receive(receive.comm, pattern, buffer);
    Ok(cx.vetted(started))
}

#[inline(always)]
pub fn irecv(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    source: Peer,
    tag: Tag,
    comm: CommId,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    let receive = Transfer { address: buf, count, datatype, peer: source, tag, comm };
    let started = match cx.plain_receive(receive) {
        Some((pattern, bytes)) => cx.post_plain(receive, pattern, bytes),
        None => apart(move || start_any_receive(cx, receive))?,
    };
    request.set(handle(started)?)
}

pub fn recv_init(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    source: Peer,
    tag: Tag,
    comm: CommId,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    let (pattern, buffer) =
        (cx.objects.pattern_of(comm, source, tag)?, cx.objects.buffer(buf, count, datatype)?);
    request.set(handle(
        cx.persistent_request(comm, move |cx| Ok(cx.start_receive(comm, pattern, buffer.clone()))),
    )?)
}

#[inline(always)]
pub fn sendrecv(
    cx: &mut Cx,
    sendbuf: Address,
    sendcount: i64,
    sendtype: DatatypeId,
    dest: Peer,
    sendtag: Tag,
    recvbuf: Address,
    recvcount: i64,
    recvtype: DatatypeId,
    source: Peer,
    recvtag: Tag,
    comm: CommId,
    status: Ptr<Status>,
) -> MpiResult<()> {
    let send =
        Transfer { address: sendbuf, count: sendcount, datatype: sendtype, peer: dest, tag: sendtag, comm };
    let waiting = begin_send(cx, send, SendMode::Standard)?;
    recv(cx, recvbuf, recvcount, recvtype, source, recvtag, comm, status)?;
    end_send(cx, waiting)
}

/// A send copies its data at once, so the buffer is free to receive into.
pub fn sendrecv_replace(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    dest: Peer,
    sendtag: Tag,
    source: Peer,
    recvtag: Tag,
    comm: CommId,
    status: Ptr<Status>,
) -> MpiResult<()> {
    sendrecv(cx, buf, count, datatype, dest, sendtag, buf, count, datatype, source, recvtag, comm, status)
}

pub fn isendrecv(
    cx: &mut Cx,
    sendbuf: Address,
    sendcount: i64,
    sendtype: DatatypeId,
    dest: Peer,
    sendtag: Tag,
    recvbuf: Address,
    recvcount: i64,
    recvtype: DatatypeId,
    source: Peer,
    recvtag: Tag,
    comm: CommId,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    let (pattern, buffer) =
        (cx.objects.pattern_of(comm, source, recvtag)?, cx.objects.buffer(recvbuf, recvcount, recvtype)?);
    let send =
        Transfer { address: sendbuf, count: sendcount, datatype: sendtype, peer: dest, tag: sendtag, comm };
    let waiting = begin_send(cx, send, SendMode::Standard)?;
    let parts = std::iter::once(cx.start_receive(comm, pattern, buffer)).chain(waiting).collect();
    let both = cx.request_for_all(comm, parts);
    request.set(handle(cx.vetted(both))?)
}

pub fn isendrecv_replace(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    dest: Peer,
    sendtag: Tag,
    source: Peer,
    recvtag: Tag,
    comm: CommId,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    isendrecv(cx, buf, count, datatype, dest, sendtag, buf, count, datatype, source, recvtag, comm, request)
}

/// Every probe. `flag` is given for one that does not block, and `message` for a matched one.
fn look(
    cx: &mut Cx,
    (source, tag, comm): (Peer, Tag, CommId),
    flag: Option<Ptr<bool>>,
    message: Option<Ptr<MessageId>>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    let pattern = cx.objects.pattern_of(comm, source, tag)?;
    if cx.failures.any() {
        cx.check_transfer(comm, Peer::Null)?;
    }
    let found = match pattern {
        Some(pattern) if flag.is_none() => Some(cx.probe(comm, pattern)?),
        _ => pattern.and_then(|pattern| cx.try_probe(pattern)),
    };
    let missing = pattern.filter(|_| found.is_none());
    if let Some(pattern) = missing.filter(|_| cx.failures.any()) {
        flag.map_or(Ok(()), |flag| flag.set(false))?;
        cx.check_probe(comm, pattern).inspect_err(|_| cx.thread_mut().clock += costs::TEST)?;
    }
    let handle = match found {
        Some(slot) => {
            status.offer(cx.probed_status(slot))?;
            if message.is_some() { cx.claim(comm, slot)? } else { MessageId::Null }
        }
        None if missing.is_some() => MessageId::Null,
        None => status.offer(Status::FROM_NULL).map(|()| MessageId::NoProc)?,
    };
    message.map_or(Ok(()), |message| message.set(handle))?;
    let Some(flag) = flag else { return Ok(()) };
    if !matches!(handle, MessageId::User(_)) {
        let poll = Poll {
            cost: costs::probe(cx.share.ranks),
            arguments: 3,
            results: [flag.address(), Address::NULL],
        };
        cx.polled(poll, || missing.map(Question::Message));
    }
    flag.set(missing.is_none())
}

pub fn probe(cx: &mut Cx, source: Peer, tag: Tag, comm: CommId, status: Ptr<Status>) -> MpiResult<()> {
    look(cx, (source, tag, comm), None, None, status)
}

pub fn iprobe(
    cx: &mut Cx,
    source: Peer,
    tag: Tag,
    comm: CommId,
    flag: Ptr<bool>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    look(cx, (source, tag, comm), Some(flag), None, status)
}

pub fn mprobe(
    cx: &mut Cx,
    source: Peer,
    tag: Tag,
    comm: CommId,
    message: Ptr<MessageId>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    look(cx, (source, tag, comm), None, Some(message), status)
}

pub fn improbe(
    cx: &mut Cx,
    source: Peer,
    tag: Tag,
    comm: CommId,
    flag: Ptr<bool>,
    message: Ptr<MessageId>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    look(cx, (source, tag, comm), Some(flag), Some(message), status)
}

fn receive_probed(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    id: Ptr<MessageId>,
) -> MpiResult<RequestSlot> {
    let (buffer, owner) = (cx.objects.buffer(buf, count, datatype)?, cx.current);
    let probed = match id.get()? {
        MessageId::NoProc => None,
        MessageId::User(slot) if cx.probed.get(owner, slot).is_some() => cx.probed.remove(owner, slot),
        _ => return Err(mpi_error!(Request, "invalid message: it was received already, or never probed")),
    };
    id.set(MessageId::Null)?;
    let Some(Probed { message, comm }) = probed else {
        return Ok(cx.start_receive(CommId::Null, None, buffer));
    };
    let pattern = cx.messages[message].envelope.pattern();
    let request = cx.new_receive(comm, pattern, buffer);
    cx.pair(request, message, throng_base::Time::ZERO);
    Ok(request)
}

pub fn mrecv(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    message: Ptr<MessageId>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    let request = receive_probed(cx, buf, count, datatype, message)?;
    end_receive(cx, request, status)
}

pub fn imrecv(
    cx: &mut Cx,
    buf: Address,
    count: i64,
    datatype: DatatypeId,
    message: Ptr<MessageId>,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    request.set(handle(receive_probed(cx, buf, count, datatype, message)?)?)
}

fn partitioned_buffer(
    cx: &Cx,
    buf: Address,
    partitions: i32,
    count: i64,
    datatype: DatatypeId,
) -> MpiResult<Buffer> {
    if partitions < 0 {
        return Err(mpi_error!(Arg, "invalid number of partitions {partitions}: it is negative"));
    }
    cx.objects.buffer(buf, if count < 0 { count } else { count.saturating_mul(partitions.into()) }, datatype)
}

pub fn psend_init(
    cx: &mut Cx,
    buf: Address,
    partitions: i32,
    count: i64,
    datatype: DatatypeId,
    dest: Peer,
    tag: Tag,
    comm: CommId,
    _: InfoId,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    let (route, buffer) =
        (cx.objects.route_to(comm, dest, tag)?, partitioned_buffer(cx, buf, partitions, count, datatype)?);
    request.set(handle(cx.partitioned_send(comm, route, buffer, partitions as u32))?)
}

pub fn precv_init(
    cx: &mut Cx,
    buf: Address,
    partitions: i32,
    count: i64,
    datatype: DatatypeId,
    source: Peer,
    tag: Tag,
    comm: CommId,
    _: InfoId,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    let (pattern, buffer) = (
        cx.objects.pattern_of(comm, source, tag)?,
        partitioned_buffer(cx, buf, partitions, count, datatype)?,
    );
    match pattern {
        Some(Pattern { source: ANY, .. }) => {
            Err(mpi_error!(Rank, "a partitioned receive cannot have MPI_ANY_SOURCE"))
        }
        Some(Pattern { tag: ANY, .. }) => {
            Err(mpi_error!(Tag, "a partitioned receive cannot have MPI_ANY_TAG"))
        }
        _ => request.set(handle(cx.partitioned_receive(comm, pattern, buffer, partitions as u32))?),
    }
}

pub fn pready(cx: &mut Cx, partition: i32, request: RequestId) -> MpiResult<()> {
    cx.mark_partition_ready(request, partition)
}

pub fn pready_range(
    cx: &mut Cx,
    partition_low: i32,
    partition_high: i32,
    request: RequestId,
) -> MpiResult<()> {
    (partition_low..=partition_high).try_for_each(|partition| pready(cx, partition, request))
}

pub fn pready_list(
    cx: &mut Cx,
    length: i32,
    array_of_partitions: Ptr<i32>,
    request: RequestId,
) -> MpiResult<()> {
    (0..super::completion::length(length)?)
        .try_for_each(|at| pready(cx, array_of_partitions.at(at)?, request))
}

pub fn parrived(cx: &mut Cx, request: RequestId, partition: i32, flag: Ptr<bool>) -> MpiResult<()> {
    let arrived = cx.partition_arrived(request, partition)?;
    let poll = Poll { cost: costs::TEST, arguments: 2, results: [flag.address(), Address::NULL] };
    cx.polled(poll, || (!arrived).then_some(Question::Partition));
    flag.set(arrived)
}
