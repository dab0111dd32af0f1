//! When each link or interface next falls idle. Only those that have carried a message take room.

use rustc_hash::FxHashMap;
use throng_base::Time;

/// Neighbours share a page, which keeps the map small enough to stay in cache.
const PAGE: usize = 64;

#[derive(Debug, Default)]
pub(super) struct Queues {
    pages: FxHashMap<u64, Box<[Time; PAGE]>>,
}

impl Queues {
    /// How long a message would wait that joined at `now`.
    pub fn wait(&self, queue: u64, now: Time) -> Time {
        self.pages.get(&(queue / PAGE as u64)).map_or(Time::ZERO, |page| page[queue as usize % PAGE] - now)
    }

    /// Joins a queue at `now` for `service`, and returns the wait. `now` never goes back.
    #[inline]
    pub fn join(&mut self, queue: u64, now: Time, service: Time) -> Time {
        let page = self.pages.entry(queue / PAGE as u64).or_insert_with(|| Box::new([Time::ZERO; PAGE]));
        let idle_at = &mut page[queue as usize % PAGE];
        let wait = *idle_at - now;
        *idle_at = now + wait + service;
        wait
    }
}
