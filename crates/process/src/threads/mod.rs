//! A rank's threads: coroutines nested in the rank, each with a clock. docs/threads.md explains the design.
//!
//! The thread with the least clock runs until it next synchronises, so locks, conditions and MPI calls happen in
//! the order of virtual time. A rank gets a [`Threads`] when it first needs one, also for signals or a timed wait.

pub(crate) mod control_block;
mod dispatch;
pub(crate) mod lifetime;
pub(crate) mod preempt;
mod schedule;
pub(crate) mod signals;
pub(crate) mod timers;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

pub(crate) use dispatch::{on_main_thread, overflowed_stack};
pub use schedule::ThreadId;
use schedule::{Next, State};
pub(crate) use schedule::{Threads, Woken};
pub use signals::deliver as deliver_signals;
use throng_base::Time;

use crate::instance_cell::InstanceCell;
use crate::program::{hooks, world};
use crate::switch::float_modes::Modes;
use crate::switch::{extras, running};

/// The running rank's.
static THREADS: InstanceCell<Option<Box<Threads>>> = InstanceCell::new(None);
static ACTIVE: AtomicBool = AtomicBool::new(false);
/// How many signals had come from outside when the running rank was seen to have one thread, no timer and no signal to
/// take. Any look at its threads forgets that.
static SEEN_ALONE: AtomicU64 = AtomicU64::new(UNSEEN);
const UNSEEN: u64 = u64::MAX;
/// A shared library has started a thread of the kernel's, which may end a rank's wait at any moment.
static HAS_KERNEL_THREADS: AtomicBool = AtomicBool::new(false);

/// No thread is woken by this key.
pub(crate) const NO_KEY: usize = 0;

/// Whether the running rank's clock is kept here.
#[inline(always)]
pub fn active() -> bool {
    ACTIVE.load(Relaxed)
}

/// Whether the caller is a thread that is scheduled here.
#[inline(always)]
pub(crate) fn is_scheduled() -> bool {
    active() && running::on_rank_thread()
}

#[inline]
pub(crate) fn with<R>(work: impl FnOnce(&mut Threads) -> R) -> R {
    if !active() {
        activate();
    }
    SEEN_ALONE.store(UNSEEN, Relaxed);
    THREADS.with(|threads| work(threads.as_mut().expect("the rank is active")))
}

#[inline(always)]
fn is_alone() -> bool {
    SEEN_ALONE.load(Relaxed) == signals::arrivals()
}

#[cold]
fn activate() {
    // A thread may stop while it holds one of libgfortran's locks.
    crate::interpose::fortran::claim();
    extras::with(|extras| _ = extras.swapped());
    put_in(Some(Box::new(Threads::new((hooks().peek_clock)(), world().threads_per_rank))));
}

#[inline]
pub(crate) fn put_in(threads: Option<Box<Threads>>) {
    if threads.is_some() {
        THREADS.set(threads);
        ACTIVE.store(true, Relaxed);
    }
}

#[inline]
pub(crate) fn take_out() -> Option<Box<Threads>> {
    if !active() {
        return None;
    }
    ACTIVE.store(false, Relaxed);
    SEEN_ALONE.store(UNSEEN, Relaxed);
    THREADS.with(Option::take)
}

pub fn current() -> ThreadId {
    if active() { with(|threads| threads.running) } else { ThreadId::MAIN }
}

/// The running thread has initialised MPI.
pub fn note_initial_thread() {
    if active() {
        with(|threads| threads.initial = threads.running);
    }
}

pub fn is_initial_thread() -> bool {
    !active() || with(|threads| threads.initial == threads.running)
}

/// The running thread's clock, as of its last synchronisation.
pub fn clock() -> Time {
    with(|threads| threads.me().clock)
}

/// Whether another thread can go on without help from the running one.
#[inline(always)]
pub fn others_may_run() -> bool {
    #[cold]
    #[inline(never)]
    fn look() -> bool {
        with(|threads| threads.others_may_run())
    }
    active() && look()
}

/// False if a shared library's thread may be using the running rank's globals. It should then suspend only if it must.
pub fn may_switch() -> bool {
    !HAS_KERNEL_THREADS.load(Relaxed)
}

/// The soonest that something else in the rank may act: another thread, or a timer.
pub fn next_event() -> Time {
    if active() { with(|threads| threads.next_event()) } else { Time::NEVER }
}

/// Whether another thread has run since this was last asked.
pub fn take_disturbance() -> bool {
    with(|threads| std::mem::take(&mut threads.has_switched))
}

