//! What the C library does around `main`, done for each rank.

use std::ffi::{OsString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::ptr::null_mut;

use crate::instance_cell::InstanceCell;
use crate::interpose::time::HOOKS;
use crate::interpose::{environment, fortran, input, sanitizer};
use crate::loader::elf::{Constructor, Destructor};
use crate::loader::{Module, late};
use crate::switch::{extras, ranks, running};
use crate::threads::{self, ThreadId};
use crate::{Error, Main, debugger, globals, system};

/// Laid out for [`crate::switch::context::run_main`].
#[derive(Clone, Copy)]
#[repr(C)]
pub struct MainCall {
    main: Option<Main>,
    argc: c_int,
    argv: *mut *mut c_char,
    environment: *mut *mut c_char,
}

/// A function registered to run when the rank exits.
pub enum ExitHandler {
    /// From `atexit`, or the destructor of a static object in `module`.
    Static {
        function: unsafe extern "C" fn(*mut c_void),
        argument: *mut c_void,
        module: *mut c_void,
    },
    ThreadLocal {
        function: unsafe extern "C" fn(*mut c_void),
        argument: *mut c_void,
        thread: ThreadId,
    },
    OnExit {
        function: unsafe extern "C" fn(c_int, *mut c_void),
        argument: *mut c_void,
    },
    Quick {
        function: unsafe extern "C" fn(),
    },
}

static CALL: InstanceCell<MainCall> =
    InstanceCell::new(MainCall { main: None, argc: 0, argv: null_mut(), environment: null_mut() });
static CONSTRUCTORS: InstanceCell<&[Constructor]> = InstanceCell::new(&[]);
static DESTRUCTORS: InstanceCell<&[Destructor]> = InstanceCell::new(&[]);

unsafe extern "C" {
    static environ: *mut *mut c_char;
}

/// The arguments are private data like any other, so ranks that leave them alone share one copy.
pub fn set_main(main: Main, arguments: &[OsString]) -> Result<(), Error> {
    let table = (arguments.len() + 1) * size_of::<usize>();
    let len = table + arguments.iter().map(|argument| argument.len() + 1).sum::<usize>();
    let start = system::map(len, system::READ_WRITE).map_err(Error::system("store the arguments"))?;
    let (argv, mut text) = (start as *mut *mut c_char, (start + table) as *mut c_char);
    // SAFETY: the mapping is zeros, long enough, and given over to the ranks.
    unsafe {
        for (position, argument) in arguments.iter().enumerate() {
            argv.add(position).write(text);
            text.copy_from(argument.as_bytes().as_ptr().cast(), argument.len());
            text = text.add(argument.len() + 1);
        }
        globals::with(|globals| globals.add((start..start + len).into()));
        CALL.set(MainCall { main: Some(main), argc: arguments.len() as c_int, argv, environment: environ });
    }
    Ok(())
}

pub fn set_modules(modules: &[Module]) {
    let constructors = modules.iter().flat_map(|module| module.constructors);
    CONSTRUCTORS.set(constructors.copied().collect::<Vec<_>>().leak());
    let destructors = modules.iter().flat_map(|module| module.destructors).rev();
    DESTRUCTORS.set(destructors.copied().collect::<Vec<_>>().leak());
}

#[inline]
pub fn construct(constructor: Constructor) {
    let MainCall { argc, argv, .. } = CALL.get();
    // SAFETY: called as the dynamic linker would.
    unsafe { constructor(argc, argv, environ) };
}

/// Everything before `main`.
pub extern "C" fn begin() -> *const MainCall {
    let rank = running::world_rank(running::index());
    if rank == 0 {
        input::connect();
    }
    environment::complete_if_read_directly();
    if sanitizer::is_present() {
        sanitizer::use_stack(ranks::own_stack());
    }
    debugger::rank_starts(rank);
    (HOOKS.get().starts)();
    CONSTRUCTORS.get().iter().for_each(|&constructor| construct(constructor));
    // SAFETY: reads a pointer that only `setenv` moves.
    CALL.with(|call| call.environment = unsafe { environ });
    CALL.as_ptr()
}

/// Everything after `main`, or `exit`.
pub extern "C" fn exit(status: c_int) -> ! {
    if running::on_rank_thread() && extras::exist() {
        let me = threads::current();
        run_handlers(
            status,
            |handler| matches!(handler, ExitHandler::ThreadLocal { thread, .. } if *thread == me),
        );
        run_handlers(status, |handler| {
            !matches!(handler, ExitHandler::Quick { .. } | ExitHandler::ThreadLocal { .. })
        });
        late::destruct_all();
    }
    // SAFETY: the program's own destructors, in the dynamic linker's order.
    DESTRUCTORS.get().iter().for_each(|destructor| unsafe { destructor() });
    fortran::rank_exits();
    crate::interpose::storage::rank_exits();
    if !running::on_rank_thread() {
        // The child of a `fork` has left `main`. The instance's own exit handlers are not for it.
        // SAFETY: null stands for every stream.
        unsafe { libc::fflush(null_mut()) };
        system::exit_now(status);
    }
    (HOOKS.get().ends)();
    ranks::end(status & 0xff)
}

/// Runs the running rank's handlers that are `due`, last first. Each may register more.
pub fn run_handlers(status: c_int, due: impl Fn(&ExitHandler) -> bool) {
    let next = |extras: &mut extras::Extras| {
        let position = extras.exit_handlers.iter().rposition(&due)?;
        Some(extras.exit_handlers.remove(position))
    };
    while let Some(handler) = extras::exist().then(|| extras::with(next)).flatten() {
        // SAFETY: called as the program asked.
        unsafe {
            match handler {
                ExitHandler::Static { function, argument, .. }
                | ExitHandler::ThreadLocal { function, argument, .. } => function(argument),
                ExitHandler::OnExit { function, argument } => function(status, argument),
                ExitHandler::Quick { function } => function(),
            }
        }
    }
}
