//! The environment. Ranks share the instance's until one changes it or could see that it lacks the launcher's
//! variables; that rank then gets a list of its own, which `environ` points to while it runs.

use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr::null_mut;

use throng_base::handover::IN_RANK;

use super::{fail, identity};
use crate::instance_cell::InstanceCell;
use crate::program::{hooks, world};
use crate::switch::extras;
use crate::switch::running::{self, on_rank_thread};
use crate::system;

type List = *mut *mut c_char;

/// Runtimes that would spin before they wait, which here only keeps the awaited thread from running.
const NO_SPINNING: [(&str, &CStr); 3] =
    [("GOMP_SPINCOUNT", c"0"), ("KMP_BLOCKTIME", c"0"), ("OPENBLAS_THREAD_TIMEOUT", c"4")];

#[derive(Clone, Copy)]
enum Value {
    Rank,
    Size,
    LocalRank,
    LocalSize,
    Node,
    Host,
}

/// What MPICH's and Open MPI's launchers set.
const ALWAYS_SET: [(&str, Value); 9] = [
    ("PMI_RANK", Value::Rank),
    ("PMI_SIZE", Value::Size),
    ("MPI_LOCALRANKID", Value::LocalRank),
    ("MPI_LOCALNRANKS", Value::LocalSize),
    ("OMPI_COMM_WORLD_RANK", Value::Rank),
    ("OMPI_COMM_WORLD_SIZE", Value::Size),
    ("OMPI_COMM_WORLD_LOCAL_RANK", Value::LocalRank),
    ("OMPI_COMM_WORLD_LOCAL_SIZE", Value::LocalSize),
    ("OMPI_COMM_WORLD_NODE_RANK", Value::LocalRank),
];
/// These would describe the instance, if it has them.
const CORRECTED: [(&str, Value); 9] = [
    ("PMI_ID", Value::Rank),
    ("PMIX_RANK", Value::Rank),
    ("SLURM_PROCID", Value::Rank),
    ("SLURM_NTASKS", Value::Size),
    ("SLURM_NPROCS", Value::Size),
    ("SLURM_STEP_NUM_TASKS", Value::Size),
    ("SLURM_LOCALID", Value::LocalRank),
    ("SLURM_NODEID", Value::Node),
    ("HOSTNAME", Value::Host),
];

unsafe extern "C" {
    static mut environ: List;
    fn tzset();
}

/// The program names `environ`, so it may read the list without a call.
static IS_READ_DIRECTLY: InstanceCell<bool> = InstanceCell::new(false);

pub(crate) struct Environment {
    /// Ends with null.
    entries: Vec<*mut c_char>,
    /// Kept until the rank ends, since the program may hold a pointer to any of them.
    strings: Vec<CString>,
    /// The instance's list while the rank runs, and the rank's, which it may have assigned, while it does not.
    other: List,
    has_own_zone: bool,
}

impl Environment {
    /// Before the rank runs, and again after.
    pub fn exchange(&mut self) {
        // SAFETY: only the instance's thread writes the variable.
        unsafe {
            self.other = (&raw mut environ).replace(self.other);
            if self.has_own_zone {
                tzset();
            }
        }
    }

    fn for_rank() -> Box<Environment> {
        // SAFETY: reads the pointer.
        let other = unsafe { environ };
        let mut new =
            Box::new(Environment { entries: Vec::new(), strings: Vec::new(), other, has_own_zone: false });
        let place = (hooks().place_on_node)();
        let inherited = CORRECTED.iter().filter(|(name, _)| std::env::var_os(name).is_some());
        for (name, value) in ALWAYS_SET.iter().chain(inherited.collect::<Vec<_>>()) {
            let text = match value {
                Value::Rank => running::world_rank(running::index()).to_string(),
                Value::Size => world().ranks.to_string(),
                Value::LocalRank => place.local_rank.to_string(),
                Value::LocalSize => place.local_ranks.to_string(),
                Value::Node => place.node.to_string(),
                Value::Host => identity::host_name(),
            };
            new.set(name.as_bytes(), text.as_bytes());
        }
        new.set(IN_RANK.as_bytes(), b"1");
        // LLVM's OpenMP runtime reads the list itself.
        if system::symbol(c"__kmpc_fork_call").is_some() {
            new.set(b"KMP_BLOCKTIME", b"0");
        }
        new
    }

