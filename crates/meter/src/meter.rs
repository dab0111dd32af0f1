//! The way of one span: from two readings of a clock to the work that its rank is charged.

use std::time::Duration;

use throng_base::Time;
use throng_machine::{Clock, Measuring};

use crate::brief::BriefSpans;
use crate::filter::{ClassId, Filter, LONG_SPAN, Need};
use crate::host::{CoreWatch, Lap, Stopwatch};
use crate::parts::Parts;
use crate::passes::{Key, Pairing};
use crate::patience::Patience;
use crate::traffic::Traffic;
use crate::warming::Warming;
use crate::{Account, Core, Doubts, Ledger, MeterOptions, Pass, Sample, Site};

/// Most spans are too short to measure. Once the run is under way, one in about this many stands for the rest,
/// and one in the second figure while no other span is judged.
const STRIDE: u32 = 63;
const LONGEST_STRIDE: u32 = 255;
const SPANS_OF_START_UP: u32 = 1024;
/// In nanoseconds. The core is looked at after every span this long, and after shorter ones this often.
const WORTH_A_LOOK: f32 = 600.0;
const LOOK_PERIOD: f32 = 20e3;
/// The most nanoseconds that the first rank to run some code spends on binding it, and on faults and misses.
const FIRST_TOUCH: f32 = 100e3;
/// How many nanoseconds longer a block may take to allocate and free in a heap that other ranks have left holes in.
const SHARED_HEAP: f64 = 6.0;

/// What stopping the clock has shown.
#[derive(Clone, Copy)]
pub enum End {
    /// The span is too short to measure, and is to be [read](Meter::read) as a sample of its like.
    Unmeasurable,
    /// It needs no judging, and is this much work.
    Brief(Time),
    /// It is to be read with this reading of the clock.
    At(u64),
}

/// A span that has just ended.
#[derive(Clone, Copy)]
pub struct Span<'a> {
    pub local_rank: u32,
    pub world_rank: u32,
    pub to: Site,
    /// A figure that grows whenever the rank communicates.
    pub progress: u32,
    /// The rank's clock.
    pub clock: Time,
    pub has_allocated: bool,
    /// Nanoseconds in it that were not the rank's own work.
    pub excused: u64,
    /// If it was sampled, the bytes a nanosecond that it touched in each window.
    pub traffic: &'a [f32],
}

/// A span that has been measured and not yet charged. Other ranks may run meanwhile.
#[derive(Clone, Copy)]
pub struct Reading {
    key: Key,
    sample: Sample,
    course: Course,
    /// How many spans it stands for.
    count: u32,
}

#[derive(Clone, Copy)]
enum Course {
    /// No earlier pass had the span. It has a class unless spans are unfiltered.
    New(Option<ClassId>),
    /// Its sample is the best of all passes.
    Best(Option<ClassId>),
    /// It is charged the nanoseconds that it was in the first pass.
    Replay(f32),
}

impl Course {
    /// Among whose spans it is judged.
    #[inline]
    fn class(self) -> Option<ClassId> {
        if let Course::New(class) | Course::Best(class) = self { class } else { None }
    }
}

pub struct Meter {
    stopwatch: Stopwatch,
    /// False in a span that is not timed.
    is_timing: bool,
    from: Site,
    earlier_parts: Option<Parts>,
    /// Spans too short to measure that may go by before one is reported, and how many that one stands for.
    unreported: u32,
    stands_for: u32,
    stride: u32,
    unreported_in_all: u64,
    /// The span under way is a trial or a sample, so it is reported however short it is.
    must_report: bool,
    /// How many more of them are reported one by one.
    attentive_for: u32,
    patience: Patience,
    /// Where the latest long span started, if it is known how much a shared core slows its like.
    needs_no_quiet: Option<Site>,
    core: Option<CoreWatch>,
    /// A count of cycles does not depend on the clock rate.
    follows_rate: bool,
    filter: Option<Filter>,
    ledger: Option<Box<Ledger>>,
    brief: BriefSpans,
    warming: Warming,
    traffic: Option<Traffic>,
    account: Account,
}

