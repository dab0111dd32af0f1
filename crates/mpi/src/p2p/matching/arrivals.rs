//! Message slots by arrival. Messages mostly come in that order, and then cost constant time.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use throng_pdes::EventKey;

use crate::p2p::matching::MessageSlot;

type Entry = (EventKey, MessageSlot);

#[derive(Default)]
pub struct Arrivals {
    in_order: VecDeque<Entry>,
    stragglers: BinaryHeap<Reverse<Entry>>,
}

impl Arrivals {
    pub fn push(&mut self, key: EventKey, slot: MessageSlot) {
        if self.in_order.back().is_none_or(|last| last.0 <= key) {
            self.in_order.push_back((key, slot));
        } else {
            self.stragglers.push(Reverse((key, slot)));
        }
    }

    pub fn peek(&self) -> Option<Entry> {
        self.in_order.front().into_iter().chain(self.stragglers.peek().map(|first| &first.0)).min().copied()
    }

    /// A slot that is likely to come first a few receives from now.
    pub fn upcoming(&self) -> Option<MessageSlot> {
        self.in_order.get(4).map(|entry| entry.1)
    }

    pub fn pop(&mut self) {
        // Many stragglers are sorted once, which is kinder to the cache than sifting each.
        if self.stragglers.len() > self.in_order.len() + 64 {
            let mut all: Vec<Entry> =
                self.stragglers.drain().map(|entry| entry.0).chain(self.in_order.drain(..)).collect();
            all.sort_unstable();
            self.in_order = all.into();
        }
        if self.peek().as_ref() == self.in_order.front() {
            self.in_order.pop_front();
        } else {
            self.stragglers.pop();
        }
    }
}
