//! A rank that spins on memory with no call at all, as a tick of the preemption timer finds it.

use std::time::Duration;

use throng_base::{Time, wall};
use throng_loops::{Loop, Reach, Verdict, Waiting};
use throng_mpi_types::{Call, ErrorTarget};
use throng_process::Paused;
use throng_process::preempt::{self, TICK};

use crate::cx::Cx;
use crate::p2p::interests::Interests;
use crate::rma::Exposure;
use crate::sched::LocalRank;

/// What an instruction of a spin takes. It only decides how far the spin's counters get.
const INSTRUCTION: Time = Time::from_picos(500);
/// A rank with a window that holds up the others for this long is pointed out.
const PATIENCE: Duration = Duration::from_secs(5);

static SPIN: Call = Call { id: u16::MAX - 3, name: "its own code", needs_init: false };

/// The stretch of a rank's own code that the last tick found.
#[derive(Default)]
pub(super) struct Ticks {
    /// The rank, its clock and its count of messages: together they change with nearly any call.
    stretch: Option<(LocalRank, Time, u64)>,
    since: Duration,
    /// A tick has found it computing.
    has_worked: bool,
}

pub fn is_spin(call: &Call) -> bool {
    call.id == SPIN.id
}

pub fn on_tick(paused: Paused) {
    let Some(mut cx) = Cx::of_running_rank().filter(|cx| cx.thread().call.is_none()) else { return };
    let (stretch, now) = (Some((cx.current, cx.now(), cx.rank().sequence)), wall::now());
    if cx.pollers.ticks.stretch != stretch {
        cx.pollers.ticks = Ticks { stretch, since: now, has_worked: false };
    }
    // Nearly every tick of a busy run meets such a span, and a first spin will still be there at the next.
    if cx.meter.is_span_young() && !cx.has_windows() && !cx.pollers.has_spun {
        return;
    }
    let lasted = now - cx.pollers.ticks.since;
    cx.interrupted(paused, lasted);
}

impl Cx {
    fn interrupted(&mut self, mut paused: Paused, lasted: Duration) {
        let waiting = throng_process::sharing::off_the_clock(|| self.examine_spin(&paused));
        if let Some(waiting) = waiting.filter(|_| self.may_suspend()) {
            if !self.pollers.ticks.has_worked {
                // What came before the spin is shorter than a tick, and the spin is not work.
                self.start_span();
            }
            return self.as_a_call(|cx| cx.wait_out_spin(&waiting, &mut paused));
        }
        self.pollers.ticks.has_worked = true;
        self.watch_long_span();
        if !self.has_windows() || lasted < TICK / 2 {
            return;
        }
        if lasted > PATIENCE && !self.pollers.has_warned {
            let rank = self.current;
            self.point_out(rank, format_args!(
                "has a window and has made no call for {} s of wall time; if it spins on the window, it cannot \
                 be preempted there and should call MPI_Win_sync in the loop",
                lasted.as_secs()
            ));
        }
        if self.may_suspend() {
            let ticks = std::mem::take(&mut self.pollers.ticks);
            self.as_a_call(|cx| {
                cx.keep_time_order();
                cx.give_way();
            });
            self.pollers.ticks = Ticks { since: wall::now() - lasted, ..ticks };
        }
    }

    fn as_a_call(&mut self, body: impl FnOnce(&mut Cx)) {
        self.stop_recording();
        crate::enter(&SPIN, 0, ErrorTarget::None, |cx| {
            body(cx);
            Ok(())
        });
    }

    #[inline(never)]
    fn examine_spin(&mut self, paused: &Paused) -> Option<Box<Waiting>> {
        let (registers, libraries) = (&paused.registers(), throng_process::libraries());
        let subject = Loop { registers, calls: &[], now: self.now(), libraries, peek: throng_process::peek };
        let has_windows = self.has_windows();
        let interpreter = self.pollers.interpreter.get_or_insert_default();
        match interpreter.examine(&subject, 0) {
            Verdict::Waits(waiting @ Waiting { reach: Reach::Endless, .. }) => Some(Box::new(waiting)),
            _ if has_windows => interpreter.repeats_exactly(&subject).map(Box::new),
            _ => None,
        }
    }

    fn wait_out_spin(&mut self, waiting: &Waiting, paused: &mut Paused) {
        // Other ranks are likely to spin here too, and this one again.
        self.pollers.has_spun = true;
        preempt::hasten();
        let mut interests = Interests::new([]);
        interests.in_window = self.exposure_of(&waiting.loads) != Exposure::Private;
        let ended = self.park(interests, &waiting.loads).ended;
        let turns = (ended - self.now()).picos() / (INSTRUCTION * waiting.instructions.into()).picos();
        waiting
            .counters
            .iter()
            .for_each(|counter| paused.change(counter.place, |bits| counter.after(bits, turns)));
        self.observe_window_writes();
        let limit = self.recorder.pulse.time_limit;
        self.advance_to(if ended == limit { limit + INSTRUCTION } else { ended });
        preempt::hasten();
    }
}
