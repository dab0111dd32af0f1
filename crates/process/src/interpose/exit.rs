//! Ending a rank, and the functions that it wants run then.

use std::ffi::{c_int, c_void};

use crate::instance_cell::InstanceCell;
use crate::lifecycle::{self, ExitHandler};
use crate::switch::running::{in_child_process, on_rank_thread};
use crate::switch::{extras, ranks};
use crate::{loader, output, system};

type Handler = unsafe extern "C" fn(*mut c_void);
type StatusHandler = unsafe extern "C" fn(c_int, *mut c_void);

/// The destructor of `std::ios_base::Init`. It would cost each C++ rank a list, and only counts.
static STREAMS_DESTRUCTOR: InstanceCell<Option<usize>> = InstanceCell::new(None);

pub(super) fn set_up() {
    STREAMS_DESTRUCTOR.set(system::symbol(c"_ZNSt8ios_base4InitD1Ev"));
    catch_internal_exit();
}

/// `err` and `error` call the C library's `exit` directly, and so may a shared library's threads.
fn catch_internal_exit() {
    unsafe extern "C" fn on_real_exit(status: c_int, _: *mut c_void) {
        if in_child_process() {
            return;
        }
        if on_rank_thread() {
            catch_internal_exit();
            lifecycle::exit(status);
        }
        output::flush_all();
    }
    // SAFETY: the handler ignores its argument.
    unsafe { on_exit::real(on_real_exit, std::ptr::null_mut()) };
}

fn register(handler: ExitHandler) -> c_int {
    extras::with(|extras| {
        extras.exit_handlers.reserve_exact(usize::from(extras.exit_handlers.is_empty()));
        extras.exit_handlers.push(handler);
    });
    0
}

/// A shared runtime's static objects must outlive the rank that happened to make them.
fn is_for_rank(module: *mut c_void) -> bool {
    on_rank_thread() && (module.is_null() || loader::is_private(module as usize))
}

interpose! {
    fn exit(status: c_int) -> !, if on_rank_thread() || in_child_process() => { lifecycle::exit(status) }

    // The child of `vfork` has the rank's thread pointer.
    fn _exit(status: c_int) -> !, if on_rank_thread() && !in_child_process() => { ranks::end(status & 0xff) }

    fn _Exit(status: c_int) -> !, if on_rank_thread() => { _exit(status) }

    fn quick_exit(status: c_int) -> !, if on_rank_thread() => {
        lifecycle::run_handlers(status, |handler| matches!(handler, ExitHandler::Quick { .. }));
        _exit(status)
    }

    fn __cxa_atexit(function: Handler, argument: *mut c_void, module: *mut c_void) -> c_int, if is_for_rank(module) => {
        match STREAMS_DESTRUCTOR.get() == Some(function as usize) {
            true => 0,
            false => register(ExitHandler::Static { function, argument, module }),
        }
    }

    fn __cxa_thread_atexit_impl(function: Handler, argument: *mut c_void, module: *mut c_void) -> c_int, if is_for_rank(module) => {
        register(ExitHandler::ThreadLocal { function, argument, thread: crate::threads::current() })
    }

    fn __cxa_at_quick_exit(function: unsafe extern "C" fn(), module: *mut c_void) -> c_int, if is_for_rank(module) => {
        register(ExitHandler::Quick { function })
    }

    fn on_exit(function: StatusHandler, argument: *mut c_void) -> c_int, if on_rank_thread() => {
        register(ExitHandler::OnExit { function, argument })
    }

    fn __cxa_finalize(ending: *mut c_void), if on_rank_thread() => {
        lifecycle::run_handlers(0, |handler| matches!(handler, ExitHandler::Static { module, .. } if *module == ending));
    }
}
