//! Setting handlers and masks, sending signals, and waiting for them.

use std::ffi::c_int;

use libc::{pid_t, siginfo_t, timespec};
use throng_base::Time;

use super::binding::Notice;
use super::{deadlines, fail, identity, unsupported};
use crate::switch::running::{self, on_rank_thread};
use crate::threads::lifetime::{cancellation_point, identify};
use crate::threads::signals::{self, Action, Pending, Set, bit};
use crate::threads::{self, NO_KEY, ThreadId, Woken, is_scheduled};

/// A `sigset_t`. Linux's signals are all in the first word.
type WideSet = [Set; 16];

const UNBLOCKABLE: Set = 1 << (libc::SIGKILL - 1) | 1 << (libc::SIGSTOP - 1);

/// `struct sigaction`.
#[repr(C)]
pub struct Disposition {
    handler: usize,
    mask: WideSet,
    flags: c_int,
    restorer: usize,
}

fn widen(set: Set) -> WideSet {
    std::array::from_fn(|word| if word == 0 { set } else { 0 })
}

fn is_valid(signal: c_int) -> bool {
    (1..signals::COUNT as c_int).contains(&signal)
}

fn is_catchable(signal: c_int) -> bool {
    on_rank_thread() && is_valid(signal) && bit(signal) & UNBLOCKABLE == 0
}

/// Returns the action that was set before.
fn exchange(signal: c_int, new: Option<Action>) -> Action {
    let mut old = Action::default();
    if new.is_some() || threads::active() {
        old = threads::with(|threads| threads.signals.action(signal));
    }
    if let Some(new) = new {
        threads::with(|threads| threads.signals.set_action(signal, new));
        signals::relay(signal, &new);
    }
    old
}

fn set_mask(change: impl FnOnce(Set) -> Set) -> Set {
    threads::with(|threads| {
        let mask = &mut threads.me().signals.mask;
        std::mem::replace(mask, change(*mask) & !UNBLOCKABLE)
    })
}

fn send(signal: c_int, code: c_int, value: usize, thread: Option<ThreadId>) -> c_int {
    if signal != 0 && !is_valid(signal) {
        return libc::EINVAL;
    }
    if signal == libc::SIGKILL {
        (crate::program::hooks().killed)();
    }
    if signal != 0 {
        threads::keep_order();
        let now = threads::clock();
        threads::with(|threads| signals::send(threads, Pending { signal, code, value, thread }, now));
        signals::deliver();
    }
    0
}

fn send_to_process(process: pid_t, signal: c_int, code: c_int, value: usize) -> c_int {
    if process != identity::process_id() && signal != 0 {
        unsupported::refuse("sends a signal to another rank");
    }
    match send(signal, code, value, None) {
        0 => 0,
        error => fail(error),
    }
}

/// Whatever ends the wait may come from outside, unless a timer is known to come first.
fn wait_for_signal(until: Time) -> Woken {
    cancellation_point();
    let has_timer = threads::with(|threads| threads.timers.next_expiry() != Time::NEVER);
    if has_timer { threads::wait(NO_KEY, until) } else { threads::pause(NO_KEY, until) }
}

fn take_from(set: Set, patience: Time) -> Result<Pending, c_int> {
    threads::keep_order();
    signals::expect_from_outside(set & !UNBLOCKABLE);
    let until = threads::clock() + patience;
    loop {
        if let Some(pending) = threads::with(|threads| signals::take(threads, set)) {
            return Ok(pending);
        }
        if threads::clock() >= until {
            return Err(libc::EAGAIN);
        }
        threads::with(|threads| threads.me().signals.awaited = set);
        wait_for_signal(until);
        threads::with(|threads| threads.me().signals.awaited = 0);
    }
}

/// A jump out of a handler unblocks what was blocked for it.
pub(super) fn notice(name: &str) -> Option<Notice> {
    extern "C" fn before_jump(_: &mut [usize; 4]) {
        if is_scheduled() {
            threads::with(|threads| {
                let mine = &mut threads.me().signals;
                mine.mask = mine.outer_mask.take().unwrap_or(mine.mask);
            });
        }
    }
    ["siglongjmp", "longjmp", "__longjmp_chk"].contains(&name).then_some(before_jump)
}

/// Gives the child of a `fork` what the rank had.
pub(super) fn pass_to_kernel() {
    let (actions, mask) =
        threads::with(|threads| (threads.signals.actions().to_vec(), threads.me().signals.mask));
    // SAFETY: the program's own handlers and mask.
    unsafe {
        for (signal, Action { handler, flags, mask }) in actions {
            sigaction::real(
                signal,
                Some(&Disposition { handler, mask: widen(mask), flags, restorer: 0 }),
                std::ptr::null_mut(),
            );
        }
        pthread_sigmask::real(libc::SIG_SETMASK, &widen(mask), std::ptr::null_mut());
    }
}

