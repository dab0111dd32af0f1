//! The three timelines of a prediction. They do not mix, so each has a type.

use std::ops::{Add, AddAssign, Mul, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

macro_rules! timeline {
    ($(#[$about:meta])* $name:ident) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
        pub struct $name(pub f64);

        impl $name {
            pub const ZERO: $name = $name(0.0);
            pub const NEVER: $name = $name(f64::INFINITY);

            #[inline]
            pub fn min(self, other: $name) -> $name {
                if other < self { other } else { self }
            }

            #[inline]
            pub fn max(self, other: $name) -> $name {
                if other > self { other } else { self }
            }
        }

        impl Add for $name {
            type Output = $name;
            fn add(self, span: $name) -> $name {
                $name(self.0 + span.0)
            }
        }

        impl AddAssign for $name {
            fn add_assign(&mut self, span: $name) {
                self.0 += span.0;
            }
        }

        impl Sub for $name {
            type Output = $name;
            fn sub(self, earlier: $name) -> $name {
                $name(self.0 - earlier.0)
            }
        }

        impl Mul<f64> for $name {
            type Output = $name;
            fn mul(self, factor: f64) -> $name {
                $name(self.0 * factor)
            }
        }
    };
}

timeline! {
    /// Time in the profiled model, in its own unit: the timestamps of its events.
    ModelTime
}

timeline! {
    /// Wall seconds on the described machine.
    PredictedTime
}

/// Wall seconds that the predictor itself took.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct HostTime(pub f64);

impl From<Duration> for HostTime {
    fn from(duration: Duration) -> HostTime {
        HostTime(duration.as_secs_f64())
    }
}

impl From<throng_base::Time> for PredictedTime {
    #[inline]
    fn from(time: throng_base::Time) -> PredictedTime {
        PredictedTime(time.picos() as f64 * 1e-12)
    }
}

impl From<PredictedTime> for throng_base::Time {
    #[inline]
    fn from(time: PredictedTime) -> throng_base::Time {
        throng_base::Time::from_seconds(time.0)
    }
}
