//! Which world rank each of an instance's ranks is.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    /// Consecutive ranks from this one.
    From(u32),
    /// Every `stride`th rank.
    Strided { first: u32, stride: u32 },
    /// Runs of consecutive ranks go to the instances in order, then in reverse order, and so on.
    Folded { run: u32, instance: u32, instances: u32 },
}

impl Numbering {
    #[inline(always)]
    pub fn world_rank(self, index: u32) -> u32 {
        match self {
            Numbering::From(first) => first.wrapping_add(index),
            Numbering::Strided { first, stride } => index.wrapping_mul(stride).wrapping_add(first),
            Numbering::Folded { run, instance, instances } => {
                let lap = index / run;
                let runs_of_others = lap * (instances - 1) + Numbering::turn(lap, instance, instances);
                runs_of_others.wrapping_mul(run).wrapping_add(index)
            }
        }
    }

    /// The index that a world rank would have here, given enough ranks.
    #[inline(always)]
    pub fn index_of(self, rank: u32) -> Option<u32> {
        match self {
            Numbering::From(first) => rank.checked_sub(first),
            Numbering::Strided { first, stride } => (rank % stride == first).then(|| rank / stride),
            Numbering::Folded { run, instance, instances } => {
                let (lap, turn) = (rank / run / instances, rank / run % instances);
                (Numbering::turn(lap, turn, instances) == instance).then(|| lap * run + rank % run)
            }
        }
    }

    /// An instance's turn in a lap of a folded deal, or the instance that has that turn.
    #[inline(always)]
    pub fn turn(lap: u32, instance: u32, instances: u32) -> u32 {
        if lap.is_multiple_of(2) { instance } else { instances - 1 - instance }
    }
}
