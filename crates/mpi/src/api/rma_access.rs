//! One-sided operations.

use throng_datatype::{Datatype, Reducer};
use throng_mpi_types::{
    Address, BuiltinOp, CommId, DatatypeId, MpiResult, OpId, Peer, Predefined, Ptr, RequestId, Status, WinId,
    mpi_error,
};

use super::windows::target_member;
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::objects::types::Op;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::{Work, handle};
use crate::rma::{Action, Outcome, Place, RemoteWord};
use crate::runtime::polling::Part;

/// An address, a count and a datatype at the origin.
type Local = (Address, i64, DatatypeId);

#[derive(Clone, Copy)]
struct Remote {
    win: WinId,
    rank: Peer,
    displacement: i64,
    count: i64,
    datatype: DatatypeId,
}

#[derive(Clone, Copy)]
enum Transfer {
    Put(Local),
    Get(Local),
    Accumulate { data: Local, result: Option<Local>, op: OpId },
    CompareAndSwap { new: Address, expected: Address, result: Address },
}

/// The built-in operation and the one kind of element that it is to combine.
fn reduction(
    cx: &Cx,
    op: OpId,
    target: DatatypeId,
    others: &[Option<Local>],
) -> MpiResult<(BuiltinOp, Predefined)> {
    let Op::Builtin(op) = cx.objects.ops.get(cx.current, op)? else {
        return Err(mpi_error!(Op, "a user-defined operation cannot be used in one-sided communication"));
    };
    let element_of =
        |datatype| cx.objects.types.committed(cx.current, datatype).map(|found| found.uniform_element());
    if matches!(op, BuiltinOp::Replace | BuiltinOp::NoOp) {
        return Ok((op, Predefined::Byte));
    }
    let element =
        element_of(target)?.ok_or_else(|| mpi_error!(Type, "the target datatype mixes basic types"))?;
    for &(_, count, datatype) in others.iter().flatten() {
        // Two names for one format, such as MPI_LONG and MPI_INT64_T, do no harm.
        let format = |element| {
            (Datatype::predefined(element).size(), Reducer::new(BuiltinOp::Band, element).is_some())
        };
        if count > 0 && element_of(datatype)?.is_none_or(|other| format(other) != format(element)) {
            return Err(mpi_error!(
                Type,
                "the origin's datatype is not made of {}, as the target's is",
                element.name()
            ));
        }
    }
    Reducer::new(op, element)
        .ok_or_else(|| mpi_error!(Op, "{} is not defined for {}", op.name(), element.name()))?;
    Ok((op, element))
}

/// Integers, logicals and bytes.
fn is_comparable(datatype: DatatypeId) -> bool {
    let DatatypeId::Predefined(element) = datatype else { return false };
    let allows = |op| Reducer::new(op, element).is_some();
    allows(BuiltinOp::Band) || (allows(BuiltinOp::Land) && !allows(BuiltinOp::Sum))
}

/// The order, its data, and the buffer for its result.
fn prepare(
    cx: &Cx,
    transfer: Transfer,
    place: Place,
    target: DatatypeId,
) -> MpiResult<(Action, [Buffer; 2], Option<Buffer>)> {
    let room = place.typemap.bytes(place.count)?;
    let sent = |(address, count, datatype): Local| {
        let buffer = cx.objects.buffer(address, count, datatype)?;
        match buffer.bytes() {
            bytes if bytes > room => {
                Err(mpi_error!(Truncate, "the origin gives {bytes} bytes, the target takes {room}"))
            }
            _ => Ok(buffer),
        }
    };
    let fetched = |(address, count, datatype): Local| {
        let buffer = cx.objects.buffer(address, count, datatype)?;
        match buffer.bytes() {
            bytes if bytes < room => {
                Err(mpi_error!(Truncate, "the target gives {room} bytes, the origin takes {bytes}"))
            }
            _ => Ok(Some(buffer)),
        }
    };
    let alone = |buffer| [buffer, Buffer::default()];
    Ok(match transfer {
        Transfer::Put(data) => (Action::Put(place), alone(sent(data)?), None),
        Transfer::Get(result)
        | Transfer::Accumulate { op: OpId::Builtin(BuiltinOp::NoOp), result: Some(result), .. } => {
            (Action::Get(place), Default::default(), fetched(result)?)
        }
        Transfer::Accumulate { op: OpId::Builtin(BuiltinOp::NoOp), .. } => {
            return Err(mpi_error!(Op, "MPI_NO_OP is only for operations that fetch"));
        }
        Transfer::Accumulate { data, .. } if room == 0 => (Action::Put(place), alone(sent(data)?), None),
        Transfer::Accumulate { data, result, op } => {
            let (op, element) = reduction(cx, op, target, &[Some(data), result])?;
            let action = Action::Accumulate { place, op, element, fetch: result.is_some() };
            (action, alone(sent(data)?), result.map_or(Ok(None), fetched)?)
        }
        Transfer::CompareAndSwap { new, expected, result } if is_comparable(target) => {
            let data = [sent((new, 1, target))?, sent((expected, 1, target))?];
            (Action::CompareAndSwap(place), data, fetched((result, 1, target))?)
        }
        Transfer::CompareAndSwap { .. } => {
            return Err(mpi_error!(
                Type,
                "only a predefined integer, logical or byte can be compared and swapped"
            ));
        }
    })
}

