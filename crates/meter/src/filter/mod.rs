//! Tells a rank's own work from the host's noise, in one pass.
//!
//! An MPI program repeats itself across ranks and across steps, so each span is judged among the others between the
//! same two call sites. This module knows no clock: it takes samples and gives lengths.

mod class;
mod jitter;
mod level;
mod noise;
mod outliers;
mod peaks;
mod residue;
mod run;
mod sensitivity;

use rustc_hash::FxHashMap;

pub(crate) use self::class::MANY_RANKS;
use self::class::{Class, Verdict, YOUNG};
pub(crate) use self::noise::Noise;
use self::outliers::Outliers;
use self::peaks::Peaks;
use self::residue::Residue;
use crate::passes::Key;
use crate::{Core, Doubts, LoneSpan, Sample};

const RECENT: usize = 256;
/// A rank is not suspected, or held back, over fewer nanoseconds than this.
const TRIFLE: f32 = 400.0;
/// A rank's place in memory, and in the order of running, follows it as its work does. It costs fewer nanoseconds.
const PLACE: f32 = 1200.0;

/// A span of more nanoseconds matters by itself. Shorter ones come in numbers, and correct each other.
pub(crate) const LONG_SPAN: f32 = 200e3;

/// Names the spans between one pair of call sites.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassId(u32);

#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    None,
    /// Its spans are short, and no rank has had two.
    Slight,
    /// It has this share in a rank's time.
    InProportion(f32),
}

struct Entry {
    sites: u32,
    class: Class,
    outliers: Outliers,
    residue: Residue,
    /// The nanoseconds charged for all its spans.
    charged: f64,
    /// How many of them a shared core has blurred.
    blurred: u64,
    longest: Longest,
    peaks: Peaks,
}

/// The longest span of a class, and how many were about as long.
#[derive(Default)]
struct Longest {
    nanos: f32,
    world_rank: u32,
    alike: u32,
}

impl Longest {
    #[inline]
    fn add(&mut self, world_rank: u32, nanos: f32) {
        const ALIKE: f32 = 1.25;
        if nanos > self.nanos * ALIKE {
            *self = Longest { nanos, world_rank, alike: 0 };
        } else if nanos * ALIKE > self.nanos {
            self.alike = self.alike.saturating_add(1);
        }
    }

    fn lone(&self) -> Option<LoneSpan> {
        (self.alike == 0).then_some(LoneSpan { rank: self.world_rank, nanos: self.nanos.into() })
    }
}

pub struct Filter {
    entries: Vec<Entry>,
    ids: FxHashMap<u32, ClassId>,
    /// A direct-mapped cache in front of `ids`.
    recent: Box<[(u64, ClassId); RECENT]>,
    ranks: u32,
    ranks_here: u32,
    passes: u32,
    host_stalls: bool,
    /// What a class made of the latest span, of this rank, while nothing has changed.
    latest: Option<(ClassId, u32, Verdict)>,
    doubts: Doubts,
}

impl Filter {
    /// For an instance with `ranks_here` of the run's `ranks`, whose samples are each the best of `passes`.
    pub fn new(ranks: u32, ranks_here: u32, passes: u32) -> Filter {
        let recent = Box::new([(u64::MAX, ClassId(0)); RECENT]);
        let (entries, ids, doubts) = Default::default();
        Filter {
            entries,
            ids,
            recent,
            ranks,
            ranks_here: ranks_here.max(1),
            passes,
            host_stalls: false,
            latest: None,
            doubts,
        }
    }

    #[inline]
    pub fn class_of(&mut self, sites: u32) -> ClassId {
        let slot = (sites.wrapping_mul(0x9e37_79b9) >> 24) as usize;
        if self.recent[slot].0 != u64::from(sites) {
            self.recent[slot] = (sites.into(), self.find_class(sites));
        }
        self.recent[slot].1
    }

