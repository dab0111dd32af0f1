//! Pairs the spans of repeated runs, so that each can be charged its least disturbed time.
//!
//! The first pass records what it charges. Those that follow charge the same while they measure, so all keep to one
//! schedule and make the same calls. The last charges each span the best of its measurements. Its times therefore
//! differ, and with them perhaps its polls and wildcards, so it pairs spans only where they still agree.

use std::io::{self, Read, Write};

use bytemuck::{Pod, Zeroable};

use crate::filter::Noise;
use crate::{Core, Differences, Sample};

/// About 1.3 GB.
const MOST_RECORDS: u64 = 1 << 26;
/// How many recorded spans the last pass skips in search of a partner, as when it polls fewer times.
const FURTHEST_SKIP: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    First,
    Middle,
    Last,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Record {
    /// How much the rank had communicated.
    progress: u32,
    sites: u32,
    /// What the first pass charged.
    charged: f32,
    /// The least nanoseconds on a quiet core, and on any other. Infinite where there was no such measurement.
    quiet: f32,
    disturbed: f32,
}

impl Record {
    fn add(&mut self, sample: Sample) {
        let least = if sample.core == Core::Quiet { &mut self.quiet } else { &mut self.disturbed };
        *least = least.min(sample.nanos);
    }
}

#[derive(Default)]
struct Spans {
    records: Vec<Record>,
    next: usize,
}

/// Names a span of a rank in a way that holds from pass to pass.
#[derive(Clone, Copy)]
pub(crate) struct Key {
    pub local_rank: u32,
    pub world_rank: u32,
    pub progress: u32,
    pub sites: u32,
}

/// What the earlier passes say of a span.
pub(crate) enum Pairing {
    None,
    /// Charge this, to keep to the first pass's schedule.
    Replay(f32),
    /// Its best measurement and, if it ran on both a shared core and a quiet one, how much slower the first was.
    Best(Sample, Option<f32>),
}

/// What the passes so far have measured on one instance.
pub struct Ledger {
    pass: Pass,
    ranks: Vec<Spans>,
    records: u64,
    pub differences: Differences,
    /// The nanoseconds of spans measured twice on a quiet core, and of those among them that disagreed.
    compared: f64,
    disagreed: f64,
}

impl Ledger {
    pub fn new(ranks: u32) -> Ledger {
        let ranks = (0..ranks).map(|_| Spans::default()).collect();
        Ledger {
            pass: Pass::First,
            ranks,
            records: 0,
            differences: Differences::default(),
            compared: 0.0,
            disagreed: 0.0,
        }
    }

    pub fn pass(&self) -> Pass {
        self.pass
    }

    /// Looks for the partner of a span that has just been measured.
    pub(crate) fn pair(&mut self, key: Key, sample: Sample) -> Pairing {
        let Some(at) = self.find(key) else { return Pairing::None };
        let record = &mut self.ranks[key.local_rank as usize].records[at];
        let earlier = *record;
        record.add(sample);
        let Record { charged, quiet, disturbed, .. } = *record;
        if sample.core == Core::Quiet && earlier.quiet.is_finite() {
            self.compare(earlier.quiet, sample.nanos);
        }
        if self.pass == Pass::Middle {
            return Pairing::Replay(charged);
        }
        if self.differences.work {
            return Pairing::None;
        }
        let slowdown = (sample.core == Core::Shared && quiet.is_finite()).then(|| sample.nanos / quiet);
        let core = if quiet <= 1.05 * disturbed { Core::Quiet } else { Core::Shared };
        Pairing::Best(Sample { nanos: quiet.min(disturbed), core, cold: 0.0 }, slowdown)
    }

    fn find(&mut self, key: Key) -> Option<usize> {
        let spans = &mut self.ranks[key.local_rank as usize];
        let rest = &spans.records[spans.next..];
        let is_it = |record: &Record| (record.progress, record.sites) == (key.progress, key.sites);
        let skipped = match self.pass {
            Pass::First => return None,
            Pass::Middle => rest.first().is_some_and(is_it).then_some(0),
            Pass::Last => {
                let is_past = |record: &&Record| (record.progress.wrapping_sub(key.progress) as i32) < 0;
                let past = rest.iter().take_while(is_past).count();
                spans.next += past;
                let alongside = rest[past..].iter().take_while(|record| record.progress == key.progress);
                alongside.take(FURTHEST_SKIP).position(is_it)
            }
        };
        if skipped.is_none() && self.pass == Pass::Middle && !self.differences.overflow {
            self.differences.calls =
                Some(self.differences.calls.map_or(key.world_rank, |rank| rank.min(key.world_rank)));
        }
        spans.next += skipped? + 1;
        Some(spans.next - 1)
    }

    /// Two measurements of one span on a quiet core differ only by rare noise, unless the work did.
    fn compare(&mut self, first: f32, second: f32) {
        /// In nanoseconds: less than this proves nothing.
        const ENOUGH: f64 = 200e3;
        let (least, most) = (first.min(second), first.max(second));
        self.compared += f64::from(least);
        if (Noise { phase: 0.2, passes: 1, stalls: false }).chance(least, most - least) < 0.03 {
            self.disagreed += f64::from(least);
        }
        self.differences.work = self.compared > ENOUGH && self.disagreed > 0.25 * self.compared;
    }

    /// Takes a span that had no partner, once it has been charged.
    pub(crate) fn enter(&mut self, key: Key, sample: Sample, charged: f32) {
        match self.pass {
            Pass::First if self.records == MOST_RECORDS => self.differences.overflow = true,
            Pass::First => {
                let (Key { progress, sites, .. }, none) = (key, f32::INFINITY);
                let mut record = Record { progress, sites, charged, quiet: none, disturbed: none };
                record.add(sample);
                self.ranks[key.local_rank as usize].records.push(record);
                self.records += 1;
            }
            Pass::Middle => {}
            Pass::Last => self.differences.unpaired += f64::from(charged),
        }
    }

    /// Hands the ledger to the next pass, which is a process of the same program on the same host.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let Differences { calls, overflow, .. } = self.differences;
        let head = [self.compared, self.disagreed, calls.map_or(-1.0, f64::from), u8::from(overflow).into()];
        out.write_all(bytemuck::bytes_of(&head))?;
        for spans in &self.ranks {
            out.write_all(&spans.records.len().to_ne_bytes())?;
            out.write_all(bytemuck::cast_slice(&spans.records))?;
        }
        Ok(())
    }

    /// Becomes what [`Self::write`] wrote, for the given pass.
    pub fn read(&mut self, source: &mut impl Read, pass: Pass) -> io::Result<()> {
        let mut head = [0.0f64; 4];
        source.read_exact(bytemuck::bytes_of_mut(&mut head))?;
        let [compared, disagreed, calls, overflow] = head;
        (self.pass, self.compared, self.disagreed) = (pass, compared, disagreed);
        (self.differences.calls, self.differences.overflow) =
            ((calls >= 0.0).then_some(calls as u32), overflow != 0.0);
        for spans in &mut self.ranks {
            let mut len = 0usize;
            source.read_exact(bytemuck::bytes_of_mut(&mut len))?;
            spans.records.resize(len, Record::zeroed());
            source.read_exact(bytemuck::cast_slice_mut(&mut spans.records))?;
        }
        Ok(())
    }
}
