//! What was measured, what was charged, and what is in doubt. All spans are in nanoseconds.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Account {
    /// Zero if computation is not measured.
    pub passes: u32,
    /// Virtual time for each unit measured.
    pub scale: f64,
    /// Sums over all spans: as the clock saw them, the part in which the host ran something else, and as charged.
    pub measured: f64,
    pub stalled: f64,
    pub charged: f64,
    /// How much slower the core's clock was than it usually is. Spans are charged at the usual rate.
    pub drift: f64,
    /// Whether the user asked for spans as the clock saw them.
    pub unfiltered: bool,
    pub doubts: Doubts,
    pub differences: Differences,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Doubts {
    /// What was charged for spans on a shared core, where nothing showed how much that slows them.
    pub uncorrected: f64,
    /// What was taken off the other spans on a shared core.
    pub corrected: f64,
    /// How much sooner the steps would end if their longest spans on a quiet core decided.
    pub shared_peaks: f64,
    /// The most by which spans that counted as equal may have differed.
    pub evened: f64,
    /// How much later the run might end if what was set aside, and noise does not explain, is the program's own.
    pub unexplained_delay: f64,
    /// The same for all that was set aside.
    pub possible_delay: f64,
    /// What was charged for classes in which noise would hide a slow rank that changes from step to step.
    pub undecidable: f64,
    /// What may have been charged because the ranks share one heap.
    pub shared_heap: f64,
    /// What was charged for spans that ran with cold caches, less an estimate of their misses.
    pub left_cold: f64,
    /// The longest span that no other was like.
    pub lone: Option<LoneSpan>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LoneSpan {
    pub rank: u32,
    pub nanos: f64,
}

/// How the passes of a run differed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Differences {
    /// The lowest rank that made other calls than in the first pass, on the same schedule.
    pub calls: Option<u32>,
    /// On the same schedule, the ranks ended at other times.
    pub messages: bool,
    pub output: bool,
    /// Spans differed by more than noise explains.
    pub work: bool,
    /// There were more spans than could be kept.
    pub overflow: bool,
    /// What the last pass charged for spans that no earlier one had.
    pub unpaired: f64,
}

impl LoneSpan {
    pub(crate) fn longer(first: Option<LoneSpan>, second: Option<LoneSpan>) -> Option<LoneSpan> {
        first.into_iter().chain(second).max_by(|a, b| a.nanos.total_cmp(&b.nanos))
    }
}

impl Account {
    /// Adds another instance's account.
    pub fn merge(&mut self, other: Account) {
        (self.passes, self.scale, self.unfiltered) = (other.passes, other.scale, other.unfiltered);
        self.drift = std::cmp::max_by(self.drift, other.drift, |a, b| a.abs().total_cmp(&b.abs()));
        self.measured += other.measured;
        self.stalled += other.stalled;
        self.charged += other.charged;

        let (mine, theirs) = (&mut self.doubts, other.doubts);
        mine.uncorrected += theirs.uncorrected;
        mine.corrected += theirs.corrected;
        mine.undecidable += theirs.undecidable;
        mine.shared_heap += theirs.shared_heap;
        mine.left_cold += theirs.left_cold;
        mine.evened += theirs.evened;
        // Instances go through the same steps, so their delays overlap.
        mine.unexplained_delay = mine.unexplained_delay.max(theirs.unexplained_delay);
        mine.shared_peaks = mine.shared_peaks.max(theirs.shared_peaks);
        mine.possible_delay = mine.possible_delay.max(theirs.possible_delay);
        mine.lone = LoneSpan::longer(mine.lone, theirs.lone);

        let (mine, theirs) = (&mut self.differences, other.differences);
        mine.calls = mine.calls.into_iter().chain(theirs.calls).min();
        mine.messages |= theirs.messages;
        mine.output |= theirs.output;
        mine.work |= theirs.work;
        mine.overflow |= theirs.overflow;
        mine.unpaired += theirs.unpaired;
    }
}
