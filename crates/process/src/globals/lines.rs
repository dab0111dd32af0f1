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
/// With fewer lines, one pass over the pieces is quicker than going run by run.
const MANY_LINES: usize = 32;
/// The processor runs ahead of a longer copy by itself.
const MOST_PREFETCHED: usize = 1024;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Line(Parts);

/// The part of one cache line that is private.
struct Piece {
    line: usize,
    /// One run of set bits, a bit for each byte.
    owned: u64,
}

/// Up to 64 consecutive pieces.
struct Run {
    first_piece: usize,
    count: usize,
    /// A bit for each that differed at the last look.
    differing: u64,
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
    /// How many were added before it.
    number: usize,
}

pub struct CacheLines {
    pieces: Vec<Piece>,
    /// What each piece held at the start.
    pristine: Vec<Line>,
    runs: Vec<Run>,
    /// Ordered by address.
    spans: Vec<Span>,
    /// The space between spans that `find` last met, which is usually the heap.
    gap: Range<usize>,
    scratch: Vec<Change>,
    /// Known from the first addition on.
    has_wide_registers: bool,
}

impl Span {
    #[inline]
    fn piece_at(&self, address: usize) -> usize {
        self.first_piece + address / LINE - self.range.start / LINE
    }
}

impl Line {
    #[inline(always)]
    fn bytes(&self) -> &Bytes {
        bytemuck::cast_ref(&self.0)
    }
}

/// A bit for each of the lines from `first` on that is not as in `pristine`.
///
/// # Safety
/// There are as many lines at `first`, which is aligned.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
#[inline]
unsafe fn differing_lines(first: usize, pristine: &[Line]) -> u64 {
    use std::arch::x86_64::{__m256i, _mm256_or_si256, _mm256_testz_si256, _mm256_xor_si256};
    let mut bits = 0;
    for (position, pristine) in pristine.iter().enumerate() {
        let halves = [first + position * LINE, std::ptr::from_ref(pristine) as usize];
        // SAFETY: both are aligned lines.
        let (live, pristine) =
            unsafe { (*(halves[0] as *const [__m256i; 2]), *(halves[1] as *const [__m256i; 2])) };
        let changed =
            _mm256_or_si256(_mm256_xor_si256(live[0], pristine[0]), _mm256_xor_si256(live[1], pristine[1]));
        bits |= u64::from(_mm256_testz_si256(changed, changed) == 0) << position;
    }
    bits
}

impl Piece {
    #[inline(always)]
    fn differs(&self, pristine: &Line) -> bool {
        // SAFETY: a cache line is aligned, and lies within one page, which is mapped because the piece is.
        let live = unsafe { (self.line as *const Parts).read() };
        let equal: Parts = std::array::from_fn(|part| live[part].simd_eq(pristine.0[part]));
        if (equal[0] & equal[1] & equal[2] & equal[3]).all() {
            return false;
        }
        let bits = (0..4).fold(0, |bits, part| bits | u64::from(equal[part].to_bitmask()) << (16 * part));
        !bits & self.owned != 0
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    #[inline]
    fn differs_widely(&self, pristine: &Line) -> bool {
        use std::arch::x86_64::{__m256i, _mm256_cmpeq_epi8, _mm256_movemask_epi8};
        // SAFETY: as in `differs`.
        let [live, pristine] = [self.line, std::ptr::from_ref(pristine) as usize]
            .map(|line| unsafe { *(line as *const [__m256i; 2]) });
        let equal = |half: usize| {
            u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(live[half], pristine[half])) as u32)
        };
        !(equal(0) | equal(1) << 32) & self.owned != 0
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

    /// # Safety
    /// The caller writes `count` changes at the address.
    #[inline(always)]
    unsafe fn unwritten(count: usize) -> (Changes, *mut Change) {
        let block = Block::new(Changes::block_len(count));
        let start = block.start().cast::<u32>();
        // SAFETY: the block has room for the count and the changes.
        unsafe {
            start.write(count as u32);
            (Changes(Some(block)), start.add(1).cast())
        }
    }

    fn new(list: &[Change]) -> Changes {
        // SAFETY: all are written.
        unsafe {
            let (changes, first) = Changes::unwritten(list.len());
            copy_nonoverlapping(list.as_ptr(), first, list.len());
            changes
        }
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
        // SAFETY: laid out by `unwritten`.
        unsafe { std::slice::from_raw_parts_mut(count.add(1).cast(), *count as usize) }
    }

