//! Loads ahead what is likely to be used next. With many ranks, waiting for memory is most of the time.

use throng_base::cache::{prefetch, prefetch_bytes};
use throng_mpi_types::{Ptr, RequestId};

use crate::p2p::P2p;
use crate::p2p::matching::MessageSlot;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::Work;
use crate::sched::LocalRank;
use crate::slab::Key;

/// Up to this many ranks, all that they use stays in the cache.
const FEW: usize = 256;
/// Ranks this close have run just before or after each other.
const NEAR: u32 = 16;
const MOST_REQUESTS: usize = 32;
const MOST_BYTES: usize = 1024;

impl P2p {
    #[inline(always)]
    pub(crate) fn has_many_ranks(&self) -> bool {
        self.sched.ranks.all().len() > FEW
    }

    /// The running rank sends to `index`. The ranks after it will probably send to the ranks after `index`.
    #[inline(always)]
    pub(crate) fn prefetch_receivers(&mut self, index: LocalRank) {
        if index.0.abs_diff(self.current.0) > NEAR {
            self.load_ranks_after(index);
        }
    }

    /// Each step reads only what an earlier call has loaded.
    #[inline(never)]
    fn load_ranks_after(&mut self, LocalRank(index): LocalRank) {
        self.sched.ready.strips.note_send(index.abs_diff(self.sched.current.0));
        let Some([next, second, third]) = self.sched.ranks.all().get(index as usize + 1..index as usize + 4)
        else {
            return;
        };
        prefetch(third);
        if let Some(request) = second.mpi.posted.first() {
            self.requests.prefetch(request);
        }
        if next.thread.awaited == 1 {
            throng_process::prefetch(index + 1);
            if let Some(request) = next.mpi.posted.first() {
                self.requests[request].receive().buffer.prefetch(MOST_BYTES);
            }
        }
    }

    /// The scheduler is at this position among the ranks that have changed. Loads later ones, then their matchers.
    #[inline(always)]
    pub(super) fn prefetch_changed(&self, position: usize) {
        if let Some([near, .., far]) = self.time_queue.changed.get(position + 4..position + 9) {
            prefetch(&self.ranks[*far]);
            self.ranks[*near].mpi.matcher.as_deref().into_iter().for_each(|matcher| prefetch(matcher));
        }
    }

    /// The running rank is about to finish these requests: loads them, then their messages, then the data.
    #[inline(always)]
    pub(crate) fn prefetch_finishing(&self, handles: Ptr<RequestId>, count: usize) {
        if self.has_many_ranks() {
            self.load_requests(handles, count.min(MOST_REQUESTS));
        }
    }

    #[inline(never)]
    fn load_requests(&self, handles: Ptr<RequestId>, count: usize) {
        let requests = &mut [RequestSlot::NONE; MOST_REQUESTS][..count];
        for (at, slot) in requests.iter_mut().enumerate() {
            if let Ok(RequestId::User(request)) = handles.at(at) {
                *slot = RequestSlot::new(request);
                self.requests.prefetch(*slot);
            }
        }
        let messages = &mut [MessageSlot::NONE; MOST_REQUESTS][..count];
        for (request, message) in requests.iter().zip(messages.iter_mut()) {
            if let Some(Work::Receive(receive)) = self.requests.get(*request).map(|request| &request.work) {
                self.messages.prefetch(receive.message);
                receive.buffer.prefetch(MOST_BYTES);
                *message = receive.message;
            }
        }
        for message in messages.iter().filter_map(|slot| self.messages.get(*slot)) {
            prefetch_bytes(message.payload.as_ptr(), message.payload.len().min(MOST_BYTES));
        }
    }
}
