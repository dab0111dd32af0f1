//! A message's bytes, kept out of the heap that the ranks use, where they would be scattered.

use std::ops::Deref;
use std::ptr::copy_nonoverlapping;

use crate::pool::Block;

const INLINE: usize = 16;
/// Sizes are rounded up to this, so that messages of many sizes share a few slabs.
const GRAIN: usize = 32;

/// Bytes that never change. For the instance's thread only.
///
/// It is whole words, and no union, so that it is built in registers: bytes that are stored in pieces and then
/// copied together stall the processor for longer than the rest of a send takes.
pub struct Payload {
    len: usize,
    /// The bytes if there are at most [`INLINE`], or else the address of their block.
    words: [u64; 2],
}

impl Payload {
    #[inline(always)]
    pub fn new(bytes: &[u8]) -> Payload {
        let (low, high) = match *bytes {
            [a, b, c, d, e, f, g, h] => (u64::from_le_bytes([a, b, c, d, e, f, g, h]), 0),
            [a, b, c, d] => (u32::from_le_bytes([a, b, c, d]).into(), 0),
            _ if bytes.len() > INLINE => (in_block(bytes), 0),
            _ => inline(bytes),
        };
        Payload { len: bytes.len(), words: [low, high] }
    }

    #[inline(always)]
    fn block_start(&self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.words[0] as usize)
    }
}

#[inline(never)]
fn inline(bytes: &[u8]) -> (u64, u64) {
    let mut padded = [0; INLINE];
    padded[..bytes.len()].copy_from_slice(bytes);
    let both = u128::from_le_bytes(padded);
    (both as u64, (both >> 64) as u64)
}

#[inline]
fn in_block(bytes: &[u8]) -> u64 {
    let start = Block::new(bytes.len().next_multiple_of(GRAIN)).start();
    // SAFETY: the block is new, and at least that long.
    unsafe { copy_nonoverlapping(bytes.as_ptr(), start, bytes.len()) };
    start.expose_provenance() as u64
}

impl Deref for Payload {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        let start = if self.len > INLINE { self.block_start() } else { self.words.as_ptr().cast::<u8>() };
        // SAFETY: the length says where the bytes are, and that many were written there.
        unsafe { std::slice::from_raw_parts(start, self.len) }
    }
}

impl Drop for Payload {
    #[inline(always)]
    fn drop(&mut self) {
        if self.len > INLINE {
            // SAFETY: `in_block` made the block, with this length.
            unsafe { Block::at(self.block_start()).free(self.len.next_multiple_of(GRAIN)) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_comes_back() {
        let _turn = crate::instance_cell::become_instance_thread();
        let bytes: Vec<u8> = (0..5000u32).map(|at| (at * 7 + 1) as u8).collect();
        let all: Vec<_> = (0..bytes.len()).map(|start| Payload::new(&bytes[start..])).collect();
        assert!(all.iter().enumerate().all(|(start, payload)| **payload == bytes[start..]));
    }
}
