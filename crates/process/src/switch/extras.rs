//! State that a rank gets only when it uses it.

use std::ffi::c_char;
use std::num::NonZeroU32;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::descriptors::{Descriptors, standard};
use crate::instance_cell::InstanceCell;
use crate::interpose::sanitizer::{self, StackMarks};
use crate::interpose::{children, directory, environment, fortran, getopt, keys, locale, random, statics};
use crate::lifecycle::ExitHandler;
use crate::loader::late;
use crate::switch::float_modes::X87;
use crate::switch::{ranks, running};
use crate::threads::{self, Threads};

#[derive(Default)]
pub struct Extras {
    pub exit_handlers: Vec<ExitHandler>,
    pub random: Option<Box<random::Generator>>,
    pub rand48: Option<Box<random::Rand48>>,
    pub token: Option<std::ptr::NonNull<c_char>>,
    pub getopt: Option<Box<getopt::Scan>>,
    pub seldom: Option<Box<Seldom>>,
    pub swapped: Option<Box<Swapped>>,
}

/// State that few programs have, and that stays where it is.
#[derive(Default)]
pub struct Seldom {
    pub affinity: Option<Vec<u8>>,
    pub buffers: statics::Buffers,
    pub children: children::Children,
    pub libraries: late::Loaded,
}

/// State that must be put in place whenever the rank runs.
#[derive(Default)]
pub struct Swapped {
    x87: X87,
    pub descriptors: Option<Box<Descriptors>>,
    pub directory: directory::WorkingDirectory,
    pub environment: Option<Box<environment::Environment>>,
    pub fortran: fortran::Units,
    pub keys: keys::Keys,
    pub locale: locale::Locale,
    stack_marks: Option<Box<StackMarks>>,
    threads: Option<Box<Threads>>,
}

impl Extras {
    pub fn seldom(&mut self) -> &mut Seldom {
        self.seldom.get_or_insert_default()
    }

    pub fn swapped(&mut self) -> &mut Swapped {
        self.swapped.get_or_insert_default()
    }
}

impl Swapped {
    fn enter(&mut self) {
        if self.x87 != X87::default() {
            self.x87.load();
        }
        self.descriptors.iter_mut().for_each(|descriptors| descriptors.enter());
        self.directory.enter();
        self.environment.iter_mut().for_each(|environment| environment.exchange());
        self.fortran.enter();
        self.keys.enter();
        self.locale.enter();
        self.stack_marks.take().inspect(|marks| marks.put_back());
        threads::put_in(self.threads.take());
    }

    /// Gives the process back its own state.
    fn leave(&mut self) {
        standard::restore();
        self.directory.leave();
        self.environment.iter_mut().for_each(|environment| environment.exchange());
        self.keys.leave();
        self.locale.leave();
        self.threads = threads::take_out();
    }
}

struct Slab {
    entries: Vec<Extras>,
    vacant: Vec<NonZeroU32>,
}

static SLAB: InstanceCell<Slab> = InstanceCell::new(Slab { entries: Vec::new(), vacant: Vec::new() });
/// A runtime may have state to hand over although the rank has no extras yet.
static ALWAYS_LOOK: AtomicBool = AtomicBool::new(false);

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
    ALWAYS_LOOK.store(true, Relaxed);
}

#[inline(always)]
pub fn may_be_needed() -> bool {
    ALWAYS_LOOK.load(Relaxed) | (X87::read() != X87::default())
}

/// A rank with extras is about to run.
#[inline(never)]
pub fn enter(slot: NonZeroU32) {
    at(slot, |extras| extras.swapped.iter_mut().for_each(|swapped| swapped.enter()));
}

/// The running rank has just suspended.
#[inline(never)]
pub fn leave(stack_pointer: usize) {
    let x87 = X87::read();
    let marks =
        sanitizer::is_present().then(|| StackMarks::take(ranks::own_stack(), stack_pointer)).flatten();
    let needed = x87 != X87::default() || marks.is_some() || fortran::is_claimed();
    let held = || exist() && with(|extras| extras.swapped.is_some());
    if !(needed || held()) {
        return;
    }
    if x87 != X87::default() {
        X87::default().load();
    }
    // A new common image is built for the instance, not for this rank.
    standard::restore();
    let units = running::as_host(fortran::Units::leave);
    with(|extras| {
        let swapped = extras.swapped();
        (swapped.x87, swapped.stack_marks, swapped.fortran) = (x87, marks, units);
        swapped.leave();
    });
}

/// A rank has ended.
#[inline]
pub fn retire(slot: Option<NonZeroU32>) {
    if ALWAYS_LOOK.load(Relaxed) {
        fortran::rank_is_gone();
    }
    let Some(slot) = slot else { return };
    if let Some(mut swapped) = at(slot, std::mem::take).swapped {
        swapped.descriptors.iter_mut().for_each(|descriptors| descriptors.close_all());
        swapped.leave();
    }
    SLAB.with(|slab| slab.vacant.push(slot));
}

/// Visits the files of the ranks that have not ended.
pub fn each_with_files(mut visit: impl FnMut(&mut crate::descriptors::Descriptors)) {
    SLAB.try_with(|slab| {
        let all = slab.entries.iter_mut().filter_map(|extras| extras.swapped.as_mut()?.descriptors.as_mut());
        all.for_each(|descriptors| visit(descriptors));
    });
}

/// Writes what the ranks that never ended have left in their streams.
pub fn flush_files() {
    each_with_files(|descriptors| {
        if descriptors.has_unwritten_data() {
            descriptors.enter();
            descriptors.close_all();
        }
    });
}
