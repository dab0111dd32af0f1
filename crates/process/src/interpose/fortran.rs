//! libgfortran's units and random numbers.
//!
//! The runtime's data is one *image*. Ranks that only print, or convert to and from strings, all use a
//! common image and pay nothing. A rank that does anything that lasts, such as opening a unit, keeps the
//! image for itself, and the runtime's constructors build a new common one. So the runtime's own code
//! gives each rank its units, and Throng needs to know almost nothing of its insides.

use std::arch::naked_asm;
use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::NextSymbol;
use crate::globals::{CacheLines, Changes};
use crate::instance_cell::InstanceCell;
use crate::loader::Module;
use crate::switch::extras;
use crate::switch::running::{self, on_rank_thread};

/// The start of the structure that describes an input or output statement.
#[repr(C)]
pub struct Statement {
    flags: u32,
    unit: c_int,
}

const NON_ADVANCING: u32 = 1 << 13;
const INTERNAL_UNIT: u32 = 1 << 14;
const PRINTED_UNITS: [c_int; 2] = [0, 6];
/// Where `set_options` is told to catch signals, which Throng does instead.
const BACKTRACE_OPTION: usize = 3;

static MODULE: InstanceCell<Option<Module>> = InstanceCell::new(None);
static DATA: InstanceCell<CacheLines> = InstanceCell::new(CacheLines::new());
/// The common image, while a rank's own is in place.
static COMMON: InstanceCell<Option<Changes>> = InstanceCell::new(None);
/// The calls with which `main` configures the runtime, to repeat for each new image.
static SETTINGS: InstanceCell<Vec<(usize, usize, usize)>> = InstanceCell::new(Vec::new());
static OPTIONS: InstanceCell<[c_int; 16]> = InstanceCell::new([0; 16]);

// A shared library's threads may set these too.
static CLAIMED: AtomicBool = AtomicBool::new(false);
static OPEN_STATEMENTS: AtomicU32 = AtomicU32::new(0);
static SEEDS_DRAWN: AtomicU32 = AtomicU32::new(0);

pub(crate) fn withhold(module: Module) {
    MODULE.set(Some(module));
}

pub(super) fn contains(address: usize) -> bool {
    MODULE.with(|module| module.as_ref().is_some_and(|module| module.object.contains(address)))
}

pub(super) fn set_up() {
    let Some(module) = MODULE.with(|module| module.clone()) else { return };
    for region in module.object.data(Vec::new()) {
        // SAFETY: the runtime is never unloaded, and its data is in no other table.
        DATA.with(|data| unsafe { data.add(region.range) });
    }
    // A buffer in the runtime would hold lines back, and mix those of different ranks.
    // SAFETY: as in `hide_from_children`.
    unsafe { std::env::set_var("GFORTRAN_UNBUFFERED_PRECONNECTED", "y") };
    extras::always_look();
    module.construct();
}

/// Whether the image in place must go with the running rank.
pub(crate) fn is_claimed() -> bool {
    (CLAIMED.load(Relaxed) || OPEN_STATEMENTS.load(Relaxed) != 0) && MODULE.with(|module| module.is_some())
}

/// A suspended rank's own image.
#[derive(Default)]
pub(crate) struct Units {
    image: Option<Changes>,
    open_statements: u32,
    seeds_drawn: u32,
}

impl Units {
    pub fn enter(&mut self) {
        let Some(image) = self.image.take() else { return };
        DATA.with(|data| {
            COMMON.set(Some(data.take_out()));
            data.put_in(image);
        });
        CLAIMED.store(true, Relaxed);
        OPEN_STATEMENTS.store(self.open_statements, Relaxed);
        SEEDS_DRAWN.store(self.seeds_drawn, Relaxed);
    }

    pub fn leave() -> Units {
        if !is_claimed() {
            return Units::default();
        }
        let image = Some(DATA.with(CacheLines::take_out));
        match COMMON.with(Option::take) {
            Some(common) => DATA.with(|data| data.put_in(common)),
            None => {
                MODULE.with(|module| module.clone()).inspect(Module::construct);
                SETTINGS.with(|settings| settings.iter().copied().for_each(apply));
            }
        }
        CLAIMED.store(false, Relaxed);
        Units {
            image,
            open_statements: OPEN_STATEMENTS.swap(0, Relaxed),
            seeds_drawn: SEEDS_DRAWN.swap(0, Relaxed),
        }
    }
}

