//! A rank's signal handlers, and its threads' masks. The kernel knows none of them.
//!
//! A signal from outside is counted, and each rank runs its handler when it next returns to its own code.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use throng_base::Time;

use super::schedule::{ThreadId, Threads, Woken};
use super::{THREADS, is_scheduled, with};
use crate::interpose::children;
use crate::switch::running;
use crate::{crash, interrupt, loader, system};

pub const COUNT: usize = 65;
const IGNORED_BY_DEFAULT: [c_int; 4] = [libc::SIGCHLD, libc::SIGURG, libc::SIGWINCH, libc::SIGCONT];
/// The kernel sends these to the code that caused them.
const SYNCHRONOUS: [c_int; 4] = [libc::SIGPIPE, libc::SIGXFSZ, libc::SIGTRAP, libc::SIGSYS];

/// For each signal: how often it has come from outside, and whether any rank has handled or ignored it.
static ARRIVED: [AtomicU32; COUNT] = [const { AtomicU32::new(0) }; COUNT];
static ALL_ARRIVED: AtomicU32 = AtomicU32::new(0);
static RELAYED: AtomicU64 = AtomicU64::new(0);
/// How many ranks handle each signal now, and how many ignore it.
static HANDLING: [AtomicU32; COUNT] = [const { AtomicU32::new(0) }; COUNT];
static IGNORING: [AtomicU32; COUNT] = [const { AtomicU32::new(0) }; COUNT];

/// One bit for each signal, as in the kernel.
pub type Set = u64;

pub fn bit(signal: c_int) -> Set {
    1 << (signal - 1)
}

#[derive(Clone, Copy, Default)]
pub struct Action {
    pub handler: usize,
    pub flags: c_int,
    pub mask: Set,
}

/// A signal on its way.
#[derive(Clone, Copy)]
pub struct Pending {
    pub signal: c_int,
    pub code: c_int,
    pub value: usize,
    /// `None` if any thread may take it.
    pub thread: Option<ThreadId>,
}

#[derive(Default)]
pub(crate) struct Signals {
    actions: Vec<(c_int, Action)>,
    pending: Vec<Pending>,
    /// How many of each signal from outside this rank has had.
    taken: Vec<(c_int, u32)>,
    all_taken: u32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct ThreadSignals {
    pub mask: Set,
    /// What it is in `sigwait` for.
    pub awaited: Set,
    /// The mask outside the handlers that are running, which a `siglongjmp` brings back.
    pub outer_mask: Option<Set>,
}

impl ThreadSignals {
    pub fn inherited(&self) -> ThreadSignals {
        ThreadSignals { mask: self.mask, ..ThreadSignals::default() }
    }
}

impl Action {
    fn is_handler(&self) -> bool {
        ![libc::SIG_DFL, libc::SIG_IGN].contains(&self.handler)
    }

    fn census(&self, signal: c_int) -> Option<&'static AtomicU32> {
        let counts = if self.is_handler() { &HANDLING } else { &IGNORING };
        (self.handler != libc::SIG_DFL).then(|| &counts[signal as usize])
    }
}

impl Signals {
    pub fn action(&self, signal: c_int) -> Action {
        self.actions.iter().find(|(known, _)| *known == signal).map(|(_, action)| *action).unwrap_or_default()
    }

    pub fn actions(&self) -> &[(c_int, Action)] {
        &self.actions
    }

    pub fn set_action(&mut self, signal: c_int, action: Action) {
        action.census(signal).inspect(|count| _ = count.fetch_add(1, Relaxed));
        self.action(signal).census(signal).inspect(|count| _ = count.fetch_sub(1, Relaxed));
        self.actions.retain(|(known, _)| *known != signal);
        self.actions.push((signal, action));
        // A rank that starts late on the host has still to get what came before.
        self.all_taken = 0;
    }

    pub fn pending(&self) -> Set {
        self.pending.iter().fold(0, |set, pending| set | bit(pending.signal))
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        for (signal, action) in &self.actions {
            action.census(*signal).inspect(|count| _ = count.fetch_sub(1, Relaxed));
        }
    }
}

