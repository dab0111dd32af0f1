//! Small data, swapped by comparing each cache line with what it held at the start.
//!
//! A rank stores only the lines that differ, so one that changed nothing stores nothing.

use std::ops::Range;
use std::ptr::copy_nonoverlapping;

use wide::u8x16;

use crate::memory::Found;
use crate::pool::Block;

const LINE: usize = 64;
type Bytes = [u8; LINE];
type Parts = [u8x16; 4];

/// The part of one cache line that is private.
struct Piece {
    line: usize,
    /// One run of set bits, a bit for each byte.
    owned: u64,
    pristine: Parts,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Change {
    piece: u32,
    bytes: Bytes,
}

/// One rank's changed pieces, in order. The block holds a 32-bit count and then that many [`Change`]s.
#[derive(Default)]
#[repr(transparent)]
pub struct Changes(Option<Block>);

/// Consecutive pieces.
struct Span {
    range: Range<usize>,
    first_piece: usize,
}

pub struct CacheLines {
    pieces: Vec<Piece>,
    /// Ordered by address.
    spans: Vec<Span>,
    /// The space between spans that `find` last met, which is usually the heap.
    gap: Range<usize>,
    scratch: Vec<Change>,
}

impl Piece {
    #[inline(always)]
    fn differs(&self) -> bool {
        // SAFETY: a cache line is aligned, and lies within one page, which is mapped because the piece is.
        let live = unsafe { (self.line as *const Parts).read() };
        let equal: Parts = std::array::from_fn(|part| live[part].simd_eq(self.pristine[part]));
        if (equal[0] & equal[1] & equal[2] & equal[3]).all() {
            return false;
        }
        let bits = (0..4).fold(0, |bits, part| bits | u64::from(equal[part].to_bitmask()) << (16 * part));
        !bits & self.owned != 0
    }

    #[inline(always)]
    fn pristine(&self) -> &Bytes {
        bytemuck::cast_ref(&self.pristine)
    }

    #[inline(always)]
    fn store(&self, bytes: &Bytes) {
        // SAFETY: only the owned bytes are written, which `CacheLines::add` was given.
        unsafe {
            if self.owned == u64::MAX {
                (self.line as *mut Bytes).write(*bytes);
            } else {
                let first = self.owned.trailing_zeros() as usize;
                let len = LINE - first - self.owned.leading_zeros() as usize;
                copy_nonoverlapping(bytes.as_ptr().add(first), (self.line + first) as *mut u8, len);
            }
        }
    }
}

impl Changes {
    fn block_len(count: usize) -> usize {
        (size_of::<u32>() + count * size_of::<Change>()).next_multiple_of(8)
    }

    fn new(changes: &[Change]) -> Changes {
        let block = Block::new(Changes::block_len(changes.len()));
        let count = block.start().cast::<u32>();
        // SAFETY: the block has room for the count and the changes.
        unsafe {
            count.write(changes.len() as u32);
            copy_nonoverlapping(changes.as_ptr(), count.add(1).cast(), changes.len());
        }
        Changes(Some(block))
    }

    #[inline]
    pub fn prefetch(&self) {
        if let Some(block) = &self.0 {
            throng_base::cache::prefetch_bytes(block.start(), Changes::block_len(1));
        }
    }

    #[inline]
    fn list(&mut self) -> &mut [Change] {
        let Some(block) = &self.0 else { return &mut [] };
        let count = block.start().cast::<u32>();
        // SAFETY: laid out by `new`.
        unsafe { std::slice::from_raw_parts_mut(count.add(1).cast(), *count as usize) }
    }

    #[inline]
    pub fn discard(mut self) {
        let len = Changes::block_len(self.list().len());
        if let Some(block) = self.0 {
            // SAFETY: `new` computed the length in the same way.
            unsafe { block.free(len) };
        }
    }
}

impl CacheLines {
    pub const fn new() -> CacheLines {
        CacheLines { pieces: Vec::new(), spans: Vec::new(), gap: 0..0, scratch: Vec::new() }
    }

    /// Every rank starts with what the range holds now.
    ///
    /// # Safety
    /// The range stays mapped and writable, overlaps no other, and no Rust value lives in it.
    pub unsafe fn add(&mut self, range: Range<usize>) {
        // SAFETY: each line overlaps the range, so its page is mapped.
        self.add_from(range, |line| unsafe { (line as *const Bytes).read() });
    }

    /// Every rank starts with zeros, whatever the rank in place has put there.
    ///
    /// # Safety
    /// As for [`CacheLines::add`].
    pub unsafe fn add_zeros(&mut self, range: Range<usize>) {
        self.add_from(range, |_| [0; LINE]);
    }

    fn add_from(&mut self, range: Range<usize>, pristine: impl Fn(usize) -> Bytes) {
        if range.is_empty() {
            return;
        }
        let first_piece = self.pieces.len();
        self.pieces.extend((range.start / LINE..range.end.div_ceil(LINE)).map(|number| {
            let line = number * LINE;
            let (before, after) = (range.start.saturating_sub(line), (line + LINE).saturating_sub(range.end));
            Piece {
                line,
                owned: u64::MAX << before & u64::MAX >> after,
                pristine: bytemuck::cast(pristine(line)),
            }
        }));
        let position = self.spans.partition_point(|span| span.range.start < range.start);
        self.spans.insert(position, Span { range, first_piece });
        self.gap = 0..0;
    }

