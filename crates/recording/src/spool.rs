//! Where streams wait on disk until the run ends: blocks of pieces, each with its rank and its place in the stream.
//!
//! A piece may overwrite an earlier one, which is how a wildcard gets its match long after it was written.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

const BLOCK: usize = 256 << 10;
const PIECE_HEAD: usize = 16;

pub struct Spool {
    /// The first failure is kept for the end: it must not cost the user the run.
    file: io::Result<File>,
    block: Vec<u8>,
    written: u64,
    blocks: u64,
}

/// A nameless file in `folder` if possible, because the temporary folder is often in memory.
pub fn nameless_file(folder: Option<&Path>) -> io::Result<File> {
    folder.and_then(|folder| tempfile::tempfile_in(folder).ok()).map_or_else(tempfile::tempfile, Ok)
}

impl Spool {
    pub fn new(folder: Option<&Path>) -> io::Result<Spool> {
        Ok(Spool { file: Ok(nameless_file(folder)?), block: Vec::new(), written: 0, blocks: 0 })
    }

    pub fn add(&mut self, rank: u32, offset: u64, bytes: &[u8]) {
        for (piece, offset) in bytes.chunks(BLOCK).zip((offset..).step_by(BLOCK)) {
            self.block.extend(rank.to_le_bytes());
            self.block.extend((piece.len() as u32).to_le_bytes());
            self.block.extend(offset.to_le_bytes());
            self.block.extend_from_slice(piece);
            if self.block.len() >= BLOCK {
                self.end_block();
            }
        }
    }

    fn end_block(&mut self) {
        for bytes in [&(self.block.len() as u32).to_le_bytes(), &self.block[..]] {
            if let Ok(Err(error)) = self.file.as_ref().map(|file| file.write_all_at(bytes, self.written)) {
                self.file = Err(error);
            }
            self.written += bytes.len() as u64;
        }
        self.blocks += 1;
        self.block.clear();
    }

    pub fn finish(mut self) -> Blocks {
        self.end_block();
        Blocks { file: self.file, read: 0, left: self.blocks }
    }
}

/// A spool, read back.
pub struct Blocks {
    file: io::Result<File>,
    read: u64,
    left: u64,
}

impl Iterator for Blocks {
    type Item = io::Result<Vec<u8>>;

    fn next(&mut self) -> Option<io::Result<Vec<u8>>> {
        self.left = self.left.checked_sub(1)?;
        let file = self.file.as_ref().map_err(|error| io::Error::new(error.kind(), error.to_string()));
        Some(file.and_then(|file| {
            let mut length = [0; 4];
            file.read_exact_at(&mut length, self.read)?;
            let mut block = vec![0; u32::from_le_bytes(length) as usize];
            file.read_exact_at(&mut block, self.read + 4)?;
            self.read += 4 + block.len() as u64;
            Ok(block)
        }))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left as usize, Some(self.left as usize))
    }
}

impl ExactSizeIterator for Blocks {}

/// Each piece of a block, after its rank and its offset.
pub fn pieces(mut block: &[u8]) -> impl Iterator<Item = (u32, u64, &[u8])> {
    std::iter::from_fn(move || {
        let (head, rest) = block.split_first_chunk::<PIECE_HEAD>()?;
        let head = u128::from_le_bytes(*head);
        let piece;
        (piece, block) = rest.split_at_checked((head >> 32) as u32 as usize)?;
        Some((head as u32, (head >> 64) as u64, piece))
    })
}
