//! Finds the program's ABI from the files that it has loaded.

use std::sync::{Mutex, PoisonError};

use throng_api::{Abi, is_mpi_library};
use throng_process::LoadedFile;

use super::{known, open_mpi, settle};
use crate::entry::python;
use crate::startup;

struct Evidence {
    /// How many files had been loaded when they were last read.
    loads: u64,
    /// MPI libraries in which the program has looked up calls by name.
    searched: Vec<(String, Abi)>,
}

static EVIDENCE: Mutex<Evidence> = Mutex::new(Evidence { loads: 0, searched: Vec::new() });

/// Until a file says otherwise the ABI is MPICH's. That is left open, because an interpreter may ask what
/// library it has before it loads its bindings.
#[cold]
#[inline(never)]
pub(super) fn at_first_call() -> Abi {
    startup::require_simulation();
    throng_process::sharing::off_the_clock(check_again);
    known().unwrap_or(Abi::Mpich)
}

/// The program has looked up a call in the MPI library at `path`.
pub fn note_lookup(path: &str, abi: Abi) {
    let mut evidence = EVIDENCE.lock().unwrap_or_else(PoisonError::into_inner);
    if !evidence.searched.iter().any(|(known, _)| known == path) {
        evidence.searched.push((path.to_owned(), abi));
        evidence.loads = 0;
    }
}

/// Ends the run if its files are of two ABIs. A failed call is how a late one shows itself.
#[cold]
#[inline(never)]
pub fn check_again() {
    let mut evidence = EVIDENCE.lock().unwrap_or_else(PoisonError::into_inner);
    let loads = throng_process::files_ever_loaded();
    if std::mem::replace(&mut evidence.loads, loads) == loads {
        return;
    }
    let loaded = throng_process::loaded_files();
    let mut files: Vec<_> = loaded.iter().filter_map(abi_of).collect();
    files.extend(evidence.searched.iter().cloned());
    let named = files.iter().map(|(path, abi)| (if path.is_empty() { "the program" } else { path }, *abi));
    let found = Abi::of_program(named).unwrap_or_else(|mixture| startup::refuse(&mixture));
    if let (Some(abi), None) = (found, known()) {
        if abi == Abi::OpenMpi {
            open_mpi::find_objects(files.iter().map(|(path, _)| path.as_str()));
        }
        settle(abi, python::find_binding(loaded));
    }
}

fn abi_of(file: &LoadedFile) -> Option<(String, Abi)> {
    let abi = if is_mpi_library(file.name()) { None } else { Abi::of_file(file.needed(), file.imports()) };
    Some((file.path(), abi?))
}
