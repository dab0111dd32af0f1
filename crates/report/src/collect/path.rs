//! The critical path of a run, put together from the last rank's trail and the instances' archives.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_transport::Exchange;

use super::archive::{Archive, Link};
use super::trail::{Mark, Trail};
use crate::document::RankValue;

const RANKS_LISTED: usize = 8;

/// The rank that ended last.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Last {
    pub end: Time,
    pub rank: u32,
    pub trail: Trail,
}

impl Default for Last {
    fn default() -> Last {
        Last { end: Time::ZERO, rank: u32::MAX, trail: Trail::default() }
    }
}

impl Last {
    #[inline]
    pub fn order(&self) -> (Time, Reverse<u32>) {
        (self.end, Reverse(self.rank))
    }
}

/// Some of the path's time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Share {
    pub time: Time,
    /// From sampling, in square picoseconds.
    variance: u128,
}

impl Share {
    pub fn merge(&mut self, other: Share) {
        self.time += other.time;
        self.variance = self.variance.saturating_add(other.variance);
    }

    pub fn part(self, fraction: f64) -> Share {
        Share { time: Time::from_picos((self.time.picos() as f64 * fraction) as u64), ..self }
    }

    /// Two standard errors, in seconds.
    pub fn error(&self) -> f64 {
        2.0 * (self.variance as f64).sqrt() / 1e12
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Path {
    pub shares: BTreeMap<Mark, Share>,
    /// In time order: the path was on this rank until this time.
    stays: Vec<(Time, u32)>,
}

fn all_gather<T: Serialize + DeserializeOwned>(
    exchange: &mut Exchange,
    mine: &T,
) -> postcard::Result<Vec<T>> {
    exchange.all_gather(postcard::to_stdvec(mine)?).iter().map(|bytes| postcard::from_bytes(bytes)).collect()
}

impl Path {
    /// Every instance calls this with its own last rank, and gets the whole path.
    pub fn trace_back(last: Last, archive: &Archive, exchange: &mut Exchange) -> postcard::Result<Path> {
        let last = all_gather(exchange, &last)?.into_iter().max_by_key(Last::order).unwrap_or(last);
        let (mut mine, mut link) = (Path::default(), last.trail.earlier());
        // Each round follows a message of the path to another instance, so this is quicker than the run was.
        while link != Link::START {
            let next = archive.holds(link).then(|| mine.follow(link, archive));
            link = all_gather(exchange, &next)?.into_iter().flatten().next().unwrap_or(Link::START);
        }
        let mut whole = Path { stays: vec![(last.end, last.rank)], ..Path::default() };
        whole.add(&last.trail);
        for part in all_gather(exchange, &mine)? {
            part.shares
                .into_iter()
                .for_each(|(mark, share)| whole.shares.entry(mark).or_default().merge(share));
            whole.stays.extend(part.stays);
        }
        whole.stays.sort_unstable();
        Ok(whole)
    }

    /// Adds stretches as far back as this archive holds them, and gives the link that it does not.
    fn follow(&mut self, mut link: Link, archive: &Archive) -> Link {
        while archive.holds(link) {
            let Some(stretch) = archive.get(link) else { return Link::START };
            self.add(&stretch.trail);
            self.stays.extend(stretch.rank().map(|rank| (stretch.trail.reached(), rank)));
            link = stretch.trail.earlier();
        }
        link
    }

    fn add(&mut self, trail: &Trail) {
        let grain = trail.grain();
        for (mark, time) in trail.slots() {
            let variance = u128::from(time.picos()) * u128::from(grain.picos());
            self.shares.entry(mark).or_default().merge(Share { time, variance });
        }
    }

    /// The ranks on which the path spends the most time.
    pub fn ranks(&self) -> Vec<RankValue> {
        let (mut totals, mut start) = (BTreeMap::<u32, Time>::new(), Time::ZERO);
        for &(end, rank) in &self.stays {
            *totals.entry(rank).or_default() += end - std::mem::replace(&mut start, end);
        }
        let mut totals: Vec<_> = totals.into_iter().filter(|(_, total)| *total > Time::ZERO).collect();
        totals.sort_by_key(|&(_, total)| Reverse(total));
        totals
            .iter()
            .take(RANKS_LISTED)
            .map(|&(rank, total)| RankValue { rank, value: total.seconds() })
            .collect()
    }

    pub fn rank_at(&self, time: Time) -> Option<u32> {
        let later = &self.stays[self.stays.partition_point(|&(end, _)| end < time)..];
        later.first().or(self.stays.last()).map(|&(_, rank)| rank)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Follows `steps` of (mark, picoseconds). Gives each mark's found share and error, and its true share.
    fn follow(mut archive: Archive, steps: impl Iterator<Item = (Mark, u64)>) -> Vec<[f64; 3]> {
        let (mut trail, mut totals, mut clock) = (Trail::default(), BTreeMap::<Mark, f64>::new(), 0);
        for (mark, picos) in steps {
            clock += picos;
            *totals.entry(mark).or_default() += picos as f64 / 1e12;
            trail.extend(mark, Time::from_picos(clock), &mut archive);
        }
        let mut path = Path::default();
        path.add(&trail);
        assert_eq!(path.follow(trail.earlier(), &archive), Link::START);
        let found = |mark| path.shares.get(&mark).copied().unwrap_or_default();
        let figures =
            totals.into_iter().map(|(mark, total)| [found(mark).time.seconds(), found(mark).error(), total]);
        figures.map(|figures| figures.map(|seconds| seconds * 1e12 / clock as f64)).collect()
    }

    fn random_steps(seed: u64, count: usize) -> impl Iterator<Item = (Mark, u64)> {
        let mut random = fastrand::Rng::with_seed(seed);
        let scale = 1 << random.u32(16..40);
        (0..count).map(move |_| {
            let mark = if random.u32(..8) == 0 { random.u16(1..3) } else { random.u16(3..120) };
            (mark, random.u64(..scale) * if mark < 3 { 4 } else { 1 })
        })
    }

    #[test]
    fn steps_far_shorter_than_a_tick_add_up() {
        let steps = [(1, 1_000_000), (2, 3_000_000)].into_iter().cycle().take(1_000_000);
        for [found, error, truth] in follow(Archive::new(1, 0, 1), steps) {
            assert!((found - truth).abs() < 0.001 && error == 0.0, "{found} against {truth}");
        }
    }

    #[test]
    fn any_number_of_marks_keep_their_shares() {
        for (seed, count) in (0..40).map(|seed| (seed, 3000)).chain([(1, 400_000)]) {
            for [found, error, truth] in follow(Archive::new(1, 0, 1), random_steps(seed, count)) {
                assert!(
                    (found - truth).abs() < 0.002 && error == 0.0,
                    "seed {seed}: {found} against {truth}"
                );
            }
        }
    }

    #[test]
    fn a_sampled_path_is_unbiased_and_within_its_stated_error() {
        for (ranks, room, tolerance) in [(1 << 12, u32::MAX, 0.005), (1 << 20, u32::MAX, 0.02), (1, 0, 0.05)]
        {
            let archive = || Archive::new(ranks, 0, 1).with_limits(0, room);
            let heavy: Vec<_> =
                (0..100).map(|seed| follow(archive(), random_steps(seed, 20_000))[0]).collect();
            let bias = heavy.iter().map(|[found, _, truth]| found - truth).sum::<f64>() / 100.0;
            let covered =
                heavy.iter().filter(|[found, error, truth]| (found - truth).abs() <= *error).count();
            assert!(bias.abs() < tolerance && covered >= 85, "{ranks} ranks: bias {bias}, {covered} covered");
        }
    }

    #[test]
    fn the_end_of_time_fits() {
        assert!(follow(Archive::new(1, 0, 1), [(1, 5), (2, u64::MAX - 5)].into_iter())[1][0] > 0.9999);
    }
}
