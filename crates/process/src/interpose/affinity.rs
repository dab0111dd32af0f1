//! A rank's processors. It sees as many as it has on the target, and what it asks for never reaches the kernel.

use std::ffi::{c_int, c_long};

use libc::pid_t;

use super::{fail, identity};
use crate::program::world;
use crate::switch::extras;
use crate::switch::running::on_rank_thread;

/// The size of a `cpu_set_t`.
pub const MASK_BYTES: usize = 128;

fn count() -> c_int {
    world().threads_per_rank as c_int
}

fn mask() -> Vec<u8> {
    let chosen =
        extras::exist().then(|| extras::with(|extras| extras.seldom.as_ref()?.affinity.clone())).flatten();
    let byte = |first: c_int| ((1u16 << (count() - first).min(8)) - 1) as u8;
    chosen.unwrap_or_else(|| (0..count()).step_by(8).map(byte).collect())
}

/// The ids of a rank's threads stand for it too.
fn is_own(process: pid_t) -> bool {
    on_rank_thread()
        && (process == 0 || process == identity::process_id() || process == identity::thread_id())
}

rebind! {
    fn sched_getaffinity(process: pid_t, len: usize, into: *mut u8) -> c_int, if is_own(process) => {
        let mask = mask();
        if len < mask.len() {
            return fail(libc::EINVAL);
        }
        into.write_bytes(0, len);
        into.copy_from(mask.as_ptr(), mask.len());
        0
    }

    fn sched_setaffinity(process: pid_t, len: usize, given: *const u8) -> c_int, if is_own(process) => {
        let given = std::slice::from_raw_parts(given, len);
        let Some(last) = given.iter().rposition(|&byte| byte != 0) else { return fail(libc::EINVAL) };
        extras::with(|extras| extras.seldom().affinity = Some(given[..=last].to_vec()));
        0
    }

    fn pthread_getaffinity_np(handle: usize, len: usize, into: *mut u8) -> c_int, if on_rank_thread() => {
        if sched_getaffinity(0, len, into) == 0 { 0 } else { libc::EINVAL }
    }

    // The rank has one mask, which only its main thread sets.
    fn pthread_setaffinity_np(handle: usize, len: usize, given: *const u8) -> c_int, if on_rank_thread() => {
        let is_main = !crate::threads::active() || crate::threads::lifetime::identify(handle) == crate::threads::ThreadId::MAIN;
        if !is_main || sched_setaffinity(0, len, given) == 0 { 0 } else { libc::EINVAL }
    }

    fn sched_getcpu() -> c_int, if on_rank_thread() => {
        let mask = mask();
        let allowed: Vec<_> = (0..mask.len() * 8).filter(|cpu| mask[cpu / 8] >> (cpu % 8) & 1 != 0).collect();
        allowed[crate::threads::current().number() % allowed.len()] as c_int
    }

    fn get_nprocs | get_nprocs_conf() -> c_int, if on_rank_thread() => { count() }

    fn sysconf | __sysconf(name: c_int) -> c_long,
        if on_rank_thread() && [libc::_SC_NPROCESSORS_ONLN, libc::_SC_NPROCESSORS_CONF].contains(&name) => { count().into() }

    // OpenMP's dynamic teams shrink by the load, and the host's says nothing of the target.
    fn getloadavg(loads: *mut f64, wanted: c_int) -> c_int, if on_rank_thread() => {
        loads.write_bytes(0, wanted.clamp(0, 3) as usize);
        wanted.clamp(0, 3)
    }
}
