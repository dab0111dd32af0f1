//! Processes that a rank starts. They are ordinary ones, in real time, with the rank's streams and environment.

use std::ffi::{c_char, c_int, c_void};
use std::os::fd::AsRawFd;

use libc::pid_t;

use super::binding::Notice;
use super::{environment, fail, files, identity, input, signals};
use crate::descriptors::{self, standard};
use crate::output::{self, Stream};
use crate::switch::running::{self, on_rank_thread};
use crate::switch::{extras, ranks};
use crate::system::{errno, set_errno, sleep};
use crate::threads;

type Handler = Option<unsafe extern "C" fn()>;

/// How long a rank with several children waits before it looks at them again.
const LOOK_NANOS: u64 = 200_000;

#[derive(Default)]
pub(crate) struct Children {
    /// Those that have not been waited for.
    living: Vec<pid_t>,
    /// From `pthread_atfork`: before, in the parent, and in the child.
    handlers: Vec<[Handler; 3]>,
}

pub(super) fn set_up() {
    // SAFETY: the three functions live as long as the process.
    unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
}

fn with<R>(work: impl FnOnce(&mut Children) -> R) -> R {
    extras::with(|extras| work(&mut extras.seldom().children))
}

pub(crate) fn exist() -> bool {
    extras::exist()
        && extras::with(|extras| {
            extras.seldom.as_ref().is_some_and(|seldom| !seldom.children.living.is_empty())
        })
}

/// Makes the process's own standard descriptors the rank's. What the rank has printed comes first.
fn lend_streams() {
    environment::complete();
    output::flush_lines();
    for stream in [Stream::Out, Stream::Err] {
        output::destination(stream).inspect(|file| standard::replace(stream.fd(), file.as_raw_fd()));
    }
    if input::is_at_end(libc::STDIN_FILENO) {
        standard::replace(libc::STDIN_FILENO, standard::nothing());
    }
}

fn take_streams_back() {
    let before = errno();
    standard::restore();
    descriptors::if_any(|own| own.standard.apply());
    set_errno(before);
}

fn with_streams_lent<R>(start: impl FnOnce() -> R) -> R {
    lend_streams();
    let result = start();
    take_streams_back();
    result
}

extern "C" fn before_fork() {
    if on_rank_thread() {
        // SAFETY: null stands for every stream. Otherwise the child would write other ranks' buffers again.
        unsafe { files::fflush(std::ptr::null_mut()) };
        lend_streams();
    }
}

extern "C" fn in_parent() {
    if on_rank_thread() {
        take_streams_back();
    }
}

extern "C" fn in_child() {
    if on_rank_thread() {
        identity::note_fork();
        descriptors::if_any(descriptors::Descriptors::return_streams);
        standard::keep();
        if threads::active() {
            signals::pass_to_kernel();
        }
    }
    running::leave();
}

fn note(child: pid_t) -> pid_t {
    if child > 0 {
        with(|children| children.living.push(child));
    }
    child
}

/// `wait4` for any of the running rank's children, where the kernel would give any rank's.
unsafe fn wait_for_any(status: *mut c_int, options: c_int, usage: *mut c_void) -> pid_t {
    loop {
        let living = with(|children| children.living.clone());
        let options_for_each = if living.len() == 1 { options } else { options | libc::WNOHANG };
        // SAFETY: the caller's own arguments.
        let mut found = living.iter().map(|&child| unsafe { wait4(child, status, options_for_each, usage) });
        match found.find(|&child| child != 0) {
            Some(-1) if errno() == libc::ECHILD => {}
            Some(child) => return child,
            None if living.is_empty() => return fail(libc::ECHILD),
            None if options & libc::WNOHANG != 0 => return 0,
            None => sleep(LOOK_NANOS),
        }
    }
}

