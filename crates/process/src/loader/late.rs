//! Libraries that a rank loads with `dlopen`.
//!
//! The start-up code of every library calls `__gmon_start__`, if there is one, after relocation and before
//! the constructors. Throng defines it, and withholds the constructors there as it does at the start.

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::elf::{self, Object};
use super::{Module, ownership};
use crate::instance_cell::InstanceCell;
use crate::interpose::libraries;
use crate::switch::{extras, running};

static MODULES: InstanceCell<Vec<Module>> = InstanceCell::new(Vec::new());
/// While a rank is in `dlopen`: the objects that were there before, until the hook has dealt with the rest.
static BEFORE: InstanceCell<Option<Vec<Object>>> = InstanceCell::new(None);

const RTLD_DL_LINKMAP: c_int = 2;

pub fn contains(address: usize) -> bool {
    MODULES.try_with(|modules| modules.iter().any(|module| module.object.contains(address))) == Some(true)
}

pub fn module(number: usize) -> Module {
    MODULES.with(|modules| modules[number].clone())
}

/// Called by each library as it is initialised.
pub fn library_starts() {
    let Some(before) = running::on_rank_thread().then(|| BEFORE.with(Option::take)).flatten() else { return };
    let objects = elf::loaded();
    let shared = ownership::shared(&objects, ownership::is_runtime);
    for (position, object) in objects.iter().enumerate() {
        if !shared.contains(&position) && !before.iter().any(|old| old.is(object)) {
            let module = Module::withhold(object);
            MODULES.with(|modules| modules.push(module));
        }
    }
}

/// `dlopen` for the running rank, called from the code at `caller`.
///
/// # Safety
/// As for `dlopen`, with a name that is not null.
pub unsafe extern "C" fn open(name: *const c_char, flags: c_int, caller: usize) -> *mut c_void {
    // SAFETY: the caller passes a terminated name.
    let name = resolve(unsafe { CStr::from_ptr(name) }, caller);
    let known = MODULES.with(|modules| modules.len());
    BEFORE.set(Some(elf::loaded()));
    // SAFETY: the program's own request. Other ranks' data lives on, so the library must stay.
    let handle = unsafe { libraries::real(name.as_ptr(), flags | libc::RTLD_NODELETE) };
    BEFORE.set(None);
    let modules = MODULES.with(|modules| modules.clone());
    if handle.is_null() {
        MODULES.with(|modules| modules.truncate(known));
        return handle;
    }
    modules[known..].iter().for_each(|module| super::make_private(&module.object, Vec::new()));

    let objects = elf::loaded();
    // SAFETY: a handle is a link map, whose first word is the bias.
    let bias = unsafe { *handle.cast::<usize>() };
    for position in ownership::closure(&objects, objects.iter().position(|object| object.bias == bias)) {
        let Some(number) = modules.iter().position(|module| module.object.is(&objects[position])) else {
            continue;
        };
        if !extras::with(|extras| extras.swapped().late_modules.contains(&number)) {
            extras::with(|extras| extras.swapped().late_modules.push(number));
            modules[number].construct();
        }
    }
    handle
}

/// The dynamic linker takes `$ORIGIN` and the search path from its caller, which is now Throng.
fn resolve(name: &CStr, caller: usize) -> CString {
    let text = Path::new(std::ffi::OsStr::from_bytes(name.to_bytes()));
    let mut map = std::ptr::null_mut();
    // SAFETY: both results are writable.
    if unsafe { libc::dladdr1(caller as _, &mut std::mem::zeroed(), &raw mut map, RTLD_DL_LINKMAP) } == 0 {
        return name.to_owned();
    }
    let found = if let Ok(rest) = text.strip_prefix("$ORIGIN").or_else(|_| text.strip_prefix("${ORIGIN}")) {
        let object = elf::loaded().into_iter().find(|object| object.contains(caller));
        let path = object.map(|object| object.path).filter(|path| !path.as_os_str().is_empty());
        path.or_else(|| std::env::current_exe().ok()).map(|path| path.with_file_name(rest))
    } else if name.to_bytes().contains(&b'/')
        || elf::loaded().iter().any(|object| object.soname() == Some(name.to_bytes()))
    {
        None
    } else {
        search_path(map).into_iter().map(|folder| folder.join(text)).find(|path| path.is_file())
    };
    found.and_then(|path| CString::new(path.as_os_str().as_bytes()).ok()).unwrap_or_else(|| name.to_owned())
}

fn search_path(link_map: *mut c_void) -> Vec<std::path::PathBuf> {
    /// Both the head of `Dl_serinfo` (size, count) and each entry after it (name, flags).
    #[derive(Clone, Copy, Default)]
    #[repr(C)]
    struct Pair(usize, c_uint);

    let mut head = [Pair::default(); 2];
    // SAFETY: the protocol of dlinfo(3): ask for the size, then pass a buffer that long with the same head.
    unsafe {
        libc::dlinfo(link_map, libc::RTLD_DI_SERINFOSIZE, head.as_mut_ptr().cast());
        let mut buffer = vec![head[0]; head[0].0 / size_of::<Pair>() + 2];
        libc::dlinfo(link_map, libc::RTLD_DI_SERINFO, buffer.as_mut_ptr().cast());
        let names =
            buffer[1..=head[0].1 as usize].iter().map(|entry| CStr::from_ptr(entry.0 as *const c_char));
        names.map(|name| std::ffi::OsStr::from_bytes(name.to_bytes()).into()).collect()
    }
}
