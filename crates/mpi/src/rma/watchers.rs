//! Tells a rank that has stopped spinning on a remote word when that word changes.

use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_mpi_types::{Address, MpiResult, WinId};
use throng_process::Memory;

use super::protocol::{decode, encode};
use super::{Access, Exposure};
use crate::p2p::service::{Service, ServiceMessage};
use crate::sched::{LocalRank, WorldRank};
use crate::sim::Sim;

/// An `int` or a `long` that a rank has fetched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RemoteWord {
    pub win: WinId,
    pub target: u32,
    pub displacement: i64,
    pub width: u8,
    /// Where the origin has it.
    pub result: Address,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Expected {
    context: u64,
    displacement: i64,
    width: u8,
    bits: u64,
}

/// A word of one rank's, and those who wait for it to change.
pub struct Watched {
    expected: Expected,
    origins: Vec<WorldRank>,
}

impl Sim {
    /// Asks the word's rank to wake the running one once the word is not `bits`.
    pub fn watch_remote_word(&mut self, word: RemoteWord, bits: u64) -> MpiResult<()> {
        let RemoteWord { win, target, displacement, width, .. } = word;
        let window = self.window(win)?;
        let (to, payload) = (
            window.group.world_rank(target),
            encode(&Expected { context: window.context, displacement, width, bits }, 0),
        );
        if let Some(causes) = &mut window.causes {
            causes.keep_spinning();
        }
        let from = self.world_rank();
        let time = self.service_arrival(from, to, 0, self.now());
        self.send_service(ServiceMessage { service: Service::RmaWatch, from, to, time, payload });
        Ok(())
    }

    /// Whether the running rank has no order under way, and holds no lock that it may be keeping from others.
    pub fn is_at_rest_in(&mut self, win: WinId, locks_each_turn: bool) -> bool {
        self.window(win).is_ok_and(|window| {
            window.origin.is_answered()
                && !(locks_each_turn && matches!(window.origin.access, Access::Locked(_)))
        })
    }

    pub(crate) fn serve_rma_watch(&mut self, message: &ServiceMessage) {
        let (expected, _) = decode(&message.payload);
        let words = self.rma.watched.entry(self.p2p.current).or_default();
        match words.iter_mut().find(|word| word.expected == expected) {
            Some(word) => word.origins.push(message.from),
            None => words.push(Watched { expected, origins: vec![message.from] }),
        }
        self.wake_watchers(message.time);
    }

    /// A word that has gone counts as changed.
    fn is_as_expected(&self, Expected { context, displacement, width, bits }: Expected) -> bool {
        let Some(window) = self.own_windows().find(|window| window.context == context) else { return false };
        let address = window.exposed.base.offset(displacement.saturating_mul(window.exposed.unit.into()));
        let mut bytes = [0; 8];
        let is_there = self.has_memory() && window.exposed.exposure(address) != Exposure::Private;
        if is_there {
            Memory::of(self.current.0).read(address, &mut bytes[..width.into()]);
        }
        is_there && u64::from_le_bytes(bytes) == bits
    }

    /// The current rank's memory may have changed at `time`.
    pub(super) fn wake_watchers(&mut self, time: Time) {
        let Some(mut words) = self.rma.watched.remove(&self.p2p.current) else { return };
        let changed: Vec<_> = words.extract_if(.., |word| !self.is_as_expected(word.expected)).collect();
        let from = self.world_rank();
        for to in changed.into_iter().flat_map(|word| word.origins) {
            let time = self.service_arrival(from, to, 0, time);
            self.send_service(ServiceMessage {
                service: Service::RmaWake,
                from,
                to,
                time,
                payload: Vec::new(),
            });
        }
        if !words.is_empty() {
            self.rma.watched.insert(self.p2p.current, words);
        }
    }

    pub fn has_watched_words(&self) -> bool {
        !self.rma.watched.is_empty()
    }

    /// A rank may also store to its own window. No rank is running.
    pub fn look_at_watched_words(&mut self, time: Time) {
        for rank in self.rma.watched.keys().copied().collect::<Vec<LocalRank>>() {
            self.turn_to(rank);
            self.wake_watchers(time);
        }
    }
}
