//! Mutexes, conditions, semaphores, barriers and their kin.
//!
//! The objects stay the C library's, and so does taking one that is free. Only waiting is Throng's, keyed by the
//! object's address. An object that is shared between processes may be released by another rank, so it is polled.

use std::ffi::{c_int, c_void};
use std::sync::LazyLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, SeqCst};

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EBUSY, EINVAL, ETIMEDOUT, clockid_t, timespec};
use throng_base::Time;

use super::binding::Notice;
use super::{deadlines, fail};
use crate::loader::runtime_state;
use crate::switch::running::on_rank_thread;
use crate::system;
use crate::threads::lifetime::cancellation_point;
use crate::threads::{self, Woken, is_scheduled};

type Object = *mut c_void;

const ALL: usize = usize::MAX;
const LONG_AGO: timespec = timespec { tv_sec: 0, tv_nsec: 0 };

/// Where glibc's objects say that they are shared between processes: a word's position, and its bits.
const SHARED_MUTEX: (usize, u32) = (4, 128);
const SHARED_RWLOCK: (usize, u32) = (7, !0);
const SHARED_SEMAPHORE: (usize, u32) = (2, 128);
const SHARED_BARRIER: (usize, u32) = (3, 128);
const MUTEX_ERROR_CHECK: u32 = 2;
const ONCE_IN_PROGRESS: u32 = 1;

/// The same for a condition, and for its clock. These have moved between releases, so they are found by trial.
static CONDITION: LazyLock<[(usize, u32); 2]> = LazyLock::new(|| {
    [(libc::PTHREAD_PROCESS_SHARED, CLOCK_REALTIME), (libc::PTHREAD_PROCESS_PRIVATE, CLOCK_MONOTONIC)].map(
        |(shared, clock)| {
            // SAFETY: each structure is initialised by its own function, and a condition is twelve words.
            let words: [u32; 12] = unsafe {
                let (mut attributes, mut condition) = std::mem::zeroed();
                libc::pthread_condattr_init(&raw mut attributes);
                libc::pthread_condattr_setpshared(&raw mut attributes, shared);
                libc::pthread_condattr_setclock(&raw mut attributes, clock);
                libc::pthread_cond_init(&raw mut condition, &raw const attributes);
                std::mem::transmute::<libc::pthread_cond_t, _>(condition)
            };
            words.into_iter().enumerate().find(|(_, bits)| *bits != 0).unwrap_or_default()
        },
    )
});

unsafe fn word<'a>(object: Object, position: usize) -> &'a AtomicU32 {
    // SAFETY: the caller passes an object that has this word.
    unsafe { AtomicU32::from_ptr(object.cast::<u32>().add(position)) }
}

unsafe fn has(object: Object, (position, bits): (usize, u32)) -> bool {
    // SAFETY: as for `word`.
    unsafe { word(object, position) }.load(Acquire) & bits != 0
}

/// A rank with one thread leaves a wait without a deadline to the C library, unless another rank may end it.
unsafe fn is_ours(object: Object, shared: (usize, u32)) -> bool {
    // SAFETY: as for `word`.
    on_rank_thread() && (threads::active() || unsafe { has(object, shared) })
}

fn wait_for(object: Object, is_shared: bool, until: Time) -> Woken {
    if is_shared { threads::pause(object as usize, until) } else { threads::wait(object as usize, until) }
}

/// The C++ runtime's own locks are the same for all ranks, so none may stop while it has one.
fn keep_order_at(object: Object) {
    if !runtime_state::is_in_cxx_runtime(object as usize) {
        threads::keep_order_for(object as usize);
    }
}

/// Repeats `attempt` until it gives something other than `EBUSY`.
fn acquire(object: Object, is_shared: bool, until: Option<Time>, attempt: impl Fn() -> c_int) -> c_int {
    keep_order_at(object);
    loop {
        match (attempt(), until) {
            (EBUSY, None) => return EINVAL,
            (EBUSY, Some(until)) if wait_for(object, is_shared, until) == Woken::Timeout => return ETIMEDOUT,
            (EBUSY, _) => {}
            (result, _) => return result,
        }
    }
}

fn release(object: Object, most: usize, real: impl FnOnce() -> c_int) -> c_int {
    keep_order_at(object);
    let result = real();
    threads::wake(object as usize, most);
    result
}

fn try_once(object: Object, attempt: impl FnOnce() -> c_int) -> c_int {
    keep_order_at(object);
    attempt()
}

unsafe fn lock_mutex(mutex: Object, until: Option<Time>) -> c_int {
    // SAFETY: the caller passes a mutex. Only a real wait tells its holder that it has the mutex already.
    unsafe {
        acquire(mutex, has(mutex, SHARED_MUTEX), until, || match pthread_mutex_trylock::real(mutex) {
            EBUSY
                if word(mutex, SHARED_MUTEX.0).load(Acquire) & 3 == MUTEX_ERROR_CHECK
                    && !has(mutex, SHARED_MUTEX) =>
            {
                busy_if_late(pthread_mutex_timedlock::real(mutex, &LONG_AGO))
            }
            result => result,
        })
    }
}