/// Gives the request for the result, if one is wanted and there is something to wait for.
#[inline(never)]
fn issue(
    cx: &mut Cx,
    transfer: Transfer,
    remote: Remote,
    wants_request: bool,
) -> MpiResult<Option<RequestSlot>> {
    let Remote { win, rank, displacement, count, datatype } = remote;
    let Some(target) = target_member(cx, win, rank)? else { return Ok(None) };
    let count = u64::try_from(count)
        .map_err(|_| mpi_error!(Count, "invalid target count {count}: it is negative"))?;
    if displacement < 0 {
        return Err(mpi_error!(Disp, "invalid displacement {displacement}: it is negative"));
    }
    let typemap = match datatype {
        DatatypeId::Null if count == 0 => Default::default(),
        _ => cx.objects.types.committed(cx.current, datatype)?.typemap().clone(),
    };
    let empty = count == 0 || typemap.size() == 0;
    let (action, data, result) = prepare(cx, transfer, Place { displacement, count, typemap }, datatype)?;
    cx.begin_access(win, target)?;
    if empty || (result.is_none() && data[0].bytes() == 0) {
        return Ok(None);
    }
    let request = (wants_request && result.is_some()).then(|| cx.rma_request(win, Some(target)));
    let word = result
        .as_ref()
        .filter(|_| request.is_none() && matches!(datatype, DatatypeId::Predefined(_)))
        .and_then(Buffer::as_word);
    let Some((result_address, width)) = word else {
        return cx.issue(win, target, action, &data, Outcome { result, request }).map(|()| request);
    };
    cx.in_possible_spin(Part::Fetch, win, |cx| {
        cx.issue(win, target, action, &data, Outcome { result, request })?;
        let word = RemoteWord { win, target, displacement, width, result: result_address };
        Ok(cx.window(win)?.origin.fetched.replace(word).is_none())
    })?;
    Ok(None)
}

fn start(cx: &mut Cx, transfer: Transfer, remote: Remote, request: Option<Ptr<RequestId>>) -> MpiResult<()> {
    request.map_or(Ok(()), |request| request.set(RequestId::Null))?;
    cx.respect_budget();
    let pending = issue(cx, transfer, remote, request.is_some())?;
    let Some(request) = request else { return Ok(()) };
    let now = cx.now();
    request.set(handle(
        pending.unwrap_or_else(|| cx.completed_request(CommId::Null, Work::Report(Status::of_bytes(0)), now)),
    )?)
}

/// Defines a call and its twin that returns a request. The target's four arguments come between the lists.
macro_rules! operations {
    ($($plain:ident $with_request:ident ($($before:ident: $b:ty),*) ($($after:ident: $a:ty),*) => $transfer:expr;)*) => {$(
        pub fn $plain(
            cx: &mut Cx, $($before: $b,)* rank: Peer, displacement: i64, count: i64, datatype: DatatypeId,
            $($after: $a,)* win: WinId,
        ) -> MpiResult<()> {
            start(cx, $transfer, Remote { win, rank, displacement, count, datatype }, None)
        }

        pub fn $with_request(
            cx: &mut Cx, $($before: $b,)* rank: Peer, displacement: i64, count: i64, datatype: DatatypeId,
            $($after: $a,)* win: WinId, request: Ptr<RequestId>,
        ) -> MpiResult<()> {
            start(cx, $transfer, Remote { win, rank, displacement, count, datatype }, Some(request))
        }
    )*};
}

operations! {
    put rput (origin_addr: Address, origin_count: i64, origin_datatype: DatatypeId) ()
        => Transfer::Put((origin_addr, origin_count, origin_datatype));
    get rget (origin_addr: Address, origin_count: i64, origin_datatype: DatatypeId) ()
        => Transfer::Get((origin_addr, origin_count, origin_datatype));
    accumulate raccumulate (origin_addr: Address, origin_count: i64, origin_datatype: DatatypeId) (op: OpId)
        => Transfer::Accumulate { data: (origin_addr, origin_count, origin_datatype), result: None, op };
    get_accumulate rget_accumulate
        (origin_addr: Address, origin_count: i64, origin_datatype: DatatypeId,
         result_addr: Address, result_count: i64, result_datatype: DatatypeId) (op: OpId)
        => Transfer::Accumulate {
            data: (origin_addr, origin_count, origin_datatype),
            result: Some((result_addr, result_count, result_datatype)),
            op,
        };
}

pub fn fetch_and_op(
    cx: &mut Cx,
    origin_addr: Address,
    result_addr: Address,
    datatype: DatatypeId,
    target_rank: Peer,
    target_disp: i64,
    op: OpId,
    win: WinId,
) -> MpiResult<()> {
    get_accumulate(
        cx,
        origin_addr,
        1,
        datatype,
        result_addr,
        1,
        datatype,
        target_rank,
        target_disp,
        1,
        datatype,
        op,
        win,
    )
}

pub fn compare_and_swap(
    cx: &mut Cx,
    new: Address,
    expected: Address,
    result: Address,
    datatype: DatatypeId,
    rank: Peer,
    displacement: i64,
    win: WinId,
) -> MpiResult<()> {
    start(
        cx,
        Transfer::CompareAndSwap { new, expected, result },
        Remote { win, rank, displacement, count: 1, datatype },
        None,
    )
}
