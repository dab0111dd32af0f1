//! What the ticks of a timer have seen of a long span.

use crate::Core;
use crate::host::Lap;

#[derive(Clone, Copy, Default)]
pub struct Parts {
    pub lap: Lap,
    /// About how many of its nanoseconds were on a shared core.
    disturbed: f64,
    /// Whether the core was shared as the span went on from the last tick.
    pub went_on_shared: bool,
}

impl Parts {
    /// Adds a part that ended with the core in the state `at_end`.
    pub fn add(&mut self, lap: Lap, at_end: Core) {
        let ends = u8::from(self.went_on_shared) + u8::from(at_end != Core::Quiet);
        self.disturbed += lap.nanos * f64::from(ends) / if self.lap.nanos == 0.0 { 1.0 } else { 2.0 };
        self.lap = Lap { nanos: self.lap.nanos + lap.nanos, stalled: self.lap.stalled + lap.stalled, ..lap };
    }

    /// The state of the core over the whole span.
    pub fn core(self) -> Core {
        match self.disturbed / self.lap.nanos.max(1.0) {
            ..0.1 => Core::Quiet,
            ..0.75 => Core::Mixed,
            _ => Core::Shared,
        }
    }
}
