//! The hooks that the simulator calls. They run several times for each message.

use std::cmp::Reverse;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;
use throng_base::Time;
use throng_transport::Exchange;

use crate::collect::archive::Archive;
use crate::collect::path::{Last, Path};
use crate::collect::sites::{Origin, Sites};
use crate::collect::timeline::{self, Timeline};
use crate::collect::traffic::Matrix;
use crate::collect::trail::Mark;
use crate::document::{Activity, Place, Report};
use crate::part::{Facts, Part, publish};
use crate::pulse::Pulse;
use crate::trace::{Kind, Trace};
use crate::{Caveats, Detail, Error, ReportOptions, Trail};

/// One rank's totals. The rest of its time is communication.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Tally {
    computation: Time,
    waiting: Time,
    /// In a call, `IN_CALL` plus the index of its site. Otherwise, the picoseconds of computation that the
    /// next call will be charged with.
    open: u64,
}

const IN_CALL: u64 = 1 << 63;

impl Tally {
    /// The rank, whose clock says `clock`, dies at `end`: in what it was computing, or while it waits.
    pub fn end_at(&mut self, clock: Time, end: Time) {
        self.waiting = (self.waiting + (end - clock)).min(end);
        self.computation = self.computation.min(end - self.waiting);
    }

    /// While one thread of the rank waits in a call, its others make theirs.
    pub fn set_call_aside(&mut self) -> Option<u64> {
        (self.open >= IN_CALL).then(|| std::mem::take(&mut self.open))
    }

    pub fn resume_call(&mut self, call: Option<u64>) {
        self.open = call.unwrap_or(self.open);
    }
}

/// A rank, and what it keeps for the recorder.
pub struct Subject<'a> {
    pub rank: u32,
    pub clock: Time,
    pub tally: &'a mut Tally,
    pub trail: &'a mut Trail,
}

/// Something of another rank's that a call had to have.
#[derive(Clone, Copy, Debug)]
pub struct Dependency<'a> {
    pub from: u32,
    /// The sender's trail at departure.
    pub trail: &'a Trail,
    pub departure: Time,
    pub arrival: Time,
    /// Whether the rank would have gone on sooner had this arrived sooner.
    pub held_up: bool,
}

/// What only a page, the full summary or a trace shows.
struct Pictures {
    matrix: Matrix,
    timeline: Timeline,
    trace: Option<Trace>,
}

/// Collects one instance's statistics.
pub struct Recorder {
    enabled: bool,
    pictures: Option<Box<Pictures>>,
    sites: Sites,
    archive: Archive,
    part: Part,
    /// The time that each rank has spent on the machine's storage, until it finishes.
    storage: FxHashMap<u32, Time>,
    /// When this attempt at the job began.
    start: Time,
    pub pulse: Pulse,
    pub caveats: Caveats,
    published: Option<Report>,
}

impl Recorder {
    pub fn new(
        options: &ReportOptions,
        ranks: u32,
        instance: u32,
        instances: u32,
    ) -> Result<Recorder, Error> {
        options.check(ranks)?;
        let trace =
            options.trace.as_deref().map(|path| Trace::new(path, options.trace_ranks.clone())).transpose()?;
        let pictured = trace.is_some() || options.report.is_some() || options.detail() == Detail::Full;
        let enabled = !options.no_statistics
            && (pictured || options.record.is_some() || options.detail() != Detail::None);
        let pictures =
            || Box::new(Pictures { matrix: Matrix::new(ranks), timeline: Timeline::new(ranks), trace });
        Ok(Recorder {
            enabled,
            pictures: (enabled && pictured).then(pictures),
            sites: Sites::new(),
            archive: Archive::new(ranks, instance, instances),
            part: Part::default(),
            storage: FxHashMap::default(),
            start: Time::ZERO,
            pulse: Pulse::new(options, ranks, instance, instances),
            caveats: Caveats::default(),
            published: None,
        })
    }