/// A program that takes a rank's place would take every rank's. It runs in a child, and the rank ends as that does.
pub(super) fn notice(name: &str) -> Option<Notice> {
    extern "C" fn before_exec(_: &mut [usize; 4]) {
        // SAFETY: the child goes on to the program's own call, and `status` is writable.
        unsafe {
            let (child, mut status) = (if on_rank_thread() { fork::real() } else { 0 }, 0);
            if child != 0 {
                let is_over = child > 0 && libc::waitpid(child, &raw mut status, 0) == child;
                ranks::end(if is_over && libc::WIFEXITED(status) {
                    libc::WEXITSTATUS(status)
                } else {
                    128 + libc::WTERMSIG(status)
                });
            }
        }
    }
    ["execl", "execlp", "execle", "execv", "execvp", "execve", "execvpe", "fexecve"]
        .contains(&name)
        .then_some(before_exec)
}

interpose! {
    fn system(command: *const c_char) -> c_int, if on_rank_thread() => { with_streams_lent(|| system::real(command)) }

    fn popen(command: *const c_char, mode: *const c_char) -> *mut libc::FILE, if on_rank_thread() => {
        with_streams_lent(|| popen::real(command, mode))
    }
}

rebind! {
    fn fork | __fork() -> pid_t, if on_rank_thread() => {
        let handlers = with(|children| children.handlers.clone());
        handlers.iter().rev().filter_map(|handlers| handlers[0]).for_each(|handler| handler());
        let child = note(fork::real());
        handlers.iter().filter_map(|handlers| handlers[if child == 0 { 2 } else { 1 }]).for_each(|handler| handler());
        child
    }

    // A child that shared the rank's memory would be taken for the rank. Nor could it return through this frame.
    fn vfork() -> pid_t, if true => { if on_rank_thread() { note(fork::real()) } else { fork::real() } }

    fn __register_atfork(before: Handler, in_parent: Handler, in_child: Handler, module: usize) -> c_int,
        if on_rank_thread() && !crate::loader::is_shared(module) => {
        with(|children| children.handlers.push([before, in_parent, in_child]));
        0
    }

    fn posix_spawn(child: *mut pid_t, path: usize, actions: usize, attributes: usize, arguments: usize, variables: usize) -> c_int, if on_rank_thread() => {
        spawn(child, |child| posix_spawn::real(child, path, actions, attributes, arguments, variables))
    }

    fn posix_spawnp(child: *mut pid_t, path: usize, actions: usize, attributes: usize, arguments: usize, variables: usize) -> c_int, if on_rank_thread() => {
        spawn(child, |child| posix_spawnp::real(child, path, actions, attributes, arguments, variables))
    }

    fn wait4(child: pid_t, status: *mut c_int, options: c_int, usage: *mut c_void) -> pid_t, if on_rank_thread() => {
        if child == -1 || child == 0 {
            return wait_for_any(status, options, usage);
        }
        let mut own = 0;
        let found = wait4::real(child, &raw mut own, options, usage);
        let is_gone = if found < 0 { errno() == libc::ECHILD } else { found > 0 && (libc::WIFEXITED(own) || libc::WIFSIGNALED(own)) };
        if is_gone {
            with(|children| children.living.retain(|&living| living != child.max(found)));
        }
        status.as_mut().filter(|_| found > 0).into_iter().for_each(|status| *status = own);
        found
    }

    fn wait3(status: *mut c_int, options: c_int, usage: *mut c_void) -> pid_t, if on_rank_thread() => { wait4(-1, status, options, usage) }

    fn waitpid(child: pid_t, status: *mut c_int, options: c_int) -> pid_t, if on_rank_thread() => { wait4(child, status, options, std::ptr::null_mut()) }

    fn wait(status: *mut c_int) -> pid_t, if on_rank_thread() => { waitpid(-1, status, 0) }
}

unsafe fn spawn(child: *mut pid_t, real: impl FnOnce(*mut pid_t) -> c_int) -> c_int {
    let mut own = 0;
    let error = with_streams_lent(|| real(&raw mut own));
    // SAFETY: the caller passes room for the id, or null.
    unsafe { child.as_mut() }.into_iter().for_each(|child| *child = own);
    note(if error == 0 { own } else { 0 });
    error
}
