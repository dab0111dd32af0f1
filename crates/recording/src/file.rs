//! Opens a recording, checks all of it, and reads its streams a little at a time.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};
use throng_base::Time;
use throng_base::units::rounded_size;

use crate::foreign;
use crate::header::Header;
use crate::spool::nameless_file;
use crate::stream::{Gap, Head};

/// As in PNG, the odd bytes show a transfer that took the file for text.
const MAGIC: &[u8; 12] = b"\x89THRONG\r\n\x1a\n\0";
pub const VERSION: u32 = 1;
pub const PREAMBLE: u64 = 36;
/// Each has a checksum.
pub const PAGE: u64 = 64 << 10;
/// All ranks together keep about this much of their streams in memory.
const BUFFERS: u64 = 4 << 20;

#[derive(Clone, Copy)]
pub struct Preamble {
    pub version: u32,
    pub header_bytes: u64,
    /// The header, the index and the streams.
    pub body_bytes: u64,
}

impl Preamble {
    pub fn bytes(self) -> Vec<u8> {
        let (header, body) = (self.header_bytes.to_le_bytes(), self.body_bytes.to_le_bytes());
        let mut bytes = [&MAGIC[..], &self.version.to_le_bytes(), &header, &body].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    fn read(file: &File, size: u64) -> Result<Preamble> {
        ensure!(size >= PREAMBLE, "it is cut short at byte {size}, in its preamble");
        let bytes = read_at(file, 0, PREAMBLE)?;
        ensure!(bytes.starts_with(MAGIC), "it is damaged in its first bytes: was it copied as text?");
        let number = |range: std::ops::Range<usize>| little_endian(&bytes[range]);
        let preamble = Preamble {
            version: number(12..16) as u32,
            header_bytes: number(16..24),
            body_bytes: number(24..32),
        };
        ensure!(
            preamble.bytes() == bytes,
            "it is damaged in bytes 0 to {PREAMBLE}, its preamble: the checksum differs"
        );
        let version = preamble.version;
        ensure!(
            version <= VERSION,
            "it has version {version}, which is newer than this Throng's version {VERSION}: upgrade Throng"
        );
        let whole = preamble.file_bytes();
        ensure!(size >= whole, "it is cut short at byte {size} of {whole}: copy it again");
        ensure!(size == whole, "it should end at byte {whole}, and has {} more", rounded_size(size - whole));
        ensure!(preamble.header_bytes <= preamble.body_bytes, "its header is longer than the file");
        Ok(preamble)
    }

    pub fn file_bytes(self) -> u64 {
        self.body_bytes.saturating_add(PREAMBLE + 4 * self.body_bytes.div_ceil(PAGE))
    }

    pub fn checksums(self, file: &File) -> impl Iterator<Item = io::Result<u32>> {
        let mut page = vec![0; PAGE as usize];
        (0..self.body_bytes).step_by(PAGE as usize).map(move |at| {
            let page = &mut page[..PAGE.min(self.body_bytes - at) as usize];
            file.read_exact_at(page, PREAMBLE + at).map(|()| crc32fast::hash(page))
        })
    }

    /// The bytes of the first page that is not as it was written.
    fn first_damage(self, file: &File) -> io::Result<Option<std::ops::Range<u64>>> {
        let end = PREAMBLE + self.body_bytes;
        let stored = read_at(file, end, self.file_bytes() - end)?;
        for ((sum, stored), at) in
            self.checksums(file).zip(stored.chunks(4)).zip((PREAMBLE..).step_by(PAGE as usize))
        {
            if u64::from(sum?) != little_endian(stored) {
                return Ok(Some(at..end.min(at + PAGE)));
            }
        }
        Ok(None)
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

fn read_at(file: &File, at: u64, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length as usize];
    file.read_exact_at(&mut bytes, at).map(|()| bytes)
}

pub struct Recording {
    pub header: Header,
    file: File,
    /// Where each rank's stream starts, and where the last ends.
    starts: Vec<u64>,
    buffer: u64,
    /// Bytes that were read ahead, after their place. Ranks start in order, and short streams lie together.
    ahead: Mutex<(u64, Vec<u8>)>,
}

impl Recording {
    /// Opens a recording, or a trace of another tool.
    pub fn open(path: &Path) -> Result<Recording> {
        let file = match Recording::is_at(path)? {
            true => File::open(path)?,
            false => {
                let file = nameless_file(None).context("cannot make a temporary file")?;
                foreign::convert(path, &file).map(|()| file)?
            }
        };
        Recording::check(file).with_context(|| format!("cannot replay {}", path.display()))
    }

    /// False for a file that is no recording, whole or damaged.
    pub fn is_at(path: &Path) -> Result<bool> {
        let mut start = [0; 7];
        let read = path.metadata().and_then(|found| match found.is_file() {
            true => File::open(path)?.read_at(&mut start, 0),
            false => Err(io::Error::other("it is not a regular file")),
        });
        let read = read.with_context(|| format!("cannot read {}", path.display()))?;
        Ok(read > 0 && start[..read] == MAGIC[..read])
    }

    fn check(file: File) -> Result<Recording> {
        let preamble = Preamble::read(&file, file.metadata()?.len())?;
        let (index_at, end) = (PREAMBLE + preamble.header_bytes, PREAMBLE + preamble.body_bytes);
        let damage = preamble.first_damage(&file)?;
        let complaint = |damage: &std::ops::Range<u64>, what: &str| {
            format!("it is damaged in bytes {} to {}, {what}: the checksum differs", damage.start, damage.end)
        };
        if let Some(damage) = damage.as_ref().filter(|damage| damage.start < index_at) {
            bail!(complaint(damage, "where its header is"));
        }
        let header: Header = serde_json::from_slice(&read_at(&file, PREAMBLE, preamble.header_bytes)?)
            .context("its header cannot be read")?;
        let streams_at = index_at + 8 * (u64::from(header.ranks) + 1);
        ensure!(
            header.ranks > 0 && streams_at <= end,
            "it has no room for the {} ranks that its header names",
            header.ranks
        );
        let starts: Vec<u64> =
            read_at(&file, index_at, streams_at - index_at)?.chunks(8).map(little_endian).collect();
        match damage {
            Some(damage) if damage.start < streams_at => bail!(complaint(&damage, "where its index is")),
            Some(damage) => {
                let [first, last] = [damage.start, damage.end - 1]
                    .map(|at| starts.partition_point(|start| *start <= at).max(1) - 1);
                bail!(complaint(&damage, &format!("among the calls of ranks {first} to {last}")))
            }
            None => {}
        }
        ensure!(starts.is_sorted() && starts.last() == Some(&end), "its index is out of order");
        let is_a_place = |number: &u32| (*number as usize) < header.places.len();
        ensure!(
            header.parts.iter().flatten().all(is_a_place),
            "its header names a place that it does not have"
        );
        ensure!(header.cpu_scale >= 0.0, "its header has a negative cpu-scale");
        let buffer = (BUFFERS / u64::from(header.ranks)).clamp(256, PAGE);
        Ok(Recording { header, file, starts, buffer, ahead: Mutex::default() })
    }

    pub fn cursor(&'static self, rank: u32) -> Cursor {
        let [next, end] = [rank, rank + 1].map(|rank| self.starts[rank as usize]);
        Cursor { recording: self, bytes: Vec::new(), at: 0, next, end }
    }

    fn read(&self, at: u64, into: &mut [u8], reads_ahead: bool) -> io::Result<()> {
        let (start, ahead) = &mut *self.ahead.lock().expect("nothing panics with the lock");
        if !(*start <= at && at + into.len() as u64 <= *start + ahead.len() as u64) {
            if !reads_ahead {
                return self.file.read_exact_at(into, at);
            }
            ahead.resize(PAGE.min(self.starts[self.starts.len() - 1] - at) as usize, 0);
            *start = at;
            self.file.read_exact_at(ahead, at).inspect_err(|_| ahead.clear())?;
        }
        into.copy_from_slice(&ahead[(at - *start) as usize..][..into.len()]);
        Ok(())
    }
}

/// A place in one rank's stream. Its methods give None past the end, or if the file can no longer be read.
pub struct Cursor {
    recording: &'static Recording,
    bytes: Vec<u8>,
    at: usize,
    /// Where in the file the bytes after `bytes` are.
    next: u64,
    end: u64,
}

impl Cursor {
    /// In the file.
    pub fn position(&self) -> u64 {
        self.next - (self.bytes.len() - self.at) as u64
    }

    pub fn bytes_left(&self) -> u64 {
        self.end - self.position()
    }

    #[cold]
    fn refill(&mut self) -> Option<u8> {
        let (left, is_first) = (self.end - self.next, self.bytes.capacity() == 0);
        self.bytes.resize(left.min(self.recording.buffer) as usize, 0);
        self.at = self.bytes.len();
        let read = self.recording.read(self.next, &mut self.bytes, is_first && left < PAGE / 8);
        self.next += self.bytes.len() as u64;
        let first = read.ok().and(self.bytes.first().copied())?;
        self.at = 0;
        Some(first)
    }

    #[inline(always)]
    pub fn unsigned(&mut self) -> Option<u64> {
        match self.bytes.get(self.at) {
            Some(&byte) if byte < 0x80 => {
                self.at += 1;
                Some(byte.into())
            }
            _ => self.long_unsigned(),
        }
    }

    #[inline(never)]
    fn long_unsigned(&mut self) -> Option<u64> {
        if let Some(word) =
            self.bytes.get(self.at..).and_then(<[u8]>::first_chunk).copied().map(u64::from_le_bytes)
            && let bytes @ 1..=5 = (!word & 0x8080_8080_8080_8080).trailing_zeros() / 8 + 1
        {
            self.at += bytes as usize;
            let groups = (0..5).fold(0, |number, byte| number | word >> byte & 0x7f << (7 * byte));
            return Some(groups & ((1 << (7 * bytes)) - 1));
        }
        let (mut number, mut shift) = (0, 0);
        while shift < u64::BITS {
            let byte = match self.bytes.get(self.at) {
                Some(byte) => *byte,
                None => self.refill()?,
            };
            self.at += 1;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
            shift += 7;
        }
        None
    }

    #[inline(always)]
    pub fn signed(&mut self) -> Option<i64> {
        self.unsigned().map(|number| (number >> 1) as i64 ^ -((number & 1) as i64))
    }

    #[inline(always)]
    pub fn head(&mut self) -> Option<Head> {
        let bits = self.unsigned()?;
        let work = if bits & Head::WORK == 0 { 0 } else { self.unsigned()? };
        let pause = if bits & Head::PAUSE == 0 { 0 } else { self.unsigned()? };
        Some(Head {
            site: u32::try_from(bits >> Head::SITE_SHIFT).ok()?.checked_sub(1),
            gap: Gap { work: Time::from_picos(work), pause: Time::from_picos(pause) },
            is_idle: bits & Head::IDLE != 0,
        })
    }
}
