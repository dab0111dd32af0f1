//! The records that instances send each other.

use std::time::Duration;

use throng_base::wall;
use throng_transport::Exchange;

/// How long a record may wait for others to share its batch.
const LINGER: Duration = Duration::from_micros(50);
/// After a pause, this many records go at once: a rank's few sends between two long computations.
const PROMPT_RECORDS: u32 = 8;

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Record {
    Message,
    /// A message that has yet to cross the contended network.
    Departure,
    /// When messages that have crossed it arrive.
    Arrivals,
    Acknowledgement,
    CollectivePart,
    Service,
    Crowded,
    Relieved,
    Stop,
    /// Lines for instance 0 to print.
    Output,
    /// Of failures and revocations.
    News,
    /// In an agreement that survives them.
    Vote,
}

impl Record {
    const ALL: [Record; 12] = [
        Record::Message,
        Record::Departure,
        Record::Arrivals,
        Record::Acknowledgement,
        Record::CollectivePart,
        Record::Service,
        Record::Crowded,
        Record::Relieved,
        Record::Stop,
        Record::Output,
        Record::News,
        Record::Vote,
    ];

    /// A record's kind, and the bytes after it.
    pub fn split(record: &[u8]) -> (Record, &[u8]) {
        (Record::ALL[usize::from(record[0])], &record[1..])
    }
}

pub struct Wire {
    pub exchange: Exchange,
    last_post: Duration,
    last_flush: Duration,
    prompt: u32,
    unflushed: u32,
}

impl Wire {
    pub fn new(exchange: Exchange) -> Wire {
        Wire { exchange, last_post: Duration::ZERO, last_flush: Duration::ZERO, prompt: 0, unflushed: 0 }
    }

    #[inline(never)]
    pub fn post(&mut self, instance: u32, record: Record, head: &[u8], body: &[u8]) {
        // Native MPI must see real clocks, also on a rank's stack.
        throng_process::as_host(|| self.exchange.post(instance, &[&[record as u8], head, body]));
        self.unflushed += 1;
        // In a dense stream the clock is read only now and then.
        if self.unflushed <= 32 || self.unflushed.is_multiple_of(16) {
            let now = wall::now();
            if now - std::mem::replace(&mut self.last_post, now) > LINGER {
                self.prompt = PROMPT_RECORDS;
            }
            if self.prompt > 0 || now - self.last_flush > LINGER {
                self.prompt = self.prompt.saturating_sub(1);
                self.flush(now);
            }
        }
    }

    pub fn post_at_once(&mut self, instance: u32, record: Record, body: &[u8]) {
        self.post(instance, record, &[], body);
        self.flush(wall::now());
    }

    pub fn post_to_others(&mut self, record: Record) {
        let here = self.exchange.instance();
        for instance in (0..self.exchange.instances()).filter(|instance| *instance != here) {
            self.post(instance, record, &[], &[]);
        }
        self.flush(wall::now());
    }

    /// Has instance 0 print what ranks here have printed, unless the two share a pipe.
    #[inline]
    pub fn relay_output(&mut self) {
        if !self.exchange.prints_with_first() {
            let lines = throng_process::take_relayed();
            if !lines.is_empty() {
                self.post(0, Record::Output, &[], &lines);
            }
        }
    }

    /// Called between turns.
    #[inline]
    pub fn flush_if_due(&mut self) {
        if self.unflushed > 0 {
            let now = wall::now();
            if now - self.last_flush > LINGER {
                self.flush(now);
            }
        }
    }

    fn flush(&mut self, now: Duration) {
        throng_process::as_host(|| self.exchange.flush());
        (self.last_flush, self.unflushed) = (now, 0);
    }
}

/// Splits a plain header from the bytes after it.
pub fn split_head<T: bytemuck::Pod>(bytes: &[u8]) -> (T, &[u8]) {
    let (head, body) = bytes.split_at(size_of::<T>());
    (bytemuck::pod_read_unaligned(head), body)
}
