//! Calls that concern only the bindings.

use throng_mpi::{Cx, api};
use throng_mpi_types::{Address, ErrorCode, MpiResult, Ptr, Status, Text};

use crate::abi::{self, Abi, MPI_SUBVERSION, MPI_VERSION};
use crate::kinds::last_used_cell;

/// A status has one layout in every language.
pub fn copy_status(_: &mut Cx, from: Ptr<Status>, to: Ptr<Status>) -> MpiResult<()> {
    to.set(from.get()?)
}

/// The call itself is the effect: the compiler must assume that the buffer changed.
pub fn sync_register(_: &mut Cx, _buffer: Address) -> MpiResult<()> {
    Ok(())
}

/// That of the ABI's newest header, which a program may compare with its own.
pub fn get_version<C>(_: &mut C, version: Ptr<i32>, subversion: Ptr<i32>) -> MpiResult<()> {
    let abi = abi::current();
    version.set(MPI_VERSION.of(abi)).and(subversion.set(MPI_SUBVERSION.of(abi)))
}

pub fn get_library_version<C>(_: &mut C, version: Text, resultlen: Ptr<i32>) -> MpiResult<()> {
    let abi = abi::current();
    let (major, minor) = (MPI_VERSION.of(abi), MPI_SUBVERSION.of(abi));
    let text = format!("Throng {} (MPI {major}.{minor}, {abi})", env!("CARGO_PKG_VERSION"));
    resultlen.set(version.set(&text)? as i32)
}

/// The program may have kept its pointer to `MPI_LASTUSEDCODE`.
pub fn add_error_class(cx: &mut Cx, errorclass: Ptr<ErrorCode>) -> MpiResult<()> {
    api::add_error_class(cx, errorclass)?;
    last_used_cell(api::last_used_code(cx), abi::current());
    Ok(())
}

pub fn remove_error_class(cx: &mut Cx, errorclass: ErrorCode) -> MpiResult<()> {
    api::remove_error_class(cx, errorclass)?;
    last_used_cell(api::last_used_code(cx), abi::current());
    Ok(())
}

/// The standard has any other ABI answer -1, and bindings choose what to load by that.
pub fn abi_get_version(_: &mut Cx, abi_major: Ptr<i32>, abi_minor: Ptr<i32>) -> MpiResult<()> {
    let (major, minor) = if abi::current() == Abi::Standard { (1, 0) } else { (-1, -1) };
    abi_major.set(major).and(abi_minor.set(minor))
}