    #[cold]
    fn find_class(&mut self, sites: u32) -> ClassId {
        *self.ids.entry(sites).or_insert_with(|| {
            let (class, outliers) = (Class::new(self.ranks, self.passes), Outliers::new(self.ranks_here));
            let (residue, charged, blurred, longest, peaks) = Default::default();
            self.entries.push(Entry { sites, class, outliers, residue, charged, blurred, longest, peaks });
            ClassId(self.entries.len() as u32 - 1)
        })
    }

    #[inline]
    fn class(&mut self, id: ClassId, rank: u32) -> &mut Class {
        let Entry { class, outliers, .. } = &mut self.entries[id.0 as usize];
        outliers.own_class(rank).unwrap_or(class)
    }

    /// Takes a span of `rank` as evidence. It stands for `spans` like it.
    #[inline]
    pub fn observe(&mut self, id: ClassId, rank: u32, sample: Sample, spans: u32) {
        self.entries[id.0 as usize].outliers.count(rank, spans.into());
        self.latest = None;
        let host_stalls = self.host_stalls;
        let class = self.class(id, rank);
        class.host_stalls = host_stalls;
        class.observe(sample, spans as f32);
    }

    /// A hypervisor has taken the core away, so it takes more to believe a long span.
    #[inline]
    pub fn expect_stalls(&mut self, expects: bool) {
        self.host_stalls = expects;
    }

    pub fn learn_slowdown(&mut self, id: ClassId, ratio: f32) {
        self.entries[id.0 as usize].class.learn_slowdown(ratio);
    }

    pub fn is_young(&self, id: ClassId) -> bool {
        self.entries[id.0 as usize].class.spans() <= YOUNG.min(self.ranks_here.into())
    }

    /// Whether its levels are unlikely to change soon.
    pub fn is_mature(&self, id: ClassId) -> bool {
        self.entries[id.0 as usize].class.spans() > 64 * YOUNG
    }

    pub fn is_new(&self, id: ClassId) -> bool {
        self.entries[id.0 as usize].class.spans() == 0
    }

    pub fn wants_quiet_core(&self, id: ClassId) -> bool {
        self.entries[id.0 as usize].class.wants_quiet_core()
    }

    /// How much a class needs a span on a quiet core, when `sample` has ended and so many nanoseconds have
    /// `elapsed` on its rank.
    pub fn need_for_quiet(&self, id: ClassId, sample: Sample, elapsed: f32) -> Need {
        /// A shorter span is mostly misses in the caches, and not worth a wait.
        const SHORT: f32 = 750.0;
        /// The first few spans of a class are slower by less than this, since their code is new to the caches.
        const WARMING_UP: f32 = 10e3;
        let class = &self.entries[id.0 as usize].class;
        let steps = class.spans().div_ceil(self.ranks_here.into());
        let least = if self.is_young(id) { WARMING_UP } else { SHORT };
        match class.wants_quiet_core().then(|| class.usual()).filter(|usual| *usual > SHORT) {
            Some(usual) if steps > 1 || usual > LONG_SPAN => {
                Need::InProportion((steps as f32 * usual / elapsed).min(1.0))
            }
            Some(usual) if usual.min(sample.nanos - sample.cold) > least.max(0.03 * elapsed) => Need::Slight,
            _ => Need::None,
        }
    }

    /// Whether the spans of other ranks might change what an observed span is charged.
    pub fn is_doubtful(&mut self, id: ClassId, rank: u32, sample: Sample) -> bool {
        if sample.nanos <= TRIFLE / 2.0 || self.is_young(id) {
            return sample.nanos > TRIFLE / 2.0;
        }
        let verdict = self.class(id, rank).judge(sample);
        self.latest = Some((id, rank, verdict));
        stands_out(verdict)
    }

    /// Whether nothing shows yet how much a shared core has slowed an observed span.
    pub fn is_uncorrected(&mut self, id: ClassId, rank: u32, sample: Sample) -> bool {
        !self.class(id, rank).judge(sample).corrected
    }

