//! Waiting for all of an array of plain sends and receives, with one look at each before the wait and one after.
//!
//! Both loops are inlined into a call's entry, where reading a handle is no call. Each stops at the first handle
//! that needs more, and gives its position for the general code to go on from.

use throng_mpi_types::{ErrorCode, MpiResult, Ptr, RequestId, Status};

use super::{Awaited, Request, RequestSlot, Work};
use crate::cx::Cx;
use crate::p2p::P2p;

impl P2p {
    /// False where a wait may end early, lets other threads run, or ends a streak of polls.
    #[inline(always)]
    pub(crate) fn waits_plainly(&self) -> bool {
        !self.failures.any() && !throng_process::threads::active() && self.thread().streak == 0
    }

    #[inline(always)]
    fn own_request(&mut self, slot: RequestSlot) -> Option<&mut Request> {
        let owner = self.current;
        self.requests.get_mut(slot).filter(|request| request.owner == owner && request.has_handle())
    }

    /// Marks the requests that are open. By the rank's next turn the others would have left the caches, so a matched
    /// receive is unpacked now, and a send that lies in the rank's past is ended.
    #[inline(always)]
    pub(crate) fn mark_plain(&mut self, handles: Ptr<RequestId>, count: usize) -> usize {
        for at in 0..count {
            let slot = match handles.at(at) {
                Ok(RequestId::Null) => continue,
                Ok(RequestId::User(slot)) => RequestSlot(slot),
                _ => return at,
            };
            let now = self.now();
            let Some(request) = self.own_request(slot) else { return at };
            match request.work {
                Work::Receive(_) | Work::Send(_) if !request.complete => {
                    if std::mem::replace(&mut request.awaited, Awaited::Fully) != Awaited::Fully {
                        self.thread_mut().awaited += 1;
                    }
                }
                Work::Send(_) if request.done <= now && count > 1 => {
                    if handles.set_at(at, RequestId::Null).is_err() {
                        return at;
                    }
                    self.requests.forget(slot);
                    self.take_cause(slot);
                }
                Work::Receive(_) => self.unpack_early(slot),
                Work::Send(_) | Work::Received(_) => {}
                _ => return at,
            }
        }
        count
    }

    /// Takes back the marks of [`Self::mark_plain`], which has stopped at `count`.
    #[cold]
    pub(crate) fn unmark(&mut self, handles: Ptr<RequestId>, count: usize) {
        for at in 0..count {
            if let Ok(RequestId::User(slot)) = handles.at(at)
                && let Some(request) = self.own_request(RequestSlot(slot)).filter(|request| !request.complete)
                && std::mem::replace(&mut request.awaited, Awaited::No) == Awaited::Fully
            {
                self.thread_mut().awaited -= 1;
            }
        }
    }
}

impl Cx {
    /// Finishes the requests, which are complete, and writes their statuses.
    #[inline(always)]
    pub(crate) fn finish_plain(
        &mut self,
        handles: Ptr<RequestId>,
        count: usize,
        statuses: Ptr<Status>,
    ) -> MpiResult<usize> {
        self.prefetch_finishing(handles, count);
        for at in 0..count {
            match handles.at(at)? {
                RequestId::Null => statuses.offer_at(at, Status::EMPTY)?,
                RequestId::User(slot) if end_filled(self, RequestSlot(slot), statuses, at)? => {
                    handles.set_at(at, RequestId::Null)?;
                }
                _ => return Ok(at),
            }
        }
        Ok(count)
    }
}

/// Ends a receive whose whole message is in its buffer. False for any other request.
#[inline(never)]
fn end_filled(cx: &mut Cx, slot: RequestSlot, statuses: Ptr<Status>, at: usize) -> MpiResult<bool> {
    let Some(found) = cx.own_request(slot).is_some().then(|| cx.finish_if_filled(slot)).flatten() else {
        return Ok(false);
    };
    statuses.offer_at(at, Status { error: Some(ErrorCode::Success), ..found }).map(|()| true)
}
