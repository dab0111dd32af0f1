//! Starting, cancelling and freeing requests.

use throng_mpi_types::{
    Address, CommId, GrequestCancelFunction, GrequestFreeFunction, GrequestQueryFunction, MpiResult, Ptr,
    RequestId, Status, mpi_error,
};

use crate::cx::Cx;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::{Generalized, Work, handle};
use crate::slab::Key;

fn existing(cx: &Cx, id: RequestId) -> MpiResult<RequestSlot> {
    cx.request_slot(id)?.ok_or_else(|| mpi_error!(Request, "invalid request: it is MPI_REQUEST_NULL"))
}

pub fn start(cx: &mut Cx, request: Ptr<RequestId>) -> MpiResult<()> {
    startall(cx, 1, request)
}

pub fn startall(cx: &mut Cx, count: i32, array_of_requests: Ptr<RequestId>) -> MpiResult<()> {
    for at in 0..super::completion::length(count)? {
        let slot = existing(cx, array_of_requests.at(at)?)?;
        let Work::Persistent { start, active: RequestSlot::NONE, .. } = &cx.requests[slot].work else {
            return Err(mpi_error!(Request, "invalid request: it is not persistent, or is active already"));
        };
        let started = start.clone()(cx)?;
        let started = cx.vetted(started);
        if let Work::Persistent { active, .. } = &mut cx.requests[slot].work {
            *active = started;
        }
    }
    Ok(())
}

pub fn cancel(cx: &mut Cx, request: Ptr<RequestId>) -> MpiResult<()> {
    existing(cx, request.get()?)?;
    match cx.active_request(request.get()?)? {
        Some(slot) => cx.cancel(slot),
        None => Err(mpi_error!(Request, "invalid request: it has not been started")),
    }
}

pub fn request_free(cx: &mut Cx, request: Ptr<RequestId>) -> MpiResult<()> {
    let slot = existing(cx, request.get()?)?;
    let active = cx.active_request(request.get()?)?;
    if active.is_some_and(|active| cx.is_collective(active)) {
        return Err(mpi_error!(Request, "the request of a collective in progress cannot be freed"));
    }
    request.set(RequestId::Null)?;
    match &mut cx.requests[slot].work {
        Work::Generalized(generalized) => {
            generalized.freed = true;
            return release_if_over(cx, slot);
        }
        &mut Work::Persistent { channel, .. } => {
            cx.requests.remove(slot);
            channel.into_iter().for_each(|channel| cx.close_channel(channel));
        }
        _ => {}
    }
    if let Some(active) = active {
        cx.unstall(active);
        cx.detach(active);
    }
    Ok(())
}

/// A generalised request goes when the program has both completed and freed it.
fn release_if_over(cx: &mut Cx, slot: RequestSlot) -> MpiResult<()> {
    match cx.requests[slot].work {
        Work::Generalized(generalized) if generalized.freed && cx.requests[slot].complete => {
            cx.requests.remove(slot);
            generalized.free(cx)
        }
        _ => Ok(()),
    }
}

pub fn grequest_start(
    cx: &mut Cx,
    query: GrequestQueryFunction,
    free: GrequestFreeFunction,
    cancel: GrequestCancelFunction,
    state: Address,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    if query.is_null() || free.is_null() || cancel.is_null() {
        return Err(mpi_error!(Arg, "one of the request's functions is null"));
    }
    let work = Work::Generalized(Generalized { query, free, cancel, state, freed: false });
    request.set(handle(cx.new_request(CommId::Null, work))?)
}

pub fn grequest_complete(cx: &mut Cx, request: RequestId) -> MpiResult<()> {
    let (slot, now) = (existing(cx, request)?, cx.now());
    if !matches!(cx.requests[slot].work, Work::Generalized(_)) || cx.requests[slot].complete {
        return Err(mpi_error!(Request, "invalid request: it is not generalised, or is complete already"));
    }
    cx.complete_request(slot, now);
    release_if_over(cx, slot)
}

pub fn test_cancelled(_: &mut Cx, status: Ptr<Status>, flag: Ptr<bool>) -> MpiResult<()> {
    flag.set(status.get()?.cancelled)
}

pub fn status_set_cancelled(_: &mut Cx, status: Ptr<Status>, cancelled: bool) -> MpiResult<()> {
    status.set(Status { cancelled, error: None, ..status.get()? })
}
