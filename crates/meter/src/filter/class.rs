//! The spans between one pair of call sites, as a few *levels*: lengths that recur.
//!
//! A span joins the level that it fits, or starts one. A level is *believed* once it is too frequent, too long or
//! seen too often in a row to be a lower level plus noise. A span at any other level is charged the lower one.

use super::jitter::Jitter;
use super::level::{Belief, Level};
use super::noise::{COLD_START, Noise, WORST_SLOWDOWN, chance_of_so_many};
use super::run::Run;
use super::sensitivity::Sensitivity;
use crate::{Core, Sample};

const MOST_LEVELS: usize = 40;
/// Weights are halved when they add up to this, so a class follows a change within a few hundred spans.
const MEMORY: f32 = 512.0;
/// Spans closer than this many nanoseconds are alike, however short they are.
const LEAST_DIFFERENCE: f32 = 25.0;
/// With more jitter than this the work itself varies, and each span keeps its own length.
const VARYING: f32 = 0.025;
/// Jitter of fewer nanoseconds is a miss in the caches now and then, and no sign of varying work.
const MISS: f32 = 70.0;
/// The accepted chance that a step of the program is lengthened by noise on any of its ranks.
const RISK: f32 = 0.02;
const FEW_RANKS: f32 = 16.0;
pub const MANY_RANKS: f32 = 128.0;
/// An exit to a hypervisor takes fewer nanoseconds.
const BURST: f32 = 4e3;
/// Few interrupts take more nanoseconds.
const TICK: f32 = 80e3;
/// Until a class has this many spans, a rank should wait for more before it is charged.
pub const YOUNG: u64 = 8;

#[derive(Clone, Copy)]
struct Explanation {
    /// The nanoseconds of the level.
    lower: f32,
    /// The share of all spans that noise takes to the length in question.
    frequency: f32,
}

/// What a class makes of a span.
#[derive(Clone, Copy)]
pub struct Verdict {
    /// The nanoseconds to charge.
    pub work: f32,
    /// What the span would be charged if it were believed. Greater than `work` if it stands out.
    pub seen: f32,
    /// Whether `work` rests on a measurement on a quiet core, or on a known slowdown.
    pub corrected: bool,
}

#[derive(Clone)]
pub struct Class {
    levels: Vec<Level>,
    weight: f32,
    /// The ranks whose spans these are. The more there are, the surer it is that one meets any given noise.
    ranks: f32,
    passes: i32,
    pub host_stalls: bool,
    spans: u64,
    /// One sample may stand for many spans.
    samples: u64,
    run: Run,
    /// A level that has just proved frequent enough, after earlier spans at it were set aside.
    pub newly_believed: Option<f32>,
    /// A running mean of how much longer spans on a shared core are than their levels lead one to expect.
    misfit: f32,
    pub sensitivity: Sensitivity,
    quiet_jitter: Jitter,
    shared_jitter: Jitter,
}

impl Class {
    pub fn new(ranks: u32, passes: u32) -> Class {
        Class {
            levels: Vec::new(),
            weight: 0.0,
            ranks: ranks as f32,
            passes: passes as i32,
            host_stalls: false,
            spans: 0,
            samples: 0,
            run: Run::NONE,
            newly_believed: None,
            misfit: 0.0,
            sensitivity: Sensitivity::default(),
            quiet_jitter: Jitter::default(),
            shared_jitter: Jitter::default(),
        }
    }

    /// A class for a rank that has proved to differ from the others in this one. `ranks` have done so.
    pub fn offshoot(&self, ranks: u32) -> Class {
        let (sensitivity, quiet_jitter) = (self.sensitivity.clone(), self.quiet_jitter.clone());
        let shared_jitter = self.shared_jitter.clone();
        Class { sensitivity, quiet_jitter, shared_jitter, ..Class::new(ranks, self.passes as u32) }
    }

    pub fn spans(&self) -> u64 {
        self.spans
    }

    /// The nanoseconds of its most frequent level.
    pub fn usual(&self) -> f32 {
        self.best(|level| Some(level.weight)).map_or(0.0, |at| self.levels[at].nanos)
    }

    pub fn noise(&self) -> Noise {
        let phase = self.sensitivity.slowdown().map_or(0.25, |slowdown| 0.12 + 0.8 * (slowdown - 1.0));
        Noise { phase, passes: self.passes, stalls: self.host_stalls }
    }

    /// Whether a span on a quiet core would settle something that those on a shared one cannot.
    pub fn wants_quiet_core(&self) -> bool {
        self.sensitivity.slowdown().is_none() || self.misfit.abs() > 0.5 * self.noise().phase
    }

