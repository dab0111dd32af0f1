//! The binary interfaces that Throng has, and how to tell which one a file was built for.

use std::fmt;

/// In the order of the columns of `constants.txt`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Abi {
    /// Also that of Intel MPI, MVAPICH, Cray MPICH and Throng's own headers.
    Mpich,
    /// The one that MPI 5.0 defines.
    Standard,
    OpenMpi,
}

const THRONG: &str = "libthrong.so";

impl Abi {
    pub const ALL: [Abi; 3] = [Abi::Mpich, Abi::Standard, Abi::OpenMpi];

    /// The names under which programs ask the dynamic loader for this ABI's libraries.
    pub fn libraries(self) -> &'static [&'static str] {
        match self {
            Abi::Mpich => &[
                "libmpi.so.12",
                "libmpifort.so.12",
                "libmpicxx.so.12",
                "libmpich.so.12",
                "libmpichfort.so.12",
                "libmpichcxx.so.12",
                "libmpi_cray.so.12",
                "libmpi_gnu.so.12",
                "libmpifort_gnu.so.12",
            ],
            Abi::Standard => &["libmpi_abi.so.1", "libmpi_abi.so.0"],
            Abi::OpenMpi => &[
                "libmpi.so.40",
                "libmpi_mpifh.so.40",
                "libmpi_usempi_ignore_tkr.so.40",
                "libmpi_usempif08.so.40",
                "libmpi_cxx.so.40",
                "libopen-rte.so.40",
                "libopen-pal.so.40",
                "libopen-pal.so.80",
            ],
        }
    }

    pub fn of_library(name: &str) -> Option<Abi> {
        Abi::ALL.into_iter().find(|abi| abi.libraries().contains(&name))
    }

    /// The ABI whose headers alone make a file refer to this symbol.
    pub fn of_symbol(name: &str) -> Option<Abi> {
        let starts_with = |starts: &[&str]| starts.iter().any(|start| name.starts_with(start));
        if starts_with(&["ompi_", "OMPI_C_MPI_", "mpi_fortran_", "__mpi_f08_types_MOD_ompi_"]) {
            Some(Abi::OpenMpi)
        } else {
            None
        }
    }

    /// The ABI of a file that needs these libraries and refers to these symbols. `None` if it makes no MPI call,
    /// or leaves it to the program to choose the library.
    pub fn of_file<'a>(
        needed: impl IntoIterator<Item = &'a str>,
        symbols: impl IntoIterator<Item = &'a str>,
    ) -> Option<Abi> {
        let mut calls_mpi = false;
        for symbol in symbols {
            if let Some(abi) = Abi::of_symbol(symbol) {
                return Some(abi);
            }
            calls_mpi |= is_mpi_symbol(symbol);
        }
        // The wrappers link Throng's library beside the one that marks another ABI.
        let linked = |name| if name == THRONG { Some(Abi::Mpich) } else { Abi::of_library(name) };
        needed.into_iter().filter_map(linked).max().filter(|_| calls_mpi)
    }

    /// The one ABI of a program's files, each given with its name. The error names two that differ.
    pub fn of_program<'a>(files: impl IntoIterator<Item = (&'a str, Abi)>) -> Result<Option<Abi>, String> {
        let mut files = files.into_iter();
        let Some((first, abi)) = files.next() else { return Ok(None) };
        match files.find(|(_, other)| *other != abi) {
            None => Ok(Some(abi)),
            Some((second, other)) => Err(format!(
                "{first} was built for {abi} and {second} for {other}; \
                 one program cannot mix the two, so build both for the same MPI"
            )),
        }
    }
}

impl fmt::Display for Abi {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Abi::Mpich => "MPICH's ABI",
            Abi::Standard => "the standard ABI",
            Abi::OpenMpi => "Open MPI's ABI",
        })
    }
}

/// Whether the name is in a space that MPI reserves, in C or in Fortran.
pub fn is_mpi_symbol(name: &str) -> bool {
    let rest = name.strip_prefix(['p', 'P']).unwrap_or(name).as_bytes();
    let starts_with =
        |start: &str| rest.get(..start.len()).is_some_and(|ours| ours.eq_ignore_ascii_case(start.as_bytes()));
    ["mpi_", "mpix_", "mpir_"].into_iter().any(starts_with)
}

/// Whether a library of this name is Throng or a part of some MPI, and so not a part of the program.
pub fn is_mpi_library(name: &str) -> bool {
    let parts = [THRONG, "libmpi.", "libmpi_abi.", "mca_", "libmca_", "libopen-", "libompitrace"];
    Abi::of_library(name).is_some() || parts.iter().any(|start| name.starts_with(start))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_has_the_abi_of_its_symbols_or_else_of_its_libraries() {
        let of = |needed: &str, symbols: &str| Abi::of_file(needed.split(' '), symbols.split(' '));
        assert_eq!(of("libthrong.so libc.so.6", "MPI_Init"), Some(Abi::Mpich));
        assert_eq!(of("libthrong.so libmpi_mpifh.so.40", "mpi_init_f08_"), Some(Abi::OpenMpi));
        assert_eq!(of("libmpi_abi.so.1 libthrong.so", "PMPI_Init"), Some(Abi::Standard));
        assert_eq!(of("libc.so.6", "MPI_Send ompi_mpi_int"), Some(Abi::OpenMpi));
        assert_eq!(of("libmpi.so.40", "printf"), None);
        assert_eq!(of("libc.so.6", "MPI_Send"), None);
    }
}
