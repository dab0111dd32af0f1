//! Accumulators of bounded size. They hold integers, so merging them in any order gives the same figures.

pub mod archive;
mod callers;
pub mod located;
pub mod naming;
pub mod path;
pub mod sites;
pub mod spread;
pub mod timeline;
pub mod traffic;
pub mod trail;

use serde::{Deserialize, Serialize};
use throng_base::Time;

/// A sum of spans. Over millions of ranks it outgrows a [`Time`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Total(u128);

impl Total {
    #[inline]
    pub fn add(&mut self, span: Time) {
        self.0 += u128::from(span.picos());
    }

    pub fn merge(&mut self, other: Total) {
        self.0 += other.0;
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1e12
    }
}
