//! What the critical path needs to follow a request that no message of its own ends. Nothing here moves a clock.

use rustc_hash::FxHashMap;
use throng_base::Time;
use throng_report::Trail;

use crate::p2p::P2p;
use crate::p2p::matching::Envelope;
use crate::p2p::request::RequestSlot;
use crate::sched::Cause;
use crate::slab::Key;

pub struct Causes {
    /// By request, its owner's trail as it posted the receive. By the match the owner may have run far ahead.
    /// Only a run in which sends can wait pays for this.
    posts: Option<Vec<Option<Trail>>>,
    of_requests: FxHashMap<RequestSlot, Cause>,
}

impl Causes {
    pub fn new(sched: &crate::sched::Scheduler<super::Endpoint, super::Event>) -> Causes {
        let is_synchronous = |name: &str| name.to_ascii_lowercase().contains("ssend");
        let sends_can_wait = || {
            throng_report::machine::Machine(&sched.machine.describe()).may_have_rendezvous()
                || throng_process::loaded_files().iter().any(|file| file.imports().any(is_synchronous))
        };
        let posts = (sched.recorder.is_enabled() && sends_can_wait()).then(Vec::new);
        Causes { posts, of_requests: FxHashMap::default() }
    }
}

impl P2p {
    /// The running rank has just made this receive.
    #[inline(always)]
    pub(crate) fn note_post(&mut self, receive: RequestSlot) {
        if self.causes.posts.is_some() {
            self.keep_trail_of_post(receive);
        }
    }

    #[inline(never)]
    fn keep_trail_of_post(&mut self, receive: RequestSlot) {
        let (trail, at) = (self.rank().trail, receive.number() as usize);
        let posts = self.causes.posts.get_or_insert_default();
        posts.resize(posts.len().max(at + 1), None);
        posts[at] = Some(trail);
    }

    /// The receiver's trail, if the sender had to wait for it. No `receive` is the running rank's blocking one.
    pub(crate) fn trail_of_late_post(
        &mut self,
        envelope: &Envelope,
        receive: RequestSlot,
        ready: Time,
    ) -> Option<Trail> {
        if !self.recorder.is_enabled() {
            return None;
        }
        // A library that was loaded late may have brought the first send that waits.
        let posts = self.causes.posts.get_or_insert_default();
        let kept = posts.get(receive.number() as usize).copied().flatten();
        let trail = if receive == RequestSlot::NONE { Some(self.rank().trail) } else { kept };
        trail.filter(|_| ready > envelope.arrival)
    }

    pub(crate) fn note_cause(&mut self, request: RequestSlot, cause: Cause) {
        self.causes.of_requests.insert(request, cause);
    }

    /// For every request that may have a cause, as it goes.
    #[inline(always)]
    pub(crate) fn take_cause(&mut self, request: RequestSlot) -> Option<Cause> {
        if self.causes.of_requests.is_empty() { None } else { self.remove_cause(request) }
    }

    #[inline(never)]
    fn remove_cause(&mut self, request: RequestSlot) -> Option<Cause> {
        self.causes.of_requests.remove(&request)
    }
}

/// Lets each of several requests that one poll found done know that the rank was polling.
pub struct Polling {
    streak: u32,
    progressed: bool,
}

impl Polling {
    #[inline(always)]
    pub fn before(p2p: &P2p) -> Polling {
        Polling { streak: p2p.thread().streak, progressed: false }
    }

    /// After each request is finished.
    #[inline(always)]
    pub fn resume(&mut self, p2p: &mut P2p) {
        if self.streak > 0 {
            self.progressed |= std::mem::replace(&mut p2p.thread_mut().streak, self.streak) == 0;
        }
    }

    #[inline(always)]
    pub fn end(self, p2p: &mut P2p) {
        if self.progressed {
            p2p.thread_mut().streak = 0;
        }
    }
}
