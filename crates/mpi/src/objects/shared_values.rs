//! Values that many ranks would each build alike, stored once while any of them holds one.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::{Rc, Weak};

use rustc_hash::FxHashMap;

pub struct SharedValues<K, V> {
    known: FxHashMap<K, Weak<V>>,
    /// Dead entries are swept out when there are this many in all.
    sweep_at: usize,
}

impl<K, V> Default for SharedValues<K, V> {
    fn default() -> Self {
        SharedValues { known: FxHashMap::default(), sweep_at: 0 }
    }
}

impl<K: Hash + Eq, V> SharedValues<K, V> {
    pub fn get(&self, key: &K) -> Option<Rc<V>> {
        self.known.get(key)?.upgrade()
    }

    pub fn insert(&mut self, key: K, value: Rc<V>) -> Rc<V> {
        if self.known.len() >= self.sweep_at {
            self.known.retain(|_, value| value.strong_count() > 0);
            self.sweep_at = 2 * self.known.len() + 64;
            self.known.shrink_to(self.sweep_at);
        }
        self.known.insert(key, Rc::downgrade(&value));
        value
    }
}

/// The same on every instance.
pub fn digest(value: &impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
