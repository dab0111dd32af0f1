//! The way into and out of every MPI call.

use throng_base::{Time, exit};
use throng_mpi_types::{Call, ErrorCode, ErrorTarget, MpiError, MpiResult};

use crate::cx::Cx;
use crate::sched::rank::Phase;

/// The standard makes these safe on any thread. They read only a rank's phase and thread level.
const ON_ANY_THREAD: [&str; 6] = [
    "MPI_Initialized",
    "MPI_Finalized",
    "MPI_Query_thread",
    "MPI_Is_thread_main",
    "MPI_Get_version",
    "MPI_Get_library_version",
];

/// In place of an entry time, for a call from a callback or another thread: the outer call keeps the time.
const NESTED: Time = Time::NEVER;

/// Runs one call of the program. `site` is its return address.
#[inline(always)]
pub fn enter(
    call: &'static Call,
    site: usize,
    on_error: ErrorTarget,
    body: impl FnOnce(&mut Cx) -> MpiResult<()>,
) -> ErrorCode {
    let (mut cx, entered) = begin(call, site);
    let code = match body(&mut cx) {
        Ok(()) => ErrorCode::Success,
        Err(error) => failed(&mut cx, call, on_error, error),
    };
    cx.leave(entered);
    code
}

#[inline(never)]
fn begin(call: &'static Call, site: usize) -> (Cx, Time) {
    let Some(mut cx) = Cx::of_running_rank() else { return (outside_a_rank(call), NESTED) };
    if cx.rank().call.is_some() {
        return (cx, NESTED);
    }
    cx.end_burst();
    cx.observe_entry(call, site);
    let rank = cx.rank_mut();
    rank.call = Some(call);
    let entered = rank.clock.min(Time::from_picos(NESTED.picos() - 1));
    if rank.phase != Phase::Initialized && call.needs_init {
        require_session(&mut cx);
    }
    (cx, entered)
}

impl Cx {
    #[inline(never)]
    fn leave(&mut self, entered: Time) {
        if entered != NESTED {
            self.observe_return(entered);
            if self.now() > self.recorder.pulse.time_limit {
                self.stop_at_time_limit();
            }
            self.rank_mut().call = None;
            self.start_burst();
        }
    }
}

#[cold]
#[inline(never)]
fn failed(cx: &mut Cx, call: &'static Call, on_error: ErrorTarget, error: MpiError) -> ErrorCode {
    if !throng_process::on_rank_thread() {
        return error.code();
    }
    let target = cx.error_target.take().unwrap_or(on_error);
    crate::objects::errhandler::raise(cx, call, target, error)
}

#[cold]
#[inline(never)]
fn require_session(cx: &mut Cx) {
    let rank = cx.rank();
    if rank.settings.as_ref().is_none_or(|settings| settings.sessions == 0) {
        let when = if rank.phase == Phase::Fresh { "before MPI_Init" } else { "after MPI_Finalize" };
        cx.fatal(format_args!("called {when}"));
    }
}

#[cold]
#[inline(never)]
fn outside_a_rank(call: &Call) -> Cx {
    // SAFETY: the context is returned only for the calls in `ON_ANY_THREAD`; otherwise it gives the
    // running rank's number, which stays the same while that rank's threads run.
    let who = match unsafe { Cx::for_other_thread() } {
        Some(cx) if ON_ANY_THREAD.contains(&call.name) => return cx,
        Some(cx) => format!(
            "rank {}: {}: called from a thread other than the rank's main thread; \
             Throng provides MPI_THREAD_FUNNELED",
            cx.world_rank(),
            call.name
        ),
        None => format!(
            "{} was called outside a rank: libthrong.so must be linked to the executable or preloaded \
             (as `throng run` does), not loaded later",
            call.name
        ),
    };
    crate::runtime::ending::exit_now(&who, exit::FAILURE)
}