    /// The rank has spent `span`, up to its clock, in its own code.
    #[inline(always)]
    pub fn computed(&mut self, subject: Subject, span: Time) {
        if self.enabled && span > Time::ZERO {
            subject.tally.computation += span;
            subject.tally.open = subject.tally.open.saturating_add(span.picos()) & !IN_CALL;
            if let Some(pictures) = &mut self.pictures {
                pictures.spent(
                    subject.rank,
                    timeline::Activity::Computation,
                    subject.clock - span,
                    subject.clock,
                );
            }
        }
    }

    /// The rank makes a call, which is charged with the computation since its last.
    #[inline(always)]
    pub fn entered(&mut self, subject: Subject, origin: Origin) {
        if self.enabled {
            let (index, site) = self.sites.find(origin);
            site.calls += 1;
            let before = std::mem::replace(&mut subject.tally.open, IN_CALL | u64::from(index));
            if (1..IN_CALL).contains(&before) {
                let (span, mark) = (Time::from_picos(before), site.mark(Activity::Computation));
                if site.before.add(subject.rank, span) {
                    self.stood_out(subject.rank, subject.clock, subject.tally, span);
                }
                subject.trail.extend(mark, subject.clock, &mut self.archive);
            }
        }
    }

    /// As [`Self::entered`], if there was no such computation and the site is a recent one. Otherwise false.
    #[inline(always)]
    pub fn entered_plainly(&mut self, tally: &mut Tally, origin: Origin) -> bool {
        if !self.enabled {
            return true;
        }
        let Some((index, site)) = self.sites.find_recent(origin).filter(|_| tally.open == 0) else {
            return false;
        };
        site.calls += 1;
        tally.open = IN_CALL | u64::from(index);
        true
    }

    /// As [`Self::left`] for a call that took no time, unless pictures show such calls. Then false.
    #[inline(always)]
    pub fn left_promptly(&mut self, tally: &mut Tally) -> bool {
        if self.pictures.is_none() && tally.site().is_some() {
            tally.open = 0;
            return true;
        }
        !self.enabled
    }

    /// Corrects the count of a site's calls for those that were left out, or entered twice.
    pub fn repeated(&mut self, origin: Origin, calls: i64) {
        if self.enabled {
            let site = self.sites.find(origin).1;
            site.calls = site.calls.saturating_add_signed(calls);
        }
    }

    /// The rank returns from a call that began at `start`. One that was not [`Self::entered`] is its own code.
    #[inline(always)]
    pub fn left(&mut self, subject: Subject, start: Time) {
        if !self.enabled {
            return;
        }
        let span = subject.clock - start;
        let Some(index) = subject.tally.site() else { return self.computed(subject, span) };
        if span > Time::ZERO {
            let site = self.sites.get(index);
            if site.models_computation {
                return self.modelled(subject.rank, subject.clock, subject.tally, subject.trail, span);
            }
            let mark = site.mark(Activity::Communication);
            if site.inside.add(subject.rank, span) {
                self.stood_out(subject.rank, subject.clock, subject.tally, Time::ZERO);
            }
            subject.trail.extend(mark, subject.clock, &mut self.archive);
        }
        subject.tally.open = 0;
        if let Some(pictures) = &mut self.pictures {
            let mark = self.sites.get(index).mark(Activity::Communication);
            pictures.called(subject.rank, index, mark, start, subject.clock);
        }
    }

    /// Takes the subject in registers, so that the fast path need not store it.
    #[cold]
    fn modelled(&mut self, rank: u32, clock: Time, tally: &mut Tally, trail: &mut Trail, span: Time) {
        let site = self.sites.get(std::mem::take(&mut tally.open) as u32);
        let is_longest = site.before.add(rank, span);
        trail.extend(site.mark(Activity::Computation), clock, &mut self.archive);
        self.computed(Subject { rank, clock, tally, trail }, span);
        tally.open = 0;
        if is_longest {
            self.stood_out(rank, clock, tally, span);
        }
    }

    /// The report may come to blame this rank, so the timeline follows it from the start of what it just `computed`.
    #[cold]
    fn stood_out(&mut self, rank: u32, clock: Time, tally: &Tally, computed: Time) {
        let Some(Pictures { timeline, .. }) = self.pictures.as_deref_mut() else { return };
        if timeline.is_crowded() {
            timeline.keep_only(
                self.sites.record_holders().chain(self.part.worst_ranks()).chain([self.part.last.rank]),
            );
        }
        if timeline.follow(rank, clock - computed, [tally.computation - computed, tally.waiting]) {
            timeline.add(rank, timeline::Activity::Computation, clock - computed, clock);
        }
    }

