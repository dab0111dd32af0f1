//! Waiting for descriptors. A rank with threads or timers must not wait in the kernel, so it looks and pauses.

use std::ffi::{c_int, c_long, c_void};

use libc::{timespec, timeval};
use throng_base::Time;

use super::{deadlines, fail, time};
use crate::threads::lifetime::cancellation_point;
use crate::threads::{self, NO_KEY, Woken, preempt};

/// Once there are ticks, they would break off any rank's wait in the kernel.
pub(super) fn is_virtual() -> bool {
    crate::switch::running::on_rank_thread() && (threads::active() || preempt::is_ticking())
}

/// Repeats `look`, which does not wait, until it gives other than zero or `patience` is over.
pub(super) fn until_ready(patience: Time, mut look: impl FnMut() -> c_int) -> c_int {
    threads::keep_order();
    let until = threads::clock() + patience;
    loop {
        cancellation_point();
        match look() {
            -1 if crate::system::errno() == libc::EINTR => {}
            0 if threads::clock() >= until => return 0,
            0 if threads::pause(NO_KEY, until) == Woken::Signal => return fail(libc::EINTR),
            0 => {}
            ready => return ready,
        }
    }
}

pub(super) fn millis(count: c_int) -> Time {
    u64::try_from(count).map_or(Time::NEVER, |count| Time::from_nanos(count * 1_000_000))
}

fn patience(span: Option<&timespec>) -> Time {
    span.and_then(deadlines::span_of).unwrap_or(Time::NEVER)
}

/// Returns once a read will not block. Signals' handlers run, and the wait goes on.
pub(super) fn until_readable(fd: c_int) {
    let mut wanted = libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
    // SAFETY: one valid entry.
    let mut look = || unsafe { time::poll::real(&raw mut wanted as usize, 1, 0) };
    if threads::others_may_run()
        && look() == 0
        // SAFETY: no memory is involved.
        && unsafe { libc::fcntl(fd, libc::F_GETFL) } & libc::O_NONBLOCK == 0
    {
        while until_ready(Time::NEVER, &mut look) < 0 {}
    }
}

pub(super) unsafe fn poll(wanted: usize, count: c_long, patience: Time) -> c_int {
    if count == 0 && patience != Time::NEVER {
        // SAFETY: nothing is written.
        return unsafe {
            deadlines::sleep_for(&deadlines::to_timespec(deadlines::duration(patience)), std::ptr::null_mut())
        };
    }
    // SAFETY: the caller's own arguments.
    until_ready(patience, || unsafe { time::poll::real(wanted, count, 0) })
}

pub(super) unsafe fn select(count: c_int, sets: [usize; 3], span: *mut timeval) -> c_int {
    // SAFETY: the caller's own arguments.
    unsafe {
        let Some(patience) = span.as_ref().map_or(Some(Time::NEVER), deadlines::span_of_timeval) else {
            return fail(libc::EINVAL);
        };
        threads::end_span();
        let (end, ready) = (threads::clock() + patience, select_sets(count, sets, patience));
        span.as_mut()
            .into_iter()
            .for_each(|left| *left = time::to_timeval(deadlines::duration(end - threads::clock())));
        ready
    }
}

/// The sets say both what is wanted and what is ready, so each look starts from a copy.
unsafe fn select_sets(count: c_int, sets: [usize; 3], patience: Time) -> c_int {
    if count == 0 {
        // SAFETY: there are no entries.
        return unsafe { poll(0, 0, patience) };
    }
    let len = (count.max(0) as usize).div_ceil(64);
    // SAFETY: the caller passes sets that long, or null.
    unsafe {
        let wanted =
            sets.map(|set| (set != 0).then(|| std::slice::from_raw_parts(set as *const u64, len).to_vec()));
        until_ready(patience, || {
            for (set, wanted) in sets.iter().zip(&wanted) {
                wanted.iter().for_each(|wanted| (*set as *mut u64).copy_from(wanted.as_ptr(), len));
            }
            time::select::real(count, sets[0], sets[1], sets[2], &mut timeval { tv_sec: 0, tv_usec: 0 })
        })
    }
}

rebind! {
    fn __poll_chk(wanted: usize, count: c_long, millis: c_int, room: usize) -> c_int, if count as usize <= room / 8 => {
        time::poll(wanted, count, millis)
    }

    fn ppoll(wanted: usize, count: c_long, span: Option<&timespec>, mask: usize) -> c_int, if is_virtual() => {
        poll(wanted, count, patience(span))
    }

    fn pselect(count: c_int, reading: usize, writing: usize, failing: usize, span: Option<&timespec>, mask: usize) -> c_int, if is_virtual() => {
        select_sets(count, [reading, writing, failing], patience(span))
    }

    fn epoll_wait(fd: c_int, events: *mut c_void, room: c_int, span: c_int) -> c_int, if is_virtual() => {
        until_ready(millis(span), || epoll_wait::real(fd, events, room, 0))
    }

    fn epoll_pwait(fd: c_int, events: *mut c_void, room: c_int, span: c_int, mask: usize) -> c_int, if is_virtual() => {
        epoll_wait(fd, events, room, span)
    }
}
