//! Starting, ending and asking the time.

use throng_base::Time;
use throng_mpi_types::{Address, CommId, MpiResult, Ptr, ThreadLevel, mpi_error};

use crate::cx::Cx;
use crate::p2p::Phase;
use crate::runtime::any_thread;
use crate::sched::WorldRank;
use crate::sched::rank::Wait;

fn initialize(cx: &mut Cx, level: ThreadLevel) {
    if cx.rank().mpi.phase != Phase::Fresh {
        cx.fatal("MPI can be initialised only once");
    }
    cx.rank_mut().mpi.phase = Phase::Initialized;
    any_thread::publish(Phase::Initialized, level);
}

pub fn init(cx: &mut Cx, _argc: Address, _argv: Address) -> MpiResult<()> {
    initialize(cx, ThreadLevel::Single);
    Ok(())
}

pub fn init_thread(
    cx: &mut Cx,
    _: Address,
    _: Address,
    required: ThreadLevel,
    provided: Ptr<ThreadLevel>,
) -> MpiResult<()> {
    let level = required;
    initialize(cx, level);
    provided.offer(level)
}

/// Rank 0 waits until the others have called this too: it alone is sure to return, and may then read what they wrote.
/// So a rank that is done gives back its memory at once.
pub fn finalize(cx: &mut Cx) -> MpiResult<()> {
    if cx.rank().mpi.phase != Phase::Initialized {
        cx.fatal("called without MPI_Init, or twice");
    }
    cx.delete_attributes_at_finalize()?;
    cx.outlive_open_windows()?;
    cx.rank_mut().mpi.phase = Phase::Finalized;
    cx.ending.unfinalized -= 1;
    any_thread::publish(Phase::Finalized, any_thread::thread_level().unwrap_or(ThreadLevel::Single));
    if cx.world_rank() == WorldRank(0) {
        let blocked = cx.block(Wait::Finalize);
        cx.suspend_if(blocked);
    }
    Ok(())
}

pub fn abort(cx: &mut Cx, _comm: CommId, errorcode: i32) -> MpiResult<()> {
    // A status has one byte, and a failure must not look like success.
    let status =
        if errorcode != 0 && errorcode & 0xff == 0 { throng_base::exit::FAILURE } else { errorcode & 0xff };
    cx.abort(status, format_args!("aborted with code {errorcode}"))
}

/// The standard defines this as doing nothing: it is there for profiling libraries to intercept.
pub fn pcontrol(_: &mut Cx, _level: i32) -> MpiResult<()> {
    Ok(())
}

pub fn wtime(cx: &mut Cx) -> MpiResult<f64> {
    Ok(cx.wtime().seconds())
}

pub fn wtick(_: &mut Cx) -> MpiResult<f64> {
    Ok(Time::from_picos(1).seconds())
}

#[inline]
pub fn comm_rank(cx: &mut Cx, comm: CommId, rank: Ptr<i32>) -> MpiResult<()> {
    cx.queried(rank.address());
    rank.set(cx.objects.comm(comm)?.1 as i32)
}

#[inline]
pub fn comm_size(cx: &mut Cx, comm: CommId, size: Ptr<i32>) -> MpiResult<()> {
    cx.queried(size.address());
    size.set(cx.objects.comm(comm)?.0.local.size() as i32)
}

/// Lets every rank that is earlier in virtual time run first.
pub fn throng_yield(cx: &mut Cx) -> MpiResult<()> {
    cx.wait_for_own_clock(Wait::Clock);
    cx.give_way();
    Ok(())
}

pub fn throng_compute(cx: &mut Cx, seconds: f64) -> MpiResult<()> {
    if !(seconds.is_finite() && seconds >= 0.0) {
        return Err(mpi_error!(
            Arg,
            "invalid time {seconds}: it must be a number of seconds, and not negative"
        ));
    }
    cx.charge(Time::from_seconds(seconds));
    Ok(())
}
