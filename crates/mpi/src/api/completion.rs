//! The waits and the tests.

use std::ops::Range;

use throng_base::Time;
use throng_mpi_types::{
    Address, ErrorClass, ErrorCode, MpiError, MpiResult, Ptr, RequestId, Status, mpi_error,
};

use crate::cx::Cx;
use crate::p2p::Blocked;
use crate::p2p::causes::Polling;
use crate::p2p::interests::Question;
use crate::p2p::request::{Finished, RequestSlot};
use crate::runtime::polling::{Poll, costs};

/// Active requests, each after its position in the program's array.
type Active = smallvec::SmallVec<[(usize, RequestSlot); 4]>;

#[inline(always)]
pub(super) fn length(count: i32) -> MpiResult<usize> {
    usize::try_from(count).map_err(|_| mpi_error!(Count, "invalid count {count}: it is negative"))
}

fn active(cx: &Cx, count: i32, handles: Ptr<RequestId>) -> MpiResult<Active> {
    let mut active = Active::new();
    for at in 0..length(count)? {
        if let Some(slot) = cx.active_request(handles.at(at)?)? {
            active.push((at, slot));
        }
    }
    Ok(active)
}

#[inline(never)]
fn finish_one(cx: &mut Cx, handles: Ptr<RequestId>, at: usize, status: Ptr<Status>) -> MpiResult<()> {
    let Some(slot) = cx.active_request(handles.at(at)?)? else { return status.offer(Status::EMPTY) };
    let (found, result) = finish_handle(cx, handles, at, slot)?;
    status.offer(found).and(result)
}

#[inline(always)]
fn finish_handle(cx: &mut Cx, handles: Ptr<RequestId>, at: usize, slot: RequestSlot) -> MpiResult<Finished> {
    if cx.failures.any()
        && let Some(error) = left_pending(cx, slot)
    {
        return Ok((Status::EMPTY, Err(error)));
    }
    cx.finish_handle(handles, at, slot)
}

/// After a failure, a wait may return with requests that stay active.
#[cold]
fn left_pending(cx: &mut Cx, slot: RequestSlot) -> Option<MpiError> {
    if !cx.requests[slot].complete {
        return Some(mpi_error!(Pending, "another of the requests has failed"));
    }
    let error = cx.is_stalled(slot).then(|| cx.still_pending(slot))?;
    cx.thread_mut().clock += costs::TEST;
    Some(error)
}

#[cold]
fn any_has_failed(cx: &Cx, count: usize, handles: Ptr<RequestId>) -> MpiResult<bool> {
    Ok(active(cx, count as i32, handles)?.iter().any(|(_, slot)| cx.has_failed(*slot)))
}

/// Finishes requests. `positions` has the place of each one's status, and that of its handle.
#[inline(never)]
fn finish_many(
    cx: &mut Cx,
    handles: Ptr<RequestId>,
    positions: impl Iterator<Item = (usize, usize)>,
    statuses: Ptr<Status>,
) -> MpiResult<()> {
    let (mut first_error, mut polling) = (None, Polling::before(cx));
    for (nth, at) in positions {
        let (status, result) = match cx.active_request(handles.at(at)?)? {
            Some(slot) => finish_handle(cx, handles, at, slot)?,
            None => (Status::EMPTY, Ok(())),
        };
        polling.resume(cx);
        let code = result.as_ref().map_or_else(MpiError::code, |()| ErrorCode::Success);
        statuses.offer_at(nth, Status { error: Some(code), ..status })?;
        if let Err(error) = result
            && code != ErrorCode::Class(ErrorClass::Pending)
        {
            first_error.get_or_insert(error);
        }
    }
    polling.end(cx);
    first_error.map_or(Ok(()), |error| Err(MpiError::new(ErrorClass::InStatus, error)))
}

#[inline(always)]
fn finish_range(
    cx: &mut Cx,
    handles: Ptr<RequestId>,
    range: Range<usize>,
    statuses: Ptr<Status>,
) -> MpiResult<()> {
    finish_many(cx, handles, range.map(|at| (at, at)), statuses)
}

#[inline(always)]
fn mark_all(cx: &mut Cx, count: usize, handles: Ptr<RequestId>) -> MpiResult<Blocked> {
    let marked = if cx.waits_plainly() { cx.mark_plain(handles, count) } else { 0 };
    if marked == count && count > 0 {
        Ok(cx.block_on_marked())
    } else {
        mark_rest(cx, marked..count, handles)
    }
}

