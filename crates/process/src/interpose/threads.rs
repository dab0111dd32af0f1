//! Starting, joining and cancelling POSIX threads, and what can be asked about one.

use std::ffi::{CStr, c_char, c_int};

use libc::{clockid_t, pthread_attr_t, timespec};
use throng_base::Time;

use super::binding::{Notice, Table};
use super::{NextSymbol, deadlines, futex, time};
use crate::loader;
use crate::switch::ranks;
use crate::switch::running::on_rank_thread;
use crate::threads::lifetime::{self, Cancellation, Routine, identify};
use crate::threads::{self, ThreadId, is_scheduled};

type Create = unsafe extern "C" fn(*mut usize, *const pthread_attr_t, Routine, usize) -> c_int;

static REAL_CREATE: NextSymbol = NextSymbol::new("pthread_create\0");

pub(super) const CREATE: Table = &[("pthread_create", create_for_rank as *const ())];

unsafe extern "C" {
    fn pthread_attr_getdetachstate(attributes: *const pthread_attr_t, state: &mut c_int) -> c_int;
}

/// The exported name, which gets the calls of shared libraries and those made through `dlsym`.
pub unsafe extern "C" fn pthread_create(
    handle: *mut usize,
    attributes: *const pthread_attr_t,
    routine: Routine,
    argument: usize,
) -> c_int {
    // SAFETY: the caller's own arguments.
    unsafe {
        if on_rank_thread() && loader::is_private(routine as usize) {
            return create_for_rank(handle, attributes, routine, argument);
        }
        if on_rank_thread() {
            threads::note_kernel_thread();
        }
        std::mem::transmute::<usize, Create>(REAL_CREATE.address())(handle, attributes, routine, argument)
    }
}

pub(super) unsafe extern "C" fn create_for_rank(
    handle: *mut usize,
    given: *const pthread_attr_t,
    routine: Routine,
    argument: usize,
) -> c_int {
    // SAFETY: the caller's own arguments, and attributes that are initialised before use.
    unsafe {
        if !on_rank_thread() {
            return pthread_create(handle, given, routine, argument);
        }
        let (mut defaults, mut stack, mut state) = (std::mem::zeroed(), 0, 0);
        libc::pthread_attr_init(&raw mut defaults);
        let attributes = if given.is_null() { &raw const defaults } else { given };
        libc::pthread_attr_getstacksize(attributes, &raw mut stack);
        pthread_attr_getdetachstate(attributes, &mut state);
        let prepare = || futex::divert_inline_calls(routine as usize);
        *handle = lifetime::spawn(routine, argument, stack, state == libc::PTHREAD_CREATE_DETACHED, prepare);
    }
    0
}

pub(super) fn notice(name: &str) -> Option<Notice> {
    extern "C" fn before_exit(&mut [result, ..]: &mut [usize; 4]) {
        lifetime::before_exit(result);
    }
    ["pthread_exit", "thrd_exit"].contains(&name).then_some(before_exit)
}

unsafe fn join(handle: usize, result: *mut usize, until: Option<Time>) -> c_int {
    match until.ok_or(libc::EINVAL).and_then(|until| lifetime::join(handle, until)) {
        // SAFETY: the caller passes room for the result, or null.
        Ok(value) => unsafe { result.as_mut() }.map_or(0, |result| {
            *result = value;
            0
        }),
        Err(error) => error,
    }
}

/// Sets one of the two switches of cancellation, whose values are 0 and 1.
unsafe fn set_switch(value: c_int, old: *mut c_int, switch: fn(&mut Cancellation) -> &mut bool) -> c_int {
    if !(0..=1).contains(&value) {
        return libc::EINVAL;
    }
    let before =
        threads::with(|threads| std::mem::replace(switch(&mut threads.me().life.cancellation), value == 1));
    // SAFETY: the caller passes room for the old value, or null.
    unsafe { old.as_mut() }.into_iter().for_each(|old| *old = before.into());
    0
}

/// The kernel does not know such a thread.
fn is_coroutine(handle: usize) -> bool {
    is_scheduled() && identify(handle) != ThreadId::MAIN
}

