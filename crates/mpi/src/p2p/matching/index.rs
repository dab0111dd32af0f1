//! A long queue of unexpected messages, arranged so that no receive has to walk it.

use std::collections::hash_map::{Entry, HashMap};
use std::hash::{BuildHasher, BuildHasherDefault, Hasher};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Messages;
use super::arrivals::Arrivals;
use super::{ANY, List, Pattern};

use crate::p2p::matching::MessageSlot;
use crate::sched::WorldRank;

/// Hashes a context and then a source so that runs of sources, which tend to send in turn, share cache lines.
#[derive(Default)]
struct AdjacentSources(u64);

impl Hasher for AdjacentSources {
    fn write(&mut self, _: &[u8]) {
        unreachable!("a key is two integers");
    }

    fn write_u64(&mut self, context: u64) {
        self.0 = context;
    }

    fn write_u32(&mut self, source: u32) {
        const RUN: u32 = 32;
        let (run, place) = (FxBuildHasher.hash_one((self.0, source / RUN)), u64::from(source % RUN));
        // The table tells the entries of a group apart by the top bits.
        self.0 = run.wrapping_add(place) ^ place << 57;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(Default)]
pub struct MessageIndex {
    /// By context and source, in sending order.
    by_source: HashMap<(u64, u32), List<MessageSlot>, BuildHasherDefault<AdjacentSources>>,
    /// By context and tag (or `ANY`): each source's first such message, by arrival. An entry whose
    /// message has gone is dropped when it comes to the front.
    by_arrival: FxHashMap<(u64, u32), Arrivals>,
    /// Whether wildcards have asked for one tag, and for any tag. Only those orders are kept.
    ordered: [bool; 2],
    ordered_entries: usize,
    len: usize,
}

impl MessageIndex {
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn all(&self, messages: &Messages) -> impl Iterator<Item = MessageSlot> {
        self.by_source.values().flat_map(|list| list.iter(messages))
    }

    pub fn push(&mut self, messages: &mut Messages, slot: MessageSlot) {
        let exact = messages[slot].envelope.pattern();
        let list = self.by_source.entry((exact.context, exact.source)).or_default();
        list.push(messages, slot);
        let list = *list;
        self.len += 1;
        self.order_firsts(messages, list, exact.tag, |first| first == slot);
    }

    pub fn remove(&mut self, messages: &mut Messages, slot: MessageSlot) {
        let exact = messages[slot].envelope.pattern();
        let mut entry = match self.by_source.entry((exact.context, exact.source)) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(_) => panic!("the message is not queued"),
        };
        entry.get_mut().remove(messages, slot);
        let rest = if entry.get().is_empty() { entry.remove() } else { *entry.get() };
        self.len -= 1;
        // The slot lives on in its receive, so it has to be told from a queued one.
        messages[slot].envelope.to = WorldRank::NOBODY;
        if self.ordered_entries > 4 * self.len + 64 {
            (self.by_arrival, self.ordered, self.ordered_entries) = Default::default();
        }
        let sequence = messages[slot].envelope.sequence;
        self.order_firsts(messages, rest, exact.tag, |first| messages[first].envelope.sequence > sequence);
    }

    /// Enters one source's first message with this tag, and its first of all, where they are `new`.
    fn order_firsts(
        &mut self,
        messages: &Messages,
        list: List<MessageSlot>,
        tag: u32,
        new: impl Fn(MessageSlot) -> bool,
    ) {
        for (tag, kept) in [tag, ANY].into_iter().zip(self.ordered) {
            let first = || list.iter(messages).find(|slot| tag == ANY || messages[*slot].envelope.tag == tag);
            if let Some(first) = kept.then(first).flatten().filter(|first| new(*first)) {
                let envelope = &messages[first].envelope;
                self.by_arrival
                    .entry((envelope.context, tag))
                    .or_default()
                    .push(envelope.arrival_key(), first);
                self.ordered_entries += 1;
            }
        }
    }

    /// The message that a receive with this pattern would take, of those here now.
    pub fn best(&mut self, messages: &Messages, pattern: Pattern, owner: WorldRank) -> Option<MessageSlot> {
        if pattern.source != ANY {
            let list = self.by_source.get(&(pattern.context, pattern.source))?;
            return list.iter(messages).find(|slot| pattern.fits(&messages[*slot].envelope.pattern()));
        }
        if !self.ordered[usize::from(pattern.tag == ANY)] {
            self.start_ordering(messages, pattern.tag == ANY);
        }
        let queue = self.by_arrival.get_mut(&(pattern.context, pattern.tag))?;
        while let Some(((key, slot), upcoming)) = queue.peek() {
            let envelope = messages.get(slot).map(|message| &message.envelope);
            if envelope.is_some_and(|envelope| envelope.to == owner && envelope.arrival_key() == key) {
                upcoming.inspect(|slot| messages.prefetch(*slot));
                return Some(slot);
            }
            queue.pop();
            self.ordered_entries -= 1;
        }
        None
    }

    fn start_ordering(&mut self, messages: &Messages, any_tag: bool) {
        self.ordered[usize::from(any_tag)] = true;
        let mut firsts = Vec::new();
        let mut tags = Vec::new();
        for list in self.by_source.values() {
            tags.clear();
            tags.extend(
                list.iter(messages)
                    .map(|slot| (if any_tag { ANY } else { messages[slot].envelope.tag }, slot)),
            );
            tags.sort_by_key(|(tag, _)| *tag);
            tags.dedup_by_key(|(tag, _)| *tag);
            firsts.extend(tags.iter().map(|&(tag, slot)| (messages[slot].envelope.arrival_key(), tag, slot)));
        }
        firsts.sort_unstable();
        self.ordered_entries += firsts.len();
        for (key, tag, slot) in firsts {
            self.by_arrival.entry((messages[slot].envelope.context, tag)).or_default().push(key, slot);
        }
    }
}
