//! How likely the host is to have lengthened a span by so much.
//!
//! The rates are generous for an idle virtual machine, and so for most hosts. Where a host is worse, more is set
//! aside than they explain, and the run says so.

/// What the noise of one class of spans depends on.
#[derive(Clone, Copy)]
pub struct Noise {
    /// The relative slowing that an unnoticed busy phase of the host rarely exceeds.
    pub phase: f32,
    /// A span is the least of this many measurements, so all of them must have been disturbed.
    pub passes: i32,
    /// A hypervisor has been seen to take the core away. It accounts for only some of such stalls.
    pub stalls: bool,
}

/// The first ranks to run after a long task of Throng's are slower by up to so many nanoseconds.
pub const COLD_START: f32 = 600.0;
/// A core that is shared runs no code slower than this.
pub const WORST_SLOWDOWN: f32 = 2.6;

impl Noise {
    /// The chance that `work` nanoseconds are measured as longer by at least `excess`.
    pub fn chance(self, work: f32, excess: f32) -> f32 {
        let beyond = |knee: f32, excess: f32, power: i32| 1.0 / (1.0 + (excess.max(0.0) / knee).powi(power));
        // Exits to the hypervisor take a few microseconds, and timer interrupts tens. The kernel accounts for
        // most that take longer.
        let interrupts_a_second =
            1000.0 * beyond(3e3, excess, 3) + 600.0 * beyond(60e3, excess, 3) * beyond(300e3, excess, 2);
        let stalls_a_second = if self.stalls { 10.0 * beyond(1.5e6, excess, 4) } else { 0.0 };
        let interrupt = (interrupts_a_second + stalls_a_second) * work.max(100.0) * 1e-9;
        let relative = excess / work.max(1.0);
        let phase =
            if relative < WORST_SLOWDOWN - 1.0 { 0.25 * beyond(self.phase, relative, 6) } else { 0.0 };
        // Other ranks leave the caches and the heap in a poor state. What little that costs recurs in every pass.
        let sharing = 0.3 * beyond(250.0, excess, 2);
        let recurring = if excess < 2.3 * COLD_START { sharing } else { 0.0 };
        (interrupt + phase + sharing).min(1.0).powi(self.passes).max(recurring)
    }
}

/// An upper bound on the chance of `count` events or more where `expected` is their mean number.
pub fn chance_of_so_many(count: f32, expected: f32) -> f32 {
    if count <= expected {
        1.0
    } else if count <= 1.0 {
        expected
    } else {
        (count - expected - count * (count / expected).ln()).exp() / count.sqrt()
    }
}
