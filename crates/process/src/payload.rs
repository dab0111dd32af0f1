//! A message's bytes, kept out of the heap that the ranks use, where they would be scattered.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::copy_nonoverlapping;

use crate::pool::Block;

const INLINE: usize = 16;
/// Sizes are rounded up to this, so that messages of many sizes share a few slabs.
const GRAIN: usize = 32;

/// Bytes that never change. For the instance's thread only.
pub struct Payload {
    len: usize,
    place: Place,
}

/// `inline` is in use if the length is at most [`INLINE`].
union Place {
    inline: [u8; INLINE],
    block: ManuallyDrop<Block>,
}

impl Payload {
    #[inline(always)]
    pub fn new(bytes: &[u8]) -> Payload {
        let len = bytes.len();
        if len > INLINE {
            return Payload::in_block(bytes);
        }
        let mut inline = [0; INLINE];
        match len {
            8 => inline[..8].copy_from_slice(bytes),
            4 => inline[..4].copy_from_slice(bytes),
            _ => inline[..len].copy_from_slice(bytes),
        }
        Payload { len, place: Place { inline } }
    }

    #[inline]
    fn in_block(bytes: &[u8]) -> Payload {
        let block = Block::new(bytes.len().next_multiple_of(GRAIN));
        // SAFETY: the block is new, and at least that long.
        unsafe { copy_nonoverlapping(bytes.as_ptr(), block.start(), bytes.len()) };
        Payload { len: bytes.len(), place: Place { block: ManuallyDrop::new(block) } }
    }
}

impl Deref for Payload {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: the length says which field is in use, and that many bytes were written there.
        unsafe {
            let start = if self.len > INLINE { self.place.block.start() } else { self.place.inline.as_ptr() };
            std::slice::from_raw_parts(start, self.len)
        }
    }
}

impl Drop for Payload {
    #[inline(always)]
    fn drop(&mut self) {
        if self.len > INLINE {
            // SAFETY: `in_block` made the block, with this length.
            unsafe { ManuallyDrop::take(&mut self.place.block).free(self.len.next_multiple_of(GRAIN)) };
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
