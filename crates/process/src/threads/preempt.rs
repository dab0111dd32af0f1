//! Takes the core from a thread that does not synchronise: one that computes for long, spins on memory, or is
//! blocked in the kernel on something that another thread will do.
//!
//! The handler runs on the thread's own stack, where the kernel has saved every register, and switches from there.

use std::ffi::{c_int, c_void};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use throng_base::Time;

use super::{NO_KEY, THREADS, is_scheduled, lifetime};
use crate::program::{hooks, world};
use crate::system::{self, Ticker};
use crate::{loader, output};

const SLICE: Duration = Duration::from_millis(4);
/// While threads are seen to spin, each slice is mostly waste.
const SHORT_SLICE: Duration = Duration::from_micros(100);
const SHORT_SLICES: u32 = 200;
/// Where computation is free, only a spin is cut short, so that runs repeat. But a spin that counts its turns looks
/// like work: after this long it gives way to threads at the same time, and after ten times as long to later ones.
const PATIENCE: Duration = Duration::from_secs(1);
/// The red zone below the stack pointer, and as much above it as holds a loop's variables.
const NEAR_STACK: std::ops::Range<isize> = -16..16;

static TICKER: Ticker = Ticker::new();
static SHORT_SLICES_LEFT: AtomicU32 = AtomicU32::new(0);

/// What the last tick saw of a thread.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sighting {
    state: u64,
    /// How long it has run since it last synchronised.
    lasted: Duration,
}

pub(crate) fn start_ticks() {
    if !TICKER.exists() {
        TICKER.create(system::preemption_signal(), 0, on_tick);
        TICKER.set(SLICE, SLICE);
    }
}

pub(crate) fn is_ticking() -> bool {
    TICKER.exists()
}

/// A digest of the registers and the nearest variables. It stays the same in a loop that only waits.
fn digest(context: &libc::mcontext_t) -> u64 {
    let mut digest = DefaultHasher::new();
    context.gregs[..=libc::REG_RSP as usize].hash(&mut digest);
    let stack = context.gregs[libc::REG_RSP as usize] as *const u64;
    // SAFETY: the kernel saved the vector registers, and this handler's frame lies below those words. The stack
    // may end with the page.
    unsafe {
        (*context.fpregs)._xmm.iter().for_each(|register| register.element.hash(&mut digest));
        let words = NEAR_STACK.map(|word| stack.wrapping_offset(word));
        let page_end = system::page_start(stack as usize) + system::PAGE;
        words
            .filter(|word| *word as usize + 8 <= page_end)
            .for_each(|word| word.read_unaligned().hash(&mut digest));
    }
    digest.finish()
}

/// Whether the kernel will restart a call that the program made, and that may wait for another thread.
fn is_blocked(context: &libc::mcontext_t) -> bool {
    // A rank that waits for a child has lent it the standard descriptors.
    system::blocking_call(context).is_some_and(|number| number != libc::SYS_wait4) && !output::is_busy()
}

pub(crate) extern "C" fn on_tick(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    if SHORT_SLICES_LEFT.try_update(Relaxed, Relaxed, |left| left.checked_sub(1)) == Ok(1) {
        TICKER.set(SLICE, SLICE);
    }
    // SAFETY: the kernel passes the interrupted context.
    let context = unsafe { &(*context.cast::<libc::ucontext_t>()).uc_mcontext };
    let in_own_code = || loader::is_private(context.gregs[libc::REG_RIP as usize] as usize);
    if !is_scheduled() || !(in_own_code() || is_blocked(context)) {
        return;
    }
    let state = digest(context);
    let slice = if SHORT_SLICES_LEFT.load(Relaxed) == 0 { SLICE } else { SHORT_SLICE };
    let seen = THREADS.try_with(|threads| {
        let threads = threads.as_mut()?;
        let (has_rivals, has_timers) =
            (threads.others_may_run(), threads.timers.next_expiry() != Time::NEVER);
        let me = threads.me();
        Some((me.sighting, has_rivals, has_timers, me.life.cancellation.is_asynchronous))
    });
    let Some((last, has_rivals, has_timers, cancels_anywhere)) = seen.flatten() else { return };
    let (errno, lasted, is_measured) = (system::errno(), last.lasted + slice, world().measures_computation);
    if last.state == state || (has_rivals && !is_measured && lasted > PATIENCE * 10) {
        start_ticks();
        if SHORT_SLICES_LEFT.swap(SHORT_SLICES, Relaxed) == 0 {
            TICKER.set(SHORT_SLICE, SHORT_SLICE);
        }
        // The span was only waiting, which the pause stands for.
        (hooks().starts)();
        super::pause(NO_KEY, Time::NEVER);
    } else if (has_rivals || has_timers) && (is_measured || lasted > PATIENCE) {
        super::keep_order();
    } else if in_own_code() {
        super::signals::deliver();
    }
    super::with(|threads| threads.me().sighting = Sighting { state, lasted });
    if cancels_anywhere {
        lifetime::cancellation_point();
    }
    system::set_errno(errno);
}
