//! Work that a binding does around a nonblocking operation, such as copying an array section in and out.

use std::rc::Rc;

use throng_mpi_types::{CommId, MpiResult, RequestId, Status, mpi_error};

use super::{Operation, Work, handle};
use crate::cx::Cx;
use crate::p2p::request::RequestSlot;

/// Both methods run in the rank that owns the request. They are kept until the operation is over.
pub trait RequestHooks {
    /// Before each start of a persistent request.
    fn starting(&self);
    fn finished(&self);
}

struct FinishHook(Rc<dyn RequestHooks>);

impl Operation for FinishHook {
    fn finish(self: Box<Self>, _: &mut Cx) -> MpiResult<Status> {
        self.0.finished();
        Ok(Status::of_bytes(0))
    }
}

impl Cx {
    /// Gives the handle that the program is to have in place of `id`, which was just made.
    pub fn attach_hooks(&mut self, id: RequestId, hooks: Rc<dyn RequestHooks>) -> MpiResult<RequestId> {
        let Some(slot) = self.request_slot(id)? else { return Ok(id) };
        let comm = self.requests[slot].comm;
        match &mut self.requests[slot].work {
            Work::Persistent { channel: Some(_), .. } => {
                Err(mpi_error!(Buffer, "the buffer of a partitioned transfer must be contiguous"))
            }
            Work::Persistent { start, .. } => {
                let plain = start.clone();
                *start = Rc::new(move |cx| {
                    hooks.starting();
                    plain(cx).map(|active| cx.with_finish_hook(comm, active, hooks.clone()))
                });
                Ok(id)
            }
            _ => handle(self.with_finish_hook(comm, slot, hooks)),
        }
    }

    /// The receive that a request with hooks stands for, if it does.
    pub(super) fn hooked_receive(&self, slot: RequestSlot) -> Option<RequestSlot> {
        let Work::All { parts, .. } = &self.requests[slot].work else { return None };
        let &[operation, hook] = &parts[..] else { return None };
        let works = (&self.requests[operation].work, &self.requests[hook].work);
        matches!(works, (Work::Receive(_), Work::Other(_))).then_some(operation)
    }

    fn with_finish_hook(
        &mut self,
        comm: CommId,
        slot: RequestSlot,
        hooks: Rc<dyn RequestHooks>,
    ) -> RequestSlot {
        let now = self.now();
        let hook = self.completed_request(comm, Work::Other(Box::new(FinishHook(hooks))), now);
        self.request_for_all(comm, vec![slot, hook])
    }
}