    /// A point-to-point message leaves.
    #[inline(always)]
    pub fn sent(&mut self, from: u32, to: u32, bytes: u64) {
        self.part.sizes.add(bytes);
        if from == to {
            std::hint::cold_path();
            self.part.messages_to_self += 1;
        }
        if let Some(pictures) = &mut self.pictures {
            pictures.matrix.add(from, to, bytes);
        }
    }

    /// The rank is about to complete an operation, as are all its `members`. The time before the departure is waiting.
    #[inline(always)]
    pub fn depended(&mut self, subject: Subject, on: Dependency, members: u32) {
        if !self.enabled {
            return;
        }
        if on.held_up {
            *subject.trail = *on.trail;
        }
        if let Some(pictures) = &mut self.pictures {
            // A rank that was in step with the other is as much on the path as that one.
            let was_idle = on.departure > subject.clock || on.arrival <= subject.clock;
            if on.held_up && was_idle {
                self.archive.take_from_rank(subject.trail, on.from, members);
            }
            if let Some(trace) = &mut pictures.trace {
                let received = on.arrival.max(subject.clock);
                trace.record(subject.rank, Kind::Arrow { from: on.from }, on.departure, received);
            }
        }
        if on.held_up && members > 1 {
            self.archive.take_shared(subject.trail, members);
        }
        if on.held_up && on.departure > subject.clock {
            self.waits(subject, on.departure);
        } else if on.held_up && on.arrival <= subject.clock {
            self.noticed(subject.clock, subject.tally, subject.trail);
        }
    }

    /// A poll that succeeds may take no time of its own, and is still charged with the message's flight.
    #[cold]
    fn noticed(&mut self, clock: Time, tally: &Tally, trail: &mut Trail) {
        if let Some(index) = tally.site() {
            trail.extend(self.sites.get(index).mark(Activity::Communication), clock, &mut self.archive);
        }
    }

    #[inline(always)]
    pub fn is_tracing(&self) -> bool {
        self.pictures.as_ref().is_some_and(|pictures| pictures.trace.is_some())
    }

    /// Something that only a trace shows.
    #[inline(always)]
    pub fn trace(&mut self, what: impl FnOnce() -> (u32, Kind, Time, Time)) {
        if let Some(Pictures { trace: Some(trace), .. }) = self.pictures.as_deref_mut() {
            let (rank, kind, start, end) = what();
            trace.record(rank, kind, start, end);
        }
    }

    /// Whether the hooks do anything but count messages.
    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// The rank is about to do nothing from its clock to `until`.
    #[inline(always)]
    pub fn waits(&mut self, subject: Subject, until: Time) {
        let Some(index) = subject.tally.site() else { return };
        subject.tally.waiting += until - subject.clock;
        self.sites.get(index).waiting.add(until - subject.clock);
        if let Some(pictures) = &mut self.pictures {
            pictures.spent(subject.rank, timeline::Activity::Waiting, subject.clock, until);
        }
    }

    /// The rank is about to wait so long for the machine's storage.
    pub fn stored(&mut self, rank: u32, span: Time) {
        if self.enabled {
            *self.storage.entry(rank).or_default() += span;
        }
    }

    /// A rank begins at `start`, because earlier attempts at the job have taken until then.
    pub fn restarted(&mut self, trail: &mut Trail, start: Time) {
        if self.enabled {
            self.start = start;
            let site = self.sites.find(Origin::EARLIER_ATTEMPTS).1;
            site.calls = 1;
            trail.extend(site.mark(Activity::Communication), start, &mut self.archive);
        }
    }

