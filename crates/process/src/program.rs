//! The program that every rank runs, and setting the instance up for it.

use std::ffi::{OsString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;

use throng_base::Time;

use crate::interpose::time::{ClockKind, TimeCall};
use crate::switch::{ranks, running};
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
}

impl Hooks {
    /// A clock that stands still.
    pub const TIMELESS: Hooks = Hooks {
        read_clock: |_, _| Time::ZERO,
        peek_clock: Time::default,
        sleep: |_, _| (),
        starts: || (),
        ends: || (),
    };
}

pub struct Config {
    /// Ranks in this instance. Local index `i` is world rank `first_rank + i * rank_stride`.
    pub count: u32,
    pub first_rank: u32,
    pub rank_stride: u32,
    /// What `main` sees.
    pub arguments: Vec<OsString>,
    pub options: ProcessOptions,
    pub hooks: Hooks,
}

/// Prepares the ranks, once. None runs until it is resumed, from this same thread.
pub fn start(program: Program, config: Config) -> Result<(), Error> {
    let Config { count, first_rank, rank_stride, arguments, options, hooks } = config;
    running::set_up(first_rank, rank_stride);
    globals::with(|globals| globals.set_ranks(count));
    let executable_stack = loader::elf::loaded().iter().any(loader::elf::Object::wants_executable_stack);
    ranks::set_up(count, options.stack, executable_stack)?;
    hide_from_children();
    // The C++ streams remember `stdout` when they are built, so it is replaced first.
    output::set_up(&options, count)?;
    lifecycle::set_main(program.main, &arguments)?;
    interpose::set_up(hooks);
    lifecycle::set_modules(&loader::privatise(&options.shared_library)?);
    interpose::openmp::set_up(count);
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
