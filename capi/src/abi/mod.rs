//! The program's ABI: one for the whole process, recognised as it starts or at its first MPI call.

mod numbers;
pub mod open_mpi;
mod recognise;

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Release};

pub use numbers::*;
pub use recognise::{check_again, note_lookup};
pub use throng_api::Abi;

/// Set beside the ABI. It sends every call to the entries that look for a line of Python.
const FROM_PYTHON: u8 = 0x80;
/// The same, to those that record it.
const RECORDING: u8 = 0x40;
const UNKNOWN: u8 = !(FROM_PYTHON | RECORDING);

/// The generated stubs read this too.
#[unsafe(export_name = "throng_abi")]
static CURRENT: AtomicU8 = AtomicU8::new(UNKNOWN);

#[inline(always)]
fn known() -> Option<Abi> {
    const MPICH: u8 = Abi::Mpich as u8;
    const STANDARD: u8 = Abi::Standard as u8;
    const OPEN_MPI: u8 = Abi::OpenMpi as u8;
    match CURRENT.load(Acquire) & UNKNOWN {
        MPICH => Some(Abi::Mpich),
        STANDARD => Some(Abi::Standard),
        OPEN_MPI => Some(Abi::OpenMpi),
        _ => None,
    }
}

#[inline(always)]
pub fn current() -> Abi {
    known().unwrap_or_else(recognise::at_first_call)
}

#[inline(always)]
pub fn is_from_python() -> bool {
    CURRENT.load(Acquire) & FROM_PYTHON != 0
}

#[inline(always)]
pub fn is_recording() -> bool {
    CURRENT.load(Acquire) & RECORDING != 0
}

/// Before any rank runs.
pub fn start_recording() {
    CURRENT.fetch_or(RECORDING, Release);
}

fn settle(abi: Abi, from_python: bool) {
    crate::fortran::sentinels::publish(abi);
    CURRENT.store(
        CURRENT.load(Acquire) & RECORDING | abi as u8 | if from_python { FROM_PYTHON } else { 0 },
        Release,
    );
}
