//! Opens a native MPI library and tells which ABI it has.

use std::ffi::OsStr;
use std::fmt;

use libloading::Library;

use crate::calls::{Calls, Mpich, OpenMpi};

/// MPI libraries that share an ABI and a way of being launched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// Also Intel MPI, MVAPICH and Cray MPICH.
    Mpich,
    OpenMpi,
}

impl Family {
    /// The names that the dynamic loader knows the family's libraries by.
    pub fn libraries(self) -> &'static [&'static str] {
        match self {
            // A site's own MPI comes before the distribution's.
            Family::Mpich => &["libmpi.so.12", "libmpi_cray.so.12", "libmpich.so.12"],
            Family::OpenMpi => &["libmpi.so.40"],
        }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Family::Mpich => "MPICH",
            Family::OpenMpi => "Open MPI",
        })
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Open(String),
    #[error("{0} is not an MPI library")]
    NotMpi(String),
    #[error("{0} is not installed, and Throng stands in for it")]
    StandIn(String),
    #[error("{0} has the ABI of neither MPICH nor Open MPI")]
    UnknownAbi(String),
}

/// The library is never closed: its threads and exit handlers outlive `MPI_Finalize`.
pub(crate) fn open(path: &OsStr) -> Result<(&'static dyn Calls, Family), Error> {
    let name = || path.to_string_lossy().into_owned();
    // SAFETY: runs the initialisers of the MPI library that the user's launcher or setting stands for.
    let library = unsafe { Library::new(path) }.map_err(|error| {
        Error::Open(std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string))
    })?;
    // SAFETY: the symbols are only looked for.
    let has = |name: &str| unsafe { library.get::<*const ()>(name) }.is_ok();
    if has("throng_compute") || !has("PMPI_Init") && has("ompi_mpi_comm_world") {
        return Err(Error::StandIn(name()));
    }
    if let Some(handles) = OpenMpi::handles(&library) {
        // SAFETY: the handles were just taken from it.
        let calls = unsafe { OpenMpi::bind(library, handles) }.map_err(|_| Error::NotMpi(name()))?;
        return Ok((Box::leak(Box::new(calls)), Family::OpenMpi));
    }
    let has_mpich_name = has("MPIR_Dup_fn") && !has("ompi_mpi_comm_world");
    // SAFETY: it is handed out only once its version has named the ABI.
    let calls = Box::leak(Box::new(unsafe { Mpich::bind(library) }.map_err(|_| Error::NotMpi(name()))?));
    if is_of_mpich(&calls.version(), has_mpich_name) {
        Ok((calls, Family::Mpich))
    } else {
        Err(Error::UnknownAbi(name()))
    }
}

/// A derivative may call itself anything, but keeps the name under which MPICH's header has `MPI_COMM_DUP_FN`.
fn is_of_mpich(version: &str, has_mpich_name: bool) -> bool {
    has_mpich_name || ["MPICH", "MVAPICH", "Intel", "ParaStation"].iter().any(|word| version.contains(word))
}
