//! Turns the calls of ranks into their streams.

use std::io;
use std::path::Path;

use throng_base::Time;
use throng_report::document::Place;

use crate::header::{Counts, Part, Totals};
use crate::names::{Object, Objects, Unused};
use crate::polls::{self, Idle, Streak};
use crate::spool::{Blocks, Spool};
use crate::stream::{Gap, Head, padded, put_signed, put_unsigned};
use crate::words::{ANY, Key, NULL, Word};

/// All ranks together keep about this much in memory.
const BUFFERS: usize = 8 << 20;
/// One turn of a loop that only waits computes for less than this, on the host.
const BRIEF_SECONDS: f64 = 200e-9;

/// What became of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Course {
    Replayed,
    /// The same, but on another machine it might have gone otherwise.
    Chosen,
    /// A poll that succeeded. A replay waits until it would.
    Found,
    /// The same, for a poll that ends no request, and so has a cost of its own.
    Seen,
    FoundNothing,
    Local,
    /// It cannot be made again, and the user is told.
    Fixed,
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub site: u32,
    pub gap: Gap,
    pub duration: Time,
    pub course: Course,
    pub words: &'a [Word],
}

#[derive(Default)]
struct Stream {
    /// What follows the `spooled` bytes.
    bytes: Vec<u8>,
    spooled: u64,
    unused: Unused,
    streak: Streak,
    /// The cost of the last poll, which goes into the next gap.
    owed: Time,
}

impl Stream {
    fn length(&self) -> u64 {
        self.spooled + self.bytes.len() as u64
    }

    fn open_item(&mut self, site: Option<u32>, mut gap: Gap, is_idle: bool) {
        gap.pause += std::mem::take(&mut self.owed);
        Head { site, gap, is_idle }.write(&mut self.bytes);
    }

    fn write_idle(&mut self, idle: Idle) {
        self.open_item(Some(idle.site), idle.gap, true);
        put_unsigned(&mut self.bytes, idle.repeats);
        put_unsigned(&mut self.bytes, idle.duration.picos());
    }

    fn end_streak(&mut self, was_waiting: bool) {
        if !self.streak.is_empty() {
            self.streak.end(was_waiting).for_each(|idle| self.write_idle(idle));
        }
    }
}

/// Writes the streams of some of a run's ranks.
pub struct Scribe {
    part: u32,
    /// The world rank of each stream.
    ranks: Vec<u32>,
    streams: Vec<Stream>,
    objects: Objects,
    spool: Spool,
    buffer: usize,
    brief: Time,
    /// By site.
    choices: Vec<u64>,
    fixed: Vec<u64>,
    totals: Totals,
}

fn count(counts: &mut Vec<u64>, site: u32) {
    counts.resize(counts.len().max(site as usize + 1), 0);
    counts[site as usize] += 1;
}

impl Scribe {
    /// Elsewhere, a rank is its position in `ranks`. The spool goes into `folder`.
    pub fn new(part: u32, ranks: Vec<u32>, cpu_scale: f64, folder: Option<&Path>) -> io::Result<Scribe> {
        Ok(Scribe {
            part,
            streams: ranks.iter().map(|_| Stream::default()).collect(),
            buffer: (BUFFERS / ranks.len().max(1)).clamp(96, 16 << 10),
            ranks,
            objects: Objects::default(),
            spool: Spool::new(folder)?,
            brief: Time::from_seconds(BRIEF_SECONDS * cpu_scale),
            choices: Vec::new(),
            fixed: Vec::new(),
            totals: Totals::default(),
        })
    }

    fn stream(&mut self, rank: u32) -> &mut Stream {
        let stream = &mut self.streams[rank as usize];
        if stream.length() == 0 {
            put_unsigned(&mut stream.bytes, self.part.into());
        }
        stream
    }

    pub fn note(&mut self, rank: u32, entry: Entry) {
        self.note_repeated(rank, entry, 1);
    }

    /// For calls that did nothing, whose times have been summed.
    pub(crate) fn note_repeated(&mut self, rank: u32, entry: Entry, repeats: u64) {
        let Entry { site, mut gap, duration, course, words } = entry;
        let course = if self.knows_all(rank, words) { course } else { Course::Fixed };
        let (brief, idle) = (self.brief * repeats, Idle { site, repeats, gap, duration, ..Idle::default() });
        self.totals.calls += repeats;
        let stream = self.stream(rank);
        match course {
            Course::FoundNothing => stream.streak.add(Idle { is_poll: true, ..idle }, brief),
            Course::Local if stream.streak.is_empty() => stream.write_idle(idle),
            Course::Local => stream.streak.add(idle, brief),
            Course::Fixed => {
                stream.end_streak(false);
                stream.write_idle(idle);
                count(&mut self.fixed, site);
            }
            Course::Replayed | Course::Chosen | Course::Found | Course::Seen => {
                let was_waiting = stream.streak.has_polled_at(site);
                stream.end_streak(was_waiting);
                if was_waiting {
                    gap = polls::divide(gap, brief).0;
                }
                stream.open_item(Some(site), gap, false);
                if course == Course::Seen {
                    stream.owed = duration.min(Time::from_nanos(200));
                }
                self.write_words(rank, words);
                let is_wildcard = |word: &Word| matches!(word, Word::Matched(_) | Word::AnySource);
                if course != Course::Replayed || words.iter().any(is_wildcard) {
                    count(&mut self.choices, site);
                }
            }
        }
        if self.streams[rank as usize].bytes.len() >= self.buffer {
            self.flush(rank);
        }
    }

    /// A thread has made a call while another of its rank was in one.
    pub fn note_concurrency(&mut self) {
        self.totals.concurrent += 1;
    }