/// Makes the signal pending, and ends the wait of a thread that will take it. False if it was pending already.
pub fn send(threads: &mut Threads, pending: Pending, time: Time) -> bool {
    let is_same = |other: &Pending| {
        (other.signal, other.thread, other.value) == (pending.signal, pending.thread, pending.value)
    };
    if threads.signals.pending.iter().any(is_same) {
        return false;
    }
    let (signal, action) = (bit(pending.signal), threads.signals.action(pending.signal));
    let waiter = threads.find(|thread| thread.signals.awaited & signal != 0);
    let open = threads.find(|thread| thread.is_alive() && thread.signals.mask & signal == 0);
    let is_ignored = action.handler == libc::SIG_IGN
        || (action.handler == libc::SIG_DFL && IGNORED_BY_DEFAULT.contains(&pending.signal));
    if is_ignored && waiter.is_none() && open.is_some() {
        return true;
    }
    let taker = pending.thread.or(waiter).or(open);
    threads.signals.pending.push(Pending { thread: taker, ..pending });
    if let Some(taker) = taker.map(|taker| threads.get(taker))
        && (taker.signals.awaited | !taker.signals.mask) & signal != 0
    {
        taker.rouse(time, Woken::Signal);
    }
    true
}

/// Removes a pending signal of this set that the running thread may take.
pub fn take(threads: &mut Threads, wanted: Set) -> Option<Pending> {
    if threads.signals.all_taken != ALL_ARRIVED.load(Relaxed) {
        collect_from_outside(threads);
    }
    let (me, pending) = (threads.running, &mut threads.signals.pending);
    let fits = |pending: &Pending| {
        wanted & bit(pending.signal) != 0 && pending.thread.is_none_or(|thread| thread == me)
    };
    pending.iter().position(fits).map(|position| pending.remove(position))
}

#[cold]
fn collect_from_outside(threads: &mut Threads) {
    threads.signals.all_taken = ALL_ARRIVED.load(Relaxed);
    let (now, blocked) =
        (threads.me().clock, threads.all.iter().fold(0, |set, thread| set | thread.signals.mask));
    for signal in 1..COUNT as c_int {
        let (arrived, signals) = (ARRIVED[signal as usize].load(Relaxed), &mut threads.signals);
        let is_expected = signals.action(signal).handler != libc::SIG_DFL || blocked & bit(signal) != 0;
        if arrived == 0 || !is_expected || signals.taken.contains(&(signal, arrived)) {
            continue;
        }
        signals.taken.retain(|(known, _)| *known != signal);
        signals.taken.push((signal, arrived));
        if signal != libc::SIGCHLD || children::exist() {
            send(threads, Pending { signal, code: libc::SI_USER, value: 0, thread: None }, now);
        }
    }
}

/// How many signals have come from outside.
#[inline(always)]
pub(super) fn arrivals() -> u64 {
    ALL_ARRIVED.load(Relaxed).into()
}

/// Acts on the signals that are pending for the running thread. True if a handler ran.
pub fn deliver() -> bool {
    let mut handled = false;
    while let Some(pending) = with(|threads| {
        let open = !threads.me().signals.mask;
        take(threads, open)
    }) {
        // SAFETY: all zeros is a valid context.
        let (mut info, mut context) =
            (describe(pending), Box::new(unsafe { std::mem::zeroed::<libc::ucontext_t>() }));
        match with(|threads| threads.signals.action(pending.signal)).handler {
            libc::SIG_IGN => {}
            libc::SIG_DFL if IGNORED_BY_DEFAULT.contains(&pending.signal) => {}
            libc::SIG_DFL => crash::kill_rank(pending.signal),
            _ => handled |= run_handler(pending.signal, &raw mut info, (&raw mut *context).cast()),
        }
    }
    handled
}

pub fn describe(pending: Pending) -> libc::siginfo_t {
    let mut words = [0u64; 16];
    words[..4].copy_from_slice(&[
        pending.signal as u64,
        pending.code as u32 as u64,
        crate::interpose::identity::process_id() as u64,
        pending.value as u64,
    ]);
    // SAFETY: these are the signal, the code, the sender and the value of a `siginfo_t`, which has no invalid bits.
    unsafe { std::mem::transmute(words) }
}

