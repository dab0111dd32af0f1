//! Thread-specific data. There are only 1,024 keys, so ranks share each key and keep their own values.

use std::ffi::{c_int, c_void};

use libc::pthread_key_t;

use super::fortran;
use crate::instance_cell::InstanceCell;
use crate::loader;
use crate::switch::extras;
use crate::switch::running::{on_instance_thread, on_rank_thread};

/// Each shared key, with the private variable that it was made for.
static KEYS: InstanceCell<Vec<(*mut pthread_key_t, pthread_key_t)>> = InstanceCell::new(Vec::new());

#[derive(Default)]
pub(crate) struct Values(Vec<(pthread_key_t, *const c_void)>);

impl Values {
    pub fn enter(&self) {
        // SAFETY: the keys are never deleted.
        self.0.iter().for_each(|&(key, value)| _ = unsafe { pthread_setspecific::real(key, value) });
    }

    pub fn leave(&self) {
        // SAFETY: as above.
        self.0.iter().for_each(|&(key, _)| _ = unsafe { pthread_setspecific::real(key, std::ptr::null()) });
    }
}

fn is_shared(key: pthread_key_t) -> bool {
    on_rank_thread() && KEYS.with(|keys| keys.iter().any(|&(_, shared)| shared == key))
}

fn is_private(variable: usize) -> bool {
    on_instance_thread() && (loader::is_private(variable) || fortran::contains(variable))
}

interpose! {
    fn pthread_key_create(variable: *mut pthread_key_t, destructor: usize) -> c_int, if is_private(variable as usize) => {
        if let Some((_, key)) = KEYS.with(|keys| keys.iter().copied().find(|&(known, _)| known == variable)) {
            *variable = key;
            return 0;
        }
        let error = pthread_key_create::real(variable, destructor);
        if error == 0 {
            KEYS.with(|keys| keys.push((variable, *variable)));
        }
        error
    }

    fn pthread_key_delete(key: pthread_key_t) -> c_int, if is_shared(key) => { pthread_setspecific(key, std::ptr::null()) }

    fn pthread_setspecific(key: pthread_key_t, value: *const c_void) -> c_int, if is_shared(key) => {
        extras::with(|extras| {
            let Values(values) = &mut extras.swapped().keys;
            values.retain(|&(other, _)| other != key);
            values.push((key, value));
        });
        pthread_setspecific::real(key, value)
    }
}
