//! One measurement of a span: the program's own code between two calls.

/// Where a call is made. It is two bytes, since every rank keeps one; two sites may share a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Site(u16);

impl Site {
    /// At no call: a rank starts or ends, or is stopped.
    pub const ELSEWHERE: Site = Site(0);

    /// `call` tells apart the functions that one address calls.
    #[inline(always)]
    pub fn new(return_address: usize, call: u16) -> Site {
        Site(return_address as u16 ^ call)
    }

    /// Names the spans from this site to the `next`.
    #[inline(always)]
    pub(crate) fn with(self, next: Site) -> u32 {
        u32::from(self.0) << 16 | u32::from(next.0)
    }

    pub(crate) fn slot(self) -> usize {
        self.0.into()
    }
}

/// Whether another hardware thread was using the core, just before and just after a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Core {
    Quiet,
    Mixed,
    Shared,
}

#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// At the core's usual clock rate, and without the time for which the host ran something else.
    pub nanos: f32,
    pub core: Core,
    /// The most nanoseconds that may be due to its code being new to the process, or long unused.
    pub cold: f32,
}

impl Sample {
    /// A span too short to measure.
    pub const NOTHING: Sample = Sample { nanos: 0.0, core: Core::Quiet, cold: 0.0 };
}
