//! Which instance runs which rank.

use throng_options::Placement;

use crate::sched::LocalRank;
use crate::sched::WorldRank;

/// This instance's share of the world: `count` ranks, `stride` apart from `first`.
#[derive(Clone, Copy)]
pub struct Share {
    pub ranks: u32,
    pub instance: u32,
    pub instances: u32,
    pub first: u32,
    pub stride: u32,
    pub count: u32,
    /// When each instance runs a program of its own, the rank after its last. Otherwise empty.
    ends: &'static [u32],
}

impl Share {
    pub fn new(ranks: u32, instance: u32, instances: u32, placement: Placement) -> Share {
        let block_start =
            |instance: u32| (u64::from(instance) * u64::from(ranks)).div_ceil(instances.into()) as u32;
        let (first, stride, count) = match placement {
            Placement::Block => (block_start(instance), 1, block_start(instance + 1) - block_start(instance)),
            Placement::Cyclic => (instance, instances, ranks.saturating_sub(instance).div_ceil(instances)),
        };
        Share { ranks, instance, instances, first, stride, count, ends: &[] }
    }

    /// For instances that each run one program, of that many ranks.
    pub fn of_programs(counts: &[u32], instance: u32) -> Share {
        let ends: Vec<u32> = (1..=counts.len()).map(|programs| counts[..programs].iter().sum()).collect();
        let (ranks, instances, count) = (counts.iter().sum(), counts.len() as u32, counts[instance as usize]);
        let first = ends[instance as usize] - count;
        Share { ranks, instance, instances, first, stride: 1, count, ends: ends.leak() }
    }

    /// The position of this instance's program on the launcher's command line.
    pub fn appnum(&self) -> u32 {
        if self.ends.is_empty() { 0 } else { self.instance }
    }

    #[inline]
    pub fn world_rank(&self, index: LocalRank) -> WorldRank {
        WorldRank(self.first + index.0 * self.stride)
    }

    /// The rank's local number, if it runs here.
    #[inline]
    pub fn index_of(&self, WorldRank(rank): WorldRank) -> Option<LocalRank> {
        if self.stride == 1 {
            Some(rank.wrapping_sub(self.first)).filter(|index| *index < self.count).map(LocalRank)
        } else {
            (rank % self.stride == self.first).then(|| LocalRank(rank / self.stride))
        }
    }

    #[inline]
    pub fn instance_of(&self, WorldRank(rank): WorldRank) -> u32 {
        if !self.ends.is_empty() {
            self.ends.partition_point(|&end| end <= rank) as u32
        } else if self.stride == 1 {
            (u64::from(rank) * u64::from(self.instances) / u64::from(self.ranks)) as u32
        } else {
            rank % self.stride
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_rank_has_exactly_one_place() {
        for placement in [Placement::Block, Placement::Cyclic] {
            for (ranks, instances) in
                (1..20).flat_map(|ranks| (1..7).map(move |instances| (ranks, instances)))
            {
                let shares: Vec<_> =
                    (0..instances).map(|at| Share::new(ranks, at, instances, placement)).collect();
                assert_eq!(shares.iter().map(|share| share.count).sum::<u32>(), ranks);
                for (rank, share) in
                    (0..ranks).map(WorldRank).flat_map(|rank| shares.iter().map(move |share| (rank, share)))
                {
                    let here = (share.instance_of(rank) == share.instance).then_some(rank);
                    assert_eq!(share.index_of(rank).map(|index| share.world_rank(index)), here);
                }
            }
        }
    }
}
