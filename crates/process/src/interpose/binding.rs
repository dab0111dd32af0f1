//! Points an object's slots for other objects' functions at Throng's replacements.
//!
//! Unlike an exported name, this reaches only the objects chosen: Throng itself, a native MPI and the libraries
//! that all ranks share keep the real functions. It also costs a program nothing for what it does not import.

use std::collections::HashMap;
use std::ffi::CStr;

use super::*;
use crate::instance_cell::InstanceCell;
use crate::loader::elf::Object;
use crate::loader::{self, stubs};

pub type Table = &'static [(&'static str, *const ())];

/// Called with a function's first four arguments, which it may change, before the function itself.
pub type Notice = extern "C" fn(&mut [usize; 4]);

const TABLES: &[Table] = &[
    affinity::REBOUND,
    c11_threads::REBOUND,
    children::REBOUND,
    cxx::REBOUND,
    directory::REBOUND,
    environment::REBOUND,
    files::REBOUND,
    futex::REBOUND,
    identity::REBOUND,
    keys::REBOUND,
    libraries::REBOUND,
    locale::REBOUND,
    locks::REBOUND,
    mappings::REBOUND,
    polling::REBOUND,
    sanitizer::REBOUND,
    signals::REBOUND,
    statics::REBOUND,
    streams::REBOUND,
    streams::VARIADIC,
    threads::REBOUND,
    threads::CREATE,
    timers::REBOUND,
    unsupported::REBOUND,
];

static BY_NAME: InstanceCell<Option<HashMap<&[u8], usize>>> = InstanceCell::new(None);

fn replacement(name: &[u8]) -> Option<usize> {
    let all = || {
        TABLES
            .iter()
            .copied()
            .flatten()
            .map(|(name, function)| (name.as_bytes(), *function as usize))
            .collect()
    };
    BY_NAME.with(|by_name| by_name.get_or_insert_with(all).get(name).copied())
}

/// For the functions that need only a notice, or whose frames must be the real ones.
fn notice(name: &str) -> Option<Notice> {
    [children::notice, locks::notice, openmp::notice, signals::notice, threads::notice, unsupported::notice]
        .iter()
        .find_map(|notice| notice(name))
}

/// An allocator reads the clock while it holds its locks, and a virtual clock may allocate or run another rank.
pub(super) fn give_allocator_real_time() {
    let objects = crate::loader::elf::loaded();
    let malloc = crate::diversion::undiverted(c"malloc");
    let Some(allocator) =
        objects.iter().find(|object| object.contains(malloc) && !loader::is_private(malloc))
    else {
        return;
    };
    let functions = [
        (c"clock_gettime", &time::clock_gettime::NEXT),
        (c"nanosleep", &time::nanosleep::NEXT),
        (c"sched_yield", &time::sched_yield::NEXT),
    ];
    for (name, real) in functions {
        // SAFETY: the C library's own function of that name.
        unsafe { allocator.rebind(name, real.address()) };
    }
    sanitizer::give_real_time(allocator);
}

pub fn rebind(object: &Object) {
    // Reading any file costs a little more with these notices, so only likely readers of standard input get them.
    let reads_input = object.imports().any(|name| input::reads_standard_input(name.to_bytes()));
    let notice = |name| notice(name).or_else(|| input::notice(name).filter(|_| reads_input));
    let choose = |name: &'static CStr| {
        let (replacement, notice) = (replacement(name.to_bytes()), name.to_str().ok().and_then(notice));
        let real = || loader::definition(object, name).filter(|real| !loader::is_private(*real));
        let inner = || {
            real().map(|real| notice.map(|it| stubs::with_notice(real, it)).or(replacement).unwrap_or(real))
        };
        if let Some(wrapper) = storage::wrapper(name.to_bytes(), inner) {
            return Some(wrapper);
        }
        if replacement.is_none() && notice.is_none() {
            return None;
        }
        let real = loader::definition(object, name)?;
        match notice {
            Some(notice) => Some(stubs::with_notice(real, notice)),
            // A program's own function of the same name stays its own.
            None => replacement.filter(|_| !loader::is_private(real)),
        }
    };
    // SAFETY: each replacement has the contract of the function of its name, and a stub ends in the real one.
    unsafe { object.rebind_imports(choose) };
    devices::guard_calls_of(object);
}
