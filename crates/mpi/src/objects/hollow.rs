//! The buffers of a replay, which have a size and no data.
//!
//! A message from one carries only its size, and a collective only counts them. So just a word is ever touched.

use std::sync::atomic::AtomicU64;

use throng_mpi_types::Address;

/// The most that is read or written at a hollow address.
pub const ROOM: i64 = 8;

/// Two, because a collective's buffers must differ.
static WORDS: [AtomicU64; 2] = [const { AtomicU64::new(0) }; 2];

#[inline(always)]
pub fn outgoing() -> Address {
    Address(WORDS.as_ptr().expose_provenance())
}

pub fn incoming() -> Address {
    outgoing().offset(ROOM)
}

#[inline(always)]
pub fn contains(address: Address) -> bool {
    address.0.wrapping_sub(outgoing().0) < size_of_val(&WORDS)
}
