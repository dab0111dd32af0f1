//! For a call that mpi4py makes, the line of Python that is its site.
//!
//! Otherwise each MPI function would have one site, and the report and the meter would lump together all the
//! different work that comes before its calls.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::{Mutex, OnceLock, PoisonError};

use rustc_hash::{FxBuildHasher, FxHashMap};
use throng_process::LoadedFile;

type Object = *mut c_void;

macro_rules! interpreter {
    ($($name:ident: fn($($parameter:ty),*) $(-> $result:ty)?;)*) => {
        /// Functions of Python's C interface, from version 3.9.
        #[allow(non_snake_case, reason = "Python names them")]
        struct Interpreter {
            $($name: unsafe extern "C" fn($($parameter),*) $(-> $result)?,)*
            /// Tells a frame's places apart. Its line would do, but takes a search.
            position: unsafe extern "C" fn(Object) -> c_int,
        }

        impl Interpreter {
            fn find() -> Option<Interpreter> {
                Some(Interpreter { $($name: {
                    // SAFETY: the name is terminated, and is that of a function of this type.
                    unsafe {
                        let address = libc::dlsym(libc::RTLD_DEFAULT, concat!(stringify!($name), "\0").as_ptr().cast());
                        std::mem::transmute::<Object, Option<unsafe extern "C" fn($($parameter),*) $(-> $result)?>>(address)?
                    }
                },)* position: find_position()? })
            }
        }
    };
}

interpreter! {
    Py_IsInitialized: fn() -> c_int;
    Py_DecRef: fn(Object);
    PyGILState_GetThisThreadState: fn() -> Object;
    PyGILState_Ensure: fn() -> c_int;
    PyGILState_Release: fn(c_int);
    PyErr_Occurred: fn() -> Object;
    PyErr_Clear: fn();
    PyEval_GetFrame: fn() -> Object;
    PyFrame_GetCode: fn(Object) -> Object;
    PyFrame_GetLineNumber: fn(Object) -> c_int;
    PyObject_GetAttrString: fn(Object, *const c_char) -> Object;
    PyUnicode_AsUTF8: fn(Object) -> *const c_char;
}

fn find_position() -> Option<unsafe extern "C" fn(Object) -> c_int> {
    // SAFETY: the names are terminated, and are those of functions of this type. The first came with version 3.11.
    [c"PyFrame_GetLasti", c"PyFrame_GetLineNumber"].into_iter().find_map(|name| unsafe {
        std::mem::transmute::<Object, Option<unsafe extern "C" fn(Object) -> c_int>>(libc::dlsym(
            libc::RTLD_DEFAULT,
            name.as_ptr(),
        ))
    })
}

struct Binding {
    module: LoadedFile,
    interpreter: Interpreter,
}

static BINDING: OnceLock<Binding> = OnceLock::new();

/// The sites of positions in code objects. Each object is kept alive, so that its address names no other.
static KNOWN: Mutex<FxHashMap<(usize, c_int), usize>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));
/// A program may compile new code without end.
const MOST_KNOWN: usize = 1 << 18;

/// Says whether mpi4py is among the files, and so whether calls must ask for their sites.
pub fn find_binding(files: Vec<LoadedFile>) -> bool {
    let module =
        files.into_iter().find(|file| file.name().starts_with("MPI.") && file.path().contains("mpi4py"));
    let binding = module.and_then(|module| Some(Binding { module, interpreter: Interpreter::find()? }));
    binding.map(|binding| BINDING.get_or_init(|| binding)).is_some()
}

#[inline(never)]
pub fn site(return_address: usize) -> usize {
    let Some(binding) = BINDING.get().filter(|binding| binding.module.contains(return_address)) else {
        return return_address;
    };
    throng_process::sharing::off_the_clock(|| binding.interpreter.running_line()).unwrap_or(return_address)
}

impl Interpreter {
    fn running_line(&self) -> Option<usize> {
        // SAFETY: the first two are allowed at any time, and the rest are called with the interpreter's lock, on a
        // thread that it knows. The frame is borrowed, and its code is released or kept.
        unsafe {
            if (self.Py_IsInitialized)() == 0 || (self.PyGILState_GetThisThreadState)().is_null() {
                return None;
            }
            let lock = (self.PyGILState_Ensure)();
            // An exception on its way must not be disturbed.
            let frame = (self.PyErr_Occurred)().is_null().then(|| (self.PyEval_GetFrame)());
            let address = frame.filter(|frame| !frame.is_null()).and_then(|frame| {
                let (code, position) = ((self.PyFrame_GetCode)(frame), (self.position)(frame));
                let known = || KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
                let seen = known().get(&(code as usize, position)).copied();
                if seen.is_some() {
                    (self.Py_DecRef)(code);
                    return seen;
                }
                let line = (self.PyFrame_GetLineNumber)(frame) as u32;
                let function = || self.with_text(code, c"co_name", str::to_owned);
                let address = self.with_text(code, c"co_filename", |file| {
                    throng_process::address_of_line(file, line, function)
                });
                match address.filter(|_| known().len() < MOST_KNOWN) {
                    Some(address) => _ = known().insert((code as usize, position), address),
                    None => (self.Py_DecRef)(code),
                }
                address
            });
            (self.PyGILState_Release)(lock);
            address
        }
    }

    /// # Safety
    /// The thread holds the interpreter's lock, the object is alive, and no exception is set.
    unsafe fn with_text<R>(
        &self,
        object: Object,
        attribute: &CStr,
        work: impl FnOnce(&str) -> R,
    ) -> Option<R> {
        // SAFETY: the caller's promise. The text lives until its string is released.
        unsafe {
            let string = (self.PyObject_GetAttrString)(object, attribute.as_ptr());
            let text = if string.is_null() { std::ptr::null() } else { (self.PyUnicode_AsUTF8)(string) };
            let result = text.as_ref().map(|text| work(&CStr::from_ptr(text).to_string_lossy()));
            (self.PyErr_Clear)();
            (self.Py_DecRef)(string);
            result
        }
    }
}