fn busy_if_late(result: c_int) -> c_int {
    if result == ETIMEDOUT { EBUSY } else { result }
}

unsafe fn lock_rwlock(lock: Object, writes: bool, until: Option<Time>) -> c_int {
    let attempt = if writes { pthread_rwlock_trywrlock::real } else { pthread_rwlock_tryrdlock::real };
    // SAFETY: the caller passes a lock.
    unsafe { acquire(lock, has(lock, SHARED_RWLOCK), until, || attempt(lock)) }
}

unsafe fn wait_on_condition(condition: Object, mutex: Object, until: Option<Time>) -> c_int {
    let Some(until) = until else { return EINVAL };
    cancellation_point();
    // SAFETY: the caller passes a condition and a mutex.
    unsafe {
        let error = pthread_mutex_unlock(mutex);
        if error != 0 {
            return error;
        }
        let woken = wait_for(condition, has(condition, CONDITION[0]), until);
        let error = lock_mutex(mutex, Some(Time::NEVER));
        cancellation_point();
        if error == 0 && woken == Woken::Timeout { ETIMEDOUT } else { error }
    }
}

unsafe fn wait_on_semaphore(semaphore: Object, until: Option<Time>) -> c_int {
    keep_order_at(semaphore);
    let mut last = Woken::Thread;
    // SAFETY: the caller passes a semaphore.
    unsafe {
        loop {
            cancellation_point();
            match (sem_trywait::real(semaphore), until, last) {
                (-1, ..) if system::errno() != libc::EAGAIN => return -1,
                (-1, None, _) => return fail(EINVAL),
                (-1, _, Woken::Timeout) => return fail(ETIMEDOUT),
                (-1, _, Woken::Signal) => return fail(libc::EINTR),
                (-1, Some(until), _) => last = wait_for(semaphore, has(semaphore, SHARED_SEMAPHORE), until),
                (result, ..) => return result,
            }
        }
    }
}

/// Counts in the barrier's own first two words, arrivals and rounds. The third is its size.
unsafe fn wait_at_barrier(barrier: Object) -> c_int {
    threads::keep_order();
    // SAFETY: the caller passes a barrier.
    let ([arrivals, opened, size], is_shared) =
        unsafe { ([0, 1, 2].map(|at| word(barrier, at)), has(barrier, SHARED_BARRIER)) };
    let round = opened.load(SeqCst);
    if arrivals.fetch_add(1, SeqCst) + 1 == size.load(SeqCst) {
        arrivals.store(0, SeqCst);
        opened.fetch_add(1, SeqCst);
        threads::wake(barrier as usize, ALL);
        return libc::PTHREAD_BARRIER_SERIAL_THREAD;
    }
    while opened.load(SeqCst) == round {
        wait_for(barrier, is_shared, Time::NEVER);
    }
    0
}

/// `pthread_once` keeps its own frame, since an exception may pass through it.
pub(super) fn notice(name: &str) -> Option<Notice> {
    extern "C" fn before_once(&mut [once, ..]: &mut [usize; 4]) {
        // SAFETY: the program passes a `pthread_once_t`.
        let state = || unsafe { word(once as Object, 0) }.load(Acquire) & 3;
        if is_scheduled() && state() <= ONCE_IN_PROGRESS {
            threads::keep_order();
            while state() == ONCE_IN_PROGRESS {
                threads::pause(threads::NO_KEY, Time::NEVER);
            }
        }
    }
    ["pthread_once", "call_once"].contains(&name).then_some(before_once)
}

