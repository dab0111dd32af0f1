//! The way into and out of every MPI call.

use throng_base::{Time, exit};
use throng_meter::{End, Site};
use throng_mpi_types::{Call, ErrorCode, ErrorTarget, MpiError, MpiResult};
use throng_process::threads;

use crate::cx::Cx;
use crate::p2p::Phase;
use crate::runtime::any_thread;

/// The standard makes these safe on any thread. They are the functions of `api/any_thread.rs`, and two of the bindings'.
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

/// What has become of the span that a call ends.
enum SpanBefore {
    Running,
    ToBeJudged(End),
    Unmeasurable,
}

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

/// Most calls need only what is here. All else is out of line.
#[inline(never)]
fn begin(call: &'static Call, site: usize) -> (Cx, Time) {
    let Some(mut cx) = Cx::of_running_rank() else { return outside_a_rank(call) };
    let thread = cx.thread();
    if thread.call.is_some() {
        return (cx, NESTED);
    }
    let span = if thread.streak > 0 || threads::active() || !cx.meter.stops_quickly() {
        SpanBefore::Running
    } else if let Some(end) = cx.meter.stop(Site::new(site, call.id), false) {
        SpanBefore::ToBeJudged(end)
    } else if cx.rank().mpi.phase == Phase::Initialized
        && !cx.needs_care()
        && cx.observe_plain_entry(call, site)
    {
        let entered = cx.open_call(call, site);
        return (cx, entered);
    } else {
        SpanBefore::Unmeasurable
    };
    // From one place, since the recorder finds a wrapper's caller at a fixed distance up the stack.
    cx.begin_in_full(call, site, span)
}

impl Cx {
    #[inline(always)]
    fn needs_care(&self) -> bool {
        let thread = self.thread();
        thread.is_recorded || thread.shares_memory || thread.clock >= self.agenda.care_from
    }

    /// Gives the thread's clock.
    #[inline(always)]
    fn open_call(&mut self, call: &'static Call, site: usize) -> Time {
        let is_before_gap = self.gaps.follows(site);
        let thread = self.thread_mut();
        (thread.call, thread.site, thread.is_before_gap) =
            (Some(call), Site::new(site, call.id), is_before_gap);
        thread.clock
    }

    #[inline(never)]
    fn begin_in_full(mut self, call: &'static Call, site: usize, span: SpanBefore) -> (Cx, Time) {
        match span {
            SpanBefore::Running => self.end_span(Site::new(site, call.id)),
            SpanBefore::ToBeJudged(end) => {
                self.judge_span_apart(end, Site::new(site, call.id));
                self.consider_gap_after(site);
            }
            SpanBefore::Unmeasurable => {}
        }
        if threads::active() {
            self.thread_begins_call();
        }
        self.observe_entry(call, site);
        let entered = self.open_call(call, site).min(Time::from_picos(NESTED.picos() - 1));
        if self.rank().mpi.phase != Phase::Initialized && call.needs_init {
            require_session(&mut self);
        }
        if self.thread().is_recorded | self.thread().shares_memory | (entered >= self.agenda.care_from) {
            self.begin_with_care(call, site);
        }
        (self, entered)
    }

    /// As in `begin`, a call that took no time needs only what is here.
    #[inline(never)]
    fn leave(&mut self, entered: Time) {
        if entered == NESTED {
            return;
        }
        if self.now() != entered || self.needs_care() || threads::active() || !self.observe_prompt_return() {
            return self.leave_after_time(entered);
        }
        self.thread_mut().call = None;
        self.start_span_after_call();
    }

    #[inline(never)]
    fn leave_after_time(&mut self, entered: Time) {
        if self.needs_care() {
            self.leave_with_care(entered);
        } else {
            self.observe_return(entered);
        }
        self.thread_mut().call = None;
        if threads::active() { self.thread_ends_call() } else { self.start_span_after_call() }
    }

    #[cold]
    #[inline(never)]
    fn begin_with_care(&mut self, call: &'static Call, site: usize) {
        self.face_failures(None);
        if self.thread().is_recorded {
            self.recorded_call_begins(call, site);
        }
        if self.thread().shares_memory {
            self.may_have_stored();
        }
    }

    #[cold]
    #[inline(never)]
    fn leave_with_care(&mut self, entered: Time) {
        self.face_failures(Some(entered));
        self.observe_return(entered);
        if self.now() > self.recorder.pulse.time_limit || self.now() == Time::NEVER {
            self.stop_at_time_limit();
        }
        if self.thread().shares_memory {
            self.keep_time_order();
        }
        if self.thread().is_recorded
            && let Some(route) = self.recorded_call_ends()
        {
            // SAFETY: each entry calls `leave` from one place, and nothing after this suspends.
            unsafe { self.look_at_loop_on_return(route) };
        }
    }
}

#[cold]
#[inline(never)]
fn failed(cx: &mut Cx, call: &'static Call, on_error: ErrorTarget, error: MpiError) -> ErrorCode {
    if !throng_process::on_rank_thread() {
        return error.code();
    }
    let target = cx.objects.error_target.take().unwrap_or(on_error);
    cx.face_failures(None);
    crate::objects::errhandler::raise(cx, call, target, error)
}

#[cold]
#[inline(never)]
fn require_session(cx: &mut Cx) {
    if !cx.objects.has_session() {
        let when = if cx.rank().mpi.phase == Phase::Fresh { "before MPI_Init" } else { "after MPI_Finalize" };
        cx.fatal(format_args!("called {when}"));
    }
}

#[cold]
#[inline(never)]
fn outside_a_rank(call: &Call) -> (Cx, Time) {
    let who = if !any_thread::is_set_up() {
        format!(
            "{} was called outside a rank: libthrong.so must be linked to the executable or preloaded \
             (as `throng run` does), not loaded later",
            call.name
        )
    } else if ON_ANY_THREAD.contains(&call.name) {
        // SAFETY: these functions cannot use their context, and `enter` does not use that of a `NESTED` call
        // on another thread.
        return (unsafe { Cx::unusable() }, NESTED);
    } else {
        format!(
            "{}{}: called from a thread of a library that all ranks share, or from a rank's child process",
            any_thread::running_rank().map(|rank| format!("rank {rank}: ")).unwrap_or_default(),
            call.name
        )
    };
    crate::sched::ending::exit_now(&who, exit::FAILURE)
}
