//! Why instances could not be joined into one simulation.

use throng_bridge::Family;

use crate::Launched;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("THRONG_TRANSPORT is '{0}'; it takes 'shared' or 'native'")]
    UnknownTransport(String),
    #[error(
        "{0} instances were asked for, but the launcher did not start them as one job of MPICH, Open MPI or Slurm"
    )]
    UnknownLauncher(String),
    #[error(
        "this program cannot join the others of `a : b`: {0}; each part may start one MPI program, on this host"
    )]
    Seat(std::io::Error),
    #[error(
        "{launched}, but the native MPI that joins instances cannot be loaded: {causes}. \
         Set THRONG_MPI_LIBRARY to the libmpi that belongs to the launcher, or run without a launcher"
    )]
    NoLibrary { launched: Launched, causes: String },
    #[error(
        "{launched}, but {library} ({family}) sees a job of {size}: the launcher and the library do not match. \
         Use that library's own launcher (with srun, give --mpi=pmi2 or --mpi=pmix), \
         or set THRONG_MPI_LIBRARY to the launcher's libmpi"
    )]
    Mismatch { launched: Launched, library: String, family: Family, size: u32 },
}
