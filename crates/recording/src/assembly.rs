//! Puts spools together as one file, in which each rank's stream is one run of bytes.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use crate::file::{PAGE, PREAMBLE, Preamble, VERSION};
use crate::header::{Header, Part};
use crate::spool::pieces;

pub struct Assembly<'a> {
    file: &'a File,
    header: Header,
    preamble: Preamble,
    /// Where each rank's stream starts, and where the last ends.
    starts: Vec<u64>,
    /// Pieces that follow each other are written together.
    pending: Vec<u8>,
    pending_at: u64,
}

impl<'a> Assembly<'a> {
    /// `parts` are in the order of their numbers.
    pub fn begin(file: &'a File, mut header: Header, parts: &[Part]) -> io::Result<Assembly<'a>> {
        header.include(parts);
        let mut front = serde_json::to_vec(&header)?;
        let header_bytes = front.len() as u64;
        let mut starts = vec![0; header.ranks as usize + 1];
        for &(rank, length) in parts.iter().flat_map(|part| &part.lengths) {
            starts[rank as usize] = length;
        }
        let mut end = PREAMBLE + header_bytes + 8 * starts.len() as u64;
        for start in &mut starts {
            end += std::mem::replace(start, end);
            front.extend(start.to_le_bytes());
        }
        let preamble = Preamble { version: VERSION, header_bytes, body_bytes: end - PREAMBLE };
        Ok(Assembly { file, header, preamble, starts, pending: front, pending_at: PREAMBLE })
    }

    /// Takes the blocks of each part in their order.
    pub fn add(&mut self, block: &[u8]) -> io::Result<()> {
        for (rank, offset, piece) in pieces(block) {
            let at = self.starts[rank as usize] + offset;
            if at != self.pending_at + self.pending.len() as u64 || self.pending.len() as u64 > PAGE {
                self.flush()?;
                self.pending_at = at;
            }
            self.pending.extend_from_slice(piece);
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.write_all_at(&self.pending, self.pending_at).map(|()| self.pending.clear())
    }

    /// Gives the whole header, and the size of the file.
    pub fn finish(mut self) -> io::Result<(Header, u64)> {
        self.flush()?;
        let sums = self.preamble.checksums(self.file).map(|sum| sum.map(u32::to_le_bytes));
        let sums = sums.collect::<io::Result<Vec<_>>>()?;
        self.file.write_all_at(sums.as_flattened(), PREAMBLE + self.preamble.body_bytes)?;
        self.file.write_all_at(&self.preamble.bytes(), 0)?;
        Ok((self.header, self.preamble.file_bytes()))
    }
}
