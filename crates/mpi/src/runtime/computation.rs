//! Measures what a rank computes between two calls, and charges it to the rank's clock.

use throng_base::Time;
use throng_meter::{End, Site, Span};
use throng_process::{sharing, threads};

use crate::cx::Cx;
use crate::sim::Sim;

/// How often a rank steps aside again, in the hope that another runs its like of a span on a quiet core.
const MOST_WAITS_FOR_QUIET: u32 = 4;

impl Sim {
    /// The running rank's own code is about to run, from the site of its last call.
    #[inline(always)]
    pub(crate) fn start_span(&mut self) {
        if self.meter.measures() {
            let site = self.thread().site;
            if self.meter.prepares() || (sharing::has_footprints() && self.meter.may_warm(site)) {
                return self.prepare_and_start_clock();
            }
            self.start_clock();
        }
    }

    /// The same as a call returns. In a streak of polls even a gap counts.
    #[inline(always)]
    pub(super) fn start_span_after_call(&mut self) {
        if self.thread().is_before_gap && self.thread().streak == 0 {
            self.meter.skip()
        } else {
            self.start_span()
        }
    }

    #[inline(never)]
    fn prepare_and_start_clock(&mut self) {
        sharing::with_default_floats(|| self.prepare_core());
        self.start_clock();
    }

    #[inline(always)]
    fn start_clock(&mut self) {
        // Traps in the call before were never on the clock.
        sharing::take_excused();
        self.meter.start(self.thread().site);
    }

    /// Makes the core as like the rank's own as is worth the time: quiet, and with the rank's data in its caches.
    fn prepare_core(&mut self) {
        self.meter.await_quiet();
        let (rank, site) = (self.current.0, self.thread().site);
        if self.meter.should_warm(rank, site, || sharing::bytes_to_warm(rank)) {
            sharing::warm(rank);
        }
        if let Some(expected) = self.meter.wants_traffic(site) {
            sharing::traffic::begin(expected);
        }
    }

    /// How long the running rank takes over `work`.
    #[inline(always)]
    pub(super) fn span_of(&mut self, work: Time) -> Time {
        self.samples.count(self.current, work);
        let span = self.machine.charged(self.world_rank().0, self.now(), work);
        if let Some(transcript) = &mut self.transcript {
            transcript.worked(self.p2p.sched.current, work, span);
        }
        span
    }

    fn read_meter(&mut self, end: Option<u64>, to: Site) -> throng_meter::Reading {
        let traffic = if self.meter.samples_traffic() { sharing::traffic::end() } else { Vec::new() };
        let rank = self.rank();
        let span = Span {
            local_rank: self.current.0,
            world_rank: self.world_rank().0,
            to,
            progress: (rank.sequence as u32).wrapping_add(rank.mpi.world_collectives),
            clock: rank.thread.clock,
            has_allocated: sharing::has_allocated(),
            excused: sharing::end_span(),
            traffic: &traffic,
        };
        self.meter.read(end, span)
    }

    fn charge_span(&mut self, reading: throng_meter::Reading) {
        let sched = &self.p2p.sched;
        let work = self
            .meter
            .settle(reading, || sched.machine.memory_share(sched.world_rank().0, sched.share.ranks));
        self.charge_work(work);
    }

    #[inline]
    fn charge_work(&mut self, work: Time) {
        if work > Time::ZERO {
            let span = self.span_of(work);
            if threads::active() {
                return threads::charge(span);
            }
            self.thread_mut().clock += span;
            self.observe_computation(span);
        }
    }

    /// A tick has found the running rank computing.
    pub(crate) fn watch_long_span(&mut self) {
        // A wait would count as part of a window in which memory traffic is sampled.
        if self.meter.filters() && !self.meter.samples_traffic() && self.meter.tick(sharing::take_excused) {
            throng_process::preempt::tick_soon();
        }
    }

    /// Charges a rank that was stopped in the middle of its own code.
    pub(crate) fn cut_span_short(&mut self) {
        let end = match self.meter.stop(Site::ELSEWHERE, false) {
            None => return,
            Some(End::Brief(work)) => return self.charge_work(work),
            Some(End::Unmeasurable) => None,
            Some(End::At(end)) => Some(end),
        };
        sharing::with_default_floats(|| {
            let reading = self.read_meter(end, Site::ELSEWHERE);
            self.charge_span(reading);
        });
    }
}

impl Cx {
    /// Charges the running rank for what it computed since `start_span`. It has reached a call at `site`.
    #[inline(always)]
    pub(crate) fn end_span(&mut self, site: Site) {
        let is_in_streak = self.thread().streak > 0;
        if let Some(end) = self.meter.stop(site, is_in_streak) {
            self.judge_span_apart(end, site);
        }
        self.thread_mut().site = site;
    }

    #[inline(never)]
    pub(super) fn judge_span_apart(&mut self, end: End, to: Site) {
        let end = match end {
            End::Brief(work) => {
                sharing::end_span();
                return self.charge_work(work);
            }
            End::Unmeasurable => None,
            End::At(end) => Some(end),
        };
        sharing::with_default_floats(|| self.judge_span(end, to));
    }

    fn judge_span(&mut self, end: Option<u64>, to: Site) {
        let reading = self.read_meter(end, to);
        // An interpreter starts and ends in hundreds of unlike spans, which other ranks' would not explain.
        let is_setting_up =
            throng_process::threads::active() && self.rank().mpi.phase != crate::p2p::Phase::Initialized;
        if self.meter.is_doubtful(&reading) && self.may_suspend() && !is_setting_up {
            self.step_aside();
            for _ in 0..MOST_WAITS_FOR_QUIET {
                if !self.meter.awaits_quiet_span(&reading) {
                    break;
                }
                self.step_aside();
            }
        }
        self.charge_span(reading);
    }

    fn step_aside(&mut self) {
        let rank = self.current;
        self.ready.push_aside(rank);
        self.suspend();
    }
}
