//! From the handles of the recorded MPI to each rank's own small numbers.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::words::{FIRST_NAME, Key};

/// An object that a rank has made and not yet freed.
#[derive(Clone, Copy, Default)]
pub struct Object {
    pub name: u32,
    /// Where in the stream it was named.
    pub named_at: u64,
    /// Where the source is that its match will replace.
    pub wildcard_at: Option<u64>,
    pub is_persistent: bool,
    pub was_cancelled: bool,
}

/// The names that one rank can give.
#[derive(Default)]
pub struct Unused {
    freed: SmallVec<[u32; 4]>,
    given: u32,
}

impl Unused {
    pub fn take(&mut self) -> u32 {
        self.freed.pop().unwrap_or_else(|| {
            self.given += 1;
            FIRST_NAME + self.given - 1
        })
    }

    pub fn give_back(&mut self, name: u32) {
        self.freed.push(name);
    }
}

/// The objects of all ranks. Real MPIs give one handle for all sends that were done at once, so a key may have several.
#[derive(Default)]
pub struct Objects(FxHashMap<(u32, Key), SmallVec<[Object; 1]>>);

impl Objects {
    pub fn add(&mut self, rank: u32, key: Key, object: Object) {
        self.0.entry((rank, key)).or_default().push(object);
    }

    pub fn find(&mut self, rank: u32, key: Key) -> Option<&mut Object> {
        self.0.get_mut(&(rank, key))?.last_mut()
    }

    pub fn remove(&mut self, rank: u32, key: Key) -> Option<Object> {
        let Entry::Occupied(mut objects) = self.0.entry((rank, key)) else { return None };
        if objects.get().len() > 1 { objects.get_mut().pop() } else { objects.remove().pop() }
    }
}