    fn varies(&self) -> bool {
        self.quiet_jitter.relative() > VARYING && self.quiet_jitter.absolute() > MISS
    }

    /// The relative difference within which quiet spans count as equal.
    #[inline]
    pub fn tolerance(&self) -> f32 {
        if self.varies() { 0.05 } else { (8.0 * self.quiet_jitter.relative()).clamp(0.03, 0.12) }
    }

    /// The best guess at a span's length on a quiet core, and how far off that may be.
    #[inline]
    fn estimate(&self, sample: Sample) -> (f32, f32) {
        let (slowdown, spread) = match (sample.core, self.sensitivity.slowdown()) {
            (Core::Quiet, _) => (1.0, 0.0),
            (Core::Shared, Some(slowdown)) => (slowdown, (0.5 * (slowdown - 1.0)).min(0.3)),
            (Core::Mixed, Some(slowdown)) => (slowdown.sqrt(), (0.5 * (slowdown - 1.0)).min(0.3)),
            (_, None) => (1.0, (20.0 * self.shared_jitter.relative()).min(0.45)),
        };
        let nanos = sample.nanos / slowdown;
        (nanos, nanos * (self.tolerance() + spread) + LEAST_DIFFERENCE)
    }

    /// The level that a span belongs to.
    #[inline]
    fn level_of(&self, sample: Sample) -> Option<usize> {
        let (nanos, band) = self.estimate(sample);
        let slowed = if sample.core == Core::Quiet { None } else { self.slowed_level(sample, nanos) };
        slowed.or_else(|| {
            let claim =
                |level: &Level| level.weight + if level.is_believed(self.samples) { MEMORY } else { 0.0 };
            // A quiet span outranks what was inferred from others, so it starts a level of its own.
            let open = |level: &Level| level.quiet || sample.core != Core::Quiet;
            self.best(|level| (open(level) && (level.nanos - nanos).abs() <= band).then(|| claim(level)))
        })
    }

    /// The level that a span would have had if its code had not been cold.
    #[inline]
    fn warm_level(&self, sample: Sample) -> Option<&Level> {
        if sample.cold == 0.0 {
            return None;
        }
        let (nanos, band) = self.estimate(sample);
        let fits = |level: &Level| {
            level.is_believed(self.samples)
                && (nanos - band - sample.cold..nanos - band).contains(&level.nanos)
        };
        let own = self.level_of(sample).map_or(0.0, |at| self.levels[at].weight);
        self.best(|level| fits(level).then_some(level.weight))
            .map(|at| &self.levels[at])
            .filter(|level| level.weight >= own)
    }

    /// The level, known from a quiet core, that sharing the core has most likely stretched into this span.
    fn slowed_level(&self, sample: Sample, estimate: f32) -> Option<usize> {
        let reach = match self.sensitivity.slowdown() {
            Some(slowdown) => (1.1 + 2.4 * (slowdown - 1.0)).min(WORST_SLOWDOWN),
            None => 2.0,
        };
        let least = (sample.nanos - LEAST_DIFFERENCE) / reach;
        let most = sample.nanos * (1.0 + self.tolerance()) + LEAST_DIFFERENCE;
        self.best(|level| {
            let is_known = level.quiet && (level.belief != Belief::None || level.was_believed);
            ((least..=most).contains(&level.nanos) && is_known).then(|| {
                let distance = (level.nanos - estimate).abs() + 0.1 * estimate + 1.0;
                let weight = if level.is_believed(self.samples) { level.weight } else { 0.5 };
                weight / (distance * distance)
            })
        })
    }

    #[inline]
    fn best(&self, score: impl Fn(&Level) -> Option<f32>) -> Option<usize> {
        let mut best = (None, f32::NEG_INFINITY);
        for (at, level) in self.levels.iter().enumerate() {
            if let Some(score) = score(level).filter(|score| *score > best.1) {
                best = (Some(at), score);
            }
        }
        best.0
    }

    /// The lower level that noise has most likely lengthened to `nanos`, if any is current.
    fn explanation(&self, nanos: f32, quiet: bool) -> Option<Explanation> {
        let (noise, band) = (self.noise(), nanos * self.tolerance() + LEAST_DIFFERENCE);
        let (mut likeliest, mut expected, mut weights) = (None::<(f32, f32)>, 0.0, 0.0);
        for level in self.levels.iter().filter(|level| level.is_current(self.samples)) {
            let excess = nanos - level.nanos;
            let weight = if excess < COLD_START { level.weight } else { level.current_weight(self.samples) };
            weights += weight;
            // What was measured on a quiet core outranks what was only inferred, within that inference's error.
            if excess > 0.5 * band && (level.quiet || !quiet || excess > 0.6 * level.nanos) {
                let [near, far] = [-band, band].map(|edge| noise.chance(level.nanos, excess + edge));
                let share = weight * (near - far).max(0.25 * near);
                expected += share;
                likeliest = likeliest.filter(|known| known.1 >= share).or(Some((level.nanos, share)));
            }
        }
        likeliest.map(|(lower, _)| Explanation { lower, frequency: expected / weights })
    }

