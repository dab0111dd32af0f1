//! Processes that a rank starts. They are ordinary ones, in real time.

use std::ffi::c_int;

use super::streams;
use crate::instance_cell::InstanceCell;
use crate::output::{self, Stream};
use crate::switch::running;

/// While a rank forks: copies of the descriptors that its two streams really go to.
static INHERITED: InstanceCell<[Option<c_int>; 2]> = InstanceCell::new([None; 2]);

pub(super) fn set_up() {
    // SAFETY: the three functions live as long as the process.
    unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
}

/// What the rank has printed comes before what its child prints.
pub extern "C" fn before_spawn() {
    if running::on_rank_thread() {
        output::flush_lines();
    }
}

extern "C" fn before_fork() {
    if running::on_rank_thread() {
        // SAFETY: null stands for every stream. Otherwise the child would write other ranks' buffers again.
        unsafe { libc::fflush(std::ptr::null_mut()) };
        output::flush_lines();
        INHERITED.set([Stream::Out, Stream::Err].map(|stream| streams::duplicate(stream).ok()));
    }
}

extern "C" fn in_parent() {
    if running::on_rank_thread() {
        // SAFETY: the copies made above.
        INHERITED.get().into_iter().flatten().for_each(|fd| _ = unsafe { streams::close::real(fd) });
    }
}

extern "C" fn in_child() {
    if running::on_rank_thread() {
        for (copy, stream) in INHERITED.get().into_iter().zip([Stream::Out, Stream::Err]) {
            // SAFETY: the copies made above, and the child's own standard descriptors.
            unsafe {
                copy.inspect(|&copy| _ = streams::dup2::real(copy, stream.fd()));
                streams::close::real(copy.unwrap_or(stream.fd()));
            }
        }
    }
    running::leave();
}
