//! One instance's end of the connection to all the others.

mod collective;
mod cuts;

use std::collections::VecDeque;

use self::cuts::Census;
use crate::Batch;
use crate::batch::{append_length, append_record};
use crate::message::{Kind, Outgoing, Stamp, StampedBatch};
use crate::native::Native;
use crate::peers::Peers;
use crate::round::Round;
use crate::shared::Host;

/// What all the batches being filled may hold together, and the bounds on one of them.
const OUTBOX_BYTES: usize = 4 << 20;
const SMALLEST_BATCH: usize = 4 << 10;
const LARGEST_BATCH: usize = 32 << 10;

#[derive(Clone, Default)]
struct Outbox {
    bytes: Vec<u8>,
    listed: bool,
}

/// Records between a pair of instances keep their order. An instance may post to itself.
pub struct Exchange {
    instance: u32,
    peers: Peers,
    round: Round,
    outboxes: Vec<Outbox>,
    /// The outboxes that may hold something, so that a flush need not visit them all.
    unflushed: Vec<u32>,
    batch_bytes: usize,
    stamp: Stamp,
    census: Census,
    /// Batches of the next epoch.
    early: VecDeque<StampedBatch>,
    messages: u64,
    pub(crate) prints_with_first: bool,
}

impl Exchange {
    /// The only instance, whatever the environment says.
    pub fn alone() -> Exchange {
        Exchange::new(0, 1, None)
    }

    /// Each instance starts as a host of its own.
    pub(crate) fn new(instance: u32, instances: u32, native: Option<Native>) -> Exchange {
        Exchange {
            instance,
            peers: Peers::new(instance, instances, native),
            round: Round::new(&Vec::from_iter(0..instances), instance),
            outboxes: vec![Outbox::default(); instances as usize],
            unflushed: Vec::new(),
            batch_bytes: (OUTBOX_BYTES / instances as usize).clamp(SMALLEST_BATCH, LARGEST_BATCH),
            stamp: Stamp::default(),
            census: Census::default(),
            early: VecDeque::new(),
            messages: 0,
            prints_with_first: instance == 0,
        }
    }

    /// Takes up the final arrangement of hosts.
    pub(crate) fn settle(&mut self, host: Option<Host>, neighbours: &[u32], leaders: &[u32]) {
        if let Some(host) = host {
            self.peers.share_memory(host, neighbours);
        }
        self.round = Round::new(leaders, self.instance);
    }

    #[inline]
    pub fn instance(&self) -> u32 {
        self.instance
    }

    #[inline]
    pub fn instances(&self) -> u32 {
        self.outboxes.len() as u32
    }

    /// Whether this instance reaches some others through shared memory.
    pub fn shares_memory(&self) -> bool {
        self.peers.host.is_some()
    }

    /// Whether there are several instances, and all share memory. Each gives the same answer.
    pub fn is_on_one_host(&self) -> bool {
        self.peers.are_on_one_host()
    }

    pub(crate) fn shares_memory_with_all(&self) -> bool {
        self.shares_memory() && !self.peers.uses_native()
    }

    /// Whether standard output is the very pipe or terminal that instance 0 has.
    pub fn prints_with_first(&self) -> bool {
        self.prints_with_first
    }

    /// The batches sent to other instances so far, by either link. Votes and gathers are not counted.
    pub fn native_messages(&self) -> u64 {
        self.messages
    }

    /// Queues one record made of `parts`. It leaves when its batch is full, or at the next flush.
    ///
    /// This waits while the receiver's buffers are full, and receives meanwhile, so it cannot deadlock.
    #[inline]
    pub fn post(&mut self, to: u32, parts: &[&[u8]]) {
        let length = parts.iter().map(|part| part.len()).sum();
        let outbox = &mut self.outboxes[to as usize];
        if outbox.bytes.len() + length >= self.batch_bytes {
            append_length(&mut outbox.bytes, length);
            return self.send_batch(to, parts);
        }
        append_record(&mut outbox.bytes, parts, length);
        if !outbox.listed {
            outbox.listed = true;
            self.unflushed.push(to);
        }
    }

    #[inline]
    pub fn flush(&mut self) {
        while let Some(to) = self.unflushed.pop() {
            let outbox = &mut self.outboxes[to as usize];
            outbox.listed = false;
            if !outbox.bytes.is_empty() {
                self.send_batch(to, &[]);
            }
        }
    }

    /// Sends the outbox followed by `tail`, which may be huge and is not copied on the way.
    #[inline(never)]
    fn send_batch(&mut self, to: u32, tail: &[&[u8]]) {
        self.census.sent += 1;
        let bytes = &mut self.outboxes[to as usize].bytes;
        if to == self.instance {
            tail.iter().for_each(|part| bytes.extend_from_slice(part));
            let bytes = std::mem::replace(bytes, self.peers.inbox.buffer());
            self.peers.inbox.batches.push_back(StampedBatch { from: to, stamp: self.stamp, bytes });
        } else {
            self.messages += 1;
            self.peers.send(to, Outgoing::new(Kind::Batch, self.stamp, bytes, tail));
            bytes.clear();
        }
    }

    /// The next batch that has arrived, if any.
    #[inline]
    pub fn poll(&mut self) -> Option<Batch> {
        if !self.has_batch() {
            return None;
        }
        let StampedBatch { from, stamp, bytes } = self.peers.inbox.batches.pop_front()?;
        self.census.note_received(stamp.cut.wrapping_sub(self.stamp.cut));
        Some(Batch { from, bytes })
    }

    /// Receives no further than the first batch, so that a slow reader holds its senders back.
    #[inline]
    fn has_batch(&mut self) -> bool {
        loop {
            match self.peers.inbox.batches.front().map(|batch| batch.stamp.epoch) {
                Some(epoch) if epoch == self.stamp.epoch => return true,
                Some(_) => self.early.extend(self.peers.inbox.batches.pop_front()),
                None if self.peers.receive() => {}
                None => return false,
            }
        }
    }

    /// Hands a batch's buffer back for reuse.
    #[inline]
    pub fn recycle(&mut self, batch: Batch) {
        self.peers.inbox.recycle(batch.bytes);
    }

    /// Waits until a batch has arrived or the open round has its result, but for a fraction of a second at
    /// most. It gives up the core if the wait is not short.
    #[inline]
    pub fn wait(&mut self) {
        while !self.has_batch() && !self.round.advance(&mut self.peers) {
            if self.peers.pause(true, |host| self.round.can_advance(host)) {
                return;
            }
        }
    }

    /// Ends the connection, discarding unread records. Every instance must call it, and nothing after it.
    pub fn finish(&mut self) {
        self.flush();
        if self.peers.has_launcher() {
            self.peers.finish();
        } else {
            self.all_gather(Vec::new());
            self.peers.host.iter().for_each(Host::leave);
        }
    }

    /// [`Self::finish`], for a run that ends with a `status` on which all instances agree.
    pub fn finish_with(&mut self, status: i32) {
        // Once MPICH's launcher has passed on a signal it often exits with 0, unless it is told the status.
        if status == throng_base::exit::INTERRUPTED && self.peers.has_launcher() {
            crate::peers::let_output_drain();
            self.all_gather(Vec::new());
            if self.instance() == 0 {
                crate::announce_abort(status);
            }
        }
        self.finish();
    }

    /// Ends every instance at once. The launcher exits with `status`.
    pub fn abort(&mut self, status: i32) -> ! {
        self.peers.abort(status)
    }
}
