//! Libraries that a rank loads with `dlopen`.
//!
//! The start-up code of every library calls `__gmon_start__`, if there is one, after relocation and before
//! the constructors. Throng defines it, and withholds the constructors there as it does at the start.
//! A library then stays mapped, and loading and unloading it are each rank's own affair.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::rc::Rc;

use super::elf::{self, Object};
use super::{Module, ownership, runtime_state};
use crate::instance_cell::InstanceCell;
use crate::interpose::{binding, devices, environment, libraries};
use crate::sharing::off_the_clock;
use crate::switch::{extras, running};
use crate::system;

struct Library {
    module: Module,
    /// Its data before any constructor ran: each range, and its bytes but for the zeros at the end.
    first_contents: Vec<(Range<usize>, Vec<u8>)>,
    stays_loaded: bool,
}

/// The libraries that a rank has constructed, in that order, each with how many of its handles need it.
#[derive(Default)]
pub struct Loaded(Vec<(usize, u32)>);

/// More handles than a program closes.
const FOR_GOOD: u32 = 1 << 30;

static LIBRARIES: InstanceCell<Vec<Library>> = InstanceCell::new(Vec::new());
/// For each handle, the libraries that it needs, each after its dependencies.
static NEEDED: InstanceCell<BTreeMap<usize, Rc<[usize]>>> = InstanceCell::new(BTreeMap::new());
/// While a rank is in `dlopen`: the objects that were there before, until the hook has dealt with the rest.
static BEFORE: InstanceCell<Option<Vec<Object>>> = InstanceCell::new(None);

const RTLD_DL_LINKMAP: c_int = 2;

pub fn contains(address: usize) -> bool {
    LIBRARIES.try_with(|all| all.iter().any(|library| library.module.object.contains(address))) == Some(true)
}

pub fn objects() -> Vec<Object> {
    LIBRARIES.with(|all| all.iter().map(|library| library.module.object.clone()).collect())
}

fn module(number: usize) -> Module {
    LIBRARIES.with(|all| all[number].module.clone())
}

fn with_loaded<R>(work: impl FnOnce(&mut Vec<(usize, u32)>) -> R) -> R {
    extras::with(|extras| work(&mut extras.seldom().libraries.0))
}

