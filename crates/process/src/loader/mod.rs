//! Takes the program's executable and libraries over from the dynamic linker.
//!
//! libthrong.so asks to be initialised first. At that moment no constructor has run, so it can withhold
//! those of the program, to run them in each rank on data that is still as the linker left it.

pub mod elf;
pub mod files;
pub mod late;
pub mod late_mpi;
mod ownership;
mod runtime_state;

use std::ffi::{CStr, CString};
use std::os::unix::ffi::OsStrExt;

use elf::{Constructor, Destructor, Object};

use crate::instance_cell::InstanceCell;
use crate::interpose::fortran;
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
    if let Some(runtime) = objects.iter().find(|object| object.name().starts_with(b"libgfortran")) {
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
    let is_own_variable = |name: &CStr| own.iter().any(|module| defines(&module.object, name));
    for Module { object, .. } in &own {
        let borrowed = object.copied_variables().filter(|variable| !is_own_variable(variable.name));
        make_private(object, borrowed.map(|variable| variable.range).collect());
    }
    runtime_state::make_private()?;
    Ok(own)
}

fn make_private(object: &Object, holes: Vec<std::ops::Range<usize>>) {
    for region in object.data(holes).into_iter().chain(object.thread_data()) {
        // SAFETY: the object is never unloaded, is not ours, and is added once.
        globals::with(|globals| unsafe { globals.add(region) });
    }
}

/// Gives back the libraries that the user wants shared, and constructs them once.
fn share(names: &[String]) -> Result<(), Error> {
    let objects = elf::loaded();
    let is_named =
        |object: &Object, name: &String| !name.is_empty() && object.name().starts_with(name.as_bytes());
    if let Some(name) = names.iter().find(|name| !objects[1..].iter().any(|object| is_named(object, name))) {
        return Err(Error::NoSuchLibrary(name.clone()));
    }
    for position in ownership::shared(&objects, |object| names.iter().any(|name| is_named(object, name))) {
        let given_back =
            OWN.with(|own| own.extract_if(.., |module| module.object.is(&objects[position])).next());
        given_back.inspect(Module::construct);
    }
    Ok(())
}

/// Whether a library itself defines the symbol.
fn defines(library: &Object, name: &CStr) -> bool {
    let Ok(path) = CString::new(library.path.as_os_str().as_bytes()) else { return false };
    // SAFETY: the strings are terminated, and RTLD_NOLOAD only finds what is there.
    !path.is_empty()
        && unsafe {
            let handle = crate::as_host(|| libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD));
            !handle.is_null() && library.contains(libc::dlsym(handle, name.as_ptr()) as usize)
        }
}
