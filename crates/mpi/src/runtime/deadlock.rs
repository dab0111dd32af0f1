//! Says who waits for what when no rank can continue.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde::{Deserialize, Serialize};

use crate::p2p::matching::{ANY, Pattern};
use crate::p2p::request::RequestSlot;
use crate::p2p::request::{Awaited, Work};
use crate::runtime::polling::is_spin;
use crate::runtime::threads::is_wait_of_threads;
use crate::sched::LocalRank;
use crate::sched::WorldRank;
use crate::sched::rank::{State, Wait};
use crate::sim::Sim;

/// Ranks named for each call. The rest are counted.
const EXAMPLES: usize = 8;
/// Requests named for each rank.
const REQUESTS: usize = 3;
const BACKTRACES: usize = 2;

#[derive(Serialize, Deserialize)]
struct Example {
    rank: WorldRank,
    text: String,
    backtrace: Option<String>,
}

/// The stuck ranks of one or more instances, by the call that they are in.
#[derive(Default, Serialize, Deserialize)]
pub struct Stuck(BTreeMap<String, (u64, Vec<Example>)>);

fn message_for(pattern: Pattern, in_world: bool) -> String {
    let of = if in_world { "" } else { " of its communicator" };
    let source =
        if pattern.source == ANY { "any source".into() } else { format!("rank {}{of}", pattern.source) };
    let tag = if pattern.tag == ANY { "any tag".into() } else { format!("tag {}", pattern.tag) };
    format!("a message from {source} with {tag}")
}

impl Sim {
    pub(crate) fn stuck_ranks(&self) -> Stuck {
        let mut calls: BTreeMap<&str, (u64, Vec<LocalRank>)> = BTreeMap::new();
        for (index, rank) in self.ranks.iter().filter(|(_, rank)| rank.thread.state != State::Done) {
            let (count, examples) = calls.entry(rank.thread.call_name()).or_default();
            *count += 1;
            if examples.len() < EXAMPLES {
                examples.push(index);
            }
        }
        let mut open: BTreeMap<LocalRank, Vec<RequestSlot>> =
            calls.values().flat_map(|call| &call.1).map(|index| (*index, vec![])).collect();
        for (slot, request) in self.requests.iter().filter(|(_, request)| !request.complete) {
            open.entry(request.owner).and_modify(|slots| slots.push(slot));
        }
        let example = |(position, index): (usize, LocalRank)| Example {
            rank: self.share.world_rank(index),
            text: self.describe_wait(index, &open[&index]),
            backtrace: if position == 0 { throng_process::backtrace(index.0) } else { None },
        };
        let described = calls.into_iter().map(|(call, (count, examples))| {
            (call.to_owned(), (count, examples.into_iter().enumerate().map(example).collect()))
        });
        Stuck(described.collect())
    }

    fn describe_wait(&self, index: LocalRank, open: &[RequestSlot]) -> String {
        let rank = &self.ranks[index];
        let polls = matches!(rank.thread.state, State::Blocked(Wait::Poll | Wait::Clock | Wait::First));
        let mut wanted: Vec<String> = match (rank.thread.state, &rank.mpi.matcher) {
            (State::Blocked(Wait::Collective), _) => Vec::from_iter(self.collectives.describe_wait_of(index)),
            (State::Blocked(Wait::Probe), Some(matcher)) => vec![self.describe_pattern(matcher.probe)],
            _ => {
                let awaited =
                    open.iter().filter(|slot| polls || self.requests[**slot].awaited != Awaited::No);
                awaited.filter_map(|slot| self.describe_request(*slot)).collect()
            }
        };
        let parked = rank.mpi.matcher.iter().flat_map(|matcher| matcher.interests.as_deref());
        let interests = parked.chain(self.pollers.interests_of_worker(index));
        wanted.splice(
            ..0,
            interests
                .flat_map(|interests| &interests.patterns)
                .map(|pattern| self.describe_pattern(*pattern)),
        );
        if wanted.len() > REQUESTS {
            let more = wanted.drain(REQUESTS..).count();
            wanted.push(format!("{more} more"));
        }
        if rank.thread.call.is_some_and(is_wait_of_threads) {
            wanted.insert(0, "each other".into());
            return format!("has threads that wait for {} (at {})", wanted.join(", or "), rank.thread.clock);
        }
        let wanted =
            if wanted.is_empty() { "something that never comes".into() } else { wanted.join(", and ") };
        if rank.thread.call.is_some_and(is_spin) {
            return format!("spins without end in its own code (at {})", rank.thread.clock);
        }
        let verb = if polls { "polls without end" } else { "waits" };
        format!("{verb} in {} for {wanted} (at {})", rank.thread.call_name(), rank.thread.clock)
    }

    fn describe_pattern(&self, pattern: Pattern) -> String {
        message_for(pattern, pattern.context == self.objects.world.context)
    }

    fn describe_request(&self, slot: RequestSlot) -> Option<String> {
        Some(match &self.requests[slot].work {
            Work::Receive(receive) => self.describe_pattern(receive.pattern),
            Work::Send(send) => {
                format!("rank {} to receive its message with tag {}", send.route.to, send.route.tag)
            }

            Work::Generalized(_) => "a generalised request that it has not completed".into(),
            Work::Collective(operation) | Work::Other(operation) => operation.describe(self),
            Work::Report(_) => "an operation that nothing completes".into(),
            Work::Received(_) | Work::All { .. } | Work::Persistent { .. } => return None,
        })
    }
}

impl Stuck {
    pub fn merge(&mut self, other: Stuck) {
        for (call, (count, examples)) in other.0 {
            let known = self.0.entry(call).or_default();
            known.0 += count;
            known.1.extend(examples);
            known.1.sort_by_key(|example| example.rank);
            known.1.truncate(EXAMPLES);
        }
    }

    pub fn count(&self) -> u64 {
        self.0.values().map(|(count, _)| count).sum()
    }

    pub fn describe(&self, ranks: u32) -> String {
        let mut text = format!("deadlock: {} of {ranks} ranks can never continue", self.count());
        let mut calls: Vec<_> = self.0.iter().collect();
        calls.sort_by_key(|(_, (_, examples))| examples[0].rank);
        for (call, (count, examples)) in &calls {
            for example in examples {
                let _ = write!(text, "\n  rank {} {}", example.rank, example.text);
            }
            if let more @ 1.. = count - examples.len() as u64 {
                let _ = write!(text, "\n  and {more} more in {call}");
            }
        }
        for first in calls.iter().map(|(_, (_, examples))| &examples[0]).take(BACKTRACES) {
            if let Some(backtrace) = &first.backtrace {
                let _ = write!(text, "\nrank {} is at:\n{}", first.rank, backtrace.trim_end());
            }
        }
        text
    }
}
