//! Takes the program's executable and libraries over from the dynamic linker.
//!
//! libthrong.so asks to be initialised first. At that moment no constructor has run, so it can withhold
//! those of the program, to run them in each rank on data that is still as the linker left it.

pub mod elf;
pub mod files;
pub mod late;
pub mod late_mpi;
mod ownership;
pub mod runtime_state;
pub mod stubs;

use std::ffi::{CStr, CString};
use std::os::unix::ffi::OsStrExt;

use elf::{Constructor, Destructor, Object};

use crate::instance_cell::InstanceCell;
use crate::interpose::{binding, fortran, libraries};
use crate::program::world;
use crate::threads;
use crate::{Error, globals, lifecycle, system};

/// An object whose constructors and destructors are ours to run.
#[derive(Clone)]
pub struct Module {
    pub object: Object,
    pub constructors: &'static [Constructor],
    pub destructors: &'static [Destructor],
}

impl Module {
    fn withhold(object: &Object) -> Module {
        let (constructors, destructors) = object.take_constructors();
        Module { object: object.clone(), constructors, destructors }
    }

    pub fn construct(&self) {
        self.constructors.iter().for_each(|&constructor| lifecycle::construct(constructor));
    }

    pub fn destruct(&self) {
        // SAFETY: the object's own destructors, in the dynamic linker's order.
        self.destructors.iter().rev().for_each(|destructor| unsafe { destructor() });
    }
}

/// The program's own modules, each after its dependencies. Empty if it is not an MPI program.
static OWN: InstanceCell<Vec<Module>> = InstanceCell::new(Vec::new());
/// The starts of the names that the user wants shared, for libraries that may be loaded late.
static SHARED_ON_REQUEST: InstanceCell<Vec<String>> = InstanceCell::new(Vec::new());

/// To be called before any other object's constructors.
pub fn withhold_constructors() {
    let objects = elf::loaded();
    let is_mpi = |name: &[u8]| name.starts_with(b"libthrong") || name.starts_with(b"libmpi");
    let holder = |name| {
        system::symbol(name).and_then(|address| objects.iter().find(|object| object.contains(address)))
    };
    // A shell or debugger between `throng run` and the program inherits the preloaded library.
    if !(objects.iter().any(|object| object.needed().any(is_mpi)) || late_mpi::becomes_ranks())
        || !holder(c"__libc_start_main").is_some_and(Object::is_throng)
    {
        return;
    }
    let allocator = holder(c"malloc");
    let shared = ownership::shared(&objects, |object| {
        ownership::is_runtime(object) || allocator.is_some_and(|allocator| allocator.is(object))
    });
    let own = ownership::closure(&objects, [0]).into_iter().filter(|position| !shared.contains(position));
    OWN.set(own.map(|position| Module::withhold(&objects[position])).collect());
    if let Some(runtime) = objects.iter().find(|object| ownership::is_fortran_runtime(object)) {
        fortran::withhold(Module::withhold(runtime));
    }
}

pub fn is_taken_over() -> bool {
    OWN.with(|own| !own.is_empty())
}

/// Whether each rank has its own code and data at this address. Safe in a signal handler.
pub fn is_private(address: usize) -> bool {
    OWN.try_with(|own| own.iter().any(|module| module.object.contains(address))) == Some(true)
        || late::contains(address)
}

/// Whether the program's own code uses a symbol that `is_wanted`.
pub fn imports(is_wanted: impl Fn(&[u8]) -> bool) -> bool {
    OWN.with(|own| own.iter().any(|module| module.object.imports().any(|name| is_wanted(name.to_bytes()))))
}

/// Whether the address is in an object that all ranks share.
pub fn is_shared(address: usize) -> bool {
    !is_private(address) && elf::loaded().iter().any(|object| object.contains(address))
}

pub fn is_in_fortran_runtime(address: usize) -> bool {
    elf::loaded().iter().any(|object| object.contains(address) && ownership::is_fortran_runtime(object))
}

fn is_shared_on_request(object: &Object) -> bool {
    SHARED_ON_REQUEST.with(|names| names.iter().any(|name| is_named(object, name)))
}

fn is_named(object: &Object, name: &str) -> bool {
    !name.is_empty() && object.name().starts_with(name.as_bytes())
}

/// Whether it is a device's runtime that the user has not agreed to share.
pub fn is_unshared_device_runtime(object: &Object) -> bool {
    ownership::is_device_runtime(object) && !is_shared_on_request(object)
}

/// At least what a thread needs for its thread-local data.
pub fn thread_data_bytes() -> usize {
    elf::loaded().iter().map(Object::thread_data_bytes).sum()
}

/// Makes the calling thread's data as a new thread's, but for what the C library and the allocator keep.
pub fn reset_thread_data() {
    let is_reset =
        |object: &&Object| is_private(object.code_address()) || ownership::is_language_runtime(object);
    elf::loaded().iter().filter(is_reset).for_each(Object::reset_thread_data);
}

