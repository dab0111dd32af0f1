//! The timeline of chosen ranks, in the Trace Event format that Perfetto and Chromium read, or else as [`otf2`].
//!
//! During the run each instance appends small records to a nameless file. At the end it turns them into JSON a
//! piece at a time, and instance 0 appends the pieces to the trace, so memory never holds more than a piece.

use std::collections::HashSet;
use std::fmt::{self, Write as _};
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use bytemuck::{Pod, Zeroable};
use serde_json::json;
use throng_base::{Time, files};
use throng_process::RankList;
use throng_transport::Exchange;

use crate::collect::timeline::Activity;
use crate::document::Place;
use crate::otf2::{self, Deed};
use crate::{Ending, Facts};

/// Recorded in the trace's `otherData`.
const FORMAT: u32 = 1;
const RECORDS_IN_PIECE: u64 = 8192;
/// No rank has this number. Perfetto takes thread 0 for the one that is numbered like its process.
const PROCESS: i32 = i32::MAX;

#[derive(Clone, Copy)]
pub enum Kind {
    Spent(Activity),
    Call {
        site: u32,
    },
    Arrow {
        from: u32,
    },
    /// These only OTF2 has.
    Sent {
        to: u32,
        tag: u32,
        bytes: u64,
    },
    Received {
        from: u32,
        tag: u32,
    },
    Joined {
        root: Option<u32>,
        bytes: u64,
    },
    End,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Record {
    start: Time,
    end: Time,
    rank: u32,
    kind: u32,
    /// The site of a call, the other end of a message, or the root of a collective.
    subject: u32,
    tag: u32,
    bytes: u64,
}

const COMPUTATION: u32 = 0;
const WAITING: u32 = 1;
const CALL: u32 = 2;
const ARROW: u32 = 3;
const SENT: u32 = 4;
const RECEIVED: u32 = 5;
const JOINED: u32 = 6;
const END: u32 = 7;
const NO_ROOT: u32 = u32::MAX;

pub struct Trace {
    path: PathBuf,
    ranks: RankList,
    is_otf2: bool,
    /// The first failure to write is kept for the end: it must not cost the user the run.
    spool: io::Result<BufWriter<File>>,
    records: u64,
}

impl Trace {
    pub fn new(path: &Path, ranks: RankList) -> io::Result<Trace> {
        let is_otf2 = otf2::is_wanted(path);
        if is_otf2 {
            otf2::check_free(path)?;
        }
        // Beside the trace if possible, because the temporary folder is often in memory.
        let folder = std::path::absolute(path)?
            .parent()
            .filter(|folder| !folder.starts_with("/dev"))
            .map(Path::to_owned);
        let spool = folder
            .and_then(|folder| tempfile::tempfile_in(folder).ok())
            .map_or_else(tempfile::tempfile, Ok)?;
        Ok(Trace {
            path: path.to_owned(),
            ranks,
            is_otf2,
            spool: Ok(BufWriter::with_capacity(1 << 16, spool)),
            records: 0,
        })
    }

    #[inline(never)]
    pub fn record(&mut self, rank: u32, kind: Kind, start: Time, end: Time) {
        let (kind, subject, tag, bytes) = match (kind, self.is_otf2) {
            _ if !self.ranks.contains(rank) => return,
            (Kind::Call { site }, _) => (CALL, site, 0, 0),
            (Kind::Arrow { from }, false) if from != rank && self.ranks.contains(from) => (ARROW, from, 0, 0),
            (Kind::Spent(Activity::Computation), false) => (COMPUTATION, 0, 0, 0),
            (Kind::Spent(Activity::Waiting), false) => (WAITING, 0, 0, 0),
            (Kind::Sent { to, tag, bytes }, true) => (SENT, to, tag, bytes),
            (Kind::Received { from, tag }, true) => (RECEIVED, from, tag, 0),
            (Kind::Joined { root, bytes }, true) => (JOINED, root.unwrap_or(NO_ROOT), 0, bytes),
            (Kind::End, true) => (END, 0, 0, 0),
            _ => return,
        };
        let record = Record { start, end, rank, kind, subject, tag, bytes };
        self.records += 1;
        if let Ok(Err(error)) = self.spool.as_mut().map(|spool| spool.write_all(bytemuck::bytes_of(&record)))
        {
            self.spool = Err(error);
        }
    }

