//! Spans that stand out one after another. Noise seldom strikes so many, so the work has changed.

/// A span that is longer than the last by more than this has met noise of its own.
const ALIKE: f32 = 1.12;

#[derive(Clone, Copy)]
pub struct Run {
    /// That all of its spans were noise.
    chance: f32,
    last_nanos: f32,
}

impl Run {
    pub const NONE: Run = Run { chance: 1.0, last_nanos: f32::INFINITY };

    /// Adds a span of `nanos`, which counts as so many `spans`. Noise causes the like with this `chance`. Gives
    /// the chance that it is noise, in the light of the others.
    pub fn extend(&mut self, nanos: f32, may_be_cold_start: bool, chance: f32, spans: f32) -> f32 {
        // Disturbances come in bursts, so each further span says less than the first.
        let least = match self.chance {
            _ if may_be_cold_start => 0.8,
            1.0 => 0.01,
            _ => 0.25,
        };
        self.chance *= chance.max(least).powf(spans);
        let last = std::mem::replace(&mut self.last_nanos, nanos);
        if last.is_finite() && nanos < ALIKE * last { self.chance } else { 1.0 }
    }
}
