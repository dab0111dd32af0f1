//! A file system that all nodes share.
//!
//! Transfers under way share its bandwidth equally, as far as the bandwidth of their nodes lets them. Those on nodes
//! with equally many go at one rate, so an event costs time for each such *class*, and not for each transfer.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use rustc_hash::FxHashMap;
use serde::Serialize;
use throng_base::Time;
use throng_base::units::{Bandwidth, parse_factor};

use crate::description::written;

/// In bytes a second. It stands for an infinite rate, which would not do for arithmetic.
const INSTANT: f64 = 1e40;

/// The `[storage]` of a machine file.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Storage {
    /// Of each call.
    #[serde(serialize_with = "written::time")]
    pub latency: Time,
    /// Of the whole system.
    #[serde(serialize_with = "written::rate")]
    pub(crate) bandwidth: Bandwidth,
    #[serde(serialize_with = "written::rate")]
    pub(crate) node_bandwidth: Bandwidth,
    /// A second, in the whole system.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) open_rate: Option<f64>,
}

impl Default for Storage {
    fn default() -> Storage {
        let free = Bandwidth::INFINITE;
        Storage { latency: Time::ZERO, bandwidth: free, node_bandwidth: free, open_rate: None }
    }
}

/// Reads `50000` or `50000/s`.
pub(crate) fn parse_open_rate(text: &str) -> Result<f64, String> {
    let rate = parse_factor(text.trim().trim_end_matches("/s")).map_err(|why| why.to_string())?;
    if rate > 0.0 { Ok(rate) } else { Err("a rate of opens must be more than zero".into()) }
}

/// A number of bytes that is not negative, and so has the order of its bits.
type Bytes = u64;

fn ordered(bytes: f64) -> Bytes {
    (bytes.max(0.0) + 0.0).to_bits()
}

#[derive(Default)]
struct Class {
    /// What one of its transfers would have moved since the class began.
    moved: f64,
    rate: f64,
    /// Each with the value of `moved` at which its first transfer ends.
    nodes: BTreeSet<(Bytes, u32)>,
}

struct Node<Ticket> {
    /// What one of its transfers would have moved, less its class's `moved`.
    lead: f64,
    /// By the value of that at which each ends.
    transfers: BinaryHeap<Reverse<(Bytes, Ticket)>>,
}

impl<Ticket: Ord> Node<Ticket> {
    fn first_end(&self) -> Option<Bytes> {
        self.transfers.peek().map(|Reverse((end, _))| ordered(f64::from_bits(*end) - self.lead))
    }
}

/// The state of the file system. It must see all calls in order of time.
pub struct FileSystem<Ticket> {
    storage: Storage,
    now: Time,
    opens_idle_at: Time,
    /// Those with transfers under way.
    nodes: FxHashMap<u32, Node<Ticket>>,
    /// By the number of transfers on each of their nodes.
    classes: BTreeMap<usize, Class>,
}

impl<Ticket: Ord> FileSystem<Ticket> {
    pub fn new(storage: Storage) -> Self {
        let (nodes, classes) = Default::default();
        FileSystem { storage, now: Time::ZERO, opens_idle_at: Time::ZERO, nodes, classes }
    }

    /// When an open that is asked for at `now` is done, latency apart. They are served one after another.
    pub fn open(&mut self, now: Time) -> Time {
        let service = self.storage.open_rate.map_or(Time::ZERO, |rate| Time::from_seconds(1.0 / rate));
        self.opens_idle_at = self.opens_idle_at.max(now) + service;
        self.opens_idle_at
    }

    /// Those that end before `now` have been taken.
    pub fn start(&mut self, now: Time, node: u32, bytes: u64, ticket: Ticket) {
        self.advance_to(now);
        self.change(node, |node, moved| {
            node.transfers.push(Reverse((ordered(moved + bytes as f64), ticket)))
        });
    }

    /// When the first transfer ends if no other starts, and on which node.
    fn first_end(&self) -> Option<(Time, u32)> {
        let end_of = |class: &Class| {
            let &(end, node) = class.nodes.first()?;
            Some((self.now + Time::from_seconds((f64::from_bits(end) - class.moved) / class.rate), node))
        };
        self.classes.values().filter_map(end_of).min()
    }

    pub fn next_end(&self) -> Time {
        self.first_end().map_or(Time::NEVER, |(time, _)| time)
    }

    /// Removes the first transfer to end, if it does by `time`.
    pub fn take_ended(&mut self, time: Time) -> Option<(Time, Ticket)> {
        let (end, node) = self.first_end().filter(|(end, _)| *end <= time)?;
        self.advance_to(end);
        self.change(node, |node, _| node.transfers.pop()).map(|Reverse((_, ticket))| (end, ticket))
    }

