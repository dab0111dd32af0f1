//! How much of a class's steps rests on spans that a shared core lengthened.
//!
//! A step ends with its slowest rank. In a long one, some burst of the core's other thread is corrected too little.

use super::noise::WORST_SLOWDOWN;

#[derive(Default)]
pub struct Peaks {
    step: u64,
    /// The most nanoseconds charged in that step for a span on a quiet core, and for any.
    quiet: f32,
    any: f32,
    /// Their differences, summed over the steps before.
    earlier: f32,
}

impl Peaks {
    #[inline]
    pub fn add(&mut self, step: u64, nanos: f32, is_quiet: bool) {
        if step != self.step {
            *self = Peaks { step, quiet: 0.0, any: 0.0, earlier: self.on_a_shared_core() };
        }
        self.any = self.any.max(nanos);
        self.quiet = self.quiet.max(if is_quiet { nanos } else { 0.0 });
    }

    /// No more than a shared core can add. A step without a quiet span is in doubt on other grounds.
    pub fn on_a_shared_core(&self) -> f32 {
        self.earlier + (self.any - self.quiet).min((WORST_SLOWDOWN - 1.0) * self.quiet)
    }
}
