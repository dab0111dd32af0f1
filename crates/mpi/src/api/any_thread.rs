//! The calls that the standard allows on any thread.
//!
//! Each is generic in its context, so the compiler proves that it does not touch the simulation.

use throng_mpi_types::{MpiResult, Ptr, ThreadLevel};

use crate::p2p::Phase;
use crate::runtime::any_thread::{is_initial_thread, phase, thread_level};

pub fn initialized<C>(_: &mut C, flag: Ptr<bool>) -> MpiResult<()> {
    flag.set(phase() != Phase::Fresh)
}

pub fn finalized<C>(_: &mut C, flag: Ptr<bool>) -> MpiResult<()> {
    flag.set(phase() == Phase::Finalized)
}

pub fn query_thread<C>(_: &mut C, provided: Ptr<ThreadLevel>) -> MpiResult<()> {
    provided.set(thread_level().unwrap_or(ThreadLevel::Funneled))
}

pub fn is_thread_main<C>(_: &mut C, flag: Ptr<bool>) -> MpiResult<()> {
    flag.set(throng_process::on_rank_thread() && is_initial_thread())
}