rebind! {
    fn sigaction | __sigaction(signal: c_int, new: Option<&Disposition>, old: *mut Disposition) -> c_int, if is_catchable(signal) => {
        let new = new.map(|new| Action { handler: new.handler, flags: new.flags, mask: new.mask[0] });
        let Action { handler, flags, mask } = exchange(signal, new);
        if !old.is_null() {
            old.write(Disposition { handler, mask: widen(mask), flags, restorer: 0 });
        }
        0
    }

    fn signal | bsd_signal | ssignal | sigset(number: c_int, handler: usize) -> usize, if is_catchable(number) => {
        exchange(number, Some(Action { handler, flags: libc::SA_RESTART, mask: 0 })).handler
    }

    fn sysv_signal | __sysv_signal(number: c_int, handler: usize) -> usize, if is_catchable(number) => {
        exchange(number, Some(Action { handler, flags: libc::SA_RESETHAND | libc::SA_NODEFER, mask: 0 })).handler
    }

    // Handlers that ask for another stack run on Throng's. A rank's own would not be there when others run.
    fn sigaltstack(new: *const libc::stack_t, old: *mut libc::stack_t) -> c_int, if on_rank_thread() => {
        sigaltstack::real(std::ptr::null(), old)
    }

    fn pthread_sigmask(how: c_int, new: *const WideSet, old: *mut WideSet) -> c_int, if on_rank_thread() => {
        let before = match (new.as_ref().map(|new| new[0]), how) {
            (None, _) => if threads::active() { set_mask(|mask| mask) } else { 0 },
            (Some(set), libc::SIG_BLOCK) => set_mask(|mask| mask | set),
            (Some(set), libc::SIG_UNBLOCK) => set_mask(|mask| mask & !set),
            (Some(set), libc::SIG_SETMASK) => set_mask(|_| set),
            _ => return libc::EINVAL,
        };
        if !old.is_null() {
            old.write(widen(before));
        }
        if !new.is_null() {
            signals::deliver();
        }
        0
    }

    fn sigprocmask(how: c_int, new: *const WideSet, old: *mut WideSet) -> c_int, if on_rank_thread() => {
        match pthread_sigmask(how, new, old) {
            0 => 0,
            error => fail(error),
        }
    }

    fn sigpending(set: *mut WideSet) -> c_int, if on_rank_thread() => {
        threads::keep_order();
        set.write(widen(threads::with(|threads| threads.signals.pending())));
        0
    }

    fn raise | gsignal(number: c_int) -> c_int, if on_rank_thread() => {
        match send(number, libc::SI_TKILL, 0, Some(threads::current())) {
            0 => 0,
            error => fail(error),
        }
    }

    fn pthread_kill(handle: usize, number: c_int) -> c_int, if on_rank_thread() => { send(number, libc::SI_TKILL, 0, Some(identify(handle))) }

    fn kill(process: pid_t, number: c_int) -> c_int, if identity::is_rank(process) => {
        match on_rank_thread() {
            true => send_to_process(process, number, libc::SI_USER, 0),
            false => kill::real(running::instance_process_id(), number),
        }
    }

    fn sigqueue(process: pid_t, number: c_int, value: usize) -> c_int, if on_rank_thread() && identity::is_rank(process) => {
        send_to_process(process, number, libc::SI_QUEUE, value)
    }

    fn pause() -> c_int, if on_rank_thread() => {
        while wait_for_signal(Time::NEVER) != Woken::Signal {}
        fail(libc::EINTR)
    }

    fn sigsuspend(set: &WideSet) -> c_int, if on_rank_thread() => {
        let before = set_mask(|_| set[0]);
        if !signals::deliver() {
            pause();
        }
        set_mask(|_| before);
        fail(libc::EINTR)
    }

    fn sigwait(set: &WideSet, number: &mut c_int) -> c_int, if on_rank_thread() => {
        take_from(set[0], Time::NEVER).map(|pending| *number = pending.signal).err().unwrap_or(0)
    }

    fn sigwaitinfo(set: &WideSet, info: *mut siginfo_t) -> c_int, if on_rank_thread() => { sigtimedwait(set, info, None) }

    fn sigtimedwait(set: &WideSet, info: *mut siginfo_t, span: Option<&timespec>) -> c_int, if on_rank_thread() => {
        let patience = span.map_or(Some(Time::NEVER), deadlines::span_of).ok_or(libc::EINVAL);
        patience.and_then(|patience| take_from(set[0], patience)).map_or_else(fail, |pending| {
            info.as_mut().into_iter().for_each(|info| *info = signals::describe(pending));
            pending.signal
        })
    }
}
