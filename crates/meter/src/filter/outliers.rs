//! Ranks whose spans stand out. Noise does not follow a rank, so one that stands out again and again is slow.
//!
//! Only such ranks have state here. What was set aside from a rank before it proved slow is charged to it then.

use rustc_hash::FxHashMap;

use super::class::{Class, Verdict};

/// The accepted chance, in a step, that noise makes some rank seem slow.
const RISK: f32 = 1e-3;
/// Interrupts come in bursts, which among fewer ranks would too often strike one twice.
const FEWEST_RANKS: u32 = 64;
/// Noise leaves its suspects here at hundreds a second. Those of two generations are kept.
const GENERATION: usize = 1 << 16;
/// How many steps back a debt can go.
const STEPS_KEPT: usize = 32;

struct Suspect {
    /// The evidence against it: the logarithm of the odds against noise.
    score: f32,
    /// Each span that stood out: its step, and its nanoseconds.
    spans: Vec<(u64, f32)>,
    last: Position,
}

/// How far a class has got.
#[derive(Clone, Copy, Default)]
struct Position {
    spans: u64,
    /// Runs of spans by one rank.
    visits: u64,
}

/// The outliers of one class. A *step* is as many of its spans as there are ranks here.
pub struct Outliers {
    position: Position,
    last_rank: u32,
    pub step: u64,
    step_ends: u64,
    ranks_here: u32,
    /// The longest span that was charged in each recent step.
    longest: [f32; STEPS_KEPT],
    /// Each rank that has proved slow has a class of its own.
    own_classes: FxHashMap<u32, Class>,
    suspects: [FxHashMap<u32, Suspect>; 2],
}

impl Outliers {
    pub fn new(ranks_here: u32) -> Outliers {
        let (position, last_rank, step, longest, own_classes, suspects) = Default::default();
        Outliers {
            position,
            last_rank,
            step,
            step_ends: ranks_here.into(),
            ranks_here,
            longest,
            own_classes,
            suspects,
        }
    }

    /// Counts `spans` of `rank`.
    #[inline]
    pub fn count(&mut self, rank: u32, spans: u64) {
        self.position.spans += spans;
        self.position.visits += u64::from(std::mem::replace(&mut self.last_rank, rank) != rank);
        while self.position.spans > self.step_ends {
            (self.step, self.step_ends) = (self.step + 1, self.step_ends + u64::from(self.ranks_here));
            self.longest[self.step as usize % STEPS_KEPT] = 0.0;
        }
    }

    #[inline]
    pub fn note_charge(&mut self, nanos: f32) {
        let longest = &mut self.longest[self.step as usize % STEPS_KEPT];
        *longest = longest.max(nanos);
    }

    #[inline]
    pub fn own_class(&mut self, rank: u32) -> Option<&mut Class> {
        if self.own_classes.is_empty() { None } else { self.own_classes.get_mut(&rank) }
    }