impl Meter {
    /// For one of so many `instances`, with `ranks_here` of the run's `ranks`. A run of several passes has a `ledger`.
    pub fn new(
        measuring: &Measuring,
        options: &MeterOptions,
        ranks: u32,
        ranks_here: u32,
        instances: u32,
        ledger: Option<Ledger>,
    ) -> Result<Meter, String> {
        let brief = BriefSpans::new(ranks);
        let stopwatch = Stopwatch::new(measuring, brief.longest)?;
        let passes = options.passes;
        let filters = stopwatch.measures() && !options.no_filter && measuring.clock != Clock::Instructions;
        let best_of =
            if ledger.as_ref().is_some_and(|ledger| ledger.pass() == Pass::Last) { passes } else { 1 };
        Ok(Meter {
            is_timing: false,
            from: Site::ELSEWHERE,
            earlier_parts: None,
            unreported: 0,
            stands_for: 1,
            stride: STRIDE,
            unreported_in_all: 0,
            must_report: false,
            attentive_for: SPANS_OF_START_UP,
            patience: Patience::new(options.patience, instances),
            needs_no_quiet: None,
            core: filters.then(|| CoreWatch::new(1.0 / stopwatch.nanos_per_timestamp(), instances == 1)),
            follows_rate: measuring.clock != Clock::Cycles,
            filter: filters.then(|| Filter::new(ranks, ranks_here, best_of)),
            ledger: ledger.map(Box::new),
            brief,
            warming: Warming::new(),
            traffic: measuring.shares_memory.then(Traffic::default),
            account: Account {
                passes: if stopwatch.measures() { passes } else { 0 },
                scale: measuring.scale,
                unfiltered: options.no_filter,
                ..Account::default()
            },
            stopwatch,
        })
    }

    /// False where computation is free. No span is then to be started.
    #[inline(always)]
    pub fn measures(&self) -> bool {
        self.stopwatch.measures()
    }

    pub fn filters(&self) -> bool {
        self.filter.is_some()
    }

    #[inline(always)]
    pub fn may_warm(&self, from: Site) -> bool {
        self.warming.may_warm(from)
    }

    /// Whether to load a rank's data, of so many `bytes`, into the caches before its span `from` a site.
    pub fn should_warm(&mut self, local_rank: u32, from: Site, bytes: impl FnOnce() -> usize) -> bool {
        let warms = self.warming.decide(local_rank, from, bytes);
        self.must_report = self.warming.is_learning();
        warms
    }

    /// Whether [`Self::await_quiet`] or [`Self::wants_traffic`] may have something to do before the next span.
    #[inline(always)]
    pub fn prepares(&self) -> bool {
        self.patience.is_asked() | self.samples_traffic()
    }

    #[inline(always)]
    pub fn samples_traffic(&self) -> bool {
        self.traffic.is_some()
    }

    /// If the memory traffic of the next span, `from` a site, should be sampled: about how long it will take.
    pub fn wants_traffic(&mut self, from: Site) -> Option<Duration> {
        let nanos = self.traffic.as_mut()?.wants_sample(from)?;
        self.must_report = true;
        Some(Duration::from_nanos(nanos as u64))
    }

    /// Waits for the core's other thread to rest, so that the next span shows what sharing the core costs.
    #[inline]
    pub fn await_quiet(&mut self) {
        if let Some(core) = &mut self.core {
            self.patience.wait(core);
        }
    }

    /// A rank's own code is about to run.
    #[inline(always)]
    pub fn start(&mut self, from: Site) {
        (self.is_timing, self.from, self.earlier_parts) = (true, from, None);
        self.stopwatch.start();
    }

    /// About how many spans were too short to measure, and not needed as samples. Passes need all, to pair them.
    #[inline(always)]
    pub fn unreported_spans(&self) -> u64 {
        self.unreported_in_all
    }

    /// In place of [`Self::start`], for code that is known to be too short to measure.
    #[inline(always)]
    pub fn skip(&mut self) {
        self.is_timing = false;
    }

    /// Whether the span under way has only just begun, as far as is known.
    pub fn is_span_young(&self) -> bool {
        let is_young = |end| self.stopwatch.nanos_until(end) < LONG_SPAN.into();
        let is_timed_and_young =
            || self.earlier_parts.is_none() && self.stopwatch.glance().is_none_or(is_young);
        self.measures() && (!self.is_timing || is_timed_and_young())
    }

    /// A timer has interrupted a long span. While another thread shares the core, the span waits here off the clock.
    /// True if that may happen again at any moment, so that the next tick should come soon.
    pub fn tick(&mut self, take_excused: impl FnOnce() -> u64) -> bool {
        if self.is_span_young() {
            return false;
        }
        let (Some(core), Some(end)) = (&mut self.core, self.stopwatch.glance()) else { return false };
        let lap = self.stopwatch.lap(self.stopwatch.confirm(end), take_excused());
        let part = self.earlier_parts.get_or_insert_default();
        (0..3).for_each(|_| core.look());
        part.add(lap, core.core());
        let may_wait = self.needs_no_quiet != Some(self.from);
        if core.core() != Core::Quiet && may_wait {
            self.patience.wait_within_span(core, part.lap.nanos, self.account.measured);
        }
        part.went_on_shared = core.core() != Core::Quiet;
        let is_restless = may_wait && !part.went_on_shared && core.was_shared_lately();
        self.must_report = true;
        self.stopwatch.start();
        is_restless
    }

