//! The program that every rank runs, and setting the instance up for it.

use std::ffi::{OsString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;

use throng_base::Time;

use crate::interpose::time::{ClockKind, TimeCall};
use crate::switch::{ranks, running};
use crate::threads::ThreadId;
use crate::{
    Error, ProcessOptions, crash, debugger, globals, interpose, interrupt, lifecycle, loader, output,
};

pub type Main = unsafe extern "C" fn(c_int, *mut *mut c_char, *mut *mut c_char) -> c_int;

pub struct Program {
    main: Main,
    arguments: Vec<OsString>,
}

impl Program {
    /// # Safety
    /// `main` may be called as a C program's, once for each rank.
    pub unsafe fn new(main: Main, arguments: Vec<OsString>) -> Program {
        Program { main, arguments }
    }

    /// The command line as given, Throng's options included.
    pub fn arguments(&self) -> Vec<OsString> {
        self.arguments.clone()
    }
}

/// How a rank's calls to the C library reach virtual time. Each is called from the running rank.
#[derive(Clone, Copy)]
pub struct Hooks {
    /// May advance the clock, so that a loop that watches it ends.
    pub read_clock: fn(ClockKind, &TimeCall) -> Time,
    pub peek_clock: fn() -> Time,
    /// With no time, it only gives way.
    pub sleep: fn(Time, &TimeCall),
    /// The program's own code starts, and ends. Making and removing the process lie outside.
    pub starts: fn(),
    pub ends: fn(),
    /// Ends the running thread's span at this place, or zero; runs the closure, which may run other threads; and
    /// begins the next span.
    pub between_spans: fn(usize, &mut dyn FnMut()),
    /// Waits until this time, or until a thread's wait in an MPI call is over if that is no later; says whose, and when.
    pub wait_for_calls: fn(Time) -> Option<(ThreadId, Time)>,
    pub place_on_node: fn() -> PlaceOnNode,
    /// The rank sends itself `SIGKILL`. This returns unless that counts as a failure of the target's.
    pub killed: fn(),
}

impl Hooks {
    /// A clock that stands still.
    pub const TIMELESS: Hooks = Hooks {
        read_clock: |_, _| Time::ZERO,
        peek_clock: Time::default,
        sleep: |_, _| (),
        starts: || (),
        ends: || (),
        between_spans: |_, between| between(),
        wait_for_calls: |_| None,
        killed: || (),
        place_on_node: || PlaceOnNode { node: 0, local_rank: 0, local_ranks: 1 },
    };
}

/// Where the running rank is on the target.
#[derive(Clone, Copy)]
pub struct PlaceOnNode {
    pub node: u32,
    pub local_rank: u32,
    pub local_ranks: u32,
}

/// What every rank may know of the run.
#[derive(Clone, Copy)]
pub(crate) struct World {
    pub ranks: u32,
    pub threads_per_rank: u32,
    pub measures_computation: bool,
    /// The instance has more than one rank.
    pub shares_process: bool,
}

static WORLD: OnceLock<World> = OnceLock::new();

pub(crate) fn world() -> World {
    *WORLD.get().expect("the instance has started")
}

#[inline]
pub(crate) fn hooks() -> Hooks {
    interpose::time::HOOKS.get()
}

pub struct Config {
    /// Ranks in the whole run.
    pub ranks: u32,
    /// The cores that each has on the target.
    pub threads_per_rank: u32,
    /// False where computation is free, and the run must repeat exactly.
    pub measures_computation: bool,
    /// Ranks in this instance.
    pub count: u32,
    pub numbering: crate::Numbering,
    /// What `main` sees.
    pub arguments: Vec<OsString>,
    pub options: ProcessOptions,
    pub hooks: Hooks,
}

/// Prepares the ranks, once. None runs until it is resumed, from this same thread.
pub fn start(program: Program, config: Config) -> Result<(), Error> {
    let Config { ranks, threads_per_rank, measures_computation, count, numbering, arguments, options, hooks } =
        config;
    WORLD.get_or_init(|| World { ranks, threads_per_rank, measures_computation, shares_process: count > 1 });
    running::set_up(numbering);
    globals::with(|globals| globals.set_ranks(count));
    let executable_stack = loader::elf::loaded().iter().any(loader::elf::Object::wants_executable_stack);
    ranks::set_up(count, options.stack_bytes(), executable_stack)?;
    hide_from_children();
    crate::descriptors::set_up()?;
    // The C++ streams remember `stdout` when they are built, so it is replaced first.
    output::set_up(&options, count)?;
    lifecycle::set_main(program.main, &arguments)?;
    interpose::set_up(hooks);
    // A shared library's threads may use the program's data, and a sanitizer handles faults itself.
    let must_be_eager = options.eager_globals
        || options.debug_rank.is_some()
        || !options.shared_library.is_empty()
        || interpose::sanitizer::is_present();
    if !must_be_eager {
        globals::with(globals::Globals::allow_laziness);
    }
    lifecycle::set_modules(&loader::privatise(&options.shared_library)?);
    debugger::set_up(options.debug_rank);
    crash::set_up()?;
    crate::cutoff::set_up();
    interrupt::set_up();
    Ok(())
}

/// A program that a rank starts is not part of this simulation, and must not overwrite its reports.
fn hide_from_children() {
    let own_path =
        loader::elf::loaded().into_iter().find(loader::elf::Object::is_throng).map(|object| object.path);
    let own_name = own_path.as_deref().and_then(std::path::Path::file_name);
    for (name, value) in std::env::vars_os() {
        let mut kept = Vec::new();
        if name == "LD_PRELOAD" {
            let libraries =
                value.as_bytes().split(|byte| b": ".contains(byte)).map(std::ffi::OsStr::from_bytes);
            kept.extend(
                libraries
                    .filter(|path| !path.is_empty() && std::path::Path::new(path).file_name() != own_name),
            );
        } else if !name.as_bytes().starts_with(b"THRONG_") {
            continue;
        }
        // SAFETY: Throng has started no thread, and those of a native MPI are past their start-up.
        unsafe {
            if kept.is_empty() {
                std::env::remove_var(name)
            } else {
                std::env::set_var(name, kept.join(":".as_ref()))
            }
        };
    }
}