#[inline(never)]
fn mark_rest(cx: &mut Cx, rest: Range<usize>, handles: Ptr<RequestId>) -> MpiResult<Blocked> {
    // Checked first, so that a bad handle leaves none marked.
    let checked = rest.clone().try_for_each(|at| cx.request_slot(handles.at(at)?).map(drop));
    checked.inspect_err(|_| cx.unmark(handles, rest.start))?;
    if cx.failures.any() && any_has_failed(cx, rest.end, handles)? {
        return Ok(Blocked::No);
    }
    for at in rest {
        if let Some(slot) = cx.active_request(handles.at(at)?)? {
            cx.mark(slot);
        }
    }
    Ok(cx.block_on_marked())
}

#[inline(always)]
pub fn wait(cx: &mut Cx, request: Ptr<RequestId>, status: Ptr<Status>) -> MpiResult<()> {
    let blocked = mark_all(cx, 1, request)?;
    cx.suspend_if(blocked);
    finish_one(cx, request, 0, status)
}

#[inline(always)]
pub fn waitall(
    cx: &mut Cx,
    count: i32,
    array_of_requests: Ptr<RequestId>,
    array_of_statuses: Ptr<Status>,
) -> MpiResult<()> {
    let count = length(count)?;
    let blocked = mark_all(cx, count, array_of_requests)?;
    cx.suspend_if(blocked);
    let finished =
        if cx.waits_plainly() { cx.finish_plain(array_of_requests, count, array_of_statuses)? } else { 0 };
    if finished == count {
        Ok(())
    } else {
        finish_range(cx, array_of_requests, finished..count, array_of_statuses)
    }
}

/// The position of the request that was done first, if any is done by now.
fn first_done(cx: &Cx, active: &Active) -> Option<usize> {
    let done = active.iter().filter(|(_, slot)| cx.requests[*slot].done_by(cx.poll_time()));
    done.min_by_key(|(_, slot)| cx.requests[*slot].done).map(|(at, _)| *at)
}

/// A wait, or else a test.
type Test = Option<Poll>;

fn test_of_array(cost: fn(usize) -> Time, count: i32, results: [Address; 2]) -> Poll {
    Poll { cost: cost(count.max(0) as usize), arguments: 2, results }
}

/// Ends a test that found none of the requests done, or none active.
fn found_none(cx: &mut Cx, test: Test, active: &Active) {
    if let Some(poll) = test {
        cx.polled(poll, || {
            (!active.is_empty()).then(|| Question::AnyDone(active.iter().map(|(_, slot)| *slot).collect()))
        });
    }
}

/// Says whether the program need not ask again.
fn any(
    cx: &mut Cx,
    test: Test,
    count: i32,
    requests: Ptr<RequestId>,
    index: Ptr<Option<i32>>,
    status: Ptr<Status>,
) -> MpiResult<bool> {
    let active = active(cx, count, requests)?;
    index.set(None)?;
    if active.is_empty() {
        found_none(cx, test, &active);
        return status.offer(Status::EMPTY).map(|()| true);
    }
    let entered = settle(cx, test, &active);
    let Some(at) = first_done(cx, &active) else {
        found_none(cx, test, &active);
        return Ok(false);
    };
    index.set(Some(at as i32))?;
    finish_from(cx, entered, |cx| finish_one(cx, requests, at, status)).map(|()| true)
}

/// Gives the time at which a wait began.
fn settle(cx: &mut Cx, test: Test, active: &Active) -> Option<Time> {
    let entered = test.is_none().then(|| cx.now());
    if test.is_none() {
        cx.wait_for_any(active)
    } else {
        cx.catch_up()
    }
    entered
}

/// Finishing moves the clock over the wait again, as in `MPI_Wait`, and so tells the recorder what it was for.
fn finish_from(
    cx: &mut Cx,
    entered: Option<Time>,
    finish: impl FnOnce(&mut Cx) -> MpiResult<()>,
) -> MpiResult<()> {
    let woken = cx.now();
    cx.thread_mut().clock = entered.unwrap_or(woken);
    let finished = finish(cx);
    cx.advance_to(woken);
    finished
}

