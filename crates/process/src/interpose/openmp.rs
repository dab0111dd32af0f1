//! Ranks take turns with one pool of OpenMP threads, so none may be switched out of a parallel region.

use std::ffi::c_int;

use crate::instance_cell::InstanceCell;
use crate::switch::{extras, running};
use crate::{loader, system};

#[derive(Clone, Copy)]
struct Runtime {
    in_parallel: extern "C" fn() -> c_int,
    get_threads: extern "C" fn() -> c_int,
    set_threads: extern "C" fn(c_int),
    default_threads: c_int,
}

static RUNTIME: InstanceCell<Option<Runtime>> = InstanceCell::new(None);
static STARTS_THREADS: InstanceCell<bool> = InstanceCell::new(false);

pub fn set_up(ranks: u32) {
    if ranks > 1 {
        STARTS_THREADS.set(loader::imports(|name| {
            name == b"pthread_create" || name.starts_with(b"_ZNSt6thread15_M_start")
        }));
        RUNTIME.set(find().inspect(|_| extras::always_look()));
    }
}

fn find() -> Option<Runtime> {
    loader::imports(|name| name.starts_with(b"GOMP_parallel") || name == b"__kmpc_fork_call").then_some(())?;
    let addresses = [
        system::symbol(c"omp_in_parallel")?,
        system::symbol(c"omp_get_max_threads")?,
        system::symbol(c"omp_set_num_threads")?,
    ];
    type Functions = [extern "C" fn() -> c_int; 2];
    // SAFETY: the OpenMP standard gives the functions these types.
    let ([in_parallel, get_threads], set_threads) = unsafe {
        (
            std::mem::transmute::<[usize; 2], Functions>([addresses[0], addresses[1]]),
            std::mem::transmute::<usize, extern "C" fn(c_int)>(addresses[2]),
        )
    };
    Some(Runtime { in_parallel, get_threads, set_threads, default_threads: get_threads() })
}

fn in_parallel() -> bool {
    RUNTIME.get().is_some_and(|runtime| (runtime.in_parallel)() != 0)
}

/// False while other threads may be using the running rank's globals. It should then suspend only if it must.
pub fn may_switch() -> bool {
    !STARTS_THREADS.get() && !in_parallel()
}

/// What a rank gave to `omp_set_num_threads`.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Threads(Option<c_int>);

impl Threads {
    pub fn enter(self) {
        if let (Some(threads), Some(runtime)) = (self.0, RUNTIME.get()) {
            (runtime.set_threads)(threads);
        }
    }

    pub fn leave() -> Threads {
        if in_parallel() {
            system::die(format_args!(
                "rank {} waits in an MPI call inside an OpenMP parallel region, where its other threads \
                 would see another rank's globals; run with OMP_NUM_THREADS=1",
                running::world_rank(running::index())
            ));
        }
        Threads::reset()
    }

    /// Restores the default, and returns what was there.
    pub fn reset() -> Threads {
        let Some(runtime) = RUNTIME.get() else { return Threads(None) };
        let chosen = Some((runtime.get_threads)()).filter(|&threads| threads != runtime.default_threads);
        Threads(chosen.inspect(|_| (runtime.set_threads)(runtime.default_threads)))
    }
}
