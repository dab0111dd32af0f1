//! From an address to a function, file and line.

use std::ffi::{CStr, CString, c_char, c_int};
use std::fmt;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use addr2line::gimli::{Dwarf, EndianSlice, LittleEndian};
use object::read::elf::ElfFile64;
use object::{CompressionFormat, Object as _, ObjectSection, ObjectSymbol, SymbolKind};

use crate::loader::elf;
use crate::system;

/// A point in the program's code.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The file name of the executable or library.
    pub module: String,
    /// The address in that file, which is the same in every instance.
    pub offset: u64,
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.function.as_deref().unwrap_or("??"))?;
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(out, " at {file}:{line}"),
            _ => write!(out, " ({}+{:#x})", self.module, self.offset),
        }
    }
}

/// What one file says about its code.
struct Tables {
    path: PathBuf,
    file: Option<ElfFile64<'static>>,
    lines: Option<addr2line::Context<EndianSlice<'static, LittleEndian>>>,
}

static LOADED: Mutex<Vec<Tables>> = Mutex::new(Vec::new());

/// The call that returns to this address.
pub fn locate(return_address: usize) -> Place {
    inlined_calls(return_address).swap_remove(0)
}

/// The call that returns to this address, and then each call that it was inlined through. Never empty.
pub fn inlined_calls(return_address: usize) -> Vec<Place> {
    if let Some(place) = super::script_lines::place(return_address) {
        return vec![place];
    }
    let places = with_tables(return_address, Tables::calls_at);
    places.unwrap_or_else(|| {
        vec![Place { module: "??".into(), offset: return_address as u64, ..Place::default() }]
    })
}

/// The call that returns to this address in a file that need not be loaded.
pub fn locate_in_file(path: &Path, offset: u64) -> Option<Place> {
    with_tables_of(path, |tables| tables.calls_at(offset.max(1)).swap_remove(0))
}

/// The symbol whose code holds the call that returns to this address.
pub fn symbol_at(return_address: usize) -> Option<String> {
    with_tables(return_address, |tables, offset| tables.symbol(offset - 1))?
}

fn with_tables<R>(address: usize, work: impl FnOnce(&Tables, u64) -> R) -> Option<R> {
    let object = elf::loaded().into_iter().find(|object| object.contains(address.wrapping_sub(1)))?;
    let path = if object.path.as_os_str().is_empty() { Path::new("/proc/self/exe") } else { &object.path };
    with_tables_of(path, |tables| work(tables, (address - object.bias) as u64))
}

fn with_tables_of<R>(path: &Path, work: impl FnOnce(&Tables) -> R) -> Option<R> {
    let mut loaded = LOADED.try_lock().ok()?;
    let position = loaded.iter().position(|tables| tables.path == path).unwrap_or_else(|| {
        loaded.push(Tables::load(path));
        loaded.len() - 1
    });
    Some(work(&loaded[position]))
}

fn map_file(path: &Path) -> std::io::Result<&'static [u8]> {
    let file = File::open(path)?;
    let len = file.metadata()?.len() as usize;
    // SAFETY: a private, read-only mapping that is never removed.
    unsafe {
        let start =
            libc::mmap(std::ptr::null_mut(), len, libc::PROT_READ, libc::MAP_PRIVATE, file.as_raw_fd(), 0);
        Ok(std::slice::from_raw_parts(system::mapped(start)? as *const u8, len))
    }
}

impl Tables {
    fn load(path: &Path) -> Tables {
        let file = map_file(path).ok().and_then(|bytes| ElfFile64::parse(bytes).ok());
        let lines = file.as_ref().and_then(|file| {
            let dwarf = Dwarf::load(|id| {
                let stored =
                    file.section_by_name(id.name()).and_then(|section| section.compressed_data().ok());
                let plain = stored.filter(|stored| stored.format == CompressionFormat::None);
                Ok::<_, ()>(EndianSlice::new(plain.map_or(&[][..], |stored| stored.data), LittleEndian))
            });
            addr2line::Context::from_dwarf(dwarf.ok()?).ok()
        });
        Tables { path: path.to_owned(), file, lines }
    }

    fn calls_at(&self, offset: u64) -> Vec<Place> {
        let path = self.path.read_link().unwrap_or_else(|_| self.path.clone());
        let module = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let bare = Place { module, offset, function: self.symbol(offset - 1), ..Place::default() };
        let mut places = self.source_of(offset - 1, &bare);
        if places.is_empty() {
            places.push(bare);
        }
        places
    }

    fn symbol(&self, offset: u64) -> Option<String> {
        let file = self.file.as_ref()?;
        let mut functions =
            file.dynamic_symbols().chain(file.symbols()).filter(|symbol| symbol.kind() == SymbolKind::Text);
        let found = functions.find(|symbol| offset.wrapping_sub(symbol.address()) < symbol.size())?;
        found.name().ok().map(demangle)
    }

    fn source_of(&self, offset: u64, bare: &Place) -> Vec<Place> {
        let mut places = Vec::new();
        let Some(Ok(mut frames)) =
            self.lines.as_ref().map(|lines| lines.find_frames(offset).skip_all_loads())
        else {
            return places;
        };
        while let Ok(Some(frame)) = frames.next() {
            let function = frame.function.as_ref().and_then(|function| function.raw_name().ok());
            places.push(Place {
                function: function.as_deref().map(demangle).or_else(|| bare.function.clone()),
                file: frame.location.as_ref().and_then(|location| location.file.map(str::to_owned)),
                line: frame.location.and_then(|location| location.line),
                ..bare.clone()
            });
        }
        places
    }
}

/// A program with C++ names has the C++ runtime, which can read them.
fn demangle(name: &str) -> String {
    type Demangle = extern "C" fn(*const c_char, usize, usize, &mut c_int) -> *mut c_char;
    if let Some((module, procedure)) = name.strip_prefix("__").and_then(|name| name.split_once("_MOD_")) {
        return format!("{module}::{procedure}");
    }
    let (true, Some(demangler), Ok(mangled)) =
        (name.starts_with("_Z"), system::symbol(c"__cxa_demangle"), CString::new(name))
    else {
        return name.to_owned();
    };
    // SAFETY: the C++ ABI gives the function this type. It returns null, or a string from malloc.
    unsafe {
        let text = std::mem::transmute::<usize, Demangle>(demangler)(mangled.as_ptr(), 0, 0, &mut 0);
        let readable = if text.is_null() {
            name.to_owned()
        } else {
            CStr::from_ptr(text).to_string_lossy().into_owned()
        };
        libc::free(text.cast());
        readable
    }
}