/// Called by each library as it is initialised.
pub fn library_starts() {
    let Some(before) = running::on_rank_thread().then(|| BEFORE.with(Option::take)).flatten() else { return };
    let objects = elf::loaded();
    // A Fortran runtime that comes this late is simply private.
    let shared = ownership::shared(&objects, |object| {
        (ownership::is_runtime(object) && !ownership::is_fortran_runtime(object))
            || super::is_shared_on_request(object)
    });
    for (position, object) in
        objects.iter().enumerate().filter(|(_, object)| !before.iter().any(|old| old.is(object)))
    {
        if !shared.contains(&position) {
            let library = Library {
                module: Module::withhold(object),
                first_contents: Vec::new(),
                stays_loaded: object.stays_loaded(),
            };
            LIBRARIES.with(|all| all.push(library));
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
    let (known, before) = (LIBRARIES.with(|all| all.len()), elf::loaded());
    BEFORE.set(Some(before.clone()));
    // SAFETY: the program's own request. Other ranks' data lives on, so the library must stay.
    let handle = unsafe { libraries::real(name.as_ptr(), flags | libc::RTLD_NODELETE) };
    BEFORE.set(None);
    if handle.is_null() {
        LIBRARIES.with(|all| all.truncate(known));
        return handle;
    }
    let needed = NEEDED
        .with(|needed| needed.get(&(handle as usize)).cloned())
        .unwrap_or_else(|| off_the_clock(|| take_over(handle, known, &before)));
    let is_loaded = |number: &usize| with_loaded(|loaded| loaded.iter().any(|(known, _)| known == number));
    if flags & libc::RTLD_NOLOAD != 0 && !needed.iter().all(is_loaded) {
        return std::ptr::null_mut();
    }
    environment::complete_if_read_directly();
    for &number in needed.iter() {
        let (module, is_new) = (module(number), !is_loaded(&number));
        let handles = if flags & libc::RTLD_NODELETE != 0 || LIBRARIES.with(|all| all[number].stays_loaded) {
            FOR_GOOD
        } else {
            1
        };
        with_loaded(|loaded| match loaded.iter_mut().find(|(known, _)| *known == number) {
            Some((_, count)) => *count = count.saturating_add(handles),
            None => loaded.push((number, handles)),
        });
        if is_new {
            module.construct();
        }
    }
    handle
}

/// The first time that any rank gets this handle. The libraries from `first_new` on have just been mapped.
fn take_over(handle: *mut c_void, first_new: usize, before: &[Object]) -> Rc<[usize]> {
    let (objects, own) = (elf::loaded(), objects());
    // SAFETY: a handle is a link map, whose first word is the bias.
    let bias = unsafe { *handle.cast::<usize>() };
    let order = ownership::closure(&objects, objects.iter().position(|object| object.bias == bias));
    objects.iter().filter(|object| object.bias == bias).for_each(devices::refuse_opening);
    let is_new = |object: &&Object| !before.iter().any(|old| old.is(object));
    objects
        .iter()
        .filter(is_new)
        .filter(|object| ownership::is_language_runtime(object) && !contains(object.code_address()))
        .for_each(binding::rebind);
    for (number, object) in own.iter().enumerate().skip(first_new) {
        binding::rebind(object);
        crate::diversion::apply(object);
        let contents = object.data(Vec::new()).into_iter().map(|region| {
            let given = region.range.start..region.zeros_from.clamp(region.range.start, region.range.end);
            // SAFETY: the library's own data.
            (
                region.range,
                unsafe { std::slice::from_raw_parts(given.start as *const u8, given.len()) }.to_vec(),
            )
        });
        let contents = contents.collect();
        LIBRARIES.with(|all| all[number].first_contents = contents);
        super::make_private(object, Vec::new());
    }
    runtime_state::make_private(&own[first_new..]);
    let numbers =
        order.iter().filter_map(|&position| own.iter().position(|object| object.is(&objects[position])));
    let needed: Rc<[usize]> = numbers.collect();
    NEEDED.with(|known| known.insert(handle as usize, needed.clone()));
    needed
}

/// `dlclose`. A library that the rank no longer needs is destructed, and will start afresh if it is loaded again.
pub fn close(handle: *mut c_void) {
    let Some(needed) = NEEDED.with(|needed| needed.get(&(handle as usize)).cloned()) else { return };
    for &number in needed.iter().rev() {
        let is_last = with_loaded(|loaded| {
            loaded.iter_mut().filter(|(known, _)| *known == number).for_each(|(_, count)| *count -= 1);
            loaded.extract_if(.., |(_, count)| *count == 0).count() > 0
        });
        if is_last {
            module(number).destruct();
            module(number).object.reset_thread_data();
            LIBRARIES.with(|all| {
                // SAFETY: the rank's own copy of the library's data, which nothing uses now.
                all[number].first_contents.iter().for_each(|(range, bytes)| unsafe { refill(range, bytes) })
            });
        }
    }
}

/// # Safety
/// The range is writable, and no shorter than the bytes.
unsafe fn refill(range: &Range<usize>, bytes: &[u8]) {
    // SAFETY: as the caller promised.
    let data = unsafe { std::slice::from_raw_parts_mut(range.start as *mut u8, range.len()) };
    let (given, zeros) = data.split_at_mut(bytes.len());
    given.copy_from_slice(bytes);
    // Pages that were never written stay so.
    zeros
        .chunks_mut(system::PAGE)
        .filter(|page| page.iter().any(|&byte| byte != 0))
        .for_each(|page| page.fill(0));
}

/// The running rank is ending.
pub fn destruct_all() {
    while let Some((number, _)) = extras::with(|extras| extras.seldom.as_mut()?.libraries.0.pop()) {
        module(number).destruct();
    }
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