/// Closes the running rank's units.
pub(crate) fn rank_exits() {
    if is_claimed() {
        MODULE.with(|module| module.clone()).inspect(Module::destruct);
    }
}

pub(crate) fn rank_is_gone() {
    Units::leave().image.into_iter().for_each(Changes::discard);
}

/// Before anything that leaves state in the runtime.
pub extern "C" fn claim() {
    CLAIMED.store(true, Relaxed);
}

/// A function in the statement's list may wait in an MPI call, while the unit is locked.
pub extern "C" fn statement_begins(statement: &Statement) {
    OPEN_STATEMENTS.fetch_add(1, Relaxed);
    let prints = PRINTED_UNITS.contains(&statement.unit) && statement.flags & NON_ADVANCING == 0;
    if !prints && statement.flags & INTERNAL_UNIT == 0 {
        claim();
    }
}

pub extern "C" fn statement_ends() {
    OPEN_STATEMENTS.fetch_sub(1, Relaxed);
}

fn apply((function, first, second): (usize, usize, usize)) {
    // SAFETY: each setting is a function of one or two integers or pointers, with what the program passed.
    unsafe { std::mem::transmute::<usize, extern "C" fn(usize, usize)>(function)(first, second) };
}

/// The linker drops libgfortran from a program that needs nothing else of it.
fn configure(function: &NextSymbol, first: usize, second: usize) {
    let Some(function) = function.find() else { return };
    SETTINGS.with(|settings| {
        settings.retain(|&(other, ..)| other != function);
        settings.push((function, first, second));
    });
    apply((function, first, second));
}

interpose! {
    fn _gfortran_set_args(argc: usize, argv: usize), if on_rank_thread() => { configure(&_gfortran_set_args::NEXT, argc, argv) }

    fn _gfortran_set_convert(value: usize), if on_rank_thread() => { configure(&_gfortran_set_convert::NEXT, value, 0) }

    fn _gfortran_set_record_marker(value: usize), if on_rank_thread() => { configure(&_gfortran_set_record_marker::NEXT, value, 0) }

    fn _gfortran_set_max_subrecord_length(value: usize), if on_rank_thread() => {
        configure(&_gfortran_set_max_subrecord_length::NEXT, value, 0)
    }

    fn _gfortran_set_options(count: c_int, given: *const c_int), if on_rank_thread() => {
        let count = OPTIONS.with(|options| {
            let count = options.len().min(count.max(0) as usize);
            options.as_mut_ptr().copy_from(given, count);
            options[BACKTRACE_OPTION] = 0;
            count
        });
        configure(&_gfortran_set_options::NEXT, count, OPTIONS.as_ptr() as usize)
    }
}

/// libgfortran seeds `random_number` from the kernel. It gets bytes that follow from the rank instead, so
/// that a run can be repeated. Every other caller gets real entropy.
#[unsafe(naked)]
pub unsafe extern "C" fn getentropy() {
    naked_asm!("mov rdx, [rsp]", "jmp {}", sym entropy_for)
}

unsafe extern "C" fn entropy_for(into: *mut u8, len: usize, caller: usize) -> c_int {
    static NEXT: NextSymbol = NextSymbol::new("getentropy\0");
    // SAFETY: the caller passes room for `len` bytes.
    unsafe {
        if !(on_rank_thread() && crate::loader::is_in_fortran_runtime(caller)) {
            return std::mem::transmute::<usize, extern "C" fn(*mut u8, usize) -> c_int>(NEXT.address())(
                into, len,
            );
        }
        let seed = u64::from(running::world_rank(running::index())) << 32
            | u64::from(SEEDS_DRAWN.fetch_add(1, Relaxed));
        fastrand::Rng::with_seed(seed).fill(std::slice::from_raw_parts_mut(into, len));
    }
    0
}