fn some(
    cx: &mut Cx,
    test: Test,
    count: i32,
    requests: Ptr<RequestId>,
    outcount: Ptr<Option<i32>>,
    indices: Ptr<i32>,
    statuses: Ptr<Status>,
) -> MpiResult<()> {
    let mut active = active(cx, count, requests)?;
    if active.is_empty() {
        found_none(cx, test, &active);
        return outcount.set(None);
    }
    let entered = settle(cx, test, &active);
    if first_done(cx, &active).is_none() {
        found_none(cx, test, &active);
        return outcount.set(Some(0));
    }
    active.retain(|(_, slot)| cx.requests[*slot].done_by(cx.poll_time()));
    outcount.set(Some(active.len() as i32))?;
    indices.set_all(active.iter().map(|(at, _)| *at as i32))?;
    finish_from(cx, entered, |cx| {
        finish_many(cx, requests, active.iter().map(|(at, _)| *at).enumerate(), statuses)
    })
}

pub fn waitany(
    cx: &mut Cx,
    count: i32,
    array_of_requests: Ptr<RequestId>,
    index: Ptr<Option<i32>>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    any(cx, None, count, array_of_requests, index, status).map(drop)
}

pub fn testany(
    cx: &mut Cx,
    count: i32,
    array_of_requests: Ptr<RequestId>,
    index: Ptr<Option<i32>>,
    flag: Ptr<bool>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    let poll = test_of_array(costs::test_any, count, [flag.address(), index.address()]);
    let result = any(cx, Some(poll), count, array_of_requests, index, status);
    flag.set(!matches!(result, Ok(false))).and(result.map(drop))
}

pub fn waitsome(
    cx: &mut Cx,
    incount: i32,
    array_of_requests: Ptr<RequestId>,
    outcount: Ptr<Option<i32>>,
    array_of_indices: Ptr<i32>,
    array_of_statuses: Ptr<Status>,
) -> MpiResult<()> {
    some(cx, None, incount, array_of_requests, outcount, array_of_indices, array_of_statuses)
}

pub fn testsome(
    cx: &mut Cx,
    incount: i32,
    array_of_requests: Ptr<RequestId>,
    outcount: Ptr<Option<i32>>,
    array_of_indices: Ptr<i32>,
    array_of_statuses: Ptr<Status>,
) -> MpiResult<()> {
    let poll = test_of_array(costs::test_any, incount, [outcount.address(), Address::NULL]);
    some(cx, Some(poll), incount, array_of_requests, outcount, array_of_indices, array_of_statuses)
}

/// Polls, and tells the program whether all the requests are done.
fn all_done(
    cx: &mut Cx,
    poll: Poll,
    slots: impl Iterator<Item = RequestSlot> + Clone,
    flag: Ptr<bool>,
) -> MpiResult<bool> {
    if slots.clone().next().is_none() {
        cx.polled(poll, || None);
        return flag.set(true).map(|()| true);
    }
    cx.catch_up();
    let done = slots.clone().all(|slot| cx.requests[slot].done_by(cx.poll_time()));
    if !done {
        cx.polled(poll, || Some(Question::AllDone(slots.collect())));
    }
    flag.set(done).map(|()| done)
}

fn test_of_one(slot: Option<RequestSlot>, flag: Ptr<bool>) -> Poll {
    let cost = if slot.is_some() { costs::TEST } else { costs::TEST_NULL };
    Poll { cost, arguments: 1, results: [flag.address(), Address::NULL] }
}

pub fn test(cx: &mut Cx, request: Ptr<RequestId>, flag: Ptr<bool>, status: Ptr<Status>) -> MpiResult<()> {
    let slot = cx.active_request(request.get()?)?;
    if all_done(cx, test_of_one(slot, flag), slot.into_iter(), flag)? {
        finish_one(cx, request, 0, status)
    } else {
        Ok(())
    }
}

pub fn testall(
    cx: &mut Cx,
    count: i32,
    array_of_requests: Ptr<RequestId>,
    flag: Ptr<bool>,
    array_of_statuses: Ptr<Status>,
) -> MpiResult<()> {
    let active = active(cx, count, array_of_requests)?;
    let poll = test_of_array(costs::test_all, count, [flag.address(), Address::NULL]);
    if all_done(cx, poll, active.iter().map(|(_, slot)| *slot), flag)? {
        finish_range(cx, array_of_requests, 0..length(count)?, array_of_statuses)
    } else {
        Ok(())
    }
}