    /// Returns what has changed, and puts back what was there at the start.
    #[inline(always)]
    pub fn take_out(&mut self) -> Changes {
        match self.pieces.iter().position(Piece::differs) {
            None => Changes(None),
            Some(first) => self.take_out_from(first),
        }
    }

    #[inline(never)]
    fn take_out_from(&mut self, first: usize) -> Changes {
        self.scratch.clear();
        for (number, piece) in self.pieces.iter().enumerate().skip(first).filter(|(_, piece)| piece.differs())
        {
            // SAFETY: as in `differs`.
            let bytes = unsafe { (piece.line as *const Bytes).read() };
            self.scratch.push(Change { piece: number as u32, bytes });
            piece.store(piece.pristine());
        }
        Changes::new(&self.scratch)
    }

    /// Applies a rank's changes. Nobody else's are in place.
    #[inline(always)]
    pub fn put_in(&self, changes: Changes) {
        if changes.0.is_some() {
            self.apply(changes);
        }
    }

    #[inline(never)]
    fn apply(&self, mut changes: Changes) {
        for change in changes.list() {
            self.pieces[change.piece as usize].store(&change.bytes);
        }
        changes.discard();
    }

    #[inline(always)]
    pub fn known_to_miss(&self, range: Range<usize>) -> bool {
        self.gap.start <= range.start && range.end <= self.gap.end
    }

    /// Where the start of `range` is for the owner of `changes`.
    #[inline]
    pub fn find(&mut self, changes: &mut Changes, range: Range<usize>, writing: bool) -> Found {
        let next = self.spans.partition_point(|span| span.range.end <= range.start);
        let span = match self.spans.get(next) {
            Some(span) if span.range.start <= range.start => span,
            after => {
                let start = next.checked_sub(1).map_or(0, |before| self.spans[before].range.end);
                self.gap = start..after.map_or(usize::MAX, |span| span.range.start);
                return Found::at(range.start, range.end.min(self.gap.end) - range.start);
            }
        };
        let end = range.end.min(span.range.end);
        let piece_at = |address: usize| span.first_piece + address / LINE - span.range.start / LINE;
        let (piece, last, offset) = (piece_at(range.start), piece_at(end - 1), range.start % LINE);
        let bytes = match changes.list().binary_search_by_key(&(piece as u32), |change| change.piece) {
            Ok(position) => &raw mut changes.list()[position].bytes,
            Err(position) if writing => {
                self.include(changes, piece..last + 1);
                &raw mut changes.list()[position].bytes
            }
            Err(_) => (&raw mut self.pieces[piece].pristine).cast(),
        };
        Found::at(bytes as usize + offset, (end - range.start).min(LINE - offset))
    }

    /// Gives the owner of `changes` a copy of each of these pieces.
    fn include(&mut self, changes: &mut Changes, pieces: Range<usize>) {
        let list = &*changes.list();
        let (before, rest) =
            list.split_at(list.partition_point(|change| (change.piece as usize) < pieces.start));
        let mut rest = rest.iter().peekable();
        self.scratch.clear();
        self.scratch.extend(before);
        self.scratch.extend(pieces.map(
            |piece| match rest.next_if(|change| change.piece as usize == piece) {
                Some(change) => *change,
                None => Change { piece: piece as u32, bytes: *self.pieces[piece].pristine() },
            },
        ));
        self.scratch.extend(rest);
        std::mem::replace(changes, Changes::new(&self.scratch)).discard();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Against a model in which each rank has a whole copy.
    #[test]
    fn each_rank_sees_its_own_bytes_in_place_and_out_of_it() {
        let _turn = crate::instance_cell::become_instance_thread();
        let mut random = fastrand::Rng::with_seed(2);
        let base = crate::system::map(8192, crate::system::READ_WRITE).unwrap();
        // SAFETY: mapped above; no slice is kept across a swap.
        let live = || unsafe { std::slice::from_raw_parts_mut(base as *mut u8, 8192) };
        live().fill_with(|| random.u8(..));
        let private = [6000..6010, 3..5000, 6020..6200];
        let mut lines = CacheLines::new();
        // SAFETY: disjoint parts of the mapping.
        private.iter().for_each(|range| unsafe { lines.add(base + range.start..base + range.end) });
        let mut models = vec![live().to_vec(); 3];
        let (mut stored, mut resident): ([Changes; 3], _) = (Default::default(), 0);
        for _ in 0..3000 {
            let (rank, region) = (random.usize(..3), &private[random.usize(..3)]);
            let start = random.usize(region.clone());
            let range = start..region.end.min(start + random.usize(1..300));
            let writing = random.bool();
            if random.bool() {
                stored[resident] = lines.take_out();
                lines.put_in(std::mem::take(&mut stored[rank]));
                resident = rank;
            }
            if writing {
                models[rank][range.clone()].fill_with(|| random.u8(..));
            }
            if rank == resident {
                if writing {
                    live()[range.clone()].copy_from_slice(&models[rank][range]);
                }
                assert!(live() == models[rank]);
                continue;
            }
            let mut at = range.start;
            while at < range.end {
                let found = lines.find(&mut stored[rank], base + at..base + range.end, writing);
                let Found::At { start, len } = found else { unreachable!() };
                // SAFETY: `find` gave that many bytes.
                let bytes = unsafe { std::slice::from_raw_parts_mut(start, len) };
                if writing {
                    bytes.copy_from_slice(&models[rank][at..at + len]);
                }
                assert_eq!(bytes, &models[rank][at..at + len]);
                at += len;
            }
        }
    }
}