    fn set(&mut self, name: &[u8], value: &[u8]) {
        let entry = CString::new([name, b"=", value].concat()).expect("both come from C strings");
        let known = self.strings.iter().find(|known| **known == entry).map(|known| known.as_ptr());
        let pointer = known.unwrap_or(entry.as_ptr()).cast_mut();
        self.strings.extend(known.is_none().then_some(entry));
        self.replace(name, Some(pointer));
    }

    fn replace(&mut self, name: &[u8], entry: Option<*mut c_char>) {
        // SAFETY: `environ` is null or a list of terminated strings that ends with null.
        unsafe {
            if environ != self.entries.as_mut_ptr() {
                self.entries = copy_of_list();
            }
            let is_named = |entry: &*mut c_char| {
                !entry.is_null()
                    && CStr::from_ptr(*entry)
                        .to_bytes()
                        .strip_prefix(name)
                        .is_some_and(|rest| rest.starts_with(b"="))
            };
            match (self.entries.iter().position(is_named), entry) {
                (Some(position), Some(entry)) => self.entries[position] = entry,
                (None, Some(entry)) => self.entries.insert(self.entries.len() - 1, entry),
                (_, None) => self.entries.retain(|entry| !is_named(entry)),
            }
            environ = self.entries.as_mut_ptr();
        }
        self.has_own_zone |= name == b"TZ";
    }
}

fn with_own<R>(work: impl FnOnce(&mut Environment) -> R) -> R {
    if extras::with(|extras| extras.swapped().environment.is_none()) {
        let new = Environment::for_rank();
        extras::with(|extras| extras.swapped().environment = Some(new));
    }
    extras::with(|extras| work(extras.swapped().environment.as_mut().expect("made above")))
}

/// Puts the launcher's variables into the running rank's list.
pub(crate) fn complete() {
    with_own(|_| ());
}

/// The C library frees a list of its own making when a shared library next calls `setenv`, but ranks return to this one.
pub(super) fn set_up() {
    // SAFETY: no rank has started, and the copy lives for good.
    unsafe { environ = copy_of_list().leak().as_mut_ptr() };
}

/// # Safety
/// `environ` is null or a list that ends with null.
unsafe fn copy_of_list() -> Vec<*mut c_char> {
    // SAFETY: as the caller promised.
    let given = (0..).map(|at| unsafe { if environ.is_null() { null_mut() } else { *environ.add(at) } });
    given.take_while(|entry| !entry.is_null()).chain([null_mut()]).collect()
}

pub(crate) fn note_direct_reader() {
    IS_READ_DIRECTLY.set(true);
}

#[inline]
pub(crate) fn complete_if_read_directly() {
    if IS_READ_DIRECTLY.get() {
        complete();
    }
}

unsafe fn valid_name<'a>(name: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: the caller passes a terminated name, or null.
    let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }.to_bytes());
    name.filter(|name| !name.is_empty() && !name.contains(&b'='))
}

rebind! {
    fn getenv | secure_getenv | __secure_getenv(name: *const c_char) -> *const c_char, if on_rank_thread() => {
        let wanted = CStr::from_ptr(name).to_bytes();
        if let Some((_, value)) = NO_SPINNING.iter().find(|(known, _)| known.as_bytes() == wanted) {
            return value.as_ptr();
        }
        if ALWAYS_SET.iter().chain(&CORRECTED).any(|(known, _)| known.as_bytes() == wanted) {
            complete();
        }
        getenv::real(name)
    }

    fn setenv(name: *const c_char, value: *const c_char, replaces: c_int) -> c_int, if on_rank_thread() => {
        let Some(valid) = valid_name(name) else { return fail(libc::EINVAL) };
        complete();
        if replaces != 0 || getenv::real(name).is_null() {
            with_own(|own| own.set(valid, CStr::from_ptr(value).to_bytes()));
        }
        0
    }

    fn unsetenv(name: *const c_char) -> c_int, if on_rank_thread() => {
        valid_name(name).map(|name| with_own(|own| own.replace(name, None))).map_or_else(|| fail(libc::EINVAL), |()| 0)
    }

    fn putenv(entry: *mut c_char) -> c_int, if on_rank_thread() => {
        let text = CStr::from_ptr(entry).to_bytes();
        let Some(end) = text.iter().position(|&byte| byte == b'=') else { return unsetenv(entry) };
        with_own(|own| own.replace(&text[..end], Some(entry)));
        0
    }

    fn clearenv() -> c_int, if on_rank_thread() => {
        complete();
        environ = null_mut();
        0
    }
}