pub fn request_get_status(
    cx: &mut Cx,
    request: RequestId,
    flag: Ptr<bool>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    let slot = cx.active_request(request)?;
    if !all_done(cx, test_of_one(slot, flag), slot.into_iter(), flag)? {
        return Ok(());
    }
    let (found, result) = slot.map_or((Status::EMPTY, Ok(())), |slot| cx.peek_status(slot));
    if slot.is_some() {
        cx.polled(test_of_one(slot, flag), || None);
    }
    status.offer(found).and(result)
}

/// Writes the statuses of the requests at `positions`, which are done, and leaves them to be finished.
fn peek_many(
    cx: &mut Cx,
    handles: Ptr<RequestId>,
    positions: impl Iterator<Item = usize>,
    statuses: Ptr<Status>,
) -> MpiResult<()> {
    let mut outcome = Ok(());
    for (nth, at) in positions.enumerate() {
        let slot = cx.active_request(handles.at(at)?)?;
        let (status, result) = slot.map_or((Status::EMPTY, Ok(())), |slot| cx.peek_status(slot));
        let code = result.as_ref().map_or_else(MpiError::code, |()| ErrorCode::Success);
        statuses.offer_at(nth, Status { error: Some(code), ..status })?;
        outcome = outcome.and(result);
    }
    outcome.map_err(|error| MpiError::new(ErrorClass::InStatus, error))
}

/// Polls. Gives those of the requests that are done, or `None` if none is active.
fn poll_some(cx: &mut Cx, poll: Poll, count: i32, requests: Ptr<RequestId>) -> MpiResult<Option<Active>> {
    let mut active = active(cx, count, requests)?;
    if active.is_empty() {
        found_none(cx, Some(poll), &active);
        return Ok(None);
    }
    cx.catch_up();
    if first_done(cx, &active).is_none() {
        found_none(cx, Some(poll), &active);
        return Ok(Some(Active::new()));
    }
    active.retain(|(_, slot)| cx.requests[*slot].done_by(cx.poll_time()));
    Ok(Some(active))
}

pub fn request_get_status_all(
    cx: &mut Cx,
    count: i32,
    array_of_requests: Ptr<RequestId>,
    flag: Ptr<bool>,
    array_of_statuses: Ptr<Status>,
) -> MpiResult<()> {
    let active = active(cx, count, array_of_requests)?;
    let poll = test_of_array(costs::test_all, count, [flag.address(), Address::NULL]);
    if !all_done(cx, poll, active.iter().map(|(_, slot)| *slot), flag)? {
        return Ok(());
    }
    peek_many(cx, array_of_requests, 0..length(count)?, array_of_statuses)
}

pub fn request_get_status_any(
    cx: &mut Cx,
    count: i32,
    array_of_requests: Ptr<RequestId>,
    index: Ptr<Option<i32>>,
    flag: Ptr<bool>,
    status: Ptr<Status>,
) -> MpiResult<()> {
    let poll = test_of_array(costs::test_any, count, [flag.address(), index.address()]);
    let Some(done) = poll_some(cx, poll, count, array_of_requests)? else {
        return index.set(None).and(flag.set(true)).and(status.offer(Status::EMPTY));
    };
    let first = done.iter().min_by_key(|(_, slot)| cx.requests[*slot].done);
    index.set(first.map(|(at, _)| *at as i32)).and(flag.set(first.is_some()))?;
    let Some(&(_, slot)) = first else { return Ok(()) };
    let (found, result) = cx.peek_status(slot);
    status.offer(found).and(result)
}

pub fn request_get_status_some(
    cx: &mut Cx,
    incount: i32,
    array_of_requests: Ptr<RequestId>,
    outcount: Ptr<Option<i32>>,
    array_of_indices: Ptr<i32>,
    array_of_statuses: Ptr<Status>,
) -> MpiResult<()> {
    let poll = test_of_array(costs::test_any, incount, [outcount.address(), Address::NULL]);
    let Some(done) = poll_some(cx, poll, incount, array_of_requests)? else { return outcount.set(None) };
    outcount.set(Some(done.len() as i32))?;
    array_of_indices.set_all(done.iter().map(|(at, _)| *at as i32))?;
    peek_many(cx, array_of_requests, done.iter().map(|(at, _)| *at), array_of_statuses)
}
