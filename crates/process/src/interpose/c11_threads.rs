//! C11's threads. The C library builds them on POSIX threads by calls that cannot be replaced, so Throng does too.

use std::ffi::{c_int, c_uint, c_void};

use libc::timespec;

use super::{keys, locks, threads};
use crate::switch::running::on_rank_thread;
use crate::threads::lifetime::Routine;

type Object = *mut c_void;

/// From an error number to `thrd_success`, `thrd_busy`, `thrd_timedout` or `thrd_error`.
fn outcome(error: c_int) -> c_int {
    match error {
        0 => 0,
        libc::EBUSY => 1,
        libc::ETIMEDOUT => 4,
        _ => 2,
    }
}

rebind! {
    // The function's `int` comes back as the low half of a pointer.
    fn thrd_create(handle: *mut usize, routine: Routine, argument: usize) -> c_int, if on_rank_thread() => {
        outcome(threads::create_for_rank(handle, std::ptr::null(), routine, argument))
    }

    fn thrd_join(handle: usize, result: *mut c_int) -> c_int, if on_rank_thread() => {
        let mut value = 0;
        let error = threads::pthread_join(handle, &raw mut value);
        result.as_mut().into_iter().for_each(|result| *result = value as c_int);
        outcome(error)
    }

    fn thrd_detach(handle: usize) -> c_int, if on_rank_thread() => { outcome(threads::pthread_detach(handle)) }

    fn mtx_lock(mutex: Object) -> c_int, if on_rank_thread() => { outcome(locks::pthread_mutex_lock(mutex)) }

    fn mtx_trylock(mutex: Object) -> c_int, if on_rank_thread() => { outcome(locks::pthread_mutex_trylock(mutex)) }

    fn mtx_timedlock(mutex: Object, until: &timespec) -> c_int, if on_rank_thread() => { outcome(locks::pthread_mutex_timedlock(mutex, until)) }

    fn mtx_unlock(mutex: Object) -> c_int, if on_rank_thread() => { outcome(locks::pthread_mutex_unlock(mutex)) }

    fn cnd_wait(condition: Object, mutex: Object) -> c_int, if on_rank_thread() => { outcome(locks::pthread_cond_wait(condition, mutex)) }

    fn cnd_timedwait(condition: Object, mutex: Object, until: &timespec) -> c_int, if on_rank_thread() => {
        outcome(locks::pthread_cond_timedwait(condition, mutex, until))
    }

    fn cnd_signal(condition: Object) -> c_int, if on_rank_thread() => { outcome(locks::pthread_cond_signal(condition)) }

    fn cnd_broadcast(condition: Object) -> c_int, if on_rank_thread() => { outcome(locks::pthread_cond_broadcast(condition)) }

    fn tss_create(key: *mut c_uint, destructor: keys::Destructor) -> c_int, if on_rank_thread() => {
        outcome(keys::create_for_rank(key, destructor))
    }

    fn tss_set(key: c_uint, value: *const c_void) -> c_int, if on_rank_thread() => { outcome(keys::pthread_setspecific(key, value)) }

    fn tss_delete(key: c_uint), if on_rank_thread() => { keys::pthread_key_delete(key); }
}