    fn advance_to(&mut self, time: Time) {
        let span = (time - std::mem::replace(&mut self.now, time)).seconds();
        self.classes.values_mut().for_each(|class| class.moved += class.rate * span);
    }

    /// Adds or removes a transfer, which takes its node to another class. `change` is told what the node has moved.
    fn change<R>(&mut self, number: u32, change: impl FnOnce(&mut Node<Ticket>, f64) -> R) -> R {
        let mut node = self.nodes.remove(&number).unwrap_or(Node { lead: 0.0, transfers: BinaryHeap::new() });
        let mut moved = node.lead;
        if let Some((end, class)) = node.first_end().zip(self.classes.get_mut(&node.transfers.len())) {
            class.nodes.remove(&(end, number));
            moved += class.moved;
        }
        self.classes.retain(|_, class| !class.nodes.is_empty());
        let result = change(&mut node, moved);
        if !node.transfers.is_empty() {
            let class = self.classes.entry(node.transfers.len()).or_default();
            node.lead = moved - class.moved;
            class.nodes.extend(node.first_end().map(|end| (end, number)));
            self.nodes.insert(number, node);
        }
        self.share_bandwidth();
        result
    }

    /// What the transfers of crowded nodes cannot use goes to the others.
    fn share_bandwidth(&mut self) {
        let [mut left, of_node] = [self.storage.bandwidth, self.storage.node_bandwidth]
            .map(|rate| rate.bytes_per_second().min(INSTANT));
        let mut waiting: usize = self.classes.iter().map(|(each, class)| each * class.nodes.len()).sum();
        for (&each, class) in self.classes.iter_mut().rev() {
            class.rate = (left / waiting as f64).min(of_node / each as f64);
            let transfers = each * class.nodes.len();
            (left, waiting) = (left - class.rate * transfers as f64, waiting - transfers);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each transfer is its start in seconds, its node and its bytes. Raises all rates together, in small steps.
    fn plainly(mut transfers: Vec<(f64, u32, f64)>, whole: f64, of_node: f64) -> Vec<f64> {
        const STEP: f64 = 1e-3;
        let (mut ends, mut now) = (vec![f64::NAN; transfers.len()], 0.0);
        while ends.iter().any(|end| end.is_nan()) {
            let active: Vec<usize> =
                (0..ends.len()).filter(|&at| transfers[at].0 <= now && ends[at].is_nan()).collect();
            let cap = |at: usize| {
                of_node / active.iter().filter(|&&other| transfers[other].1 == transfers[at].1).count() as f64
            };
            let caps: Vec<f64> = active.iter().map(|&at| cap(at)).collect();
            let (mut low, mut high) = (0.0, whole);
            for _ in 0..30 {
                let level = f64::midpoint(low, high);
                *(if caps.iter().map(|cap| cap.min(level)).sum::<f64>() > whole {
                    &mut high
                } else {
                    &mut low
                }) = level;
            }
            now += STEP;
            for (&at, cap) in active.iter().zip(caps) {
                transfers[at].2 -= cap.min(low) * STEP;
                ends[at] = if transfers[at].2 <= 0.0 { now } else { f64::NAN };
            }
        }
        ends
    }

    #[test]
    fn sharing_is_fair_within_the_limits_of_nodes() {
        let rate = Bandwidth::from_bytes_per_second;
        for seed in 0..10 {
            let mut random = fastrand::Rng::with_seed(seed);
            let transfers: Vec<_> = (0..12)
                .map(|nth| (f64::from(nth) * 0.2, random.u32(..4), f64::from(random.u32(100..900))))
                .collect();
            let storage =
                Storage { bandwidth: rate(1000.0), node_bandwidth: rate(400.0), ..Storage::default() };
            let (mut system, mut ends) = (FileSystem::new(storage), Vec::new());
            for (nth, &(start, node, bytes)) in transfers.iter().enumerate() {
                ends.extend(std::iter::from_fn(|| system.take_ended(Time::from_seconds(start))));
                system.start(Time::from_seconds(start), node, bytes as u64, nth);
            }
            ends.extend(std::iter::from_fn(|| system.take_ended(Time::NEVER)));
            let expected = plainly(transfers, 1000.0, 400.0);
            assert_eq!(ends.len(), expected.len());
            for (end, nth) in ends {
                assert!(
                    (end.seconds() - expected[nth]).abs() < 0.02,
                    "seed {seed}: {end}, not {}",
                    expected[nth]
                );
            }
        }
    }
}
