//! How much spans of equal work differ.

/// The grain of the clock, in nanoseconds.
const GRAIN: f32 = 12.0;
const STEP: f32 = 1.08;

/// A running median of how far a span is from the nearest of the three before it. Taking the nearest keeps ranks
/// of two or three kinds from counting as jitter.
#[derive(Clone)]
pub struct Jitter {
    recent: [f32; 3],
    relative: f32,
}

impl Default for Jitter {
    fn default() -> Jitter {
        Jitter { recent: [f32::INFINITY; 3], relative: 0.006 }
    }
}

impl Jitter {
    #[inline]
    pub fn relative(&self) -> f32 {
        self.relative
    }

    /// In nanoseconds, for a span as long as the recent ones.
    #[inline]
    pub fn absolute(&self) -> f32 {
        self.relative * self.recent[0].min(self.recent[1])
    }

    #[inline]
    pub fn observe(&mut self, nanos: f32) {
        let [first, second, third] = self.recent;
        self.recent = [nanos, first, second];
        let nearest = (nanos - first).abs().min((nanos - second).abs()).min((nanos - third).abs());
        let step = if nearest - GRAIN > self.relative * nanos { STEP } else { 1.0 / STEP };
        self.relative = (self.relative * step).clamp(0.002, 0.2);
    }
}
