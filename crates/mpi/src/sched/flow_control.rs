//! Keeps a rank that never blocks from holding the core or filling memory.

use super::Scheduler;
use crate::sched::wire::Record;

/// What a message or a collective costs in memory beside its payload.
pub const BOOKKEEPING: u64 = 256;
/// After sending this much in one turn, a rank lets the others run.
const TURN: u64 = 1 << 20;
/// Once an instance holds this much for its ranks, such senders wait for virtual time to reach them.
const CROWDED: u64 = 128 << 20;

#[derive(Default)]
pub struct Budget {
    spent: u64,
    held: u64,
    announced: bool,
    crowded_peers: u32,
}

impl Budget {
    #[inline]
    pub fn start_turn(&mut self) {
        self.spent = 0;
    }

    #[inline]
    pub fn spend(&mut self, bytes: u64) {
        self.spent += bytes + BOOKKEEPING;
    }

    /// Counts a call that holds no memory. True when the turn is over.
    pub fn spend_call(&mut self) -> bool {
        self.spend(0);
        self.is_spent()
    }

    #[inline(always)]
    pub fn is_spent(&self) -> bool {
        self.spent > TURN
    }

    /// Whether this instance, or another, holds too much.
    pub fn is_crowded(&self) -> bool {
        self.held > CROWDED || self.crowded_peers > 0
    }

    #[inline]
    pub fn hold(&mut self, bytes: u64) {
        self.held += bytes;
    }

    #[inline]
    pub fn release(&mut self, bytes: u64) {
        self.held -= bytes;
    }

    pub fn peer_announced(&mut self, crowded: bool) {
        self.crowded_peers = if crowded { self.crowded_peers + 1 } else { self.crowded_peers - 1 };
    }
}

impl<Mpi, Event> Scheduler<Mpi, Event> {
    /// Tells the other instances when this one becomes crowded, or stops being so.
    pub(crate) fn announce_crowding(&mut self) {
        let crowded = self.budget.held > CROWDED;
        if std::mem::replace(&mut self.budget.announced, crowded) != crowded {
            self.wire.post_to_others(if crowded { Record::Crowded } else { Record::Relieved });
        }
    }
}