    /// Takes a span as evidence. It stands for `weight` spans.
    #[inline]
    pub fn observe(&mut self, sample: Sample, weight: f32) {
        (self.spans, self.samples) = (self.spans + weight as u64, self.samples + 1);
        if self.warm_level(sample).is_some() {
            return;
        }
        self.learn_from(sample);
        let (nanos, _) = self.estimate(sample);
        let at = self.level_of(sample).unwrap_or_else(|| self.start_level(nanos, sample.core));
        // With nothing known of the slowdown, the shortest spans are the best guide.
        let is_blind = sample.core != Core::Quiet && self.sensitivity.slowdown().is_none();
        let level = &mut self.levels[at];
        level.join(weight, self.samples, self.spans);
        if level.quiet == (sample.core == Core::Quiet) {
            level.follow(nanos, if is_blind { 12.0 } else { 1.5 });
        }
        if sample.core == Core::Shared {
            let misfit = if level.quiet { nanos / level.nanos.max(1.0) - 1.0 } else { 1.0 };
            self.misfit += (misfit.min(1.0) - self.misfit) / 16.0;
        } else {
            self.misfit *= 0.75;
        }
        if level.belief == Belief::None {
            // Among many ranks, those on a quiet core will show what is real.
            self.weigh(at, if sample.core == Core::Quiet || self.ranks <= FEW_RANKS { 1.0 } else { 0.25 });
        } else {
            self.run = Run::NONE;
        }
        self.weight += weight;
        if self.weight < 4.0 * YOUNG as f32 || self.weight >= MEMORY {
            self.review();
        }
    }

    #[inline]
    fn learn_from(&mut self, sample: Sample) {
        let before = self.sensitivity.slowdown();
        self.sensitivity.observe(sample, self.samples);
        self.follow_slowdown(before);
        match sample.core {
            Core::Quiet => self.quiet_jitter.observe(sample.nanos),
            _ => self.shared_jitter.observe(sample.nanos),
        }
    }

    /// Takes the ratio of one span's lengths on a shared core and on a quiet one.
    pub fn learn_slowdown(&mut self, ratio: f32) {
        let before = self.sensitivity.slowdown();
        self.sensitivity.learn(ratio);
        self.follow_slowdown(before);
    }

    /// Corrects the levels that were inferred with the slowdown as it was `before`.
    #[inline]
    fn follow_slowdown(&mut self, before: Option<f32>) {
        if let Some(now) = self.sensitivity.slowdown().filter(|now| Some(*now) != before) {
            let inferred = self.levels.iter_mut().filter(|level| !level.quiet);
            inferred.for_each(|level| level.nanos *= before.unwrap_or(1.0) / now);
        }
    }

    #[cold]
    fn start_level(&mut self, nanos: f32, core: Core) -> usize {
        let level = Level::new(nanos, core == Core::Quiet, self.samples, self.spans);
        if self.levels.len() < MOST_LEVELS {
            self.levels.push(level);
            return self.levels.len() - 1;
        }
        let least_used = self.best(|level| Some(level.idle(self.samples) / level.weight)).unwrap_or(0);
        self.levels[least_used] = level;
        least_used
    }

    /// Decides whether to believe a level that a span has just joined. The span counts as so many `spans`.
    #[inline(never)]
    fn weigh(&mut self, at: usize, spans: f32) {
        let Level { nanos, quiet, .. } = self.levels[at];
        let explanation = self.explanation(nanos, quiet);
        self.levels[at].belief = self.belief_in(at, explanation);
        let Some(Explanation { lower, .. }) = explanation else { return self.run = Run::NONE };
        if self.levels[at].belief == Belief::None {
            let may_be_cold_start = self.ranks > MANY_RANKS && nanos - lower < COLD_START;
            let chance =
                self.run.extend(nanos, may_be_cold_start, self.noise().chance(lower, nanos - lower), spans);
            if chance * self.ranks < RISK && !self.may_be_a_burst(at, lower) {
                self.levels[at].belief = Belief::ByRun;
            }
        } else if self.levels[at].belief == Belief::ByCount
            && (nanos > 1.8 * lower || self.ranks <= FEW_RANKS)
        {
            self.newly_believed = Some(nanos);
        }
    }

