//! Lines of interpreted programs, each under an address that stands for it wherever a return address would.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::symbols::Place;

/// No code is ever at these addresses.
const FIRST: usize = 1 << 47;

fn places() -> MutexGuard<'static, BTreeMap<usize, Place>> {
    static PLACES: Mutex<BTreeMap<usize, Place>> = Mutex::new(BTreeMap::new());
    PLACES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The same on every instance. `function` is asked only the first time.
pub fn address_of_line(file: &str, line: u32, function: impl FnOnce() -> Option<String>) -> usize {
    let mut digest = DefaultHasher::new();
    (file, line).hash(&mut digest);
    let address = FIRST | (digest.finish() as usize % FIRST);
    places().entry(address).or_insert_with(|| {
        let module = file.rsplit('/').next().unwrap_or(file).to_owned();
        Place { module, offset: line.into(), function: function(), file: Some(file.into()), line: Some(line) }
    });
    address
}

pub(super) fn place(address: usize) -> Option<Place> {
    (address >= FIRST).then(|| places().get(&address).cloned())?
}