    /// Every instance calls this. `places` are this instance's sites, by index.
    pub fn write(self, places: &[Place], facts: &Facts, exchange: &mut Exchange) -> io::Result<()> {
        let counts = exchange.all_gather(self.records.to_le_bytes().into());
        let most =
            counts.iter().filter_map(|bytes| bytes.first_chunk().copied()).map(u64::from_le_bytes).max();
        let mut spool = self.spool.and_then(|spool| {
            let mut file = spool.into_inner()?;
            file.rewind().map(|()| file)
        });
        if self.is_otf2 {
            return write_otf2(spool, places, &self.path, facts, exchange);
        }
        let mut events = Events::new(places, exchange.instance());
        let writes = exchange.instance() == 0;
        let rounds = (0..most.unwrap_or(0).div_ceil(RECORDS_IN_PIECE)).flat_map(|_| {
            let piece =
                spool.as_mut().map_err(|error| error.to_string()).and_then(|file| events.next_piece(file));
            exchange.gather(postcard::to_stdvec(&piece).unwrap_or_default()).unwrap_or_default()
        });
        let mut pieces = rounds.map(|bytes| postcard::from_bytes::<Result<String, String>>(&bytes));
        let copy = |file: &mut File| {
            file.write_all(opening(facts).as_bytes())?;
            for piece in &mut pieces {
                file.write_all(piece.map_err(io::Error::other)?.map_err(io::Error::other)?.as_bytes())?;
            }
            file.write_all(b"\n]}\n")
        };
        let written = if writes { files::replace_with(&self.path, copy) } else { Ok(()) };
        // Every instance takes part in every round, even once writing has failed.
        pieces.for_each(drop);
        written
    }
}

/// Instance 0 holds all the records at once, because each rank's go to a file of its own.
fn write_otf2(
    spool: io::Result<File>,
    places: &[Place],
    path: &Path,
    facts: &Facts,
    exchange: &mut Exchange,
) -> io::Result<()> {
    let mut records = Vec::new();
    let read = spool.and_then(|mut file| file.read_to_end(&mut records)).map_err(|error| error.to_string());
    let (heads, records) = (
        exchange.gather(postcard::to_stdvec(&read.map(|_| places)).unwrap_or_default()),
        exchange.gather(records),
    );
    let Some((heads, records)) = heads.zip(records) else { return Ok(()) };
    let mut archive = otf2::Archive::default();
    for (head, records) in heads.iter().zip(records) {
        let places: Result<Vec<Place>, String> = postcard::from_bytes(head).map_err(io::Error::other)?;
        let first_site = archive.add_places(places.map_err(io::Error::other)?);
        for record in records.chunks_exact(size_of::<Record>()).map(bytemuck::pod_read_unaligned) {
            let Record { start, end, rank, kind, subject, tag, bytes } = record;
            archive.add(
                rank,
                match kind {
                    CALL => Deed::Call { site: first_site + subject, start, end },
                    SENT => Deed::Send { to: subject, tag, bytes, time: start },
                    RECEIVED => Deed::Receive { from: subject, tag, bytes, departure: start, time: end },
                    JOINED => Deed::Join { root: (subject != NO_ROOT).then_some(subject), bytes },
                    _ => Deed::End(end),
                },
            );
        }
    }
    archive
        .write(path, facts)
        .map_err(|error| io::Error::other(format!("cannot write {}: {error}", path.display())))
}

fn opening(facts: &Facts) -> String {
    let command: Vec<_> = facts.command.iter().map(|word| word.to_string_lossy()).collect();
    let other = json!({"format": FORMAT, "ranks": facts.ranks, "partial": facts.ending != Ending::Finished});
    let name =
        json!({"ph": "M", "pid": PROCESS, "name": "process_name", "args": {"name": command.join(" ")}});
    format!("{{\"displayTimeUnit\":\"ns\",\"otherData\":{other},\"traceEvents\":[\n{name}")
}

/// Turns records into events, each preceded by a comma.
struct Events {
    /// The fields that name a call at each site.
    calls: Vec<String>,
    named_ranks: HashSet<u32>,
    /// Arrows are numbered across the whole trace.
    instance: u32,
    arrows: u64,
    text: String,
}

impl Events {
    fn new(places: &[Place], instance: u32) -> Events {
        let fields = |place: &Place| {
            format!(
                r#""cat":"call","name":{},"args":{}"#,
                json!(place.call),
                json!({"site": place.to_string()})
            )
        };
        let calls = places.iter().map(fields).collect();
        Events { calls, named_ranks: HashSet::new(), instance, arrows: 0, text: String::new() }
    }

