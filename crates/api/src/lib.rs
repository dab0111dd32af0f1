//! The one description of the MPI interface (see `table/README.md`), and everything generated from it.

mod abi;
mod c_header;
mod constant;
mod coverage;
mod fortran;
mod function;
mod kind;
pub mod open_mpi;
pub mod recording;
pub mod rust_source;
pub mod symbols;

pub use abi::{Abi, is_mpi_library, is_mpi_symbol};
pub use constant::{Constant, ConstantGroup, constant_groups};
pub use coverage::coverage_page;
pub use function::{Function, Intent, Parameter, Returns, functions};
pub use kind::{Kind, Passing, Width, handle_kinds, kinds};

/// The file, among the headers, that holds the source of the Fortran modules.
pub const FORTRAN_MODULES: &str = "throng_modules.f90";

/// What a program compiles against: the name and the text of each file. Open MPI's ABI has none: its programs
/// come compiled.
pub fn include_files(abi: Abi) -> Vec<(&'static str, String)> {
    vec![
        ("mpi.h", c_header::mpi_h(abi)),
        ("mpi-ext.h", include_str!("../../../include/mpi-ext.h").to_owned()),
        (
            "mpif-ext.h",
            "! Programs for Open MPI look here for its extensions. They are in mpif.h.\n".to_owned(),
        ),
        ("throng.h", c_header::throng_h()),
        ("throng_model.h", include_str!("../../../include/throng_model.h").to_owned()),
        ("mpif.h", fortran::mpif_h(abi)),
        (FORTRAN_MODULES, fortran::modules(abi)),
    ]
}

/// The lines of a table file that are neither blank nor comments.
fn rows(text: &'static str) -> impl Iterator<Item = &'static str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}

fn camel_case(name: &str) -> String {
    name.split('_').map(|word| word[..1].to_uppercase() + &word[1..].to_lowercase()).collect()
}
