//! Stands in for MPI libraries that a binary asks for and that are not installed.
//!
//! One that is installed is left to load. Throng's calls come before its own, and it may be the native MPI too.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use anyhow::Result;
use throng_api::Abi;

use super::layout::Layout;
use super::store;

macro_rules! carried {
    ($name:literal) => {
        include_bytes!(concat!(env!("OUT_DIR"), "/", $name, ".so"))
    };
}

pub const OPEN_MPI_CORE: &[u8] = carried!("open_mpi_core");
pub const OPEN_MPI_BINDINGS: &[u8] = carried!("open_mpi_bindings");
/// What a program for the standard ABI is linked to.
pub const STANDARD_NAMES: &[u8] = carried!("standard_names");

/// A folder with a library under each of these names.
pub fn folder(names: &[&str], layout: &Layout) -> Result<PathBuf> {
    let contents = (names, layout.library(), OPEN_MPI_CORE, OPEN_MPI_BINDINGS);
    store::keep("stand-ins", contents, |draft| {
        names.iter().try_for_each(|name| match Abi::of_library(name) {
            Some(Abi::OpenMpi) if name.starts_with("libmpi.") => fs::write(draft.join(name), OPEN_MPI_CORE),
            Some(Abi::OpenMpi) => fs::write(draft.join(name), OPEN_MPI_BINDINGS),
            _ => symlink(layout.library(), draft.join(name)),
        })
    })
}
