//! Thread-specific data. There are only 1,024 keys, so the nth key of every rank is the same real one.
//!
//! The values stay in the C library's care. Those of a rank's main thread are exchanged when ranks change.

use std::ffi::{c_int, c_void};

use libc::pthread_key_t;

use super::fortran;
use crate::instance_cell::InstanceCell;
use crate::loader;
use crate::switch::extras;
use crate::switch::running::{on_instance_thread, on_rank_thread};
use crate::threads::{self, ThreadId};

pub type Destructor = Option<unsafe extern "C" fn(*mut c_void)>;

/// A deleted key may still have values in other threads, so it is given out again only when a rank has this many.
const FRESH_KEYS: usize = 512;
/// `PTHREAD_DESTRUCTOR_ITERATIONS`.
const DESTRUCTOR_ROUNDS: usize = 4;

/// The real keys that ranks take in order.
static NUMBERED: InstanceCell<Vec<pthread_key_t>> = InstanceCell::new(Vec::new());
/// The keys of libgfortran, which makes them again for each image: the variable, its key, and the destructor.
static OF_RUNTIME: InstanceCell<Vec<(usize, pthread_key_t, Destructor)>> = InstanceCell::new(Vec::new());

#[derive(Default)]
pub(crate) struct Keys {
    /// For each of [`NUMBERED`] that the rank has made: its destructor, or `None` once it is deleted.
    made: Vec<Option<Destructor>>,
    main_values: Vec<(pthread_key_t, *const c_void)>,
}

fn set_real(key: pthread_key_t, value: *const c_void) {
    // SAFETY: the keys are never deleted.
    unsafe { pthread_setspecific::real(key, value) };
}

impl Keys {
    pub fn enter(&self) {
        self.main_values.iter().for_each(|&(key, value)| set_real(key, value));
    }

    pub fn leave(&self) {
        self.main_values.iter().for_each(|&(key, _)| set_real(key, std::ptr::null()));
    }
}

fn number_of(key: pthread_key_t) -> Option<usize> {
    NUMBERED.with(|keys| keys.iter().position(|&known| known == key))
}

fn is_shared(key: pthread_key_t) -> bool {
    on_rank_thread()
        && (number_of(key).is_some() || OF_RUNTIME.with(|keys| keys.iter().any(|known| known.1 == key)))
}

unsafe fn create_numbered(variable: *mut pthread_key_t, destructor: Destructor) -> c_int {
    let number = extras::with(|extras| {
        let made = &extras.swapped().keys.made;
        made.iter().position(Option::is_none).filter(|_| made.len() >= FRESH_KEYS).unwrap_or(made.len())
    });
    // SAFETY: the caller passes room for a key.
    unsafe {
        match NUMBERED.with(|keys| keys.get(number).copied()) {
            Some(key) => *variable = key,
            None => match pthread_key_create::real(variable, None) {
                0 => NUMBERED.with(|keys| keys.push(*variable)),
                error => return error,
            },
        }
    }
    extras::with(|extras| {
        let made = &mut extras.swapped().keys.made;
        made.resize(made.len().max(number + 1), None);
        made[number] = Some(destructor);
    });
    0
}

unsafe fn create_for_runtime(variable: *mut pthread_key_t, destructor: Destructor) -> c_int {
    // SAFETY: the caller passes room for a key.
    OF_RUNTIME.with(|keys| unsafe {
        if let Some(known) = keys.iter().find(|known| known.0 == variable as usize) {
            *variable = known.1;
            return 0;
        }
        let error = pthread_key_create::real(variable, None);
        keys.extend((error == 0).then(|| (variable as usize, *variable, destructor)));
        error
    })
}

/// The running rank's keys.
fn all() -> Vec<(pthread_key_t, Destructor)> {
    let made = extras::with(|extras| extras.swapped().keys.made.clone());
    let own = NUMBERED
        .with(|keys| keys.iter().zip(made).filter_map(|(key, made)| Some((*key, made?))).collect::<Vec<_>>());
    OF_RUNTIME.with(|keys| own.into_iter().chain(keys.iter().map(|known| (known.1, known.2))).collect())
}

/// For a thread that ends.
pub(crate) fn run_destructors() {
    for _ in 0..DESTRUCTOR_ROUNDS {
        for (key, destructor) in all() {
            // SAFETY: the key exists, and its destructor is called as the program asked.
            unsafe {
                let value = libc::pthread_getspecific(key);
                if let Some(destructor) = destructor.filter(|_| !value.is_null()) {
                    set_real(key, std::ptr::null());
                    destructor(value);
                }
            }
        }
    }
}

/// For a thread that starts where another has ended.
pub(crate) fn clear_values() {
    NUMBERED.with(|keys| keys.iter().for_each(|&key| set_real(key, std::ptr::null())));
    OF_RUNTIME.with(|keys| keys.iter().for_each(|known| set_real(known.1, std::ptr::null())));
}

/// What the program's own objects call, wherever they keep the key. A runtime's key is for all ranks.
pub(super) unsafe extern "C" fn create_for_rank(
    variable: *mut pthread_key_t,
    destructor: Destructor,
) -> c_int {
    // SAFETY: the caller's own arguments.
    unsafe {
        match on_rank_thread() && !loader::is_shared(variable as usize) {
            true => create_numbered(variable, destructor),
            false => pthread_key_create(variable, destructor),
        }
    }
}

pub(super) const REBOUND: super::binding::Table = &[
    ("pthread_key_create", create_for_rank as *const ()),
    ("__pthread_key_create", create_for_rank as *const ()),
];

interpose! {
    fn pthread_key_create(variable: *mut pthread_key_t, destructor: Destructor) -> c_int,
        if on_instance_thread() && (fortran::contains(variable as usize) || (on_rank_thread() && loader::is_private(variable as usize))) => {
        if fortran::contains(variable as usize) { create_for_runtime(variable, destructor) } else { create_numbered(variable, destructor) }
    }

    fn pthread_key_delete(key: pthread_key_t) -> c_int, if is_shared(key) => {
        if let Some(number) = number_of(key) {
            extras::with(|extras| extras.swapped().keys.made.get_mut(number).map(Option::take));
        }
        pthread_setspecific(key, std::ptr::null())
    }

    fn pthread_setspecific(key: pthread_key_t, value: *const c_void) -> c_int, if is_shared(key) && threads::current() == ThreadId::MAIN => {
        extras::with(|extras| {
            let values = &mut extras.swapped().keys.main_values;
            values.retain(|&(other, _)| other != key);
            values.push((key, value));
        });
        pthread_setspecific::real(key, value)
    }
}
