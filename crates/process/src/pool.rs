//! Storage for the bytes of suspended ranks and of messages, with no header and no rounding.
//!
//! Blocks of one size fill a slab. An empty slab can take any other size, so a million ranks that move
//! from one MPI call to a deeper one do not hold memory for both.

use std::ptr::{NonNull, null_mut};

use crate::instance_cell::InstanceCell;
use crate::system;

const SLAB: usize = 128 << 10;
const CHUNK: usize = 16 << 20;
const MOST_SPARES: usize = 16;
const WORD: usize = 8;
/// Larger blocks come from `malloc`.
const LARGEST: usize = 4096;

static POOL: InstanceCell<Pool> = InstanceCell::new(Pool::new());

/// Bytes that belong to one rank. The owner remembers how many.
#[repr(transparent)]
pub struct Block(NonNull<u8>);

impl Block {
    /// `len` is a positive multiple of eight. The bytes are aligned to eight, and arbitrary.
    #[inline]
    pub fn new(len: usize) -> Block {
        let start = if len <= LARGEST {
            POOL.with(|pool| pool.take(len / WORD))
        } else {
            // SAFETY: any size may be asked for.
            unsafe { libc::malloc(len).cast() }
        };
        Block(NonNull::new(start).unwrap_or_else(|| exhausted()))
    }

    /// # Safety
    /// `start` is that of a block which nothing else owns.
    #[inline(always)]
    pub unsafe fn at(start: *mut u8) -> Block {
        // SAFETY: no block starts at null.
        Block(unsafe { NonNull::new_unchecked(start) })
    }

    /// # Safety
    /// `len` is what the block was made with.
    #[inline]
    pub unsafe fn free(self, len: usize) {
        if len <= LARGEST {
            // SAFETY: the block came from this class.
            POOL.with(|pool| unsafe { pool.give(len / WORD, self.start()) });
        } else {
            // SAFETY: the block came from malloc.
            unsafe { libc::free(self.start().cast()) };
        }
    }

    #[inline]
    pub fn start(&self) -> *mut u8 {
        self.0.as_ptr()
    }
}

#[cold]
fn exhausted() -> ! {
    system::die("out of memory for messages and suspended ranks; run fewer ranks")
}

/// The start of each slab.
#[repr(C, align(64))]
struct Slab {
    /// Freed blocks, each holding the address of the next.
    freed: *mut u8,
    /// Offset of the first byte never handed out.
    untouched: usize,
    live: usize,
    /// Where this slab is in its class's `open` list, unless it is full.
    position: Option<usize>,
}

struct Class {
    /// The blocks freed last, each holding the address of the next. The next rank usually takes them while they are
    /// still in the cache.
    spare: *mut u8,
    spares: usize,
    open: Vec<*mut Slab>,
}

struct Pool {
    classes: [Class; LARGEST / WORD + 1],
    empty: Vec<*mut Slab>,
    unused: std::ops::Range<usize>,
}

impl Pool {
    const fn new() -> Pool {
        Pool {
            classes: [const { Class { spare: null_mut(), spares: 0, open: Vec::new() } }; _],
            empty: Vec::new(),
            unused: 0..0,
        }
    }

    #[inline]
    fn take(&mut self, words: usize) -> *mut u8 {
        let class = &mut self.classes[words];
        if class.spare.is_null() {
            return self.take_from_slab(words);
        }
        class.spares -= 1;
        // SAFETY: a spare holds an address.
        let next = unsafe { class.spare.cast::<*mut u8>().read() };
        std::mem::replace(&mut class.spare, next)
    }

    #[inline]
    unsafe fn give(&mut self, words: usize, block: *mut u8) {
        let class = &mut self.classes[words];
        // SAFETY: the block is of this class, and ours again.
        unsafe {
            if class.spares == MOST_SPARES {
                return self.give_to_slab(words, block);
            }
            block.cast::<*mut u8>().write(std::mem::replace(&mut class.spare, block));
        }
        class.spares += 1;
    }

