//! The part of a rank's record that MPI keeps. Every byte here is paid millions of times.

use super::matching::{List, Matcher, MessageSlot};
use super::request::RequestSlot;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Fresh,
    Initialized,
    Finalized,
}

#[derive(Default)]
pub struct Endpoint {
    /// Receives from named sources that no message has matched, in posting order.
    pub posted: List<RequestSlot>,
    /// Messages that no receive has matched. Those of one source are in sending order.
    pub unexpected: List<MessageSlot>,
    pub matcher: Option<Box<Matcher>>,
    /// How many collectives the rank has started on `MPI_COMM_WORLD`.
    pub world_collectives: u32,
    pub phase: Phase,
}

impl Endpoint {
    pub fn matcher_mut(&mut self) -> &mut Matcher {
        self.matcher.get_or_insert_default()
    }
}
