//! Making groups from groups. Ranks tend to ask the same questions, so long answers are remembered.

use rustc_hash::{FxHashMap, FxHashSet};
use throng_mpi_types::{Comparison, MpiResult, mpi_error};

use super::Group;

/// Work on fewer members than this is quicker done than looked up.
const WORTH_REMEMBERING: u32 = 32;
/// Answers are forgotten once they hold about this many ranks in all.
const MEMORY: usize = 1 << 24;
/// What an answer costs besides its ranks, in ranks.
const ENTRY_WEIGHT: usize = 64;

/// The members `first`, `first + stride` and so on, as far as `last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemberRange {
    first: u32,
    stride: i32,
    count: u32,
}

impl MemberRange {
    /// From a triple of first, last and stride, in a group of `size`.
    pub fn new([first, last, stride]: [i32; 3], size: u32) -> MpiResult<MemberRange> {
        let distance = i64::from(last) - i64::from(first);
        if stride == 0 || distance.signum() == -i64::from(stride.signum()) {
            return Err(mpi_error!(Arg, "a stride of {stride} never leads from rank {first} to rank {last}"));
        }
        let steps = distance / i64::from(stride);
        checked_member((i64::from(first) + steps * i64::from(stride)) as i32, size)?;
        Ok(MemberRange { first: checked_member(first, size)?, stride, count: steps as u32 + 1 })
    }

    fn members(self) -> impl Iterator<Item = u32> {
        (0..self.count).map(move |step| self.first.wrapping_add(step.wrapping_mul(self.stride as u32)))
    }
}

/// A rank that the program gave, as a member of a group of `size`.
pub fn checked_member(rank: i32, size: u32) -> MpiResult<u32> {
    u32::try_from(rank)
        .ok()
        .filter(|&member| member < size)
        .ok_or_else(|| mpi_error!(Rank, "there is no rank {rank} in a group of {size}"))
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Recipe {
    Include(Vec<MemberRange>),
    Exclude(Vec<MemberRange>),
    Union(Group),
    Intersection(Group),
    Difference(Group),
}

#[derive(Default)]
pub struct Algebra {
    answers: FxHashMap<(Group, Recipe), Group>,
    weight: usize,
}

impl Algebra {
    pub fn derive(&mut self, group: &Group, recipe: Recipe) -> MpiResult<Group> {
        let (work, ranges) = match (&recipe, group.as_strided()) {
            (Recipe::Include(ranges), Some((_, stride))) if ranges.len() == 1 => {
                let MemberRange { first, stride: step, count } = ranges[0];
                return Ok(Group::strided(group.world_rank(first), stride * i64::from(step), count));
            }
            (Recipe::Include(ranges), _) => {
                // A plain list of ranks takes as long to look up as to follow.
                let members = ranges.iter().fold(0, |sum: u32, range| sum.saturating_add(range.count));
                (members - ranges.len() as u32, ranges.len())
            }
            (Recipe::Exclude(ranges), _) => (group.size(), ranges.len()),
            (Recipe::Union(other), _) => (group.size().max(other.size()), 0),
            (Recipe::Intersection(_) | Recipe::Difference(_), _) => (group.size(), 0),
        };
        if work < WORTH_REMEMBERING {
            return follow(group, &recipe);
        }
        let question = (group.clone(), recipe);
        if let Some(answer) = self.answers.get(&question) {
            return Ok(answer.clone());
        }
        let answer = follow(group, &question.1)?;
        if self.weight > MEMORY {
            *self = Algebra::default();
        }
        let listed = |group: &Group| if group.as_strided().is_some() { 0 } else { group.size() as usize };
        self.weight += ENTRY_WEIGHT + 3 * ranges + listed(group) + listed(&answer);
        self.answers.insert(question, answer.clone());
        Ok(answer)
    }

    /// The members of `group` that `other` lacks.
    pub fn difference(&mut self, group: &Group, other: &Group) -> Group {
        self.derive(group, Recipe::Difference(other.clone())).expect("only ranges can be wrong")
    }

    pub fn compare(&mut self, left: &Group, right: &Group) -> Comparison {
        if left == right {
            Comparison::Ident
        } else if left.size() == right.size() && self.difference(left, right).is_empty() {
            Comparison::Similar
        } else {
            Comparison::Unequal
        }
    }
}

fn follow(group: &Group, recipe: &Recipe) -> MpiResult<Group> {
    Ok(match recipe {
        Recipe::Include(ranges) => {
            distinct_members(ranges)?;
            ranges.iter().flat_map(|range| range.members()).map(|member| group.world_rank(member)).collect()
        }
        Recipe::Exclude(ranges) => {
            let excluded = distinct_members(ranges)?;
            let kept = (0..group.size()).filter(|member| !excluded.contains(member));
            kept.map(|member| group.world_rank(member)).collect()
        }
        Recipe::Union(other) => {
            group.iter().chain(other.iter().filter(|&rank| !group.contains(rank))).collect()
        }
        Recipe::Intersection(other) => group.iter().filter(|&rank| other.contains(rank)).collect(),
        Recipe::Difference(other) => group.iter().filter(|&rank| !other.contains(rank)).collect(),
    })
}

fn distinct_members(ranges: &[MemberRange]) -> MpiResult<FxHashSet<u32>> {
    let mut seen = FxHashSet::default();
    match ranges.iter().flat_map(|range| range.members()).find(|&member| !seen.insert(member)) {
        Some(member) => Err(mpi_error!(Rank, "rank {member} is named twice")),
        None => Ok(seen),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sched::WorldRank;

    #[test]
    fn ranges_select_what_a_loop_would() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut algebra = Algebra::default();
        for _ in 0..500 {
            let mut ranks: Vec<u32> = (0..100).map(|member| 3 * member + 1).collect();
            if random.bool() {
                ranks.swap(0, 7);
            }
            let group = Group::from_ranks(ranks.clone());
            let (first, last) = (random.i32(0..100), random.i32(0..100));
            let stride = random.i32(1..4) * if last < first { -1 } else { 1 };
            let chosen: Vec<i32> = (0..=(last - first) / stride).map(|step| first + step * stride).collect();
            let ranges = vec![MemberRange::new([first, last, stride], 100).unwrap()];
            let included: Group = chosen.iter().map(|&member| WorldRank(ranks[member as usize])).collect();
            let excluded: Group =
                ranks.iter().copied().map(WorldRank).filter(|&rank| !included.contains(rank)).collect();
            for _twice in 0..2 {
                assert_eq!(algebra.derive(&group, Recipe::Include(ranges.clone())).unwrap(), included);
                assert_eq!(algebra.derive(&group, Recipe::Exclude(ranges.clone())).unwrap(), excluded);
            }
            let whole = algebra.derive(&excluded, Recipe::Union(included)).unwrap();
            assert_ne!(algebra.compare(&whole, &group), Comparison::Unequal);
        }
    }

    #[test]
    fn bad_ranges_are_refused() {
        for triple in [[0, 3, 0], [3, 0, 1], [0, 3, -1], [-1, 2, 1], [0, 4, 2], [i32::MIN, i32::MAX, 1]] {
            assert!(MemberRange::new(triple, 4).is_err(), "{triple:?}");
        }
        let twice = vec![MemberRange::new([0, 4, 3], 4).unwrap(), MemberRange::new([3, 3, 1], 4).unwrap()];
        assert!(
            Algebra::default().derive(&Group::strided(WorldRank(0), 1, 4), Recipe::Include(twice)).is_err()
        );
    }
}
