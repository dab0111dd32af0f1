//! Where each rank's data is, so that it can be loaded into the caches as if the rank had its core to itself.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::globals;
use crate::instance_cell::InstanceCell;
use crate::switch::ranks;

const MOST_BLOCKS: usize = 1024;
const MOST_SURROUNDINGS: usize = 256;
/// A shallower stack was copied into place, or is a few lines.
const DEEP: usize = 8 << 10;

pub enum Change {
    Allocated(Range<usize>),
    Freed(usize),
    /// The rank has small blocks hereabouts.
    Around(Range<usize>),
}

#[derive(Clone, Default)]
struct Footprint {
    /// Oldest first.
    blocks: Vec<Range<usize>>,
    surroundings: Vec<Range<usize>>,
    bytes: usize,
}

struct Footprints {
    /// By local index.
    of_ranks: Vec<Option<Box<Footprint>>>,
    /// Large globals, which are swapped without being touched.
    globals: Vec<Range<usize>>,
    /// More than this would not stay in a real core's caches.
    cache_bytes: usize,
    heap_start: usize,
}

static FOOTPRINTS: InstanceCell<Footprints> = InstanceCell::new(Footprints {
    of_ranks: Vec::new(),
    globals: Vec::new(),
    cache_bytes: 0,
    heap_start: 0,
});
static IN_USE: AtomicBool = AtomicBool::new(false);

pub fn set_up(ranks: u32) {
    let cache_bytes = (throng_base::cache::size(3) / 4).clamp(1 << 20, 8 << 20);
    let mut globals = globals::with(|globals| globals.remapped_ranges());
    globals.retain(|range| range.len() <= cache_bytes);
    let heap_start = heap_start().unwrap_or(usize::MAX);
    IN_USE.store(!globals.is_empty(), Relaxed);
    FOOTPRINTS.set(Footprints { of_ranks: vec![None; ranks as usize], globals, cache_bytes, heap_start });
}

/// False while no rank has data that the caches could have lost.
#[inline(always)]
pub fn has_footprints() -> bool {
    IN_USE.load(Relaxed)
}

/// A rank is suspended with so many bytes of frames. If they are many, it may keep arrays in them.
#[inline]
pub(crate) fn note_frames(bytes: usize) {
    if bytes > DEEP {
        IN_USE.store(FOOTPRINTS.with(|footprints| !footprints.of_ranks.is_empty()), Relaxed);
    }
}

pub(super) fn change(index: u32, changes: impl Iterator<Item = Change>) {
    FOOTPRINTS.try_with(|Footprints { of_ranks, cache_bytes, .. }| {
        let Some(footprint) = of_ranks.get_mut(index as usize) else { return };
        let footprint = footprint.get_or_insert_default();
        changes.for_each(|change| footprint.apply(change, *cache_bytes));
        IN_USE.store(true, Relaxed);
    });
}

impl Footprint {
    fn apply(&mut self, change: Change, cache_bytes: usize) {
        match change {
            Change::Allocated(block) if block.len() > cache_bytes || self.blocks.len() == MOST_BLOCKS => {}
            Change::Allocated(block) => {
                self.bytes += block.len();
                self.blocks.push(block);
            }
            Change::Freed(start) => {
                if let Some(at) = self.blocks.iter().rposition(|block| block.start == start) {
                    self.bytes -= self.blocks.remove(at).len();
                }
            }
            Change::Around(area) => {
                let touches = |known: &&mut Range<usize>| known.start <= area.end && area.start <= known.end;
                if let Some(known) = self.surroundings.iter_mut().rev().take(16).find(touches) {
                    self.bytes -= known.len();
                    *known = known.start.min(area.start)..known.end.max(area.end);
                    self.bytes += known.len();
                } else if self.surroundings.len() < MOST_SURROUNDINGS {
                    self.bytes += area.len();
                    self.surroundings.push(area);
                }
            }
        }
    }
}

fn deep_frames(index: u32) -> Range<usize> {
    Some(ranks::frames_of(index)).filter(|frames| frames.len() > DEEP).unwrap_or_default()
}

/// A lazy switch has just read the pages that are in use, and the others must not be touched.
fn unless_lazy(globals: &[Range<usize>]) -> &[Range<usize>] {
    if globals::with(|globals| globals.is_lazy()) { &[] } else { globals }
}

/// What [`warm`] would load. Zero if the rank's data would not stay in a real core's caches either.
#[inline]
pub fn bytes_to_warm(index: u32) -> usize {
    FOOTPRINTS.with(|Footprints { of_ranks, globals, cache_bytes, .. }| {
        let heap =
            of_ranks.get(index as usize).and_then(Option::as_ref).map_or(0, |footprint| footprint.bytes);
        let bytes =
            heap + deep_frames(index).len() + unless_lazy(globals).iter().map(Range::len).sum::<usize>();
        if bytes <= *cache_bytes { bytes } else { 0 }
    })
}

/// Loads the running rank's data.
#[inline(never)]
pub fn warm(index: u32) {
    /// Smaller ranges go last, so that they end up nearest to the core.
    const SMALL: usize = 128 << 10;
    FOOTPRINTS.with(|Footprints { of_ranks, globals, heap_start, .. }| {
        let heap = of_ranks[index as usize]
            .iter()
            .flat_map(|footprint| footprint.blocks.iter().chain(&footprint.surroundings));
        let (frames, heap_range) = (deep_frames(index), *heap_start..program_break());
        let all = unless_lazy(globals).iter().chain(heap).chain([&frames]);
        let (large, small) =
            (all.clone().filter(|range| range.len() > SMALL), all.filter(|range| range.len() <= SMALL));
        for range in large.chain(small) {
            // A block on record may have been freed unseen, so only what lies in the heap is sure to be mapped.
            let in_heap = range.start.max(heap_range.start)..range.end.min(heap_range.end);
            if *range == frames || globals.contains(range) {
                // SAFETY: the rank's stack and globals are in place.
                unsafe { load(range.clone()) };
            } else if in_heap.is_empty() {
                throng_base::cache::prefetch_bytes(range.start as *const u8, range.len());
            } else {
                // SAFETY: the heap is mapped up to its break.
                unsafe { load(in_heap) };
            }
        }
    });
}

/// Reads a byte of each line. The processor drops too many prefetches for them to serve.
///
/// # Safety
/// The range is readable.
unsafe fn load(range: Range<usize>) {
    const LINE: usize = 64;
    for line in (range.start & !(LINE - 1)..range.end).step_by(LINE) {
        // SAFETY: the line is on a page of the range. What it holds, even as another thread writes, is not used.
        unsafe { std::arch::asm!("cmp byte ptr [{}], 0", in(reg) line, options(nostack, readonly)) };
    }
}

/// The kernel gives it as the 47th field of a process's status. The second is a name, which may hold anything.
fn heap_start() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/stat").ok()?;
    status.rsplit_once(") ")?.1.split(' ').nth(47 - 3)?.parse().ok().filter(|start| *start != 0)
}

fn program_break() -> usize {
    // SAFETY: asks for no more memory.
    unsafe { libc::sbrk(0) as usize }
}

/// A rank has ended.
#[inline]
pub fn forget(index: u32) {
    if has_footprints() {
        FOOTPRINTS.with(|footprints| footprints.of_ranks.get_mut(index as usize).and_then(Option::take));
    }
}