    /// Short disturbances come in bursts of hundreds, and a large step lasts long enough to meet one.
    fn may_be_a_burst(&self, at: usize, lower: f32) -> bool {
        let level = &self.levels[at];
        level.nanos - lower < BURST && level.spans < self.ranks / MANY_RANKS
    }

    /// Among many ranks some always miss the caches, so a level just above a more frequent one is not their work.
    fn is_a_few_misses(&self, nanos: f32, weight: f32) -> bool {
        let is_just_below = |level: &Level| {
            (nanos - COLD_START..nanos).contains(&level.nanos)
                && level.is_believed(self.samples)
                && level.current_weight(self.samples) > weight
        };
        self.ranks > MANY_RANKS && !self.varies() && self.levels.iter().any(is_just_below)
    }

    fn belief_in(&self, at: usize, explanation: Option<Explanation>) -> Belief {
        let Level { nanos, weight, quiet, .. } = self.levels[at];
        let Some(Explanation { lower, frequency }) = explanation else { return Belief::ByLength };
        if self.is_a_few_misses(nanos, weight) {
            return Belief::None;
        }
        // The longer a class has gone without such a span, the less likely is one in the program.
        let chances = self.ranks.max((self.spans as f32).min(4096.0));
        // To believe noise costs more, the longer it is beside the work.
        let stakes = ((nanos - lower) / (2.0 * lower + 1.0)).clamp(1.0, 10.0);
        let too_long = stakes * self.noise().chance(lower, nanos - lower) * chances < RISK;
        // A level that was only inferred gathers its spans from a wider band.
        let frequency = frequency * if quiet { 1.0 } else { 8.0 };
        let others = (self.levels[at].age(self.spans).min(self.weight) - weight).max(0.0) + 1.0;
        // That noise brought the rest of its spans so soon after the first.
        let chance = if weight >= 2.0 { chance_of_so_many(weight - 1.0, frequency * others) } else { 1.0 };
        // Disturbances come in bursts, and the small ones are not rare enough for two or three spans to tell.
        let is_enough = weight >= if nanos - lower > TICK { 2.0 } else { 4.0 };
        // Where the work itself varies, to doubt a level hides more than to believe one invents.
        let too_many = (is_enough && 30.0 * stakes * frequency * chance * chances < RISK)
            || (self.varies() && weight > 2.0 && nanos < 1.4 * lower && chance < 0.3);
        match (too_long, too_many) {
            (true, _) => Belief::ByLength,
            (_, true) if !self.may_be_a_burst(at, lower) => Belief::ByCount,
            _ => Belief::None,
        }
    }

    /// Forgets a little, and asks again of each believed level whether lower ones explain it.
    #[inline(never)]
    fn review(&mut self) {
        if self.weight >= MEMORY {
            self.weight /= 2.0;
            self.levels.iter_mut().for_each(|level| level.weight /= 2.0);
            self.levels
                .retain(|level| level.weight > 0.2 || level.belief != Belief::None || level.was_believed);
        }
        self.levels.sort_unstable_by(|a, b| a.nanos.total_cmp(&b.nanos));
        for at in 0..self.levels.len() {
            let level = &self.levels[at];
            let running = level.belief == Belief::ByRun && level.idle(self.samples) < 2.0 * YOUNG as f32;
            if !running && (level.is_believed(self.samples) || self.weight < 4.0 * YOUNG as f32) {
                let explanation = self.explanation(level.nanos, level.quiet);
                self.levels[at].belief = self.belief_in(at, explanation);
            }
        }
    }

    /// What to charge for a span that has been observed.
    #[inline]
    pub fn judge(&self, sample: Sample) -> Verdict {
        let (estimate, _) = self.estimate(sample);
        let corrected = sample.core == Core::Quiet || self.sensitivity.slowdown().is_some();
        if let Some(&Level { nanos, quiet, .. }) = self.warm_level(sample) {
            return Verdict { work: nanos, seen: nanos, corrected: corrected || quiet };
        }
        let level = self.level_of(sample).map(|at| &self.levels[at]);
        if let Some(level) = level.filter(|level| level.is_believed(self.samples)) {
            let work = if self.varies() && sample.core == Core::Quiet { estimate } else { level.nanos };
            return Verdict { work, seen: work, corrected: corrected || level.quiet };
        }
        let work =
            self.explanation(estimate, sample.core == Core::Quiet).map_or(estimate, |found| found.lower);
        Verdict { work, seen: estimate, corrected }
    }
}
