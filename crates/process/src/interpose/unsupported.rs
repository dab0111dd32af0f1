//! Calls whose effects cannot be kept to one rank, or to virtual time. They stop the run rather than mislead.

use std::ffi::{c_int, c_void};

use super::binding::Notice;
use crate::program::world;
use crate::switch::running::{self, on_rank_thread};
use crate::system;

/// For what works when the rank has its process to itself.
pub(crate) fn refuse(action: &str) {
    if world().shares_process {
        refuse_always(&format!(
            "{action}, which ranks that share a process cannot do; run with --isolate (-sim-isolate)"
        ));
    }
}

pub(crate) fn refuse_always(action: &str) -> ! {
    system::die(format_args!("rank {} {action}", running::world_rank(running::index())))
}

macro_rules! refused {
    ($($refuse:ident: $($name:ident)* => $why:literal;)*) => {
        pub(super) fn notice(name: &str) -> Option<Notice> {
            $($(
                extern "C" fn $name(_: &mut [usize; 4]) {
                    if on_rank_thread() {
                        $refuse(concat!("calls ", stringify!($name), $why));
                    }
                }
                if name == stringify!($name) {
                    return Some($name);
                }
            )*)*
            None
        }
    };
}

refused! {
    refuse: clone dlmopen getaddrinfo_a mq_notify lio_listio lio_listio64 io_uring_queue_init io_uring_queue_init_params => "";
    refuse: chroot setsid daemon unshare closefrom close_range => "";
    refuse_always: signalfd timerfd_create => ", whose descriptor cannot follow virtual time and the rank's own signals";
}

/// The C library's own thread would go on with the transfer when the buffer is another rank's.
unsafe fn finish_now(request: *mut c_void, start: impl FnOnce() -> c_int) -> c_int {
    crate::globals::lazy::open_all();
    let started = start();
    // SAFETY: the request is the caller's.
    unsafe {
        while started == 0 && libc::aio_error(request.cast()) == libc::EINPROGRESS {
            libc::aio_suspend([request.cast_const().cast()].as_ptr(), 1, std::ptr::null());
        }
    }
    started
}

rebind! {
    fn aio_read | aio_read64(request: *mut c_void) -> c_int, if on_rank_thread() => { finish_now(request, || aio_read::real(request)) }

    fn aio_write | aio_write64(request: *mut c_void) -> c_int, if on_rank_thread() => { finish_now(request, || aio_write::real(request)) }

    fn aio_fsync | aio_fsync64(operation: c_int, request: *mut c_void) -> c_int, if on_rank_thread() => {
        finish_now(request, || aio_fsync::real(operation, request))
    }
}
