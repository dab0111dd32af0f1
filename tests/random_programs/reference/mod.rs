//! The plainest simulator of a script: one step at a time, always the earliest, found by looking at all.
//!
//! It has no windows, no run-ahead and no indices. At one instant, ranks that can simply go on do so first;
//! then comes the time-dependent step of the lowest rank.

mod rank;

use std::collections::HashMap;
use std::fmt::Write;

use throng_base::Time;
use throng_base::units::Bandwidth;
use throng_machine::{CollectiveKind, CollectiveShape, Machine};

use self::rank::{Comm, Message, Rank, Request};
use crate::script::{Op, Script};

/// What `MPI_Iprobe` costs, in nanoseconds. This and the other costs of polls are those of docs/time.md.
const PROBE: u64 = 27;

/// One switch.
#[derive(Clone, Copy)]
pub struct Network {
    pub latency: Time,
    pub bandwidth: Bandwidth,
    pub eager_limit: Option<u64>,
}

pub struct Reference<'a> {
    script: &'a Script,
    network: &'a Network,
    /// For the costs of collectives.
    machine: &'a Machine,
    now: Time,
    ranks: Vec<Rank>,
    /// Each member's entry time and operand, for each collective.
    entries: HashMap<(Comm, u32), HashMap<usize, (Time, f64)>>,
    /// The world ranks in each communicator.
    members: HashMap<Comm, Vec<usize>>,
    lines: Vec<String>,
}

fn members(script: &Script) -> HashMap<Comm, Vec<usize>> {
    let mut keyed: HashMap<Comm, Vec<(i32, usize)>> = HashMap::new();
    for (rank, ops) in script.0.iter().enumerate() {
        let splits = ops.iter().filter(|op| op.name == "split").map(|op| ((op.which, op.peer), op.tag));
        for (comm, key) in splits.chain([((0, 0), 0)]) {
            keyed.entry(comm).or_default().push((key, rank));
        }
    }
    keyed.values_mut().for_each(|members| members.sort());
    keyed.into_iter().map(|(comm, members)| (comm, members.iter().map(|(_, rank)| *rank).collect())).collect()
}

fn tree_sum(values: &[f64]) -> f64 {
    let half = values.len().next_power_of_two() / 2;
    if half == 0 { values[0] } else { tree_sum(&values[..half]) + tree_sum(&values[half..]) }
}

impl<'a> Reference<'a> {
    /// The lines that the script prints, sorted.
    pub fn run(script: &'a Script, network: &'a Network, machine: &'a Machine) -> Vec<String> {
        let ranks = script.0.iter().map(|_| Rank::default()).collect();
        let mut model = Reference {
            script,
            network,
            machine,
            now: Time::ZERO,
            ranks,
            entries: HashMap::new(),
            members: members(script),
            lines: vec![],
        };
        let everyone = 0..script.0.len();
        loop {
            for rank in everyone.clone() {
                while let Some((time, slot, at)) = model.ranks[rank].next_match(model.now, false) {
                    model.pair(rank, time, slot, at);
                }
            }
            let matches = everyone.clone().filter_map(|rank| {
                Some((model.ranks[rank].next_match(model.now, true)?.0, true, rank, false))
            });
            let steps = everyone.clone().filter_map(|rank| {
                model.next_step(rank).map(|(time, timed)| (time.max(model.now), timed, rank, true))
            });
            let Some((time, _, rank, is_step)) = matches.chain(steps).min() else { break };
            model.now = time;
            if is_step {
                model.take_step(rank);
            } else {
                let (time, slot, at) = model.ranks[rank].next_match(time, true).unwrap();
                model.pair(rank, time, slot, at);
            }
        }
        assert!(
            everyone.into_iter().all(|rank| model.ranks[rank].step == script.0[rank].len()),
            "the script deadlocks"
        );
        model.lines.sort();
        model.lines
    }

