//! How a rank's own code moves its clock: computing, sleeping, and spinning on the time or a poll.

use throng_base::Time;
use throng_mpi_types::Call;
use throng_process::Hooks;

use crate::cx::Cx;

impl Cx {
    /// Charges the running rank for computation that it models instead of doing. The call ends with this.
    pub fn charge(&mut self, modelled: Time) {
        let span = self.span_of(modelled);
        self.pass(span);
    }

    fn pass(&mut self, span: Time) {
        self.share_the_core();
        if span > Time::ZERO {
            let rank = self.rank_mut();
            rank.thread.clock += span;
            rank.thread.spins = 0;
        }
    }

    /// The first read after any progress is free, so that timing a message gives the model's exact figure.
    pub fn read_clock(&mut self) -> Time {
        if self.thread().spins == 0 {
            self.thread_mut().spins = 1;
        } else {
            self.spin();
        }
        self.share_the_core();
        self.now()
    }

    /// Lets the scheduler see to limits, signals and other ranks while this one loops on the clock.
    pub fn share_the_core(&mut self) {
        if self.budget.spend_call() && !self.collectives.reducing && throng_process::may_switch() {
            self.respect_budget();
        }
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

pub(crate) fn hooks() -> Hooks {
    Hooks {
        read_clock: || from_libc(&READ_CLOCK, Cx::read_clock),
        peek_clock: || Cx::of_running_rank().map_or(Time::ZERO, |cx| cx.now()),
        // MPI libraries spin while they wait, so a rank's processor time is its elapsed time.
        cpu_time: || from_libc(&READ_CLOCK, Cx::read_clock),
        sleep: |span| from_libc(&SLEEP, |cx| cx.pass(span)),
        yield_now: || from_libc(&SLEEP, Cx::share_the_core),
        starts: || Cx::of_running_rank().into_iter().for_each(|mut cx| cx.start_span()),
        ends: || {
            if let Some(mut cx) = Cx::of_running_rank().filter(|cx| cx.thread().call.is_none()) {
                cx.end_span(throng_meter::Site::ELSEWHERE);
            }
        },
    }
}
