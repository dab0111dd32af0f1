//! Which instance runs which rank.

use throng_options::Placement;
use throng_process::Numbering;
use throng_transport::Exchange;

use crate::sched::LocalRank;
use crate::sched::WorldRank;

/// How many runs of ranks an instance gets when they are folded. More would even the work out better, and send more
/// messages between instances.
const LAPS: u32 = 4;
const LEAST_RUN: u32 = 4;

/// This instance's share of the world: `count` ranks.
#[derive(Clone, Copy)]
pub struct Share {
    pub ranks: u32,
    pub instance: u32,
    pub instances: u32,
    pub numbering: Numbering,
    pub count: u32,
    /// When each instance runs a program of its own, the rank after its last. Otherwise empty.
    ends: &'static [u32],
}

impl Share {
    pub fn placed(ranks: u32, exchange: &Exchange, placement: Placement) -> Share {
        let instances = exchange.instances();
        let folds = instances > 1 && exchange.is_on_one_host() && ranks / instances >= LAPS * LEAST_RUN;
        let placement = if placement == Placement::Auto && folds { Placement::Folded } else { placement };
        Share::new(ranks, exchange.instance(), instances, placement)
    }

    fn new(ranks: u32, instance: u32, instances: u32, placement: Placement) -> Share {
        let block_start =
            |instance: u32| (u64::from(instance) * u64::from(ranks)).div_ceil(instances.into()) as u32;
        let (numbering, count) = match placement {
            Placement::Auto | Placement::Block => {
                (Numbering::From(block_start(instance)), block_start(instance + 1) - block_start(instance))
            }
            Placement::Cyclic => (
                Numbering::Strided { first: instance, stride: instances },
                ranks.saturating_sub(instance).div_ceil(instances),
            ),
            Placement::Folded => {
                let run = ranks.div_ceil(instances).div_ceil(LAPS);
                let numbering = Numbering::Folded { run, instance, instances };
                let in_lap = |lap| ranks.saturating_sub(numbering.world_rank(lap * run)).min(run);
                (numbering, (0..LAPS).map(in_lap).sum())
            }
        };
        Share { ranks, instance, instances, numbering, count, ends: &[] }
    }

    /// For instances that each run one program, of that many ranks.
    pub fn of_programs(counts: &[u32], instance: u32) -> Share {
        let ends: Vec<u32> = (1..=counts.len()).map(|programs| counts[..programs].iter().sum()).collect();
        let (ranks, instances, count) = (counts.iter().sum(), counts.len() as u32, counts[instance as usize]);
        let numbering = Numbering::From(ends[instance as usize] - count);
        Share { ranks, instance, instances, numbering, count, ends: ends.leak() }
    }

    /// The position of this instance's program on the launcher's command line.
    pub fn appnum(&self) -> u32 {
        if self.ends.is_empty() { 0 } else { self.instance }
    }

    #[inline]
    pub fn world_rank(&self, index: LocalRank) -> WorldRank {
        WorldRank(self.numbering.world_rank(index.0))
    }

    /// The rank's local number, if it runs here.
    #[inline]
    pub fn index_of(&self, WorldRank(rank): WorldRank) -> Option<LocalRank> {
        self.numbering.index_of(rank).filter(|index| *index < self.count).map(LocalRank)
    }

    #[inline]
    pub fn instance_of(&self, WorldRank(rank): WorldRank) -> u32 {
        match self.numbering {
            _ if !self.ends.is_empty() => self.ends.partition_point(|&end| end <= rank) as u32,
            Numbering::From(_) => {
                (u64::from(rank) * u64::from(self.instances) / u64::from(self.ranks)) as u32
            }
            Numbering::Strided { stride, .. } => rank % stride,
            Numbering::Folded { run, instances, .. } => {
                Numbering::turn(rank / run / instances, rank / run % instances, instances)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_evens_out_a_ramp_and_a_heavy_quarter() {
        for instances in [2, 3, 8] {
            let ranks = 96 * instances;
            let work = |instance| {
                let share = Share::new(ranks, instance, instances, Placement::Folded);
                let mine = (0..share.count).map(|index| share.world_rank(LocalRank(index)).0);
                mine.map(|rank| rank + if rank < ranks / 4 { 1000 } else { 0 }).sum::<u32>()
            };
            assert!((1..instances).all(|instance| work(instance) == work(0)));
        }
    }

    #[test]
    fn every_rank_has_exactly_one_place() {
        for placement in [Placement::Block, Placement::Cyclic, Placement::Folded] {
            for (ranks, instances) in
                (1..70).flat_map(|ranks| (1..7).map(move |instances| (ranks, instances)))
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