    /// In a rendezvous the go-ahead travels back, and only then the data.
    fn pair(&mut self, rank: usize, time: Time, slot: usize, at: usize) {
        let message = self.ranks[rank].inbox.remove(at);
        let Network { latency, bandwidth, .. } = *self.network;
        let data = latency + bandwidth.transfer(8 * message.words as u64);
        let (sender, receiver) =
            if message.rendezvous { (data, latency + data) } else { (latency, Time::ZERO) };
        let request = &mut self.ranks[rank].requests[slot];
        (request.message, request.done) = (Some(message), Some(time + receiver));
        if let Some(send) = message.waiting_send {
            self.ranks[message.from].requests[send].done = Some(time + sender);
        }
    }

    /// Cancels a receive, unless its message has begun to arrive. Later receives give back what they have from
    /// that sender.
    fn cancel(&mut self, index: usize, slot: usize) {
        let requests = &self.ranks[index].requests;
        let from = requests[slot].message.map(|message| message.from);
        let matches = (slot..requests.len()).filter_map(|slot| Some((slot, requests[slot].message?)));
        let undone: Vec<_> = matches.filter(|(_, message)| Some(message.from) == from).collect();
        if undone.first().is_some_and(|(_, message)| message.head <= self.now) {
            return;
        }
        for (slot, message) in undone {
            let rank = &mut self.ranks[index];
            (rank.requests[slot].message, rank.requests[slot].done) = (None, None);
            rank.inbox.push(message);
            rank.inbox.sort_by_key(|message| message.value);
            if let Some(send) = message.waiting_send {
                self.ranks[message.from].requests[send].done = None;
            }
        }
        self.ranks[index].requests[slot].done = Some(self.now);
    }

    /// The communicator of an operation, and its members' world ranks.
    fn comm(&self, rank: usize, op: &Op) -> (Comm, &[usize]) {
        let comm = if op.which == 0 || op.name == "split" { (0, 0) } else { self.ranks[rank].split };
        (comm, &self.members[&comm])
    }

    /// When the rank leaves the collective that it is in, and with what, once those it depends on are in.
    fn collective_exit(&self, rank: usize, op: &Op) -> Option<(Time, f64)> {
        let (comm, members) = self.comm(rank, op);
        let entries = &self.entries[&(comm, self.ranks[rank].collectives[&comm])];
        let (member, root) = (members.iter().position(|other| *other == rank).unwrap(), op.peer as usize);
        let (kind, sources) = match op.name {
            "reduce" => (CollectiveKind::Reduce, if member == root { members } else { &[] }),
            "bcast" => (CollectiveKind::Bcast, if member == root { &[][..] } else { &members[root..=root] }),
            "allreduce" => (CollectiveKind::Allreduce, members),
            _ => (CollectiveKind::Barrier, members),
        };
        let given: Vec<(Time, f64)> =
            sources.iter().map(|source| entries.get(source).copied()).collect::<Option<_>>()?;
        if op.name == "split" {
            return Some((Time::from_nanos(op.which as u64 * 1_000_000), 0.0));
        }
        let (first_rank, last_rank) = (*members.iter().min()? as u32, *members.iter().max()? as u32);
        let (bytes, root) = (
            if op.name == "barrier" { 0 } else { 8 },
            if ["reduce", "bcast"].contains(&op.name) { root as u32 } else { 0 },
        );
        let cost = self.machine.collective(&CollectiveShape {
            kind,
            size: members.len() as u32,
            bytes,
            root,
            first_rank,
            last_rank,
        });
        let waited = given.iter().map(|(entry, _)| *entry + cost.wait(member as u32));
        let exit = waited.fold(entries[&rank].0 + cost.busy(member as u32), Time::max);
        let result = match op.name {
            "barrier" => 0.0,
            "bcast" if given.is_empty() => entries[&rank].1,
            _ if given.is_empty() => 0.0,
            _ => tree_sum(&given.iter().map(|(_, value)| *value).collect::<Vec<_>>()),
        };
        Some((exit, result))
    }