    /// Whether [`Self::stop`] makes no call, outside a streak.
    #[inline(always)]
    pub fn stops_quickly(&self) -> bool {
        self.stopwatch.is_quick()
    }

    /// Stops the clock at the site `to`. Gives `None` if there is nothing more to do. In a streak of polls and clock
    /// reads, far shorter spans count.
    #[inline(always)]
    pub fn stop(&mut self, to: Site, is_in_streak: bool) -> Option<End> {
        if !self.is_timing {
            return None;
        }
        let Some(end) = (if is_in_streak { self.stopwatch.look_closely() } else { self.stopwatch.glance() })
        else {
            if self.unreported == 0 || self.must_report {
                return Some(End::Unmeasurable);
            }
            self.unreported -= 1;
            return None;
        };
        if self.stopwatch.was_brief(end)
            && !self.must_report
            && let Some(picos) = self.brief.charge(self.from.with(to))
        {
            return Some(End::Brief(Time::from_picos(picos.into())));
        }
        Some(End::At(if is_in_streak { end } else { self.stopwatch.confirm(end) }))
    }

    /// Takes a span as evidence.
    #[inline]
    pub fn read(&mut self, end: Option<u64>, span: Span) -> Reading {
        let (mut sample, stands_for) = match end {
            Some(end) => {
                self.stride = STRIDE;
                let lap = self.stopwatch.lap(end, span.excused);
                let is_brief = self.stopwatch.was_brief(end);
                let count = if is_brief { self.brief.take_count(self.from.with(span.to)) } else { 1 };
                self.account.measured += f64::from(count - 1) * lap.nanos;
                (self.sample(lap), count)
            }
            None if self.earlier_parts.is_some() => (self.sample(Lap::default()), 1),
            None => (Sample::NOTHING, self.next_stride(span.clock)),
        };
        self.must_report = false;
        sample.nanos = self.warming.learn(span.local_rank, self.from, span.to, sample.nanos);
        if let Some(traffic) = &mut self.traffic {
            traffic.learn(self.from, span.to, sample.nanos, span.traffic);
        }
        let Span { local_rank, world_rank, progress, .. } = span;
        let key = Key { local_rank, world_rank, progress, sites: self.from.with(span.to) };
        let pairing = self.ledger.as_mut().map_or(Pairing::None, |ledger| ledger.pair(key, sample));
        let Some(filter) = &mut self.filter else {
            let (sample, course) = match pairing {
                Pairing::None => (sample, Course::New(None)),
                Pairing::Replay(nanos) => (sample, Course::Replay(nanos)),
                Pairing::Best(best, _) => (best, Course::Best(None)),
            };
            return Reading { key, sample, course, count: stands_for };
        };
        let class = filter.class_of(key.sites);
        let disturbed = sample.core != Core::Quiet;
        if let Pairing::Best(best, slowdown) = pairing {
            sample = best;
            slowdown.into_iter().for_each(|slowdown| filter.learn_slowdown(class, slowdown));
        }
        if filter.is_new(class) {
            sample.cold = FIRST_TOUCH;
        }
        filter.expect_stalls(self.stopwatch.was_stolen_from());
        filter.observe(class, local_rank, sample, stands_for);
        if sample.nanos > LONG_SPAN {
            self.needs_no_quiet = (!filter.wants_quiet_core(class)).then_some(self.from);
        }
        if disturbed && sample.nanos > WORTH_A_LOOK {
            let elapsed = span.clock.seconds() * 1e9 / self.account.scale;
            let need = match filter.need_for_quiet(class, sample, elapsed as f32) {
                // It sets the rank up, and what that takes depends more on the shared heap than on the core.
                Need::Slight if span.has_allocated => Need::None,
                need => need,
            };
            self.patience.ask(need, sample.nanos, self.account.measured);
        }
        let course = match pairing {
            Pairing::Replay(nanos) => Course::Replay(nanos),
            Pairing::Best(..) => Course::Best(Some(class)),
            Pairing::None => Course::New(Some(class)),
        };
        Reading { key, sample, course, count: stands_for }
    }