    /// The program knows an object by another handle than the call gave.
    pub fn rename(&mut self, rank: u32, old: Key, new: Key) {
        self.objects.remove(rank, old).into_iter().for_each(|object| self.objects.add(rank, new, object));
    }

    /// False if the call needs an object that a fixed call made.
    fn knows_all(&mut self, rank: u32, words: &[Word]) -> bool {
        let mut is_known = |key| matches!(key, Key::Predefined(_)) || self.objects.find(rank, key).is_some();
        let (mut own, mut foreign) = (false, false);
        for word in words {
            match *word {
                Word::Uses(key) | Word::Frees(key) | Word::Cancels(key) if !is_known(key) => return false,
                Word::Completes { request: key @ Key::User(..), .. } if !own => {
                    *(if is_known(key) { &mut own } else { &mut foreign }) = true;
                }
                _ => {}
            }
        }
        own || !foreign
    }

    fn write_words(&mut self, rank: u32, words: &[Word]) {
        let mut wildcard_at = None;
        for &word in words {
            let stream = &mut self.streams[rank as usize];
            let name = match word {
                Word::Number(number) | Word::Matched(number) | Word::Access(number) => {
                    if matches!(word, Word::Access(_)) {
                        self.totals.largest_access = self.totals.largest_access.max(number as u64);
                    }
                    put_signed(&mut stream.bytes, number);
                    continue;
                }
                Word::AnySource => {
                    wildcard_at = Some(stream.length());
                    stream.bytes.extend(padded(ANY));
                    continue;
                }
                // The lowest bit is set later if the request is cancelled.
                Word::Makes(Key::Predefined(_)) | Word::MakesPersistent(Key::Predefined(_)) => NULL,
                Word::Makes(key) | Word::MakesPersistent(key) => {
                    let (name, is_persistent) =
                        (stream.unused.take(), matches!(word, Word::MakesPersistent(_)));
                    let named_at = stream.length();
                    self.objects.add(
                        rank,
                        key,
                        Object { name, named_at, wildcard_at, is_persistent, was_cancelled: false },
                    );
                    name << 1
                }
                Word::Uses(Key::Predefined(name)) | Word::MayUse(Key::Predefined(name)) => name,
                Word::Frees(Key::Predefined(name)) => name,
                Word::Uses(key) | Word::MayUse(key) => {
                    self.objects.find(rank, key).map_or(NULL, |it| it.name)
                }
                Word::Frees(key) => self.free(rank, key),
                Word::Cancels(key) => self.objects.find(rank, key).map_or(NULL, |request| {
                    request.was_cancelled = true;
                    if request.is_persistent { request.name } else { NULL }
                }),
                Word::Completes { request, source, cancelled, kept } => {
                    match self.complete(rank, request, source, cancelled, kept) {
                        Some(name) => name,
                        None => continue,
                    }
                }
                Word::End => NULL,
            };
            put_unsigned(&mut self.streams[rank as usize].bytes, name.into());
        }
    }

    /// A request that is freed after a cancel is taken to have been cancelled.
    fn free(&mut self, rank: u32, key: Key) -> u32 {
        let Some(object) = self.objects.remove(rank, key) else { return NULL };
        self.streams[rank as usize].unused.give_back(object.name);
        if object.was_cancelled && !object.is_persistent {
            let first_byte = (object.name << 1) as u8 & 0x7f | if object.name >= 0x40 { 0x80 } else { 0 };
            self.overwrite(rank, object.named_at, &[first_byte | 1]);
        }
        object.name
    }

    fn complete(&mut self, rank: u32, key: Key, source: i64, cancelled: bool, kept: bool) -> Option<u32> {
        let request = self.objects.find(rank, key)?;
        request.was_cancelled = cancelled;
        let Object { name, wildcard_at, is_persistent, .. } = *request;
        // Each start of a persistent receive has a match of its own, so it stays a wildcard.
        if let Some(at) = wildcard_at.filter(|_| !is_persistent && !cancelled && source >= 0) {
            self.overwrite(rank, at, &padded(source));
        }
        Some(if kept || is_persistent { name } else { self.free(rank, key) })
    }

    fn overwrite(&mut self, rank: u32, at: u64, bytes: &[u8]) {
        let stream = &mut self.streams[rank as usize];
        match at.checked_sub(stream.spooled) {
            Some(at) => stream.bytes[at as usize..][..bytes.len()].copy_from_slice(bytes),
            None => self.spool.add(self.ranks[rank as usize], at, bytes),
        }
    }

    fn flush(&mut self, rank: u32) {
        let stream = &mut self.streams[rank as usize];
        self.spool.add(self.ranks[rank as usize], stream.spooled, &stream.bytes);
        stream.spooled = stream.length();
        stream.bytes.clear();
    }

    /// The rank ends after `gap`.
    pub fn end(&mut self, rank: u32, gap: Gap) {
        let stream = self.stream(rank);
        stream.end_streak(false);
        stream.open_item(None, gap, false);
        self.flush(rank);
        let stream = &mut self.streams[rank as usize];
        *stream = Stream { spooled: stream.spooled, ..Stream::default() };
    }

    /// Every rank has ended. `places` has each site's, which names its function.
    pub fn finish(mut self, places: Vec<Place>) -> (Part, Blocks) {
        let by_call = |counts: &[u64]| {
            let mut by_call = Counts::new();
            for (count, place) in counts.iter().zip(&places).filter(|(count, _)| **count > 0) {
                *by_call.entry(place.call.clone()).or_default() += count;
            }
            by_call
        };
        (self.totals.choices, self.totals.fixed) = (by_call(&self.choices), by_call(&self.fixed));
        let lengths = self.ranks.into_iter().zip(self.streams.iter().map(Stream::length)).collect();
        (Part { places, lengths, totals: self.totals }, self.spool.finish())
    }
}