rebind! {
    fn pthread_mutex_lock(mutex: Object) -> c_int, if is_ours(mutex, SHARED_MUTEX) => { lock_mutex(mutex, Some(Time::NEVER)) }

    fn pthread_mutex_trylock(mutex: Object) -> c_int, if is_scheduled() => { try_once(mutex, || pthread_mutex_trylock::real(mutex)) }

    fn pthread_mutex_timedlock(mutex: Object, until: &timespec) -> c_int, if on_rank_thread() => {
        pthread_mutex_clocklock(mutex, CLOCK_REALTIME, until)
    }

    fn pthread_mutex_clocklock(mutex: Object, clock: clockid_t, until: &timespec) -> c_int, if on_rank_thread() => {
        lock_mutex(mutex, deadlines::moment_of(clock, until))
    }

    fn pthread_mutex_unlock(mutex: Object) -> c_int, if is_scheduled() => { release(mutex, ALL, || pthread_mutex_unlock::real(mutex)) }

    fn pthread_rwlock_rdlock(lock: Object) -> c_int, if is_ours(lock, SHARED_RWLOCK) => { lock_rwlock(lock, false, Some(Time::NEVER)) }

    fn pthread_rwlock_wrlock(lock: Object) -> c_int, if is_ours(lock, SHARED_RWLOCK) => { lock_rwlock(lock, true, Some(Time::NEVER)) }

    fn pthread_rwlock_tryrdlock(lock: Object) -> c_int, if is_scheduled() => { try_once(lock, || pthread_rwlock_tryrdlock::real(lock)) }

    fn pthread_rwlock_trywrlock(lock: Object) -> c_int, if is_scheduled() => { try_once(lock, || pthread_rwlock_trywrlock::real(lock)) }

    fn pthread_rwlock_timedrdlock(lock: Object, until: &timespec) -> c_int, if on_rank_thread() => {
        pthread_rwlock_clockrdlock(lock, CLOCK_REALTIME, until)
    }

    fn pthread_rwlock_timedwrlock(lock: Object, until: &timespec) -> c_int, if on_rank_thread() => {
        pthread_rwlock_clockwrlock(lock, CLOCK_REALTIME, until)
    }

    fn pthread_rwlock_clockrdlock(lock: Object, clock: clockid_t, until: &timespec) -> c_int, if on_rank_thread() => {
        lock_rwlock(lock, false, deadlines::moment_of(clock, until))
    }

    fn pthread_rwlock_clockwrlock(lock: Object, clock: clockid_t, until: &timespec) -> c_int, if on_rank_thread() => {
        lock_rwlock(lock, true, deadlines::moment_of(clock, until))
    }

    fn pthread_rwlock_unlock(lock: Object) -> c_int, if is_scheduled() => { release(lock, ALL, || pthread_rwlock_unlock::real(lock)) }

    // A spin lock does not say whether it is shared.
    fn pthread_spin_lock(lock: Object) -> c_int, if on_rank_thread() && (threads::active() || word(lock, 0).load(Acquire) != 1) => {
        acquire(lock, true, Some(Time::NEVER), || pthread_spin_trylock::real(lock))
    }

    fn pthread_spin_trylock(lock: Object) -> c_int, if is_scheduled() => { try_once(lock, || pthread_spin_trylock::real(lock)) }

    fn pthread_spin_unlock(lock: Object) -> c_int, if is_scheduled() => { release(lock, ALL, || pthread_spin_unlock::real(lock)) }

    fn pthread_cond_wait(condition: Object, mutex: Object) -> c_int, if is_ours(condition, CONDITION[0]) => {
        wait_on_condition(condition, mutex, Some(Time::NEVER))
    }

    fn pthread_cond_timedwait(condition: Object, mutex: Object, until: &timespec) -> c_int, if on_rank_thread() => {
        let clock = if has(condition, CONDITION[1]) { CLOCK_MONOTONIC } else { CLOCK_REALTIME };
        pthread_cond_clockwait(condition, mutex, clock, until)
    }

    fn pthread_cond_clockwait(condition: Object, mutex: Object, clock: clockid_t, until: &timespec) -> c_int, if on_rank_thread() => {
        wait_on_condition(condition, mutex, deadlines::moment_of(clock, until))
    }

    fn pthread_cond_signal(condition: Object) -> c_int, if is_scheduled() => {
        release(condition, 1, || pthread_cond_signal::real(condition))
    }

    fn pthread_cond_broadcast(condition: Object) -> c_int, if is_scheduled() => {
        release(condition, ALL, || pthread_cond_broadcast::real(condition))
    }

    fn sem_wait(semaphore: Object) -> c_int, if is_ours(semaphore, SHARED_SEMAPHORE) => { wait_on_semaphore(semaphore, Some(Time::NEVER)) }

    fn sem_trywait(semaphore: Object) -> c_int, if is_scheduled() => { try_once(semaphore, || sem_trywait::real(semaphore)) }

    fn sem_timedwait(semaphore: Object, until: &timespec) -> c_int, if on_rank_thread() => { sem_clockwait(semaphore, CLOCK_REALTIME, until) }

    fn sem_clockwait(semaphore: Object, clock: clockid_t, until: &timespec) -> c_int, if on_rank_thread() => {
        wait_on_semaphore(semaphore, deadlines::moment_of(clock, until))
    }

    fn sem_post(semaphore: Object) -> c_int, if is_scheduled() => { release(semaphore, ALL, || sem_post::real(semaphore)) }

    fn pthread_barrier_wait(barrier: Object) -> c_int, if on_rank_thread() => { wait_at_barrier(barrier) }

    // The C library's function would wait for threads that it thinks are still leaving.
    fn pthread_barrier_destroy(barrier: Object) -> c_int, if on_rank_thread() => {
        threads::keep_order();
        if word(barrier, 0).load(Acquire) == 0 { 0 } else { EBUSY }
    }
}