    #[inline]
    fn sample(&mut self, mut lap: Lap) -> Sample {
        let mut state = Core::Quiet;
        if let Some(core) = &mut self.core {
            if lap.nanos as f32 > WORTH_A_LOOK || core.age(lap.end) > LOOK_PERIOD {
                core.look();
            }
            state = core.core();
        }
        if let Some(mut parts) = self.earlier_parts.take() {
            parts.add(lap, state);
            (lap, state) = (parts.lap, parts.core());
        }
        self.account.measured += lap.nanos + lap.stalled;
        self.account.stalled += lap.stalled;
        let rate = self.core.as_ref().filter(|_| self.follows_rate).map_or(1.0, CoreWatch::to_usual_rate);
        Sample { nanos: lap.nanos as f32 * rate, core: state, cold: self.patience.take_cold() }
    }

    /// How many spans the unmeasurable one that is being reported stands for.
    fn next_stride(&mut self, clock: Time) -> u32 {
        self.attentive_for = self.attentive_for.saturating_sub(1);
        if self.attentive_for == 0 && self.ledger.is_none() {
            // A fixed stride could keep in step with the program's loop, and never see some of its spans.
            let varying =
                (self.account.measured.to_bits() ^ clock.picos()).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 60;
            self.unreported = self.stride - 8 + varying as u32;
            self.unreported_in_all += u64::from(self.unreported);
            self.stride = LONGEST_STRIDE.min(self.stride + STRIDE);
        }
        std::mem::replace(&mut self.stands_for, self.unreported + 1)
    }

    /// Whether the spans of other ranks might change what this one is charged. If so its rank should let them run.
    #[inline]
    pub fn is_doubtful(&mut self, reading: &Reading) -> bool {
        let Some((class, filter)) = reading.course.class().zip(self.filter.as_mut()) else { return false };
        let doubtful = filter.is_doubtful(class, reading.key.local_rank, reading.sample);
        if doubtful && filter.is_young(class) {
            // The spans that it is to be held against may be too short to measure.
            (self.attentive_for, self.stands_for, self.unreported) = (self.attentive_for.max(256), 1, 0);
        }
        doubtful
    }

    /// Whether a long span ran on a shared core, and none like it has yet run on a quiet one.
    pub fn awaits_quiet_span(&mut self, &Reading { key, sample, course, .. }: &Reading) -> bool {
        let Some((class, filter)) = course.class().zip(self.filter.as_mut()) else { return false };
        sample.core != Core::Quiet
            && sample.nanos > LOOK_PERIOD
            && filter.is_uncorrected(class, key.local_rank, sample)
    }

    /// The work to charge for a span: scaled, but not yet by its node's speed. `memory_share` gives the bytes a second
    /// that its rank may draw.
    #[inline]
    pub fn settle(
        &mut self,
        Reading { key, sample, course, count }: Reading,
        memory_share: impl FnOnce() -> f64,
    ) -> Time {
        if let Course::Replay(nanos) = course {
            return self.scaled(nanos);
        }
        let judged = course.class().zip(self.filter.as_mut());
        let mut nanos = judged.map_or(sample.nanos, |(class, filter)| filter.settle(class, key, sample));
        self.account.charged += f64::from(nanos) * f64::from(count);
        if let Some(traffic) = &self.traffic {
            // A slower processor asks for its data more slowly.
            nanos *= traffic.stretch(key.sites, nanos, (memory_share() * self.account.scale / 1e9) as f32);
        }
        if let (Course::New(_), Some(ledger)) = (course, &mut self.ledger) {
            ledger.enter(key, sample, nanos);
        }
        // Passes pair every span.
        if let (Course::New(Some(class)), Some(filter), None) = (course, &self.filter, &self.ledger)
            && (1.0..self.brief.longest).contains(&sample.nanos)
            && nanos < 1.5 * self.brief.longest
            && filter.is_mature(class)
            && let Ok(picos) = self.scaled(nanos).picos().try_into()
        {
            self.brief.judged(key.sites, picos);
        }
        self.scaled(nanos)
    }

    #[inline]
    fn scaled(&self, nanos: f32) -> Time {
        Time::from_picos((f64::from(nanos) * 1e3 * self.account.scale) as i64 as u64)
    }

    /// For when no rank will run again. The ranks have freed so many `blocks` of the heap that they share.
    pub fn finish(&mut self, blocks: u64) -> (Account, Option<Ledger>) {
        let drift = self.core.as_ref().map(CoreWatch::finish).filter(|_| self.follows_rate).unwrap_or(0.0);
        let ledger = self.ledger.take().map(|ledger| *ledger);
        let doubts = self.filter.as_ref().map(Filter::doubts).unwrap_or_default();
        let doubts =
            Doubts { shared_heap: blocks as f64 * SHARED_HEAP, left_cold: self.warming.estimated, ..doubts };
        let differences = ledger.as_ref().map(|ledger| ledger.differences).unwrap_or_default();
        (Account { drift, doubts, differences, ..self.account }, ledger)
    }
}
