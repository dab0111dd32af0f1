//! One rank of the reference: its requests, its inbox and MPI's rules for matching them.

use std::collections::HashMap;
use std::fmt::Write;

use throng_base::Time;

use crate::script::ANY;

/// A communicator: the split that made it, or 0 for the world, and the colour.
pub type Comm = (i32, i32);

#[derive(Clone, Copy)]
pub struct Message {
    pub comm: Comm,
    pub source: i32,
    pub tag: i32,
    pub words: i32,
    pub value: usize,
    pub from: usize,
    /// Of the data, or in a rendezvous of the request to send.
    pub arrival: Time,
    /// Of the first byte.
    pub head: Time,
    pub rendezvous: bool,
    /// The sender's request, if it waits for the match.
    pub waiting_send: Option<usize>,
}

#[derive(Clone, Copy, Default)]
pub struct Request {
    /// For a receive: what it takes, and when it was posted.
    pub wants: Option<(Comm, i32, i32, Time)>,
    /// A receive that names its source has its message even before that arrives.
    pub message: Option<Message>,
    pub done: Option<Time>,
    pub finished: bool,
}

#[derive(Default)]
pub struct Rank {
    pub clock: Time,
    /// The next read of the clock is not the first since the rank communicated or slept.
    pub pays_for_clock: bool,
    pub last_printed: Time,
    pub step: usize,
    /// How far the current operation has got: its polls, or its stage.
    pub progress: usize,
    pub line: String,
    pub requests: Vec<Request>,
    /// The requests that the next wait or test covers.
    pub open: Vec<usize>,
    /// In sending order.
    pub inbox: Vec<Message>,
    /// The request that a blocking call waits for.
    pub awaited: usize,
    pub split: Comm,
    pub collectives: HashMap<Comm, u32>,
}

fn fits(comm: Comm, source: i32, tag: i32, message: &Message) -> bool {
    comm == message.comm && [ANY, message.source].contains(&source) && [ANY, message.tag].contains(&tag)
}

impl Rank {
    fn waiting_receives(&self) -> impl Iterator<Item = (usize, (Comm, i32, i32, Time))> {
        let waiting = self.requests.iter().enumerate().filter(|(_, request)| request.done.is_none());
        waiting.filter_map(|(slot, request)| Some((slot, request.wants?)))
    }

    /// The inbox position of the message that this pattern takes, unless a receive before `slot` may take it.
    pub fn candidate(&self, comm: Comm, source: i32, tag: i32, slot: usize) -> Option<usize> {
        let fitting: Vec<usize> =
            (0..self.inbox.len()).filter(|at| fits(comm, source, tag, &self.inbox[*at])).collect();
        let first_of_source = |at: &&usize| {
            fitting.iter().all(|other| other >= at || self.inbox[*other].from != self.inbox[**at].from)
        };
        let best = *fitting
            .iter()
            .filter(first_of_source)
            .min_by_key(|at| (self.inbox[**at].arrival, self.inbox[**at].from))?;
        let mut earlier = self.waiting_receives().filter(|(other, _)| *other < slot);
        (!earlier.any(|(_, (comm, source, tag, _))| fits(comm, source, tag, &self.inbox[best])))
            .then_some(best)
    }

    /// The next match of a receive: when, which, and with what. A named source needs no waiting.
    pub fn next_match(&self, now: Time, wildcard: bool) -> Option<(Time, usize, usize)> {
        let receives = self.waiting_receives().filter(|(_, (_, source, ..))| (*source == ANY) == wildcard);
        let matches = receives.filter_map(|(slot, (comm, source, tag, posted))| {
            let at = self.candidate(comm, source, tag, slot)?;
            Some((self.inbox[at].arrival.max(posted).max(now), slot, at))
        });
        matches.min()
    }

    /// A poll that completes nothing.
    pub fn idle(&mut self, nanos: u64) {
        (self.clock, self.pays_for_clock) = (self.clock + Time::from_nanos(nanos), true);
    }

    pub fn read_clock(&mut self) -> Time {
        self.idle(if self.pays_for_clock { 33 } else { 0 });
        self.clock
    }

    pub fn say(&mut self, message: Message, with_data: bool) {
        write!(self.line, " {}/{}/{}", message.source, message.tag, message.words).unwrap();
        if with_data {
            write!(self.line, "={}", message.value).unwrap();
        }
    }

    pub fn finish(&mut self, slot: usize) {
        self.requests[slot].finished = true;
        self.clock = self.clock.max(self.requests[slot].done.unwrap());
        self.pays_for_clock = false;
        if let Some(message) = self.requests[slot].message {
            self.say(message, true);
        }
    }

    pub fn finish_all(&mut self) {
        self.unfinished().collect::<Vec<_>>().into_iter().for_each(|(.., slot)| self.finish(slot));
        self.open.clear();
    }

    pub fn unfinished(&self) -> impl Iterator<Item = (Option<Time>, usize, usize)> {
        let open = self.open.iter().enumerate().filter(|(_, slot)| !self.requests[**slot].finished);
        open.map(|(position, slot)| (self.requests[*slot].done, position, *slot))
    }

    pub fn request(&mut self, request: Request) -> usize {
        self.requests.push(request);
        self.requests.len() - 1
    }
}