    /// The rank has exited, or the run is ending early. Once for each rank.
    pub fn finished(&mut self, Subject { rank, clock: end, tally, trail }: Subject) {
        let mut stands_out = false;
        if (1..IN_CALL).contains(&tally.open) {
            let site = self.sites.find(Origin::EXIT).1;
            stands_out = site.before.add(rank, Time::from_picos(tally.open));
            trail.extend(site.mark(Activity::Computation), end, &mut self.archive);
        }
        let part = &mut self.part;
        if (end, Reverse(rank)) >= part.last.order() {
            part.last = Last { end, rank, trail: *trail };
            stands_out = true;
        }
        if self.enabled {
            stands_out |= part.computation.add(rank, tally.computation.picos());
            let stored = if self.storage.is_empty() {
                Time::ZERO
            } else {
                self.storage.remove(&rank).unwrap_or_default()
            };
            let rest = end - self.start - tally.computation - tally.waiting - stored;
            part.storage.add(rank, stored.picos());
            stands_out |= part.communication.add(rank, rest.picos());
            stands_out |= part.waiting.add(rank, tally.waiting.picos());
        }
        if stands_out && self.pictures.is_some() {
            self.stood_out(rank, end, tally, Time::ZERO);
        }
        if let Some(pictures) = &mut self.pictures {
            pictures.timeline.finish(rank, end);
        }
        self.trace(|| (rank, Kind::End, end, end));
    }

    /// The most bytes that a rank ever had allocated.
    pub fn heap_peak(&mut self, rank: u32, bytes: u64) {
        self.part.heap.get_or_insert_default().add(rank, bytes);
    }

    /// What measuring computation has left in doubt.
    pub fn measured(&mut self, account: throng_meter::Account) {
        self.part.account = account;
    }

    /// For a replay, whose return addresses count these places from one.
    pub fn name_sites(&mut self, places: Vec<Place>) {
        self.sites.name(places);
    }

    pub fn places(&self) -> Vec<Place> {
        self.sites.places()
    }

    /// On instance 0, once the run is concluded.
    pub fn published(&self) -> Option<&Report> {
        self.published.as_ref()
    }

    /// Every instance calls this at the end. Instance 0 prints the summary and writes the files.
    pub fn conclude(
        &mut self,
        options: &ReportOptions,
        facts: Facts,
        exchange: &mut Exchange,
    ) -> Result<(), Error> {
        let mut part = std::mem::take(&mut self.part);
        part.wall = self.pulse.stop();
        part.native_messages = exchange.native_messages();
        part.peak_memory_bytes = peak_memory_bytes();
        let places = self.sites.places();
        part.sites = self.sites.located(&places);
        let path = Path::trace_back(part.last, &self.archive, exchange)?;
        let mut trace = None;
        if let Some(mut pictures) = self.pictures.take() {
            let on_path = path.ranks().into_iter().map(|on_path| on_path.rank);
            pictures.timeline.keep_only(self.sites.record_holders().chain(part.worst_ranks()).chain(on_path));
            (part.matrix, part.timeline, trace) =
                (Some(pictures.matrix), Some(pictures.timeline), pictures.trace);
        }
        let published = exchange.gather(part.encode()).map_or(Ok(()), |parts| {
            publish(options, &facts, &self.caveats, &path, &parts, &mut self.published)
        });
        let traced = trace.map_or(Ok(()), |trace| trace.write(&places, &facts, exchange));
        published.and(traced.map_err(Error::from))
    }
}

impl Tally {
    /// That of the call that the rank is in, as an index of [`Recorder::places`].
    #[inline(always)]
    pub fn site(&self) -> Option<u32> {
        (self.open >= IN_CALL).then_some(self.open as u32)
    }
}

impl Pictures {
    #[inline(never)]
    fn called(&mut self, rank: u32, site: u32, mark: Mark, start: Time, end: Time) {
        self.timeline.add_call(rank, mark, start, end);
        if let Some(trace) = &mut self.trace {
            trace.record(rank, Kind::Call { site }, start, end);
        }
    }

    #[inline(never)]
    fn spent(&mut self, rank: u32, activity: timeline::Activity, start: Time, end: Time) {
        self.timeline.add(rank, activity, start, end);
        if let Some(trace) = &mut self.trace {
            trace.record(rank, Kind::Spent(activity), start, end);
        }
    }
}

fn peak_memory_bytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or_default();
    line.trim_end_matches("kB").trim().parse::<u64>().unwrap_or(0) * 1024
}