    #[inline(never)]
    fn take_from_slab(&mut self, words: usize) -> *mut u8 {
        let start = match self.classes[words].open.last() {
            Some(&slab) => slab,
            None => self.open_slab(words),
        };
        // SAFETY: an open slab has a header, and a freed block or untouched room for one.
        unsafe {
            let slab = &mut *start;
            let mut block = slab.freed;
            if block.is_null() {
                block = start.cast::<u8>().add(slab.untouched);
                slab.untouched += words * WORD;
            } else {
                slab.freed = block.cast::<*mut u8>().read();
                throng_base::cache::prefetch(slab.freed);
            }
            slab.live += 1;
            if slab.freed.is_null() && slab.untouched + words * WORD > SLAB {
                slab.position = None;
                self.classes[words].open.pop();
            }
            block
        }
    }

    #[inline(never)]
    unsafe fn give_to_slab(&mut self, words: usize, block: *mut u8) {
        let start = (block as usize & !(SLAB - 1)) as *mut Slab;
        let open = &mut self.classes[words].open;
        // SAFETY: slabs are aligned to their size, and the block is ours again.
        unsafe {
            let slab = &mut *start;
            block.cast::<*mut u8>().write(slab.freed);
            slab.freed = block;
            slab.live -= 1;
            let position = *slab.position.get_or_insert_with(|| {
                open.push(start);
                open.len() - 1
            });
            if slab.live == 0 {
                open.swap_remove(position);
                if let Some(&moved) = open.get(position) {
                    (*moved).position = Some(position);
                }
                self.empty.push(start);
            }
        }
    }

    #[cold]
    fn open_slab(&mut self, words: usize) -> *mut Slab {
        let slab = self.empty.pop().unwrap_or_else(|| {
            if self.unused.is_empty() {
                self.grow();
            }
            self.unused.start += SLAB;
            (self.unused.start - SLAB) as *mut Slab
        });
        // SAFETY: the slab is mapped, aligned and unused.
        unsafe {
            slab.write(Slab { freed: null_mut(), untouched: size_of::<Slab>(), live: 0, position: Some(0) })
        };
        self.classes[words].open.push(slab);
        slab
    }

    /// A small run should not pay for clearing a huge page, so the first chunk has none.
    fn grow(&mut self) {
        let (start, len) = match self.unused.end {
            0 => (system::map(system::HUGE_PAGE + SLAB, system::READ_WRITE), system::HUGE_PAGE),
            _ => (system::map_huge(CHUNK), CHUNK),
        };
        let start = start.unwrap_or_else(|_| exhausted()).next_multiple_of(SLAB);
        self.unused = start..start + len;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_never_overlap() {
        let (mut pool, mut random) = (Pool::new(), fastrand::Rng::with_seed(1));
        let mut held: Vec<(&mut [u8], u8)> = Vec::new();
        for step in 0..60_000 {
            if held.is_empty() || random.f32() < if step % 20_000 < 10_000 { 0.7 } else { 0.3 } {
                let words = [1, 45, 512][random.usize(..3)];
                // SAFETY: the pool hands out that many bytes.
                let bytes = unsafe { std::slice::from_raw_parts_mut(pool.take(words), words * WORD) };
                bytes.fill(step as u8);
                held.push((bytes, step as u8));
            } else {
                let (bytes, mark) = held.swap_remove(random.usize(..held.len()));
                assert!(*bytes == *vec![mark; bytes.len()]);
                // SAFETY: taken above, with this size.
                unsafe { pool.give(bytes.len() / WORD, bytes.as_mut_ptr()) };
            }
        }
    }

    #[test]
    fn moving_to_another_size_reuses_the_memory() {
        let mut pool = Pool::new();
        let mut blocks: Vec<_> = (0..20_000).map(|_| pool.take(40)).collect();
        let before = pool.unused.start;
        for block in &mut blocks {
            // SAFETY: taken above, with this size.
            unsafe { pool.give(40, *block) };
            *block = pool.take(39);
        }
        assert!(pool.unused.start - before <= 2 * SLAB);
    }
}
