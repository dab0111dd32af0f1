//! Calls by a rank whose threads have clocks of their own.
//!
//! The rank's clock is that of its last call, and so never goes back. A thread's call waits until no other thread
//! is earlier, and the time since the last call counts as the rank's computation.

use throng_base::Time;
use throng_meter::Site;
use throng_mpi_types::Call;
use throng_process::PlaceOnNode;
use throng_process::threads::{self, ThreadId};

use crate::cx::Cx;

static THREADS: Call = Call { id: u16::MAX - 4, name: "its threads", needs_init: false };

/// Long enough to examine a loop in.
const QUIET: Time = Time::from_nanos(20_000);

pub fn is_wait_of_threads(call: &Call) -> bool {
    call.id == THREADS.id
}

impl Cx {
    /// The running thread's span has ended, and it is about to make a call.
    #[cold]
    #[inline(never)]
    pub(super) fn thread_begins_call(&mut self) {
        let at = threads::take_turn();
        self.catch_up_with(at);
        // What ends a loop may come from within the rank, so it is followed only while nothing else happens there.
        if threads::take_disturbance() || threads::next_event() <= self.now() + QUIET {
            self.run_every_turn();
        }
    }

    /// The call is over, and the next span has yet to begin.
    #[cold]
    #[inline(never)]
    pub(super) fn thread_ends_call(&mut self) {
        threads::advance_to(self.now());
        // A loop that is being followed must not see the rank suspend or a handler run between two calls.
        if self.thread().is_recorded {
            return self.start_span();
        }
        threads::take_turn();
        self.start_span();
        threads::deliver_signals();
    }

    /// Modelled computation runs beside that of other threads, as measured computation does.
    pub(super) fn model_in_thread(&mut self, span: Time) {
        threads::advance_to(self.now());
        threads::charge(span);
        let end = self.out_of_call(threads::take_turn);
        self.advance_to(end);
    }

    pub(super) fn catch_up_with(&mut self, time: Time) {
        let span = time - self.now();
        self.advance_to(time);
        self.observe_computation(span);
    }
}

fn running() -> Cx {
    Cx::of_running_rank().expect("the hooks are called from a rank")
}

pub(super) fn between_spans(place: usize, work: &mut dyn FnMut()) {
    let mut cx = running();
    // In a callback the time is the call's.
    if cx.thread().call.is_some() {
        threads::advance_to(cx.now());
        return cx.out_of_call(work);
    }
    cx.end_span(Site::new(place, THREADS.id));
    work();
    cx.start_span();
}

pub(super) fn wait_for_calls(deadline: Time) -> Option<(ThreadId, Time)> {
    let mut cx = running();
    let limit = cx.recorder.pulse.time_limit;
    cx.thread_mut().call = Some(&THREADS);
    cx.respect_turn();
    let first = cx.wait_for_any_thread(deadline.min(limit));
    if first.is_none() && deadline > limit {
        cx.catch_up_with(limit + Time::from_picos(1));
        cx.stop_at_time_limit();
    }
    cx.thread_mut().call = None;
    first
}

pub(super) fn place_on_node() -> PlaceOnNode {
    let cx = running();
    let (local_rank, local_ranks) = cx.machine.place_on_node(cx.world_rank().0, cx.share.ranks);
    PlaceOnNode { node: cx.machine.node_of(cx.world_rank().0), local_rank, local_ranks }
}