/// Runs the running rank's handler for a signal. False if it has none, or the thread blocks the signal.
pub fn run_handler(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) -> bool {
    let enter = |threads: &mut Option<Box<Threads>>| {
        let threads = threads.as_mut()?;
        let (action, before) = (threads.signals.action(signal), threads.me().signals);
        if !action.is_handler() || before.mask & bit(signal) != 0 {
            return None;
        }
        if action.flags & libc::SA_RESETHAND != 0 {
            threads.signals.set_action(signal, Action::default());
        }
        let mine = &mut threads.me().signals;
        mine.outer_mask.get_or_insert(before.mask);
        mine.mask |= action.mask | if action.flags & libc::SA_NODEFER == 0 { bit(signal) } else { 0 };
        Some((action.handler, before))
    };
    let Some((handler, before)) = is_scheduled().then(|| THREADS.try_with(enter)).flatten().flatten() else {
        return false;
    };
    // SAFETY: the program's handler. One that takes only the number ignores the other registers.
    unsafe { std::mem::transmute::<usize, system::Handler>(handler)(signal, info, context) };
    with(|threads| threads.me().signals = before);
    true
}

/// Whether any rank handles one of the signals that batch systems send as a warning.
pub fn any_may_come() -> bool {
    [libc::SIGUSR1, libc::SIGUSR2].iter().any(|&signal| HANDLING[signal as usize].load(Relaxed) != 0)
}

/// Has the kernel pass a signal on to [`from_kernel`], now that a rank has said what to do about it.
pub fn relay(signal: c_int, action: &Action) {
    if crash::SIGNALS.contains(&signal) {
        if action.is_handler() && action.flags & libc::SA_ONSTACK == 0 {
            crash::handle_on_own_stack(signal);
        }
    } else if RELAYED.fetch_or(bit(signal), Relaxed) & bit(signal) == 0 && !system::is_own_signal(signal) {
        system::handle_signal(signal, libc::SA_RESTART | libc::SA_NODEFER, from_kernel);
    }
}

extern "C" fn from_kernel(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let is_handled = HANDLING[signal as usize].load(Relaxed) != 0;
    let is_expected = is_handled || IGNORING[signal as usize].load(Relaxed) != 0;
    if running::in_child_process() {
        return crash::take_default_action(signal);
    }
    if SYNCHRONOUS.contains(&signal) {
        let action = || THREADS.try_with(|threads| Some(threads.as_ref()?.signals.action(signal))).flatten();
        let is_default = action().is_none_or(|action| action.handler == libc::SIG_DFL);
        let is_blocked = || {
            THREADS.try_with(|threads| Some(threads.as_mut()?.me().signals.mask & bit(signal) != 0)).flatten()
        };
        if !run_handler(signal, info, context)
            && is_default
            && is_blocked() != Some(true)
            && running::on_rank_thread()
            && !crate::output::is_busy()
        {
            crash::kill_rank(signal);
        }
        return;
    }
    let is_awaited = AWAITED.load(Relaxed) & bit(signal) != 0;
    if interrupt::SIGNALS.contains(&signal) {
        if !interrupt::note(is_handled || is_awaited) {
            return;
        }
    } else if !is_expected && !is_awaited && !IGNORED_BY_DEFAULT.contains(&signal) {
        return crash::take_default_action(signal);
    }
    ARRIVED[signal as usize].fetch_add(1, Relaxed);
    ALL_ARRIVED.fetch_add(1, Relaxed);
    // SAFETY: the kernel passes the interrupted context.
    let context = unsafe { &(*context.cast::<libc::ucontext_t>()).uc_mcontext };
    // A rank that waits in its own code for the handler would never come to fetch the signal.
    if is_scheduled() && loader::is_private(context.gregs[libc::REG_RIP as usize] as usize) {
        let errno = system::errno();
        deliver();
        system::set_errno(errno);
    }
}

/// The signals that any rank has waited for with `sigwait`.
static AWAITED: AtomicU64 = AtomicU64::new(0);

pub fn expect_from_outside(set: Set) {
    let new = set & !AWAITED.fetch_or(set, Relaxed);
    let signals = (1..COUNT as c_int).filter(|&signal| new & bit(signal) != 0);
    signals.for_each(|signal| relay(signal, &Action::default()));
}
