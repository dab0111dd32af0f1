//! Groups.

use throng_mpi_types::{Comparison, GroupId, MpiResult, Peer, Ptr, mpi_error};

use super::length;
use crate::cx::Cx;
use crate::objects::group::algebra::{MemberRange, Recipe, checked_member};

fn derive(cx: &mut Cx, group: GroupId, recipe: Recipe, newgroup: Ptr<GroupId>) -> MpiResult<()> {
    let group = cx.objects.group(group)?;
    let made = cx.objects.groups.algebra.derive(&group, recipe)?;
    newgroup.set(cx.objects.new_group(made)?)
}

/// Reads `n` ranges of the group's members, each through `triple`.
fn read_ranges(
    cx: &Cx,
    group: GroupId,
    n: i32,
    triple: impl Fn(usize) -> MpiResult<[i32; 3]>,
) -> MpiResult<Vec<MemberRange>> {
    let size = cx.objects.group(group)?.size();
    (0..length("the number of ranks or ranges", n)?)
        .map(|index| MemberRange::new(triple(index)?, size))
        .collect()
}

fn listed(cx: &Cx, group: GroupId, n: i32, ranks: Ptr<i32>) -> MpiResult<Vec<MemberRange>> {
    read_ranges(cx, group, n, |index| ranks.at(index).map(|rank| [rank, rank, 1]))
}

fn ranged(cx: &Cx, group: GroupId, n: i32, ranges: Ptr<i32>) -> MpiResult<Vec<MemberRange>> {
    read_ranges(cx, group, n, |index| {
        Ok([ranges.at(3 * index)?, ranges.at(3 * index + 1)?, ranges.at(3 * index + 2)?])
    })
}

pub fn group_incl(
    cx: &mut Cx,
    group: GroupId,
    n: i32,
    ranks: Ptr<i32>,
    newgroup: Ptr<GroupId>,
) -> MpiResult<()> {
    derive(cx, group, Recipe::Include(listed(cx, group, n, ranks)?), newgroup)
}

pub fn group_excl(
    cx: &mut Cx,
    group: GroupId,
    n: i32,
    ranks: Ptr<i32>,
    newgroup: Ptr<GroupId>,
) -> MpiResult<()> {
    derive(cx, group, Recipe::Exclude(listed(cx, group, n, ranks)?), newgroup)
}

pub fn group_range_incl(
    cx: &mut Cx,
    group: GroupId,
    n: i32,
    ranges: Ptr<i32>,
    newgroup: Ptr<GroupId>,
) -> MpiResult<()> {
    derive(cx, group, Recipe::Include(ranged(cx, group, n, ranges)?), newgroup)
}

pub fn group_range_excl(
    cx: &mut Cx,
    group: GroupId,
    n: i32,
    ranges: Ptr<i32>,
    newgroup: Ptr<GroupId>,
) -> MpiResult<()> {
    derive(cx, group, Recipe::Exclude(ranged(cx, group, n, ranges)?), newgroup)
}

pub fn group_union(cx: &mut Cx, group1: GroupId, group2: GroupId, newgroup: Ptr<GroupId>) -> MpiResult<()> {
    derive(cx, group1, Recipe::Union(cx.objects.group(group2)?), newgroup)
}

pub fn group_intersection(
    cx: &mut Cx,
    group1: GroupId,
    group2: GroupId,
    newgroup: Ptr<GroupId>,
) -> MpiResult<()> {
    derive(cx, group1, Recipe::Intersection(cx.objects.group(group2)?), newgroup)
}

pub fn group_difference(
    cx: &mut Cx,
    group1: GroupId,
    group2: GroupId,
    newgroup: Ptr<GroupId>,
) -> MpiResult<()> {
    derive(cx, group1, Recipe::Difference(cx.objects.group(group2)?), newgroup)
}

pub fn group_free(cx: &mut Cx, group: Ptr<GroupId>) -> MpiResult<()> {
    cx.objects.free_group(group.get()?)?;
    group.set(GroupId::Null)
}

pub fn group_size(cx: &mut Cx, group: GroupId, size: Ptr<i32>) -> MpiResult<()> {
    size.set(cx.objects.group(group)?.size() as i32)
}

pub fn group_rank(cx: &mut Cx, group: GroupId, rank: Ptr<Option<i32>>) -> MpiResult<()> {
    rank.set(cx.objects.group(group)?.member_of(cx.world_rank()).map(|member| member as i32))
}

pub fn group_compare(
    cx: &mut Cx,
    group1: GroupId,
    group2: GroupId,
    result: Ptr<Comparison>,
) -> MpiResult<()> {
    let (left, right) = (cx.objects.group(group1)?, cx.objects.group(group2)?);
    result.set(cx.objects.groups.algebra.compare(&left, &right))
}

pub fn group_translate_ranks(
    cx: &mut Cx,
    group1: GroupId,
    n: i32,
    ranks1: Ptr<Peer>,
    group2: GroupId,
    ranks2: Ptr<Option<Peer>>,
) -> MpiResult<()> {
    let (from, to) = (cx.objects.group(group1)?, cx.objects.group(group2)?);
    (0..length("the number of ranks", n)?).try_for_each(|index| {
        let translated = match ranks1.at(index)? {
            Peer::Rank(rank) => {
                let world_rank = from.world_rank(checked_member(rank, from.size())?);
                to.member_of(world_rank).map(|member| Peer::Rank(member as i32))
            }
            Peer::Null => Some(Peer::Null),
            Peer::Any | Peer::Root => return Err(mpi_error!(Rank, "a wildcard cannot be translated")),
        };
        ranks2.set_at(index, translated)
    })
}
