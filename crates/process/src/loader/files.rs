//! The files in the process, as the bindings see them when they work out the program's ABI.

use std::ffi::{c_int, c_void};

use super::elf::{self, Object};

pub struct LoadedFile(Object);

/// The executable first.
pub fn loaded_files() -> Vec<LoadedFile> {
    elf::loaded().into_iter().map(LoadedFile).collect()
}

/// Grows whenever a file is loaded.
pub fn files_ever_loaded() -> u64 {
    unsafe extern "C" fn read(info: *mut libc::dl_phdr_info, _: usize, count: *mut c_void) -> c_int {
        // SAFETY: the C library describes one object, and `count` is the variable below.
        unsafe { *count.cast() = (*info).dlpi_adds };
        1
    }
    let mut count = 0u64;
    // SAFETY: the callback expects this argument.
    unsafe { libc::dl_iterate_phdr(Some(read), (&raw mut count).cast()) };
    count
}

impl LoadedFile {
    /// Empty for the executable.
    pub fn path(&self) -> String {
        self.0.path.to_string_lossy().into_owned()
    }

    pub fn name(&self) -> &str {
        str::from_utf8(self.0.name()).unwrap_or_default()
    }

    pub fn contains(&self, address: usize) -> bool {
        self.0.contains(address)
    }

    pub fn needed(&self) -> impl Iterator<Item = &str> {
        self.0.needed().filter_map(|name| str::from_utf8(name).ok())
    }

    pub fn imports(&self) -> impl Iterator<Item = &str> {
        self.0.imports().filter_map(|name| name.to_str().ok())
    }
}
