//! Why the processes could not be set up.

use std::io;
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("not enough memory for {what}: {cause}")]
    Memory { what: String, cause: io::Error },
    #[error("cannot write the ranks' output to {}: {cause}", path.display())]
    OutputFolder { path: PathBuf, cause: io::Error },
    #[error("the `shared-library` option names '{0}', but the program loads no library whose name starts so")]
    NoSuchLibrary(String),
    #[error(
        "the program defines its own malloc, whose heap cannot be private to each rank; \
         link the allocator as a shared library, or leave it out"
    )]
    OwnAllocator,
    #[error(
        "the program uses OpenMP, whose runtime would be shared by all ranks along with a shared library that needs it; \
         leave that library out of the `shared-library` option, or run with --isolate (-sim-isolate)"
    )]
    SharedOpenMp,
    #[error("cannot {action}: {cause}")]
    System { action: &'static str, cause: io::Error },
}

impl Error {
    pub(crate) fn system(action: &'static str) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::System { action, cause }
    }
}
