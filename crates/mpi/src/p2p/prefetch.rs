//! Loads ahead what is likely to be used next. With many ranks, waiting for memory is most of the time.

use throng_base::cache::{prefetch, prefetch_bytes};
use throng_mpi_types::{Address, Ptr, RequestId};

use crate::p2p::P2p;
use crate::p2p::matching::{Linked, Message};
use crate::p2p::request::RequestSlot;
use crate::sched::LocalRank;
use crate::slab::Key;

/// Up to this many ranks, all that they use stays in the cache.
const FEW: usize = 256;
/// Ranks this close have run just before or after each other.
const NEAR: u32 = 16;
const MOST_REQUESTS: usize = 32;
/// A smaller buffer is probably in a rank's frames.
const LEAST_BYTES: u64 = 64;
const MOST_BYTES: usize = 1024;

/// Ranks tend to lie evenly spaced in the heap, and to run in that order.
#[derive(Default)]
pub struct Spacing {
    /// The latest rank to name a buffer, and the first that it named.
    first: (u32, Address),
    /// From that of the rank before it.
    step: usize,
    /// The last two, since sends and receives alternate.
    recent: [Address; 2],
}

impl Spacing {
    #[inline(always)]
    fn load_next(&mut self, LocalRank(rank): LocalRank, address: Address, bytes: usize) {
        if rank != self.first.0 {
            self.step = address.0.wrapping_sub(std::mem::replace(&mut self.first, (rank, address)).1.0);
        }
        if !self.recent.contains(&address) {
            prefetch_bytes(address.0.wrapping_add(self.step) as *const u8, bytes.min(MOST_BYTES));
        }
        self.recent = [address, self.recent[0]];
    }
}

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
        self.messages.prefetch(second.mpi.unexpected.last());
        if next.thread.awaited == 1 {
            throng_process::prefetch(index + 1);
        }
    }

    /// The running rank sends from `address`, or posts a receive there. Loads the like buffer of the rank after it.
    #[inline(always)]
    pub(super) fn prefetch_next_buffer(&mut self, address: Address, bytes: u64) {
        if bytes > LEAST_BYTES && self.has_many_ranks() {
            self.spacing.load_next(self.sched.current, address, bytes as usize);
        }
    }

    /// A rank that a collective has released is about to run. Loads the messages of those after it.
    #[inline(never)]
    pub(crate) fn prefetch_released(&self) {
        let oldest =
            |place| self.ready.released_at(place).and_then(|index| self.ranks[index].mpi.unexpected.first());
        oldest(2).into_iter().for_each(|slot| self.messages.prefetch(slot));
        if let Some(message) = oldest(1).and_then(|slot| self.messages.get(slot)) {
            self.messages.prefetch(message.next());
            prefetch_payload(message);
        }
    }

    /// The running rank is about to finish these requests. Loaded together, they cost little more than one.
    #[inline(always)]
    pub(crate) fn prefetch_finishing(&self, handles: Ptr<RequestId>, count: usize) {
        for at in 0..if self.has_many_ranks() { count.min(MOST_REQUESTS) } else { 0 } {
            if let Ok(RequestId::User(slot)) = handles.at(at) {
                self.requests.prefetch(RequestSlot::new(slot));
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
}

#[inline(always)]
pub(super) fn prefetch_payload(message: &Message) {
    prefetch_bytes(message.payload.as_ptr(), message.payload.len().min(MOST_BYTES));
}
