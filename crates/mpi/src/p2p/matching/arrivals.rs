//! Message slots by arrival. Messages mostly come in that order, and then cost constant time.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use smallvec::SmallVec;
use throng_pdes::EventKey;

use crate::p2p::matching::MessageSlot;

type Entry = (EventKey, MessageSlot);

/// Each instance sends its messages in order, so a few lanes take the streams of a few instances.
const LANES: usize = 4;

#[derive(Default)]
pub struct Arrivals {
    /// Each is in order.
    lanes: SmallVec<[VecDeque<Entry>; 1]>,
    stragglers: BinaryHeap<Reverse<Entry>>,
}

impl Arrivals {
    pub fn push(&mut self, key: EventKey, slot: MessageSlot) {
        let is_full = self.lanes.len() == LANES;
        match self.lanes.iter_mut().find(|lane| lane.back().is_none_or(|last| last.0 <= key)) {
            Some(lane) => lane.push_back((key, slot)),
            None if is_full => self.stragglers.push(Reverse((key, slot))),
            None => self.lanes.push([(key, slot)].into()),
        }
    }

    /// The first entry, and its lane unless it is a straggler.
    #[inline]
    fn first(&self) -> Option<(Entry, Option<usize>)> {
        let mut first = self.stragglers.peek().map(|first| (first.0, None));
        for (at, lane) in self.lanes.iter().enumerate() {
            if let Some(front) = lane.front().filter(|front| first.is_none_or(|first| **front < first.0)) {
                first = Some((*front, Some(at)));
            }
        }
        first
    }

    /// With a slot that is likely to come first a few receives from now.
    pub fn peek(&self) -> Option<(Entry, Option<MessageSlot>)> {
        let (entry, lane) = self.first()?;
        Some((entry, lane.and_then(|lane| self.lanes[lane].get(4)).map(|upcoming| upcoming.1)))
    }

    pub fn pop(&mut self) {
        // Many stragglers are sorted once, which is kinder to the cache than sifting each.
        if self.stragglers.len() > 64 && self.stragglers.len() > self.lanes.iter().map(VecDeque::len).sum() {
            let in_lanes = self.lanes.drain(..).flatten();
            let mut all: Vec<Entry> = self.stragglers.drain().map(|entry| entry.0).chain(in_lanes).collect();
            all.sort_unstable();
            self.lanes.push(all.into());
        }
        match self.first() {
            Some((_, Some(lane))) => drop(self.lanes[lane].pop_front()),
            _ => drop(self.stragglers.pop()),
        }
    }
}

#[cfg(test)]
mod tests {
    use throng_base::Time;

    use super::*;
    use crate::slab::Key;

    #[test]
    fn entries_come_out_in_order_however_many_streams_they_came_in() {
        let mut random = fastrand::Rng::with_seed(3);
        for streams in [1, 2, LANES + 1, 300] {
            let (mut arrivals, mut model, mut clocks) =
                (Arrivals::default(), BinaryHeap::new(), vec![0; streams]);
            for sequence in 0..6000 {
                let source = random.usize(..streams);
                clocks[source] += random.u64(..1000);
                let key =
                    EventKey { time: Time::from_picos(clocks[source]), source: source as u32, sequence };
                if random.u32(..10) < if sequence % 2000 < 1000 { 9 } else { 2 } {
                    arrivals.push(key, MessageSlot::new(sequence as u32));
                    model.push(Reverse((key, MessageSlot::new(sequence as u32))));
                } else {
                    assert_eq!(arrivals.peek().map(|first| first.0), model.pop().map(|first| first.0));
                    arrivals.pop();
                }
            }
        }
    }
}