    /// When the rank can next move, and whether what it does then depends on time.
    fn next_step(&self, index: usize) -> Option<(Time, bool)> {
        let rank = &self.ranks[index];
        let op = self.script.0[index].get(rank.step)?;
        let (time, timed) = match (op.name, rank.progress) {
            ("waitany" | "waitsome" | "testany" | "testsome", _) if rank.unfinished().count() == 0 => {
                (rank.clock, false)
            }
            ("iprobe" | "spin" | "timeout" | "testany" | "testsome" | "testall", _) | ("cancel", 0) => {
                (rank.clock, true)
            }
            ("waitany" | "waitsome", _) => (rank.unfinished().filter_map(|(done, ..)| done).min()?, true),
            ("waitall", _) => {
                (rank.unfinished().try_fold(rank.clock, |latest, (done, ..)| Some(latest.max(done?)))?, false)
            }
            ("probe", _) => (
                rank.inbox[rank.candidate(self.comm(index, op).0, op.peer, op.tag, usize::MAX)?].arrival,
                true,
            ),
            ("recv" | "send" | "ssend" | "cancel", 1..) => (rank.requests[rank.awaited].done?, false),
            (_, 1..) => (self.collective_exit(index, op)?.0, false),
            _ => (rank.clock, false),
        };
        Some((time.max(rank.clock), timed))
    }

    fn take_step(&mut self, index: usize) {
        self.ranks[index].clock = self.now;
        let op = self.script.0[index][self.ranks[index].step];
        let result = match op.name {
            "barrier" | "allreduce" | "reduce" | "bcast" | "split" => self.collective_step(index, &op),
            "send" | "ssend" | "isend" | "issend" if self.ranks[index].progress == 0 => {
                self.send(index, &op).then_some(0.0)
            }
            _ => self.local_step(index, &op).then_some(0.0),
        };
        let rank = &mut self.ranks[index];
        rank.progress += 1;
        if let Some(result) = result {
            rank.last_printed = rank.read_clock();
            let (step, line, time) = (rank.step, std::mem::take(&mut rank.line), rank.clock.picos());
            self.lines.push(format!(
                "{index}.{step:04} {}{line} {:x} t={time}",
                op.name,
                f64::to_bits(result)
            ));
            (rank.step, rank.progress) = (step + 1, 0);
        }
    }

    fn collective_step(&mut self, index: usize, op: &Op) -> Option<f64> {
        let (comm, _) = self.comm(index, op);
        let rank = &mut self.ranks[index];
        if rank.progress == 0 {
            let nth = *rank.collectives.entry(comm).and_modify(|count| *count += 1).or_default();
            self.entries
                .entry((comm, nth))
                .or_default()
                .insert(index, (rank.clock, 1.0 / (3 + index + rank.step) as f64));
            rank.pays_for_clock = false;
            return None;
        }
        if op.name == "split" {
            rank.split = (op.which, op.peer);
        }
        self.collective_exit(index, op).map(|(_, result)| result)
    }

    /// Says whether the operation is over.
    fn send(&mut self, from: usize, op: &Op) -> bool {
        let (comm, members) = self.comm(from, op);
        let (to, source) =
            (members[op.peer as usize], members.iter().position(|rank| *rank == from).unwrap() as i32);
        let (Network { latency, bandwidth, eager_limit }, bytes) = (*self.network, 8 * op.words as u64);
        let rendezvous = eager_limit.is_some_and(|limit| bytes > limit);
        let arrival = self.now + latency + bandwidth.transfer(if rendezvous { 0 } else { bytes });
        let (waits, blocking) = (rendezvous || op.name.ends_with("ssend"), !op.name.starts_with('i'));
        let rank = &mut self.ranks[from];
        rank.pays_for_clock = false;
        let slot = rank.request(Request { done: (!waits).then_some(self.now), ..Request::default() });
        if blocking {
            rank.awaited = slot
        } else {
            rank.open.push(slot)
        }
        let (value, waiting_send) = (from * 100_000 + rank.step, waits.then_some(slot));
        let Op { tag, words, .. } = *op;
        self.ranks[to].inbox.push(Message {
            comm,
            source,
            tag,
            words,
            value,
            from,
            arrival,
            head: self.now + latency,
            rendezvous,
            waiting_send,
        });
        !(waits && blocking)
    }