    fn next_piece(&mut self, spool: &mut File) -> Result<String, String> {
        let mut bytes = Vec::new();
        let read = spool.take(RECORDS_IN_PIECE * size_of::<Record>() as u64).read_to_end(&mut bytes);
        read.map_err(|error| error.to_string())?;
        let mut records = bytes.chunks_exact(size_of::<Record>()).map(bytemuck::pod_read_unaligned);
        records.try_for_each(|record| self.add(record)).map_err(|error| error.to_string())?;
        Ok(std::mem::take(&mut self.text))
    }

    fn add(&mut self, Record { start, end, rank, kind, subject, .. }: Record) -> fmt::Result {
        let text = &mut self.text;
        if self.named_ranks.insert(rank) {
            for (name, args) in [
                ("thread_name", json!({"name": format!("rank {rank}")})),
                ("thread_sort_index", json!({"sort_index": rank})),
            ] {
                write!(
                    text,
                    ",\n{}",
                    json!({"ph": "M", "pid": PROCESS, "tid": rank, "name": name, "args": args})
                )?;
            }
        }
        match kind {
            COMPUTATION => slice(text, rank, start, end, r#""cat":"computation","name":"computation""#),
            WAITING => slice(text, rank, start, end, r#""cat":"waiting","name":"waiting""#),
            CALL => slice(text, rank, start, end, &self.calls[subject as usize]),
            _ => {
                // An arrow joins two marks of its own: the calls at its ends may last no time, or overlap others.
                self.arrows += 1;
                let id =
                    format_args!(r#""cat":"message","bind_id":"0x{:x}{:010x}""#, self.instance, self.arrows);
                let departs =
                    format_args!(r#"{id},"name":"departure","flow_out":true,"args":{{"to":{rank}}}"#);
                slice(text, subject, start, start, departs)?;
                let arrives =
                    format_args!(r#"{id},"name":"arrival","flow_in":true,"args":{{"from":{subject}}}"#);
                slice(text, rank, end, end, arrives)
            }
        }
    }
}

/// Viewers keep whole nanoseconds. Rounding both ends here keeps neighbouring slices from overlapping there.
fn slice(text: &mut String, rank: u32, start: Time, end: Time, fields: impl fmt::Display) -> fmt::Result {
    let (start, end) = (start.picos() / 1000, end.picos() / 1000);
    let span = end.saturating_sub(start);
    write!(text, ",\n{{\"ph\":\"X\",\"pid\":{PROCESS},\"tid\":{rank},")?;
    write!(
        text,
        r#""ts":{}.{:03},"dur":{}.{:03},{fields}}}"#,
        start / 1000,
        start % 1000,
        span / 1000,
        span % 1000
    )
}