    #[inline]
    pub fn discard(mut self) {
        let len = Changes::block_len(self.list().len());
        if let Some(block) = self.0 {
            // SAFETY: `unwritten` computed the length in the same way.
            unsafe { block.free(len) };
        }
    }
}

impl CacheLines {
    pub const fn new() -> CacheLines {
        CacheLines {
            pieces: Vec::new(),
            pristine: Vec::new(),
            runs: Vec::new(),
            spans: Vec::new(),
            gap: 0..0,
            scratch: Vec::new(),
            has_wide_registers: false,
        }
    }

    /// What [`CacheLines::find`] has given stays where it is, while additions have room.
    pub fn with_room_for(bytes: usize) -> CacheLines {
        CacheLines { pristine: Vec::with_capacity(bytes / LINE), ..CacheLines::new() }
    }

    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.pristine.len() + bytes.div_ceil(LINE) < self.pristine.capacity()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.pieces.len()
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
        // The other features are older than these two.
        self.has_wide_registers = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2");
        let first_piece = self.pieces.len();
        self.pieces.extend((range.start / LINE..range.end.div_ceil(LINE)).map(|number| {
            let line = number * LINE;
            let (before, after) = (range.start.saturating_sub(line), (line + LINE).saturating_sub(range.end));
            Piece { line, owned: u64::MAX << before & u64::MAX >> after }
        }));
        let (added, end) = (&self.pieces[first_piece..], self.pieces.len());
        self.pristine.extend(added.iter().map(|piece| Line(bytemuck::cast(pristine(piece.line)))));
        let run = |first_piece: usize| Run { first_piece, count: (end - first_piece).min(64), differing: 0 };
        self.runs.extend((first_piece..end).step_by(64).map(run));
        let position = self.spans.partition_point(|span| span.range.start < range.start);
        self.spans.insert(position, Span { range, first_piece, number: self.spans.len() });
        self.gap = 0..0;
    }

    /// Returns what has changed, and puts back what was there at the start.
    #[inline(always)]
    pub fn take_out(&mut self) -> Changes {
        match self.has_wide_registers {
            // SAFETY: the processor has the features.
            true if self.pieces.len() < MANY_LINES => unsafe { self.take_out_few() },
            // SAFETY: as above.
            true => unsafe { self.take_out_many() },
            false => self.take_out_narrowly(),
        }
    }

    #[inline(never)]
    fn take_out_narrowly(&mut self) -> Changes {
        for run in &mut self.runs {
            let differs =
                |at: usize| self.pieces[run.first_piece + at].differs(&self.pristine[run.first_piece + at]);
            run.differing = (0..run.count).fold(0, |bits, at| bits | u64::from(differs(at)) << at);
        }
        self.move_out(self.runs.iter().map(|run| (run.first_piece, run.differing)))
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn take_out_few(&mut self) -> Changes {
        let mut differing = 0;
        for (piece, pristine) in self.pieces.iter().zip(&self.pristine).rev() {
            differing = differing << 1 | u64::from(piece.differs_widely(pristine));
        }
        if differing == 0 { Changes(None) } else { self.move_out_few(differing) }
    }

    /// Out of line, so that a rank with no changes saves no registers.
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    #[inline(never)]
    fn move_out_few(&self, differing: u64) -> Changes {
        self.move_out([(0, differing)].into_iter())
    }

    /// Looks at all lines first, with no branch that depends on what they hold.
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn take_out_many(&mut self) -> Changes {
        for run in &mut self.runs {
            let (pieces, pristine) = (
                &self.pieces[run.first_piece..][..run.count],
                &self.pristine[run.first_piece..][..run.count],
            );
            // SAFETY: as in `differs`, and a run's lines are consecutive.
            run.differing = unsafe { differing_lines(pieces[0].line, pristine) };
            // Only these can have bytes that are not private.
            for end in [0, run.count - 1] {
                if run.differing >> end & 1 != 0 && !pieces[end].differs_widely(&pristine[end]) {
                    run.differing &= !(1 << end);
                }
            }
        }
        self.move_out(self.runs.iter().map(|run| (run.first_piece, run.differing)))
    }

    /// Takes out the pieces that are `marked`, each by a bit that counts on from some piece.
    #[inline(always)]
    fn move_out(&self, marked: impl Iterator<Item = (usize, u64)> + Clone) -> Changes {
        let count = marked.clone().map(|(_, bits)| bits.count_ones() as usize).sum();
        if count == 0 {
            return Changes(None);
        }
        // SAFETY: one change is written for each bit that was counted, from a line that is read as in `differs`.
        unsafe {
            let (changes, mut next) = Changes::unwritten(count);
            for (first_piece, mut left) in marked {
                while left != 0 {
                    let number = first_piece + left.trailing_zeros() as usize;
                    let piece = &self.pieces[number];
                    (&raw mut (*next).piece).write(number as u32);
                    copy_nonoverlapping(piece.line as *const Bytes, &raw mut (*next).bytes, 1);
                    piece.store(self.pristine[number].bytes());
                    (next, left) = (next.add(1), left & (left - 1));
                }
            }
            changes
        }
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
        let list = changes.list();
        throng_base::cache::prefetch_bytes(list.as_ptr().cast(), size_of_val(list).min(MOST_PREFETCHED));
        for change in list {
            self.pieces[change.piece as usize].store(&change.bytes);
        }
        changes.discard();
    }

    /// The span that holds `address`, or else the next.
    fn span_from(&self, address: usize) -> Option<&Span> {
        self.spans.get(self.spans.partition_point(|span| span.range.end <= address))
    }

    /// Which addition holds `address`, if any, and where that or the space between two ends.
    pub fn addition_at(&self, address: usize) -> (Option<usize>, usize) {
        match self.span_from(address) {
            Some(span) if span.range.start <= address => (Some(span.number), span.range.end),
            after => (None, after.map_or(usize::MAX, |span| span.range.start)),
        }
    }

    /// Writes the whole lines of `stretch` as the owner of `changes` has them. False unless one addition holds it.
    pub fn load(&self, changes: &mut Changes, stretch: &Range<usize>) -> bool {
        let holds = |span: &&Span| span.range.start <= stretch.start && stretch.end <= span.range.end;
        let Some(span) = self.span_from(stretch.start).filter(holds) else { return false };
        let numbers = span.piece_at(stretch.start)..span.piece_at(stretch.end - 1) + 1;
        for (piece, pristine) in self.pieces[numbers.clone()].iter().zip(&self.pristine[numbers.clone()]) {
            piece.store(pristine.bytes());
        }
        let list = &*changes.list();
        let from = &list[list.partition_point(|change| (change.piece as usize) < numbers.start)..];
        for change in from.iter().take_while(|change| (change.piece as usize) < numbers.end) {
            self.pieces[change.piece as usize].store(&change.bytes);
        }
        true
    }

    #[inline(always)]
    pub fn known_gap(&self) -> Range<usize> {
        self.gap.clone()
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
        let (piece, last, offset) = (span.piece_at(range.start), span.piece_at(end - 1), range.start % LINE);
        let bytes = match changes.list().binary_search_by_key(&(piece as u32), |change| change.piece) {
            Ok(position) => &raw mut changes.list()[position].bytes,
            Err(position) if writing => {
                self.include(changes, piece..last + 1);
                &raw mut changes.list()[position].bytes
            }
            Err(_) => (&raw mut self.pristine[piece]).cast(),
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
                None => Change { piece: piece as u32, bytes: *self.pristine[piece].bytes() },
            },
        ));
        self.scratch.extend(rest);
        std::mem::replace(changes, Changes::new(&self.scratch)).discard();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rank_sees_its_own_bytes_in_place_and_out_of_it() {
        for (end, may_be_wide) in [(5000, true), (5000, false), (300, true)] {
            compare_with_whole_copies([6000..6010, 3..end, 6020..6200], may_be_wide);
        }
    }

    fn compare_with_whole_copies(private: [Range<usize>; 3], may_be_wide: bool) {
        let _turn = crate::instance_cell::become_instance_thread();
        let mut random = fastrand::Rng::with_seed(2);
        let base = crate::system::map(8192, crate::system::READ_WRITE).unwrap();
        // SAFETY: mapped above; no slice is kept across a swap.
        let live = || unsafe { std::slice::from_raw_parts_mut(base as *mut u8, 8192) };
        live().fill_with(|| random.u8(..));
        let mut lines = CacheLines::new();
        // SAFETY: disjoint parts of the mapping.
        private.iter().for_each(|range| unsafe { lines.add(base + range.start..base + range.end) });
        lines.has_wide_registers &= may_be_wide;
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
