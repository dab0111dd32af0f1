//! The two ways to number a rank.

use std::fmt;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// A rank's number in `MPI_COMM_WORLD`, which is the same on every instance.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable, Serialize, Deserialize,
)]
#[repr(transparent)]
pub struct WorldRank(pub u32);

/// A rank's position among those that this instance runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LocalRank(pub u32);

impl WorldRank {
    pub const NOBODY: WorldRank = WorldRank(u32::MAX);
}

impl fmt::Display for WorldRank {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
