//! How a rank's own code moves its clock, other than by computing: modelled work, sleeping, reading the time.

use throng_base::Time;
use throng_mpi_types::Call;
use throng_process::{ClockKind, Hooks, TimeCall, threads};

use super::polling::costs;
use crate::cx::Cx;

impl Cx {
    /// Charges the running rank for computation that it models instead of doing. The call ends with this.
    pub fn charge(&mut self, modelled: Time) {
        let span = self.span_of(modelled);
        self.respect_turn();
        if threads::active() {
            self.model_in_thread(span);
            return self.rest(Time::ZERO);
        }
        self.rest(span);
    }

    fn rest(&mut self, span: Time) {
        self.idle(span);
        self.thread_mut().has_rested = true;
    }

    /// A sleeper may be waiting for what another rank does to a file, so it wakes in time order.
    fn sleep(&mut self, call: &TimeCall, span: Time) {
        // Even a sleep of no time enters the kernel, and a loop round it must end.
        let span = if span == Time::ZERO { costs::YIELD } else { span };
        if self.thread().is_recorded {
            self.record_time_call(Some(call), span);
        }
        self.rest(span);
        self.keep_time_order();
        self.respect_turn();
    }

    pub fn wtime(&mut self) -> Time {
        self.read_clock(None, costs::WTIME)
    }

    /// The first read after any progress is free, so that timing a message gives the model's exact figure.
    #[inline(always)]
    fn read_clock(&mut self, libc: Option<&TimeCall>, cost: Time) -> Time {
        let cost = if self.thread().streak == 0 || self.thread().has_rested { Time::ZERO } else { cost };
        if self.thread().is_recorded {
            self.record_time_call(libc, cost);
        }
        self.idle(cost);
        self.respect_turn();
        self.now()
    }
}

/// Runs a libc function that uses virtual time, as an MPI call would run.
fn from_libc<T: Default>(call: &'static Call, body: impl FnOnce(&mut Cx) -> T) -> T {
    let mut result = T::default();
    crate::enter(call, 0, throng_mpi_types::ErrorTarget::None, |cx| {
        result = body(cx);
        Ok(())
    });
    result
}

static READ_CLOCK: Call = Call { id: u16::MAX - 1, name: "clock", needs_init: false };
static SLEEP: Call = Call { id: u16::MAX - 2, name: "sleep", needs_init: false };

/// MPI libraries spin while they wait, so a rank's processor time is its elapsed time.
fn read_libc_clock(kind: ClockKind, call: &TimeCall) -> Time {
    let cost = match kind {
        ClockKind::Fine => costs::FINE_CLOCK,
        ClockKind::Coarse => costs::COARSE_CLOCK,
        ClockKind::Processor => costs::PROCESSOR_CLOCK,
    };
    from_libc(&READ_CLOCK, |cx| cx.read_clock(Some(call), cost))
}

pub(crate) fn hooks() -> Hooks {
    Hooks {
        read_clock: read_libc_clock,
        peek_clock: || Cx::of_running_rank().map_or(Time::ZERO, |cx| cx.now()),
        sleep: |span, call| from_libc(&SLEEP, |cx| cx.sleep(call, span)),
        starts: || Cx::of_running_rank().into_iter().for_each(|mut cx| cx.start_span()),
        ends: || {
            if let Some(mut cx) = Cx::of_running_rank().filter(|cx| cx.thread().call.is_none()) {
                cx.end_span(throng_meter::Site::ELSEWHERE);
                if threads::active() {
                    cx.catch_up_with(threads::clock());
                }
            }
        },
        between_spans: super::threads::between_spans,
        wait_for_calls: super::threads::wait_for_calls,
        killed: super::failures::killed,
        place_on_node: super::threads::place_on_node,
    }
}
