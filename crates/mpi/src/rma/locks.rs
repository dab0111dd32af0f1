//! The lock on one rank's part of a window. It is granted in order of arrival, so nobody starves.
//!
//! In a shared window `MPI_Win_lock_all` must keep out writers of parts that the caller only loads from.
//! To spare it locking each part, it and all exclusive locks also hold a *gate*: rank 0's second lock.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::p2p::service::ServiceMessage;
use crate::sched::WorldRank;

/// Holders of a lock all hold it in one way.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Hold {
    #[default]
    Shared,
    Exclusive,
    /// On the gate: an exclusive lock on some part of the window.
    SomePart,
    /// On the gate: a shared lock on every part.
    EveryPart,
}

impl Hold {
    /// Which of a rank's two locks this is a way to hold.
    pub fn lock(self) -> usize {
        usize::from(matches!(self, Hold::SomePart | Hold::EveryPart))
    }
}

pub struct Claim {
    pub origin: WorldRank,
    pub kind: Hold,
    pub ticket: u32,
}

#[derive(Default)]
struct Queue {
    claims: VecDeque<Claim>,
    /// For each origin in `claims`, the orders that it sent without waiting for the lock.
    held_back: FxHashMap<WorldRank, Vec<ServiceMessage>>,
}

#[derive(Default)]
pub struct Lock {
    holders: u32,
    held: Hold,
    /// `None` when nobody waits.
    queue: Option<Box<Queue>>,
}

impl Lock {
    fn take(&mut self, kind: Hold) -> bool {
        let free = self.holders == 0 || (kind == self.held && kind != Hold::Exclusive);
        if free {
            (self.holders, self.held) = (self.holders + 1, kind);
        }
        free
    }

    /// Whether the lock is granted at once. Otherwise the claim waits.
    pub fn claim(&mut self, claim: Claim) -> bool {
        if self.queue.is_none() && self.take(claim.kind) {
            return true;
        }
        let queue = self.queue.get_or_insert_default();
        queue.held_back.insert(claim.origin, Vec::new());
        queue.claims.push_back(claim);
        false
    }

    pub fn release(&mut self) {
        self.holders -= 1;
    }

    /// Where this origin's orders must wait, if they must.
    pub fn backlog(&mut self, origin: WorldRank) -> Option<&mut Vec<ServiceMessage>> {
        self.queue.as_mut()?.held_back.get_mut(&origin)
    }

    /// Grants the oldest claim if it can, and gives it with its origin's waiting orders.
    pub fn grant_next(&mut self) -> Option<(Claim, Vec<ServiceMessage>)> {
        if !self.take(self.queue.as_ref()?.claims.front()?.kind) {
            return None;
        }
        self.take_claim()
    }

    /// Removes the oldest claim, and gives it with its origin's waiting orders.
    pub fn take_claim(&mut self) -> Option<(Claim, Vec<ServiceMessage>)> {
        let mut queue = self.queue.take()?;
        let claim = queue.claims.pop_front()?;
        let backlog = queue.held_back.remove(&claim.origin)?;
        self.queue = (!queue.claims.is_empty()).then_some(queue);
        Some((claim, backlog))
    }
}
