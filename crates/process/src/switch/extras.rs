//! State that a rank gets only when it uses it.

use std::ffi::c_char;
use std::num::NonZeroU32;

use crate::instance_cell::InstanceCell;
use crate::interpose::{directory, fortran, getopt, keys, openmp, random};
use crate::lifecycle::ExitHandler;
use crate::switch::float_modes::X87;
use crate::switch::ranks;

#[derive(Default)]
pub struct Extras {
    pub exit_handlers: Vec<ExitHandler>,
    pub random: Option<Box<random::Generator>>,
    pub rand48: Option<Box<random::Rand48>>,
    pub token: Option<std::ptr::NonNull<c_char>>,
    pub getopt: Option<Box<getopt::Scan>>,
    pub swapped: Option<Box<Swapped>>,
}

/// State that few programs have, most of which must be put in place whenever the rank runs.
#[derive(Default)]
pub struct Swapped {
    x87: X87,
    pub directory: directory::WorkingDirectory,
    pub keys: keys::Values,
    pub fortran: fortran::Units,
    pub openmp: openmp::Threads,
    /// The libraries from `dlopen` that this rank has constructed.
    pub late_modules: Vec<usize>,
}

impl Extras {
    pub fn swapped(&mut self) -> &mut Swapped {
        self.swapped.get_or_insert_default()
    }
}

struct Slab {
    entries: Vec<Extras>,
    vacant: Vec<NonZeroU32>,
}

static SLAB: InstanceCell<Slab> = InstanceCell::new(Slab { entries: Vec::new(), vacant: Vec::new() });
/// A runtime may have state to hand over although the rank has no extras yet.
static ALWAYS_LOOK: InstanceCell<bool> = InstanceCell::new(false);

fn at<R>(slot: NonZeroU32, work: impl FnOnce(&mut Extras) -> R) -> R {
    SLAB.with(|slab| work(&mut slab.entries[slot.get() as usize - 1]))
}

/// Whether the running rank has any.
#[inline]
pub fn exist() -> bool {
    ranks::extras_slot(|slot| slot.is_some())
}

/// The running rank's, made if need be.
#[inline]
pub fn with<R>(work: impl FnOnce(&mut Extras) -> R) -> R {
    at(ranks::extras_slot(|slot| *slot.get_or_insert_with(allocate)), work)
}

#[cold]
fn allocate() -> NonZeroU32 {
    SLAB.with(|slab| {
        slab.vacant.pop().unwrap_or_else(|| {
            slab.entries.push(Extras::default());
            NonZeroU32::new(slab.entries.len() as u32).expect("one was just added")
        })
    })
}

/// Has [`leave`] called for every rank from now on.
pub fn always_look() {
    ALWAYS_LOOK.set(true);
}

#[inline(always)]
pub fn may_be_needed() -> bool {
    ALWAYS_LOOK.get() | (X87::read() != X87::default())
}

/// A rank with extras is about to run.
#[inline(never)]
pub fn enter(slot: NonZeroU32) {
    at(slot, |extras| {
        let Some(swapped) = &mut extras.swapped else { return };
        if swapped.x87 != X87::default() {
            swapped.x87.load();
        }
        swapped.directory.enter();
        swapped.fortran.enter();
        swapped.keys.enter();
        swapped.openmp.enter();
    });
}

/// The running rank has just suspended.
#[inline(never)]
pub fn leave() {
    let (x87, threads) = (X87::read(), openmp::Threads::leave());
    let needed = x87 != X87::default() || threads != openmp::Threads::default() || fortran::is_claimed();
    let held = || exist() && with(|extras| extras.swapped.is_some());
    if !(needed || held()) {
        return;
    }
    if x87 != X87::default() {
        X87::default().load();
    }
    let units = fortran::Units::leave();
    with(|extras| {
        let swapped = extras.swapped();
        (swapped.x87, swapped.openmp, swapped.fortran) = (x87, threads, units);
        swapped.directory.leave();
        swapped.keys.leave();
    });
}

/// A rank has ended.
#[inline]
pub fn retire(slot: Option<NonZeroU32>) {
    if ALWAYS_LOOK.get() {
        openmp::Threads::reset();
        fortran::rank_is_gone();
    }
    let Some(slot) = slot else { return };
    if let Some(swapped) = at(slot, std::mem::take).swapped {
        swapped.directory.leave();
        swapped.keys.leave();
    }
    SLAB.with(|slab| slab.vacant.push(slot));
}
