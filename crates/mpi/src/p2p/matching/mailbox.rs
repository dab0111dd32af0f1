//! A rank's two queues: plain lists while they are short, indexed while they are long.

use super::list::TooLong;
use super::{ANY, Pattern};
use crate::p2p::P2p;
use crate::p2p::matching::MessageSlot;
use crate::p2p::request::RequestSlot;
use crate::sched::LocalRank;

/// A search that looks at more entries than this builds an index.
const SHORT: usize = 32;

impl P2p {
    #[inline(always)]
    pub(crate) fn queue_message(&mut self, index: LocalRank, slot: MessageSlot) {
        let rank = &mut self.sched.ranks[index];
        match rank.mpi.matcher.as_mut().and_then(|matcher| matcher.index.as_mut()) {
            None => rank.mpi.unexpected.push(&mut self.messages, slot),
            Some(indexed) => indexed.push(&mut self.messages, slot),
        }
    }

    /// Takes the first message that fits a pattern with a named source.
    #[inline(always)]
    pub(crate) fn take_named_message(&mut self, index: LocalRank, pattern: Pattern) -> Option<MessageSlot> {
        let rank = &mut self.sched.ranks[index];
        match rank
            .mpi
            .unexpected
            .take(&mut self.messages, SHORT, |_, message| pattern.fits(&message.envelope.pattern()))
        {
            Ok(Some(slot)) => Some(slot),
            Ok(None) if rank.mpi.matcher.is_none() => None,
            Ok(None) | Err(TooLong) => self.take_best_message(index, pattern),
        }
    }

    #[inline(never)]
    fn take_best_message(&mut self, index: LocalRank, pattern: Pattern) -> Option<MessageSlot> {
        let slot = self.best_message(index, pattern)?;
        self.unqueue_message(index, slot);
        Some(slot)
    }

    /// The message that a receive would take, of those here now: no source's messages overtake each
    /// other, and among sources the first to arrive wins.
    pub(crate) fn best_message(&mut self, index: LocalRank, pattern: Pattern) -> Option<MessageSlot> {
        let rank = &mut self.sched.ranks[index];
        if rank.mpi.unexpected.iter(&self.messages).nth(SHORT).is_some() {
            let slots: Vec<MessageSlot> =
                std::mem::take(&mut rank.mpi.unexpected).iter(&self.messages).collect();
            let indexed = rank.mpi.matcher_mut().index.get_or_insert_default();
            slots.into_iter().for_each(|slot| indexed.push(&mut self.messages, slot));
        }
        if let Some(indexed) = rank.mpi.matcher.as_mut().and_then(|matcher| matcher.index.as_mut()) {
            return indexed.best(&self.messages, pattern, self.sched.share.world_rank(index));
        }
        let envelope = |slot: MessageSlot| &self.messages[slot].envelope;
        let mut fitting =
            rank.mpi.unexpected.iter(&self.messages).filter(|slot| pattern.fits(&envelope(*slot).pattern()));
        if pattern.source != ANY {
            return fitting.next();
        }
        let mut sources = smallvec::SmallVec::<[u32; SHORT]>::new();
        let first_of_its_source = |slot: &MessageSlot| {
            let first = !sources.contains(&envelope(*slot).source);
            sources.push(envelope(*slot).source);
            first
        };
        fitting.filter(first_of_its_source).min_by_key(|slot| envelope(*slot).arrival_key())
    }

    pub(crate) fn unqueue_message(&mut self, index: LocalRank, slot: MessageSlot) {
        let rank = &mut self.sched.ranks[index];
        match rank.mpi.matcher.as_mut().filter(|matcher| matcher.index.is_some()) {
            None => assert!(rank.mpi.unexpected.remove(&mut self.messages, slot), "the message is queued"),
            Some(matcher) => drop(matcher.index.take_if(|indexed| {
                indexed.remove(&mut self.messages, slot);
                indexed.is_empty()
            })),
        }
    }

    /// Every unexpected message. Those of one source are in sending order.
    pub(crate) fn queued_messages(&self, index: LocalRank) -> Vec<MessageSlot> {
        let rank = &self.sched.ranks[index];
        let indexed = rank.mpi.matcher.iter().flat_map(|matcher| &matcher.index);
        rank.mpi
            .unexpected
            .iter(&self.messages)
            .chain(indexed.flat_map(|indexed| indexed.all(&self.messages)))
            .collect()
    }

    #[inline(always)]
    pub(crate) fn queue_receive(&mut self, index: LocalRank, slot: RequestSlot) {
        let rank = &mut self.sched.ranks[index];
        match rank.mpi.matcher.as_mut().filter(|matcher| !matcher.posted.is_empty()) {
            None => rank.mpi.posted.push(&mut self.requests, slot),
            Some(matcher) => matcher.posted.push(&mut self.requests, slot),
        }
    }

    /// Takes the first receive, of those not held, that fits a message.
    #[inline(always)]
    pub(crate) fn take_receive(&mut self, index: LocalRank, exact: Pattern) -> Option<RequestSlot> {
        let rank = &mut self.sched.ranks[index];
        match rank
            .mpi
            .posted
            .take(&mut self.requests, SHORT, |_, request| request.receive().pattern.fits(&exact))
        {
            Ok(Some(slot)) => Some(slot),
            Ok(None) if rank.mpi.matcher.as_ref().is_none_or(|matcher| matcher.posted.is_empty()) => None,
            Ok(None) | Err(TooLong) => self.take_indexed_receive(index, exact),
        }
    }

    #[inline(never)]
    fn take_indexed_receive(&mut self, index: LocalRank, exact: Pattern) -> Option<RequestSlot> {
        let rank = &mut self.sched.ranks[index];
        let listed: Vec<RequestSlot> = std::mem::take(&mut rank.mpi.posted).iter(&self.requests).collect();
        let by_pattern = &mut rank.mpi.matcher_mut().posted;
        listed.into_iter().for_each(|slot| by_pattern.push(&mut self.requests, slot));
        let slot = by_pattern.first_taker(&self.requests, exact)?;
        by_pattern.remove(&mut self.requests, slot);
        Some(slot)
    }

    /// Withdraws an unmatched receive, held or not.
    pub(crate) fn unqueue_receive(&mut self, index: LocalRank, slot: RequestSlot) {
        let (rank, requests) = (&mut self.sched.ranks[index], &mut self.requests);
        let in_indexes = rank
            .mpi
            .matcher
            .as_mut()
            .is_some_and(|m| m.held.remove(requests, slot) || m.posted.remove(requests, slot));
        assert!(in_indexes || rank.mpi.posted.remove(requests, slot), "the receive is queued");
    }

    /// Every unmatched receive, in posting order.
    pub(crate) fn queued_receives(&self, index: LocalRank) -> Vec<RequestSlot> {
        let rank = &self.sched.ranks[index];
        let by_pattern = rank.mpi.matcher.iter().flat_map(|matcher| [&matcher.posted, &matcher.held]);
        let in_indexes = by_pattern.flat_map(|by_pattern| by_pattern.all(&self.requests));
        let mut slots: Vec<RequestSlot> = rank.mpi.posted.iter(&self.requests).chain(in_indexes).collect();
        slots.sort_by_key(|slot| self.requests[*slot].receive().order);
        slots
    }
}
