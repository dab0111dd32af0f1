//! Messages, and the patterns that receives select them by.

use bytemuck::{Pod, Zeroable};
use throng_base::Time;
use throng_process::Payload;
use throng_report::Trail;

use super::Linked;

use crate::p2p::request::RequestSlot;
use crate::sched::WorldRank;
use crate::slab::Key;
use crate::slab::{Slab, slot_type};

slot_type! {
    /// Where an instance keeps a message that is not yet in a buffer.
    MessageSlot
}

pub type Messages = Slab<Message, MessageSlot>;

/// A wildcard source or tag.
pub const ANY: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub context: u64,
    pub source: u32,
    pub tag: u32,
}

impl Pattern {
    /// `exact` is a message's pattern, without wildcards.
    #[inline(always)]
    pub fn fits(&self, exact: &Pattern) -> bool {
        self.context == exact.context
            && (self.source == exact.source || self.source == ANY)
            && (self.tag == exact.tag || self.tag == ANY)
    }

    /// Every pattern that fits this exact one.
    pub fn widened(self) -> [Pattern; 4] {
        let any_tag = Pattern { tag: ANY, ..self };
        [self, any_tag, Pattern { source: ANY, ..self }, Pattern { source: ANY, ..any_tag }]
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Envelope {
    pub context: u64,
    /// The sender's rank in the communicator.
    pub source: u32,
    pub tag: u32,

    pub from: WorldRank,
    pub to: WorldRank,
    pub sequence: u64,
    pub departure: Time,
    pub arrival: Time,
    pub receive_overhead: Time,
    /// The sender's request that waits for the match, or `NONE`.
    pub waiting_send: RequestSlot,
    /// Non-zero if the data moves only after the match.
    pub rendezvous: u16,
    /// Non-zero if the payload only says how large the message is.
    pub size_only: u16,
    pub trail: Trail,
}

impl Envelope {
    #[inline(always)]
    pub fn pattern(&self) -> Pattern {
        Pattern { context: self.context, source: self.source, tag: self.tag }
    }

    /// The size that the network sees.
    #[inline(always)]
    pub fn bytes(&self, payload: &[u8]) -> u64 {
        if self.size_only == 0 { payload.len() as u64 } else { bytemuck::pod_read_unaligned(payload) }
    }

    /// Whether the match concerns the receiver alone.
    #[inline(always)]
    pub fn is_eager(&self) -> bool {
        self.waiting_send == RequestSlot::NONE && self.rendezvous == 0
    }

    /// The order in which wildcards take messages.
    pub fn arrival_key(&self) -> throng_pdes::EventKey {
        throng_pdes::EventKey { time: self.arrival, source: self.from.0, sequence: self.sequence }
    }
}

pub struct Message {
    pub envelope: Envelope,
    pub payload: Payload,
    next: MessageSlot,
    /// Leaves the slab a value for a free slot, so that a message fills two cache lines and no more.
    _niche: bool,
}

const _: () = assert!(size_of::<Option<Message>>() == 128);

impl Message {
    #[inline(always)]
    pub fn new(envelope: &Envelope, payload: &[u8]) -> Message {
        Message {
            envelope: *envelope,
            payload: Payload::new(payload),
            next: MessageSlot::NONE,
            _niche: false,
        }
    }

    /// What it counts for in the budget.
    #[inline(always)]
    pub fn weight(&self) -> u64 {
        self.payload.len() as u64 + crate::sched::flow_control::BOOKKEEPING
    }
}

impl Linked<MessageSlot> for Message {
    #[inline(always)]
    fn next(&self) -> MessageSlot {
        self.next
    }

    #[inline(always)]
    fn set_next(&mut self, next: MessageSlot) {
        self.next = next;
    }
}
