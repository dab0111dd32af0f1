//! A rank's process id and host name.

use std::ffi::{CStr, CString, c_char, c_int, c_void};

use libc::pid_t;

use super::fail;
use crate::instance_cell::InstanceCell;
use crate::program::{hooks, world};
use crate::switch::running::{self, on_instance_thread, on_rank_thread};
use crate::threads;

/// No real process has an id from here on.
const FIRST_VIRTUAL_ID: u32 = 1 << 22;

/// In the child of a `fork`: the rank that made it.
static PARENT: InstanceCell<Option<pid_t>> = InstanceCell::new(None);

/// Modulo the number of ranks it gives the rank, so no two of a run are alike. The rest keeps runs apart.
pub fn process_id() -> pid_t {
    let (ranks, real) = (world().ranks, running::instance_process_id());
    if !world().shares_process {
        return real;
    }
    let runs = ((pid_t::MAX as u32 - FIRST_VIRTUAL_ID) / ranks).max(1);
    (FIRST_VIRTUAL_ID + real as u32 % runs * ranks + running::world_rank(running::index())) as pid_t
}

pub fn thread_id() -> pid_t {
    let own = threads::active().then(|| threads::with(|threads| threads.me().life.kernel_id())).flatten();
    own.unwrap_or_else(process_id)
}

/// Whether this is the id of a rank that the caller may know.
pub fn is_rank(process: pid_t) -> bool {
    process >= FIRST_VIRTUAL_ID as pid_t || (on_rank_thread() && process == process_id())
}

pub fn note_fork() {
    PARENT.set(Some(process_id()));
}

pub fn host_name() -> String {
    format!("node{}", (hooks().place_on_node)().node)
}

/// `/proc/ID/...` for the running rank's id, as the kernel knows it.
pub unsafe fn real_path(path: *const c_char) -> Option<CString> {
    // SAFETY: the caller passes a terminated path, or null.
    let rest =
        (!path.is_null()).then(|| unsafe { CStr::from_ptr(path) })?.to_str().ok()?.strip_prefix("/proc/")?;
    let (id, own) = (process_id().to_string(), running::instance_process_id().to_string());
    let names = rest.split('/').map(|name| if name == id { &own } else { name });
    CString::new(format!("/proc/{}", names.collect::<Vec<_>>().join("/"))).ok()
}

/// Calls a function of the C library with the path that the kernel knows.
pub unsafe fn with_real_path<R>(path: *const c_char, call: impl FnOnce(*const c_char) -> R) -> R {
    // SAFETY: as the caller promised.
    call(unsafe { real_path(path) }.as_deref().map_or(path, CStr::as_ptr))
}

/// The target's nodes are not on the network, so each is this host.
pub unsafe fn is_node(name: *const c_char) -> bool {
    // SAFETY: the caller passes a terminated name, or null.
    on_rank_thread()
        && !name.is_null()
        && unsafe { CStr::from_ptr(name) }.to_bytes() == host_name().as_bytes()
}

rebind! {
    fn getpid() -> pid_t, if on_rank_thread() => { process_id() }

    fn gettid() -> pid_t, if on_rank_thread() => { thread_id() }

    fn getppid() -> pid_t, if on_instance_thread() && getppid::real() == running::instance_process_id() => {
        PARENT.get().unwrap_or_else(running::instance_process_id)
    }

    fn getpgid(process: pid_t) -> pid_t, if is_rank(process) => { getpgid::real(0) }

    fn getsid(process: pid_t) -> pid_t, if is_rank(process) => { getsid::real(0) }

    fn gethostname | __gethostname_chk(into: *mut c_char, room: usize) -> c_int, if on_rank_thread() => {
        let name = host_name() + "\0";
        into.copy_from(name.as_ptr().cast(), name.len().min(room));
        if name.len() <= room { 0 } else { fail(libc::ENAMETOOLONG) }
    }

    fn uname(into: *mut libc::utsname) -> c_int, if on_rank_thread() && !into.is_null() => {
        let result = uname::real(into);
        gethostname((*into).nodename.as_mut_ptr(), (*into).nodename.len());
        result
    }

    fn gethostid() -> std::ffi::c_long, if on_rank_thread() => { std::ffi::c_long::from((hooks().place_on_node)().node) + 1 }

    fn getaddrinfo(name: *const c_char, service: usize, hints: usize, found: usize) -> c_int, if is_node(name) => {
        getaddrinfo::real(c"localhost".as_ptr(), service, hints, found)
    }

    fn readlink(path: *const c_char, into: *mut c_char, room: usize) -> isize, if on_rank_thread() => {
        with_real_path(path, |path| readlink::real(path, into, room))
    }

    fn opendir(path: *const c_char) -> *mut c_void, if on_rank_thread() => { with_real_path(path, |path| opendir::real(path)) }

    fn access(path: *const c_char, mode: c_int) -> c_int, if on_rank_thread() => { with_real_path(path, |path| access::real(path, mode)) }
}