    /// Notes that a span of `rank`, one of the run's `ranks`, stood out from `class`. If that proves the rank slow,
    /// gives the nanoseconds to charge for the span and those that it owes from before.
    pub fn accuse(&mut self, rank: u32, ranks: u32, class: &Class, verdict: Verdict) -> Option<(f32, f32)> {
        let (now, seen) = (self.position, verdict.seen);
        let score = -class.noise().chance(verdict.work, seen - verdict.work).max(1e-9).ln() - 1.0;
        let mut suspect = Suspect { score, spans: Vec::new(), last: now };
        if let Some(known) = self.suspects.iter_mut().find_map(|generation| generation.remove(&rank)) {
            let visitors = (now.visits - known.last.visits + 1).min(self.ranks_here.into());
            let own_spans = ((now.spans - known.last.spans) as f32 / visitors as f32).max(1.0);
            let alike =
                known.spans.last().is_some_and(|last| (seen - last.1).abs() < 2.0 * class.tolerance() * seen);
            let carried = known.score - own_spans.ln() + if alike { 1.0 } else { -1.0 };
            if carried > 0.0 {
                (suspect.score, suspect.spans) = (score + carried, known.spans);
            }
        }
        suspect.spans.retain(|(step, _)| self.step - step < STEPS_KEPT as u64);
        suspect.spans.push((self.step, seen));
        if suspect.spans.len() > 1 && suspect.score > (ranks.max(FEWEST_RANKS) as f32 / RISK).ln() {
            self.own_classes.insert(rank, class.offshoot(4 * (self.own_classes.len() as u32 + 1)));
            let mut debts: Vec<_> = suspect.without_noise().collect();
            let (_, seen) = debts.pop()?;
            return Some((seen, debts.into_iter().map(|(step, nanos)| self.repay(step, nanos)).sum()));
        }
        if self.suspects[0].len() >= GENERATION {
            self.suspects[1] = std::mem::take(&mut self.suspects[0]);
        }
        self.suspects[0].insert(rank, suspect);
        None
    }

    /// A rank has proved slow in another class, with spans of `nanos`. Gives what it owes for the like in this one.
    pub fn confess(&mut self, rank: u32, nanos: f32) -> f32 {
        let Some(suspect) = self.suspects.iter_mut().find_map(|generation| generation.remove(&rank)) else {
            return 0.0;
        };
        let alike = suspect.spans.into_iter().filter(|(_, seen)| *seen > 0.8 * nanos);
        alike.map(|(step, _)| self.repay(step, nanos)).sum()
    }

    /// Gives what is owed for the spans of about `nanos` that were set aside, now that such spans are believed.
    #[cold]
    pub fn acquit(&mut self, nanos: f32, tolerance: f32) -> f32 {
        /// Among more suspects, too many are noise of just that length.
        const FEW: usize = 64;
        let [suspects, older] = &self.suspects;
        if suspects.len() + older.len() > FEW {
            return 0.0;
        }
        let spans = suspects.values().flat_map(|suspect| &suspect.spans);
        let alike =
            spans.filter(|(step, seen)| *step < self.step && (seen - nanos).abs() < tolerance * nanos);
        alike.map(|span| span.0).collect::<Vec<_>>().into_iter().map(|step| self.repay(step, nanos)).sum()
    }

    /// Ranks are late together. So a span is owed only as far as no other held the ranks up in that step.
    fn owed(&self, step: u64, nanos: f32) -> f32 {
        let is_kept = self.step - step < STEPS_KEPT as u64;
        if is_kept { (nanos - self.longest[step as usize % STEPS_KEPT]).max(0.0) } else { 0.0 }
    }

    fn repay(&mut self, step: u64, nanos: f32) -> f32 {
        let owed = self.owed(step, nanos);
        self.longest[step as usize % STEPS_KEPT] += owed;
        owed
    }

    /// The most that is owed by a rank which is more likely slow than not.
    pub fn likely_debt(&self, ranks: u32) -> f32 {
        let suspects = self.suspects.iter().flat_map(FxHashMap::values);
        let likely =
            suspects.filter(|suspect| suspect.spans.len() > 1 && suspect.score > (30.0 * ranks as f32).ln());
        let debt =
            |suspect: &Suspect| suspect.without_noise().map(|(step, nanos)| self.owed(step, nanos)).sum();
        likely.map(debt).fold(0.0, f32::max)
    }
}

impl Suspect {
    /// Its spans, none taken as longer than their median, since any may have met noise as well.
    fn without_noise(&self) -> impl Iterator<Item = (u64, f32)> {
        let mut lengths: Vec<f32> = self.spans.iter().map(|span| span.1).collect();
        lengths.sort_by(f32::total_cmp);
        let median = lengths[(lengths.len() - 1) / 2];
        self.spans.iter().map(move |&(step, nanos)| (step, nanos.min(median)))
    }
}