/// Makes the program's data private, and returns the modules that each rank must construct.
pub fn privatise(shared_names: &[String]) -> Result<Vec<Module>, Error> {
    share(shared_names)?;
    let own = OWN.with(|own| own.clone());
    // A function's address may be a stub in the executable, so what counts is who does not import it.
    let defines_malloc = |object: &Object| {
        system::symbol(c"malloc").is_some_and(|address| object.contains(address))
            && object.imports().all(|name| name != c"malloc")
    };
    if own.iter().any(|module| defines_malloc(&module.object)) {
        return Err(Error::OwnAllocator);
    }
    let (objects, private) =
        (elf::loaded(), own.iter().map(|module| module.object.clone()).collect::<Vec<_>>());
    if world().shares_process {
        refuse_shared_openmp(&private)?;
    }
    let runtimes = objects.iter().filter(|object| ownership::is_language_runtime(object) && !own.is_empty());
    private.iter().chain(runtimes).for_each(binding::rebind);
    runtime_state::prepare_streams();
    let is_own_variable = |name: &CStr| private.iter().any(|object| defines(object, name));
    for object in &private {
        let borrowed = object.copied_variables().filter(|variable| {
            !is_own_variable(variable.name) && !runtime_state::claim_copy(variable.name, variable.range.start)
        });
        make_private(object, borrowed.map(|variable| variable.range).collect());
    }
    runtime_state::make_private(&private);
    Ok(own)
}

fn refuse_shared_openmp(private: &[Object]) -> Result<(), Error> {
    let uses_shared = |name: &CStr| {
        system::symbol(name).is_some_and(is_shared)
            && private.iter().any(|object| object.imports().any(|import| import == name))
    };
    if [c"GOMP_parallel", c"__kmpc_fork_call"].into_iter().any(uses_shared) {
        Err(Error::SharedOpenMp)
    } else {
        Ok(())
    }
}

fn make_private(object: &Object, holes: Vec<std::ops::Range<usize>>) {
    let mut closable = object.closable_pages(&holes);
    let (mut regions, mut thread_data) = (object.data(holes), None);
    // The other threads of a rank have thread-local data at addresses of their own.
    threads::on_main_thread(|| thread_data = object.thread_data());
    closable.extend(thread_data.iter().map(|data| system::inner_pages(&data.range)));
    regions.extend(thread_data);
    for region in regions {
        // SAFETY: the object is never unloaded, is not ours, and is added once.
        globals::with(|globals| unsafe { globals.add(region) });
    }
    for pages in closable {
        // SAFETY: they hold only the object's own data and tables, which only ranks use.
        globals::with(|globals| unsafe { globals.allow_closing(pages) });
    }
}

/// Gives back the libraries that the user wants shared, and constructs them once.
fn share(names: &[String]) -> Result<(), Error> {
    let objects = elf::loaded();
    SHARED_ON_REQUEST.set(names.iter().filter(|name| ownership::may_be_shared_late(name)).cloned().collect());
    let is_known = |name: &String| objects[1..].iter().any(|object| is_named(object, name));
    if let Some(name) = names.iter().find(|name| !is_known(name) && !ownership::may_be_shared_late(name)) {
        return Err(Error::NoSuchLibrary(name.clone()));
    }
    for position in ownership::shared(&objects, |object| names.iter().any(|name| is_named(object, name))) {
        let given_back =
            OWN.with(|own| own.extract_if(.., |module| module.object.is(&objects[position])).next());
        given_back.inspect(Module::construct);
    }
    Ok(())
}

/// The first definition in a library and what it needs.
pub fn look_up_from(library: &Object, name: &CStr) -> Option<usize> {
    let path = CString::new(library.path.as_os_str().as_bytes()).ok().filter(|path| !path.is_empty())?;
    // SAFETY: the strings are terminated, and RTLD_NOLOAD only finds what is there.
    unsafe {
        let handle = libraries::real(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        (!handle.is_null())
            .then(|| libc::dlsym(handle, name.as_ptr()) as usize)
            .filter(|&address| address != 0)
    }
}

/// Whether a library itself defines the symbol.
fn defines(library: &Object, name: &CStr) -> bool {
    look_up_from(library, name).is_some_and(|address| library.contains(address))
}

/// The function that an object means by this name.
pub fn definition(user: &Object, name: &CStr) -> Option<usize> {
    // An executable that takes a function's address makes its own stub the first definition.
    let is_stub = |address: usize| {
        OWN.with(|own| {
            own.last().is_some_and(|main| {
                main.object.contains(address) && main.object.imports().any(|import| import == name)
            })
        })
    };
    match system::symbol(name) {
        Some(first) if !is_stub(first) => Some(first),
        Some(_) => elf::loaded().iter().find_map(|library| look_up_from(library, name)),
        None => look_up_from(user, name),
    }
}

/// A language runtime's own definition, even if the runtime was loaded late and privately.
pub fn runtime_definition(name: &CStr) -> Option<usize> {
    let objects = elf::loaded();
    objects
        .iter()
        .filter(|object| ownership::is_language_runtime(object))
        .find_map(|runtime| look_up_from(runtime, name))
}

fn any_definition(name: &CStr) -> Option<usize> {
    system::symbol(name).or_else(|| runtime_definition(name))
}
