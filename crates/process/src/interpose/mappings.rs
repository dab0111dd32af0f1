//! Mapping memory. Ranks share the process's limits, and a library may try again for ever when it meets them.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use throng_base::units::rounded_size;

use crate::program::world;
use crate::switch::running::{self, on_rank_thread};
use crate::system;

/// These are asked for in the hope of them, and refused on most hosts.
const OPTIONAL: c_int = libc::MAP_HUGETLB | libc::MAP_32BIT;

/// Says, once, that a rank has been refused so many bytes.
#[cold]
fn name_exhaustion(bytes: usize) {
    static IS_NAMED: AtomicBool = AtomicBool::new(false);
    // A request that no process could be granted is the program's own affair.
    let is_modest = bytes <= system::physical_bytes().min(system::mappable_bytes());
    if system::errno() == libc::ENOMEM && is_modest && world().shares_process && !IS_NAMED.swap(true, Relaxed)
    {
        system::say(format_args!(
            "warning: rank {} cannot map {}: the ranks of an instance share `ulimit -v`, `ulimit -d` and \
             vm.max_map_count; raise those, or use more instances. OpenBLAS maps 128 MiB in each rank and never \
             stops trying, unless it is shared with --shared-library libopenblas",
            running::world_rank(running::index()),
            rounded_size(bytes as u64),
        ));
        system::set_errno(libc::ENOMEM);
    }
}

rebind! {
    fn mmap | mmap64(start: *mut c_void, len: usize, protection: c_int, flags: c_int, fd: c_int, offset: i64) -> *mut c_void, if on_rank_thread() => {
        let mapped = mmap::real(start, len, protection, flags, fd, offset);
        if mapped == libc::MAP_FAILED && flags & OPTIONAL == 0 {
            name_exhaustion(len);
        }
        mapped
    }
}
