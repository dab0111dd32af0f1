//! `rand`, `random` and the `drand48` family, through the C library's reentrant forms.

use std::ffi::{c_char, c_int, c_long, c_uint, c_ushort};

use crate::switch::extras;
use crate::switch::running::on_rank_thread;

/// `struct random_data`, and the table that `random` starts with.
#[repr(C)]
pub(crate) struct Generator {
    data: [usize; 6],
    table: [i32; 32],
    /// The table in use, which `initstate` and `setstate` return.
    current: *mut c_char,
}

/// `struct drand48_data`. All zeros is the state of a new process.
#[derive(Default)]
#[repr(C, align(8))]
pub(crate) struct Rand48 {
    value: [c_ushort; 3],
    previous: [c_ushort; 3],
    parameters: [c_ushort; 6],
}

unsafe extern "C" {
    fn random_r(generator: *mut Generator, result: &mut i32) -> c_int;
    fn srandom_r(seed: c_uint, generator: *mut Generator) -> c_int;
    fn initstate_r(seed: c_uint, table: *mut c_char, len: usize, generator: *mut Generator) -> c_int;
    fn setstate_r(table: *mut c_char, generator: *mut Generator) -> c_int;
    fn erand48_r(value: *mut c_ushort, state: *mut Rand48, result: &mut f64) -> c_int;
    fn nrand48_r(value: *mut c_ushort, state: *mut Rand48, result: &mut c_long) -> c_int;
    fn jrand48_r(value: *mut c_ushort, state: *mut Rand48, result: &mut c_long) -> c_int;
    fn srand48_r(seed: c_long, state: *mut Rand48) -> c_int;
    fn seed48_r(seed: *mut c_ushort, state: *mut Rand48) -> c_int;
    fn lcong48_r(parameters: *mut c_ushort, state: *mut Rand48) -> c_int;
}

impl Generator {
    #[cold]
    fn new(seed: c_uint) -> Box<Generator> {
        let mut generator =
            Box::new(Generator { data: [0; 6], table: [0; 32], current: std::ptr::null_mut() });
        generator.current = generator.table.as_mut_ptr().cast();
        // SAFETY: the table is that long, and boxed with the structure that points into it.
        unsafe { initstate_r(seed, generator.current, size_of::<[i32; 32]>(), &raw mut *generator) };
        generator
    }
}

#[inline]
fn generator() -> *mut Generator {
    extras::with(|extras| &raw mut **extras.random.get_or_insert_with(|| Generator::new(1)))
}

#[inline]
fn rand48() -> *mut Rand48 {
    extras::with(|extras| &raw mut **extras.rand48.get_or_insert_default())
}

#[inline]
fn drawn<T: Default>(draw: impl FnOnce(&mut T) -> c_int) -> T {
    let mut result = T::default();
    draw(&mut result);
    result
}

/// Returns the table that was in use, or null if `change` fails.
unsafe fn change_table(table: *mut c_char, change: impl FnOnce(*mut Generator) -> c_int) -> *mut c_char {
    let generator = generator();
    if change(generator) == 0 {
        // SAFETY: the rank's own generator.
        unsafe { std::mem::replace(&mut (*generator).current, table) }
    } else {
        std::ptr::null_mut()
    }
}

interpose! {
    fn rand() -> c_int, if on_rank_thread() => { drawn(|result| random_r(generator(), result)) }

    fn random() -> c_long, if on_rank_thread() => { rand().into() }

    fn srand(seed: c_uint), if on_rank_thread() => {
        extras::with(|extras| match &mut extras.random {
            Some(generator) => _ = srandom_r(seed, &raw mut **generator),
            unseeded => *unseeded = Some(Generator::new(seed)),
        })
    }

    fn srandom(seed: c_uint), if on_rank_thread() => { srand(seed) }

    fn initstate(seed: c_uint, table: *mut c_char, len: usize) -> *mut c_char, if on_rank_thread() => {
        change_table(table, |generator| initstate_r(seed, table, len, generator))
    }

    fn setstate(table: *mut c_char) -> *mut c_char, if on_rank_thread() => {
        change_table(table, |generator| setstate_r(table, generator))
    }

    // A state begins with its value.
    fn drand48() -> f64, if on_rank_thread() => { erand48(rand48().cast()) }

    fn lrand48() -> c_long, if on_rank_thread() => { nrand48(rand48().cast()) }

    fn mrand48() -> c_long, if on_rank_thread() => { jrand48(rand48().cast()) }

    fn erand48(value: *mut c_ushort) -> f64, if on_rank_thread() => { drawn(|result| erand48_r(value, rand48(), result)) }

    fn nrand48(value: *mut c_ushort) -> c_long, if on_rank_thread() => { drawn(|result| nrand48_r(value, rand48(), result)) }

    fn jrand48(value: *mut c_ushort) -> c_long, if on_rank_thread() => { drawn(|result| jrand48_r(value, rand48(), result)) }

    fn srand48(seed: c_long), if on_rank_thread() => { srand48_r(seed, rand48()); }

    fn seed48(seed: *mut c_ushort) -> *mut c_ushort, if on_rank_thread() => {
        seed48_r(seed, rand48());
        (&raw mut (*rand48()).previous).cast()
    }

    fn lcong48(parameters: *mut c_ushort), if on_rank_thread() => { lcong48_r(parameters, rand48()); }
}
