//! The files of an OTF2 archive, as version 3.0 of its library writes them: records in chunks of one size.

use std::io::{self, Write};

/// No reference, and no root.
pub const UNDEFINED: u64 = u32::MAX as u64;
pub const EVENT_CHUNK: usize = 256 << 10;

const CHUNK_HEAD: [u8; 2] = [0x03, 0x42];
const END_OF_FILE: [u8; 2] = [0x02, 0x01];
const TIMESTAMP: u8 = 0x05;

/// The attributes of one record.
#[derive(Default)]
pub struct Fields(Vec<u8>);

impl Fields {
    pub fn byte(mut self, byte: u8) -> Fields {
        self.0.push(byte);
        self
    }

    /// Each as a length, and then that many bytes.
    pub fn numbers(mut self, numbers: impl IntoIterator<Item = u64>) -> Fields {
        for number in numbers {
            let length = 8 - number.leading_zeros() as usize / 8;
            self.0.push(length as u8);
            self.0.extend(&number.to_le_bytes()[..length]);
        }
        self
    }

    pub fn text(mut self, text: &str) -> Fields {
        self.0.extend(text.bytes().filter(|byte| *byte != 0));
        self.byte(0)
    }

    /// The record, which a reader that does not know its kind can skip.
    pub fn sized(self, kind: u8) -> Vec<u8> {
        match u8::try_from(self.0.len()) {
            Ok(length) if length < u8::MAX => [&[kind, length][..], &self.0].concat(),
            _ => [&[kind, u8::MAX][..], &(self.0.len() as u64).to_le_bytes(), &self.0].concat(),
        }
    }

    pub fn bare(self, kind: u8) -> Vec<u8> {
        [&[kind][..], &self.0].concat()
    }
}

/// A file of events or of definitions.
pub struct Chunks<W: Write> {
    out: W,
    size: usize,
    chunk: Vec<u8>,
    /// Events before this chunk, and in all.
    before: u64,
    pub events: u64,
}

impl<W: Write> Chunks<W> {
    pub fn new(out: W, size: usize) -> Chunks<W> {
        Chunks { out, size, chunk: Vec::new(), before: 0, events: 0 }
    }

    pub fn definition(&mut self, record: &[u8]) -> io::Result<()> {
        // The rest of a chunk is zeros, of which there must be some.
        let room = self.size - CHUNK_HEAD.len() - 16;
        if self.chunk.len() + record.len() + END_OF_FILE.len() >= room {
            self.chunk.resize(room, 0);
            self.end_chunk()?;
        }
        self.chunk.extend_from_slice(record);
        Ok(())
    }

    pub fn event(&mut self, time: u64, record: &[u8]) -> io::Result<()> {
        self.definition(&[&[TIMESTAMP][..], &time.to_le_bytes(), record].concat())?;
        self.events += 1;
        Ok(())
    }

    fn end_chunk(&mut self) -> io::Result<()> {
        let (first, last) = ((self.before + 1).to_le_bytes(), self.events.to_le_bytes());
        self.out.write_all(&[&CHUNK_HEAD[..], &first, &last, &self.chunk].concat())?;
        self.before = self.events;
        self.chunk.clear();
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.chunk.extend(END_OF_FILE);
        self.end_chunk().and_then(|()| self.out.flush())
    }
}

/// The file that names an archive.
pub fn anchor(
    definition_chunk: usize,
    locations: u64,
    definitions: u64,
    description: &str,
    identity: u64,
) -> Vec<u8> {
    // The anchor's and the trace's formats, and the library's version.
    let mut bytes = [&CHUNK_HEAD[..], b"OTF2\0", &[3, 2, 3, 0, 2]].concat();
    bytes.extend([EVENT_CHUNK as u64, definition_chunk as u64].map(u64::to_le_bytes).as_flattened());
    // Plain files, with no compression.
    bytes.extend([1, 1]);
    bytes.extend([locations, definitions].map(u64::to_le_bytes).as_flattened());
    bytes.extend(Fields::default().text("").text("Throng").text(description).0);
    // No properties before it, and no snapshots or thumbnails after.
    bytes.extend([&[0; 4][..], &identity.to_le_bytes(), &[0; 8], &END_OF_FILE, &[0]].concat());
    bytes
}
