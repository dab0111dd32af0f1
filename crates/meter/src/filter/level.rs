//! A length that recurs among the spans of a class.

/// A level lapses when this many samples, and several of its usual gaps, have gone by without it.
const LAPSE: f32 = 32.0;
const GAPS: f32 = 6.0;

/// Why a level counts as the program's own work.
#[derive(Clone, Copy, PartialEq)]
pub enum Belief {
    None,
    /// It is too long to be noise, or no level is lower.
    ByLength,
    /// It is too frequent to be noise.
    ByCount,
    /// Too many spans in a row have stood out. This holds only while they go on.
    ByRun,
}

#[derive(Clone)]
pub struct Level {
    pub nanos: f32,
    /// How many of the recent spans had this length.
    pub weight: f32,
    /// How many have had it since it began, or began again.
    pub spans: f32,
    /// Whether the length was measured on a quiet core.
    pub quiet: bool,
    pub belief: Belief,
    /// Whether it was believed before it lapsed.
    pub was_believed: bool,
    /// The class's spans before its first.
    first_seen: u64,
    /// The place of its latest sample among the class's, and the usual distance between its samples.
    last_seen: u64,
    gap: f32,
}

impl Level {
    /// `now` is the number of samples in the class, here and below. They stand for so many `spans`.
    pub fn new(nanos: f32, quiet: bool, now: u64, spans: u64) -> Level {
        Level {
            nanos,
            weight: 0.0,
            spans: 0.0,
            quiet,
            belief: Belief::None,
            was_believed: false,
            first_seen: spans,
            last_seen: now,
            gap: 1.0,
        }
    }

    #[inline]
    pub fn idle(&self, now: u64) -> f32 {
        (now - self.last_seen) as i64 as f32
    }

    /// Ranks tend to be in the same phase of the program, so the levels of other phases are no guide to this one.
    #[inline]
    pub fn is_believed(&self, now: u64) -> bool {
        self.belief != Belief::None && !self.has_lapsed(now)
    }

    #[inline]
    fn has_lapsed(&self, now: u64) -> bool {
        self.idle(now) >= LAPSE + GAPS * self.gap
    }

    /// Believed, or on the way there as the work changes.
    pub fn is_current(&self, now: u64) -> bool {
        self.is_believed(now) || (self.weight > 4.0 && self.gap < 2.0 && self.idle(now) < 3.0)
    }

    /// Its weight, which fades once it has been idle for longer than is usual.
    pub fn current_weight(&self, now: u64) -> f32 {
        self.weight / (1.0 + (self.idle(now) / (4.0 * self.gap + 2.0)).powi(4))
    }

    /// Counts a span that stands for `weight` spans.
    #[inline]
    pub fn join(&mut self, weight: f32, now: u64, spans: u64) {
        let (idle, has_lapsed) = (self.idle(now), self.has_lapsed(now));
        if self.belief == Belief::None || !has_lapsed {
            self.gap += (idle - self.gap) * if self.weight < 8.0 { 0.5 } else { 0.125 };
        }
        if has_lapsed {
            self.was_believed |= self.belief != Belief::None;
            (self.belief, self.weight, self.spans, self.first_seen) = (Belief::None, 0.0, 0.0, spans);
        }
        (self.weight, self.last_seen) = (self.weight + weight, now);
        self.spans += weight;
    }

    /// The spans of the class since it began, or began again.
    pub fn age(&self, spans: u64) -> f32 {
        (spans - self.first_seen) as f32
    }

    /// Moves towards a span of `nanos`. Noise only adds, so it follows shorter spans more readily, by that `bias`.
    #[inline]
    pub fn follow(&mut self, nanos: f32, bias: f32) {
        let gain = (1.0 / self.weight).max(1.0 / 48.0) * if nanos < self.nanos { bias } else { 1.0 / bias };
        self.nanos += (nanos - self.nanos) * gain.min(1.0);
    }
}