    /// Says whether the operation is over.
    fn local_step(&mut self, index: usize, op: &Op) -> bool {
        let comm = if ["compute", "sleep"].contains(&op.name) { (0, 0) } else { self.comm(index, op).0 };
        let (now, rank) = (self.now, &mut self.ranks[index]);
        let receive = Request { wants: Some((comm, op.peer, op.tag, now)), ..Request::default() };
        match (op.name, rank.progress) {
            ("compute" | "sleep", _) => {
                (rank.clock, rank.pays_for_clock) = (now + Time::from_nanos(op.which as u64), false)
            }
            ("irecv", _) => {
                let slot = rank.request(receive);
                rank.open.push(slot);
            }
            ("recv", 0) => {
                rank.awaited = rank.request(receive);
                return false;
            }
            ("cancel", 0) => {
                let slot = rank.open[op.slot];
                rank.awaited = slot;
                self.cancel(index, slot);
                return false;
            }
            ("cancel", _) if rank.requests[rank.awaited].message.is_none() => {
                rank.line += " cancelled";
                rank.pays_for_clock = false;
                rank.open[op.slot] = rank.request(receive);
            }
            ("recv" | "send" | "ssend" | "cancel", _) => rank.finish(rank.awaited),
            ("probe" | "iprobe" | "spin" | "timeout", turns) => {
                let candidate = rank.candidate(comm, op.peer, op.tag, usize::MAX).map(|at| rank.inbox[at]);
                let found = candidate.filter(|message| message.arrival <= now);
                if op.name != "probe" {
                    rank.idle(PROBE);
                }
                let deadline = rank.last_printed + Time::from_nanos(op.slot as u64);
                match op.name {
                    "spin" if found.is_none() && turns + 1 != op.slot => return false,
                    "timeout" if found.is_none() && rank.read_clock() < deadline => return false,
                    "spin" => write!(rank.line, " {}", turns + usize::from(found.is_none())).unwrap(),
                    "timeout" => write!(rank.line, " {}", turns + 1).unwrap(),
                    _ => {}
                }
                found.into_iter().for_each(|message| rank.say(message, false));
            }
            // Each turn is a probe that finds nothing, and then the test and a short sleep.
            ("testall", steps) if steps % 2 == 0 => {
                rank.idle(PROBE);
                return false;
            }
            ("testall", steps) => {
                let cost = 30 + 6 * rank.open.len() as u64;
                if rank.unfinished().any(|(done, ..)| done.is_none_or(|done| done > now)) {
                    rank.idle(cost + 70);
                    return false;
                }
                if rank.unfinished().count() == 0 {
                    rank.idle(cost);
                }
                write!(rank.line, " {}", steps / 2 + 1).unwrap();
                rank.finish_all();
            }
            ("waitall", _) => rank.finish_all(),
            _ if rank.unfinished().count() == 0 => rank.open.clear(),
            (_, polls) => {
                let mut done: Vec<_> =
                    rank.unfinished().filter(|(done, ..)| done.is_some_and(|done| done <= now)).collect();
                if op.name.ends_with("any") {
                    done = done.into_iter().min().into_iter().collect();
                }
                if done.is_empty() {
                    rank.idle(26 + 10 * rank.open.len() as u64);
                }
                for (_, position, slot) in done {
                    write!(rank.line, " [{position}@{polls}]").unwrap();
                    rank.finish(slot);
                }
                return false;
            }
        }
        true
    }
}