    /// The nanoseconds to charge for an observed span.
    #[inline]
    pub fn settle(
        &mut self,
        id: ClassId,
        Key { local_rank: rank, world_rank, .. }: Key,
        sample: Sample,
    ) -> f32 {
        let known = self.latest.take().filter(|latest| (latest.0, latest.1) == (id, rank));
        let verdict = known.map_or_else(|| self.class(id, rank).judge(sample), |latest| latest.2);
        let (work, mut owed) = if stands_out(verdict) {
            self.settle_outlier(id, rank, sample, verdict)
        } else {
            (verdict.work, 0.0)
        };
        let entry = &mut self.entries[id.0 as usize];
        entry.charged += f64::from(work);
        entry.longest.add(world_rank, work);
        entry.outliers.note_charge(work);
        // A rank that has proved slow is so on any core.
        let is_sure = sample.core == Core::Quiet || entry.outliers.own_class(rank).is_some();
        entry.peaks.add(entry.outliers.step, work, is_sure);
        if let Some(nanos) = entry.class.newly_believed.take() {
            owed += entry.outliers.acquit(nanos, entry.class.tolerance());
        }
        if sample.core != Core::Quiet {
            entry.blurred +=
                u64::from(entry.class.sensitivity.slowdown().is_none_or(|slowdown| slowdown > 1.05));
            match entry.class.sensitivity.slowdown().filter(|_| verdict.corrected) {
                Some(slowdown) => self.doubts.corrected += f64::from(work * (slowdown - 1.0)),
                None => self.doubts.uncorrected += f64::from(work),
            }
        }
        work + owed
    }

    /// The nanoseconds to charge for a span that stands out, and those that its rank owes from before.
    #[inline(never)]
    fn settle_outlier(&mut self, id: ClassId, rank: u32, sample: Sample, verdict: Verdict) -> (f32, f32) {
        let Entry { class, outliers, residue, .. } = &mut self.entries[id.0 as usize];
        if verdict.seen - verdict.work > PLACE
            && outliers.own_class(rank).is_none()
            && let Some(charge) = outliers.accuse(rank, self.ranks, class, verdict)
        {
            let first = Sample { nanos: sample.nanos * charge.0 / verdict.seen, ..sample };
            self.class(id, rank).observe(first, 1.0);
            // The first turn of a loop starts from another site than the rest.
            let end = self.entries[id.0 as usize].sites as u16;
            let siblings = self.entries.iter_mut().filter(|entry| entry.sites as u16 == end);
            return (
                charge.0,
                charge.1 + siblings.map(|entry| entry.outliers.confess(rank, charge.0)).sum::<f32>(),
            );
        }
        residue.add(verdict);
        (verdict.work, 0.0)
    }

    /// What is uncertain in all that has been settled.
    pub fn doubts(&self) -> Doubts {
        let mut doubts = self.doubts;
        for Entry { class, outliers, residue, charged, blurred, longest, peaks, .. } in &self.entries {
            let spans = class.spans() as f32;
            let steps = (spans / self.ranks_here as f32).ceil();
            let delay = residue.delay(class.noise(), spans, steps, 1.0 - *blurred as f32 / spans);
            // Different ranks may be in different classes at once, so their delays add up only in part.
            doubts.unexplained_delay = doubts
                .unexplained_delay
                .hypot(f64::from(delay.unexplained.max(outliers.likely_debt(self.ranks))));
            doubts.shared_peaks += f64::from(peaks.on_a_shared_core());
            doubts.possible_delay += f64::from(delay.all);
            doubts.undecidable += if delay.is_undecidable { *charged } else { 0.0 };
            doubts.lone = LoneSpan::longer(doubts.lone, longest.lone());
            doubts.evened += charged * f64::from(class.tolerance());
        }
        doubts
    }
}

#[inline]
fn stands_out(verdict: Verdict) -> bool {
    verdict.seen - verdict.work > TRIFLE
}

#[cfg(test)]
mod tests;