/// The running thread has computed for `span`.
pub fn charge(span: Time) {
    with(|threads| threads.charge(span));
}

/// Returns the running thread's clock, once no thread's is less.
pub fn take_turn() -> Time {
    with(|threads| threads.set_state(State::Ready));
    reschedule();
    clock()
}

/// The running thread's MPI call has taken it to `time`.
pub fn advance_to(time: Time) {
    with(|threads| threads.me().clock = threads.me().clock.max(time));
}

/// Runs the other threads until [`crate::Hooks::wait_for_calls`] names this one.
pub fn wait_in_call() {
    with(|threads| threads.set_state(State::InCall));
    reschedule();
}

/// Returns when it is the running thread's turn again.
fn reschedule() {
    loop {
        let next = with(|threads| threads.next());
        if next.needs_the_world
            && let Some((thread, time)) = (hooks().wait_for_calls)(next.time)
        {
            with(|threads| threads.end_call_wait(thread, time));
            continue;
        }
        match next {
            Next { thread: Some(thread), time, .. } => {
                with(|threads| threads.start_turn(thread, time));
                return dispatch::switch_to(thread);
            }
            Next { thread: None, time, .. } => with(|threads| timers::expire(threads, time)),
        }
    }
}

/// Names the place at which the running thread next synchronises, so that like spans can be compared.
pub(crate) fn note_place(place: usize) {
    with(|threads| threads.place = place);
}

/// Runs Throng's own work, which may include other threads' turns, outside the measured time.
fn between_spans(mut work: impl FnMut()) {
    let place = with(|threads| std::mem::take(&mut threads.place));
    // Throng's arithmetic must neither trap nor leave flags in the middle of the program's.
    let modes = Modes::read();
    Modes::default().restore();
    (hooks().between_spans)(place, &mut work);
    modes.restore();
}

/// Ends the running thread's span of computation, lets `stop` say what it does next, and waits for its turn.
fn synchronise(mut stop: impl FnMut(&mut Threads)) -> Woken {
    between_spans(|| {
        with(&mut stop);
        reschedule();
    });
    let woken = with(|threads| threads.me().woken);
    if signals::deliver() && woken == Woken::Timeout { Woken::Signal } else { woken }
}

/// Brings the running thread's clock up to date, and lets no other run.
pub(crate) fn end_span() {
    between_spans(|| ());
}

/// Lets every thread that is earlier in virtual time go first.
pub(crate) fn keep_order() {
    synchronise(|threads| {
        threads.set_state(State::Ready);
        if threads.is_stalled() {
            threads.pause(NO_KEY, Time::NEVER);
        }
    });
}

/// As [`keep_order`] before using the object with this key, but the span goes on if nothing else could come first.
/// An interpreter takes and gives up a lock every few microseconds.
#[inline]
pub(crate) fn keep_order_for(key: usize) {
    if !is_alone() {
        keep_order_among_any(key);
    }
}

#[inline(never)]
fn keep_order_among_any(key: usize) {
    if with(|threads| threads.is_undisturbed(key)) {
        let arrivals = signals::arrivals();
        if !signals::deliver() && with(|threads| threads.others().next().is_none()) {
            SEEN_ALONE.store(arrivals, Relaxed);
        }
    } else {
        keep_order();
    }
}

/// Waits for [`wake`] with this key, a signal, or the deadline.
pub(crate) fn wait(key: usize, until: Time) -> Woken {
    if HAS_KERNEL_THREADS.load(Relaxed) && key != NO_KEY {
        return pause(key, until);
    }
    synchronise(|threads| threads.block(key, until))
}

/// As [`wait`], for something that may happen without a [`wake`]: returns early, so that the caller looks again.
pub(crate) fn pause(key: usize, until: Time) -> Woken {
    let mut step = Time::ZERO;
    let woken = synchronise(|threads| step = threads.pause(key, until));
    if HAS_KERNEL_THREADS.load(Relaxed) || crate::interpose::children::exist() {
        // What is awaited may run in real time, which must not fall behind.
        between_spans(|| crate::system::sleep(step.picos() / 1000));
    }
    if woken == Woken::Timeout && clock() < until { Woken::Thread } else { woken }
}

/// Wakes the `most` threads that have waited longest for this key, and says how many there were.
#[inline]
pub(crate) fn wake(key: usize, most: usize) -> usize {
    if is_alone() { 0 } else { with(|threads| threads.wake(key, most)) }
}

pub(crate) fn note_kernel_thread() {
    HAS_KERNEL_THREADS.store(true, Relaxed);
}
