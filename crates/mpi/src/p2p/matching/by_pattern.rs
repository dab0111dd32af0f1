//! Receives queued by pattern, so that a message finds its receive in constant time.

use rustc_hash::FxHashMap;

use super::{List, Pattern};

use crate::p2p::request::RequestSlot;
use crate::p2p::request::Requests;

#[derive(Default)]
pub struct ReceivesByPattern(FxHashMap<Pattern, List<RequestSlot>>);

impl ReceivesByPattern {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, pattern: &Pattern) -> bool {
        self.0.contains_key(pattern)
    }

    pub fn push(&mut self, requests: &mut Requests, slot: RequestSlot) {
        self.0.entry(requests[slot].receive().pattern).or_default().push(requests, slot);
    }

    /// Whether `slot` was there.
    pub fn remove(&mut self, requests: &mut Requests, slot: RequestSlot) -> bool {
        let pattern = requests[slot].receive().pattern;
        let Some(queue) = self.0.get_mut(&pattern) else { return false };
        let found = queue.remove(requests, slot);
        if queue.is_empty() {
            self.0.remove(&pattern);
        }
        found
    }

    /// The earliest receive that fits a message.
    pub fn first_taker(&self, requests: &Requests, exact: Pattern) -> Option<RequestSlot> {
        let firsts = exact.widened().into_iter().filter_map(|pattern| self.0.get(&pattern)?.first());
        firsts.min_by_key(|slot| requests[*slot].receive().order)
    }

    /// The earliest receive of each pattern, in no order.
    pub fn firsts(&self) -> impl Iterator<Item = RequestSlot> {
        self.0.values().filter_map(List::first)
    }

    pub fn all(&self, requests: &Requests) -> impl Iterator<Item = RequestSlot> {
        self.0.values().flat_map(|queue| queue.iter(requests))
    }
}
