//! The program's ABI: one for the whole process, recognised at its first MPI call.

mod numbers;
pub mod open_mpi;
mod recognise;

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Release};

pub use numbers::*;
pub use recognise::{check_again, note_lookup};
pub use throng_api::Abi;

const UNKNOWN: u8 = u8::MAX;

/// The generated stubs read this too.
#[unsafe(export_name = "throng_abi")]
static CURRENT: AtomicU8 = AtomicU8::new(UNKNOWN);

#[inline(always)]
fn known() -> Option<Abi> {
    const MPICH: u8 = Abi::Mpich as u8;
    const STANDARD: u8 = Abi::Standard as u8;
    const OPEN_MPI: u8 = Abi::OpenMpi as u8;
    match CURRENT.load(Acquire) {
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

fn settle(abi: Abi) {
    crate::fortran::sentinels::publish(abi);
    CURRENT.store(abi as u8, Release);
}