rebind! {
    fn pthread_join(handle: usize, result: *mut usize) -> c_int, if is_scheduled() => { join(handle, result, Some(Time::NEVER)) }

    fn pthread_tryjoin_np(handle: usize, result: *mut usize) -> c_int, if is_scheduled() => {
        match join(handle, result, Some(Time::ZERO)) {
            libc::ETIMEDOUT => libc::EBUSY,
            error => error,
        }
    }

    fn pthread_timedjoin_np(handle: usize, result: *mut usize, until: *const timespec) -> c_int, if is_scheduled() => {
        pthread_clockjoin_np(handle, result, libc::CLOCK_REALTIME, until)
    }

    fn pthread_clockjoin_np(handle: usize, result: *mut usize, clock: clockid_t, until: *const timespec) -> c_int, if is_scheduled() => {
        join(handle, result, until.as_ref().map_or(Some(Time::NEVER), |until| deadlines::moment_of(clock, until)))
    }

    fn pthread_detach(handle: usize) -> c_int, if on_rank_thread() => {
        lifetime::detach(handle);
        0
    }

    fn pthread_cancel(handle: usize) -> c_int, if on_rank_thread() => {
        lifetime::cancel(handle);
        0
    }

    fn pthread_testcancel(), if is_scheduled() => {
        threads::keep_order();
        lifetime::cancellation_point();
    }

    fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int, if is_scheduled() => {
        set_switch(state, old, |cancellation| &mut cancellation.is_disabled)
    }

    fn pthread_setcanceltype(kind: c_int, old: *mut c_int) -> c_int, if is_scheduled() => {
        set_switch(kind, old, |cancellation| &mut cancellation.is_asynchronous)
    }

    fn pthread_yield | thrd_yield() -> c_int, if on_rank_thread() => { time::sched_yield() }

    fn pthread_setname_np(handle: usize, name: *const c_char) -> c_int, if on_rank_thread() => {
        let (name, thread) = (CStr::from_ptr(name).to_bytes_with_nul(), identify(handle));
        threads::with(|threads| match threads.get(thread).life.name.get_mut(..name.len()) {
            Some(room) => {
                room.copy_from_slice(name);
                0
            }
            None => libc::ERANGE,
        })
    }

    fn pthread_getname_np(handle: usize, into: *mut c_char, len: usize) -> c_int, if is_scheduled() => {
        let thread = identify(handle);
        match threads::with(|threads| threads.get(thread).life.name) {
            name if len < name.len() => libc::ERANGE,
            [0, ..] => libc::prctl(libc::PR_GET_NAME, into),
            name => {
                into.copy_from(name.as_ptr().cast(), name.len());
                0
            }
        }
    }

    fn pthread_getattr_np(handle: usize, attributes: *mut pthread_attr_t) -> c_int, if on_rank_thread() => {
        let thread = is_coroutine(handle).then(|| identify(handle));
        let stack = thread.and_then(|thread| threads::with(|threads| threads.get(thread).life.stack()));
        let stack = stack.unwrap_or_else(ranks::own_stack);
        libc::pthread_attr_init(attributes);
        libc::pthread_attr_setstack(attributes, stack.start as _, stack.len())
    }

    fn pthread_getcpuclockid(handle: usize, clock: &mut clockid_t) -> c_int, if on_rank_thread() => {
        *clock = libc::CLOCK_THREAD_CPUTIME_ID;
        0
    }

    // Priorities are not modelled, and must not reach the instance's own thread.
    fn pthread_setschedparam(handle: usize, policy: c_int, parameters: usize) -> c_int, if on_rank_thread() => {
        if policy == libc::SCHED_FIFO || policy == libc::SCHED_RR { libc::EPERM } else { 0 }
    }

    fn pthread_getschedparam(handle: usize, policy: &mut c_int, priority: &mut c_int) -> c_int, if is_coroutine(handle) => {
        (*policy, *priority) = (libc::SCHED_OTHER, 0);
        0
    }
}
