//! Ordered sets of world ranks that cost a rank nothing to hold.

pub mod algebra;
pub mod handles;
mod list;

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use list::RankList;

use crate::sched::WorldRank;

/// An arithmetic sequence of world ranks, or a list that this instance stores once.
///
/// Every sequence has exactly one representation, so comparing, hashing and cloning are O(1).
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Group(Members);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Members {
    Strided { first: u32, stride: i32, size: u32 },
    Listed(#[serde(deserialize_with = "RankList::deserialize_shared")] Rc<RankList>),
}

impl Group {
    pub const EMPTY: Group = Group(Members::Strided { first: 0, stride: 1, size: 0 });

    /// `first`, `first + stride` and so on. The stride counts only if there are several members.
    pub fn strided(WorldRank(first): WorldRank, stride: i64, size: u32) -> Group {
        if size == 0 {
            return Group::EMPTY;
        }
        let stride = if size == 1 { 1 } else { i32::try_from(stride).expect("world ranks fit in an int") };
        assert!(stride != 0, "a group's members are distinct");
        Group(Members::Strided { first, stride, size })
    }

    /// The ranks must be distinct.
    fn from_ranks(ranks: Vec<u32>) -> Group {
        let step = |pair: &[u32]| i64::from(pair[1]) - i64::from(pair[0]);
        let stride = ranks.get(..2).map_or(1, step);
        if ranks.windows(2).all(|pair| step(pair) == stride) {
            Group::strided(WorldRank(ranks.first().copied().unwrap_or(0)), stride, ranks.len() as u32)
        } else {
            Group(Members::Listed(RankList::shared(ranks)))
        }
    }

    #[inline]
    pub fn size(&self) -> u32 {
        match &self.0 {
            Members::Strided { size, .. } => *size,
            Members::Listed(list) => list.ranks().len() as u32,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.size() == 0
    }

    /// `member` is below the size.
    #[inline]
    pub fn world_rank(&self, member: u32) -> WorldRank {
        debug_assert!(member < self.size());
        WorldRank(match &self.0 {
            Members::Strided { first, stride, .. } => first.wrapping_add(member.wrapping_mul(*stride as u32)),
            Members::Listed(list) => list.ranks()[member as usize],
        })
    }

    #[inline]
    pub fn member_of(&self, WorldRank(world_rank): WorldRank) -> Option<u32> {
        match self.0 {
            Members::Strided { first, stride: 1, size } => {
                Some(world_rank.wrapping_sub(first)).filter(|&member| member < size)
            }
            Members::Strided { first, stride, size } => {
                let distance =
                    if stride > 0 { world_rank.checked_sub(first) } else { first.checked_sub(world_rank) }?;
                let step = stride.unsigned_abs();
                Some(distance / step).filter(|&member| member < size && member * step == distance)
            }
            Members::Listed(ref list) => list.position(world_rank),
        }
    }

    #[inline]
    pub fn contains(&self, world_rank: WorldRank) -> bool {
        self.member_of(world_rank).is_some()
    }

    /// The world ranks, in the members' order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = WorldRank> + ExactSizeIterator + Clone + '_ {
        (0..self.size()).map(|member| self.world_rank(member))
    }

    /// The first world rank and the stride, if the members are an arithmetic sequence.
    pub fn as_strided(&self) -> Option<(u32, i64)> {
        match self.0 {
            Members::Strided { first, stride, .. } => Some((first, stride.into())),
            Members::Listed(_) => None,
        }
    }

    /// The least and the greatest world rank, in O(1). Zeros for the empty group.
    pub fn bounds(&self) -> (u32, u32) {
        match &self.0 {
            Members::Strided { size: 0, .. } => (0, 0),
            Members::Strided { first, size, .. } => {
                let last = self.world_rank(size - 1).0;
                (last.min(*first), last.max(*first))
            }
            Members::Listed(list) => list.bounds(),
        }
    }

    /// A digest of the sequence, in O(1), and the same on every instance.
    pub fn fingerprint(&self) -> u64 {
        match &self.0 {
            Members::Strided { first, stride, size } => {
                list::digest(&[*first, *stride as u32, *size, u32::MAX])
            }
            Members::Listed(list) => list.digest(),
        }
    }
}

impl FromIterator<WorldRank> for Group {
    fn from_iter<I: IntoIterator<Item = WorldRank>>(ranks: I) -> Group {
        Group::from_ranks(ranks.into_iter().map(|rank| rank.0).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lookups_agree_with_the_list_of_ranks() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut ranks: Vec<u32> =
                (random.u32(..9)..random.u32(..40)).step_by(random.usize(1..5)).collect();
            match random.u8(..3) {
                0 => ranks.reverse(),
                1 => random.shuffle(&mut ranks),
                _ => {}
            }
            let group = Group::from_ranks(ranks.clone());
            assert_eq!(group.iter().map(|rank| rank.0).collect::<Vec<_>>(), ranks);
            for rank in 0..50 {
                assert_eq!(
                    group.member_of(WorldRank(rank)),
                    ranks.iter().position(|&r| r == rank).map(|at| at as u32)
                );
            }
            let extreme = |found: Option<&u32>| found.copied().unwrap_or(0);
            assert_eq!(group.bounds(), (extreme(ranks.iter().min()), extreme(ranks.iter().max())));
        }
    }

    #[test]
    fn equal_lists_are_stored_once_even_after_a_journey() {
        let group = Group::from_ranks(vec![4, 0, 9]);
        let copy: Group = postcard::from_bytes(&postcard::to_stdvec(&group).unwrap()).unwrap();
        let (Members::Listed(ours), Members::Listed(theirs)) = (&group.0, &copy.0) else {
            panic!("not lists")
        };
        assert!(Rc::ptr_eq(ours, theirs));
        assert_ne!(group, Group::from_ranks(vec![4, 9, 0]));
        assert_eq!(Group::from_ranks(vec![9, 6, 3]), Group::strided(WorldRank(9), -3, 3));
    }
}
