//! What some ranks did in each slice of the run.
//!
//! Which ranks matter is known only at the end. So a run of moderate size follows them all, and a larger one
//! follows a sample, and any other rank from the moment at which it stands out.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use throng_base::Time;

use super::located::Located;
use super::path::Path;
use super::trail::Mark;
use crate::document::{self, Reason, Statistics};

const ALL_FOLLOWED: u32 = 8192;
const SAMPLED: u32 = 8;
/// Ranks that stood out, before those that no longer do are dropped.
const SPARE_LANES: usize = 1024;
const MOST_SLICES: u64 = 128;
/// A slice has 2^this ticks.
const TICK_BITS: u32 = 12;

/// What a lane records. The rest of a rank's life is communication.
#[derive(Clone, Copy)]
pub enum Activity {
    Computation,
    Waiting,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Slice {
    /// Ticks of each [`Activity`].
    spent: [u16; 2],
    /// The call that has the majority of the ticks in calls, if any has, and by how many it leads.
    call: Mark,
    lead: u16,
}

impl Slice {
    fn vote(&mut self, call: Mark, ticks: u16) {
        if call == self.call {
            self.lead = self.lead.saturating_add(ticks);
            return;
        }
        if ticks > self.lead {
            self.call = call;
        }
        self.lead = self.lead.abs_diff(ticks);
    }

    /// In ticks of twice the length.
    fn joined(pair: &[Slice]) -> Slice {
        let mut joined = Slice::default();
        pair.iter().for_each(|slice| joined.vote(slice.call, slice.lead));
        let half = |activity: usize| {
            (pair.iter().map(|slice| u32::from(slice.spent[activity])).sum::<u32>() / 2) as u16
        };
        Slice { spent: [half(0), half(1)], lead: joined.lead.div_ceil(2), ..joined }
    }
}

/// One rank, in ticks of 2^`shift` picoseconds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Lane {
    shift: u32,
    slices: Vec<Slice>,
    /// When following began, and the time of each [`Activity`] before that.
    start: Time,
    before: [Time; 2],
    end: Option<Time>,
}

impl Lane {
    /// Joins slices in pairs until they reach as far as `end`.
    fn reach(&mut self, end: Time) {
        while end.picos() >> self.shift >> TICK_BITS >= MOST_SLICES {
            self.slices = self.slices.chunks(2).map(Slice::joined).collect();
            self.shift += 1;
        }
        self.slices.resize(MOST_SLICES as usize, Slice::default());
    }

    /// Gives `add` each slice of the span, with the tick boundaries that the span crosses in it.
    fn spread(&mut self, start: Time, end: Time, add: impl Fn(&mut Slice, u16)) {
        if end > start {
            self.reach(end);
        }
        let (mut at, end) = (start.picos() >> self.shift, end.picos() >> self.shift);
        while at < end {
            let slice = at >> TICK_BITS;
            let until = ((slice + 1) << TICK_BITS).min(end);
            add(&mut self.slices[slice as usize], (until - at) as u16);
            at = until;
        }
    }

    fn shares(&self, activity: Activity, slices: usize) -> Vec<f64> {
        let (length, start) = (2f64.powi((self.shift + TICK_BITS) as i32), self.start.picos() as f64);
        let usual = self.before[activity as usize].picos() as f64 / start.max(1.0);
        let share = |(index, slice): (usize, &Slice)| {
            let averaged = (start / length - index as f64).clamp(0.0, 1.0);
            let share =
                f64::from(slice.spent[activity as usize]) / f64::from(1 << TICK_BITS) + usual * averaged;
            (share * 1000.0).round() / 1000.0
        };
        self.slices.iter().take(slices).enumerate().map(share).collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Timeline {
    follows_all: bool,
    /// Every 2^`spacing`-th rank is in the sample.
    spacing: u32,
    lanes: FxHashMap<u32, Lane>,
    crowded_at: usize,
}

impl Timeline {
    pub fn new(ranks: u32) -> Timeline {
        // A few ranks more than the sample are better shown too.
        let stride = if ranks <= 2 * SAMPLED { 1 } else { ranks.div_ceil(SAMPLED).next_power_of_two() };
        let follows_all = ranks <= ALL_FOLLOWED;
        Timeline {
            follows_all,
            spacing: stride.ilog2(),
            lanes: FxHashMap::default(),
            crowded_at: SPARE_LANES,
        }
    }

    #[inline]
    fn lane(&mut self, rank: u32) -> Option<&mut Lane> {
        if self.follows_all || rank.trailing_zeros() >= self.spacing {
            Some(self.lanes.entry(rank).or_default())
        } else {
            self.lanes.get_mut(&rank)
        }
    }

    /// Follows a rank from `start`, before which it has spent this on each [`Activity`]. False if it was followed.
    pub fn follow(&mut self, rank: u32, start: Time, before: [Time; 2]) -> bool {
        let is_new = self.lane(rank).is_none();
        if is_new {
            self.lanes.insert(rank, Lane { start, before, ..Lane::default() });
        }
        is_new
    }

    pub fn is_crowded(&self) -> bool {
        !self.follows_all && self.lanes.len() >= self.crowded_at
    }

    /// Drops all lanes but those of the sample and of these ranks.
    pub fn keep_only(&mut self, ranks: impl Iterator<Item = u32>) {
        let ranks: FxHashSet<u32> = ranks.collect();
        self.lanes.retain(|rank, _| rank.trailing_zeros() >= self.spacing || ranks.contains(rank));
        self.crowded_at = self.lanes.len() + SPARE_LANES;
    }

    #[inline]
    pub fn add(&mut self, rank: u32, activity: Activity, start: Time, end: Time) {
        if let Some(lane) = self.lane(rank) {
            let at = activity as usize;
            lane.spread(start, end, |slice, ticks| slice.spent[at] = slice.spent[at].saturating_add(ticks));
        }
    }

    #[inline]
    pub fn add_call(&mut self, rank: u32, call: Mark, start: Time, end: Time) {
        if let Some(lane) = self.lane(rank) {
            lane.spread(start, end, |slice, ticks| slice.vote(call, ticks));
        }
    }

    pub fn finish(&mut self, rank: u32, end: Time) {
        if let Some(lane) = self.lane(rank) {
            lane.end = Some(end);
        }
    }

    pub fn merge(&mut self, other: Timeline) {
        self.lanes.extend(other.lanes);
    }

    pub fn describe(
        mut self,
        statistics: &Statistics,
        sites: &Located,
        path: &Path,
        end: Time,
    ) -> document::Timeline {
        let mut shown = notable(statistics, end.seconds());
        for rank in self.lanes.keys().filter(|rank| rank.trailing_zeros() >= self.spacing) {
            shown.entry(*rank).or_default();
        }
        let mut scale = Lane::default();
        scale.reach(end);
        let length = 1u64 << (scale.shift + TICK_BITS);
        let (mut calls, mut indices) = (Vec::new(), BTreeMap::new());
        let mut index_of = |mark: Mark| {
            *indices.entry(mark).or_insert_with(|| {
                calls.push(sites.call_of(mark)?.clone());
                Some(calls.len() as u32 - 1)
            })
        };
        let lanes = shown.into_iter().filter_map(|(rank, reasons)| {
            let lane = self.lanes.get_mut(&rank)?;
            lane.reach(end);
            let used = lane.end?.picos().div_ceil(length) as usize;
            Some(document::Lane {
                rank,
                end_seconds: lane.end?.seconds(),
                computation: lane.shares(Activity::Computation, used),
                waiting: lane.shares(Activity::Waiting, used),
                calls: lane.slices.iter().take(used).map(|slice| index_of(slice.call)).collect(),
                averaged_seconds: lane.start.seconds(),
                reasons,
            })
        });
        let middles = (0..end.picos().div_ceil(length)).map(|slice| {
            Time::from_picos(
                (slice * length).midpoint(end.picos().min((slice * length).saturating_add(length))),
            )
        });
        document::Timeline {
            slice_seconds: Time::from_picos(length).seconds(),
            lanes: lanes.collect(),
            calls,
            path: middles.filter_map(|time| path.rank_at(time)).collect(),
        }
    }
}

/// The ranks that the rest of the report points at.
fn notable(statistics: &Statistics, whole: f64) -> BTreeMap<u32, Vec<Reason>> {
    let path = &statistics.critical_path;
    let on_path = path.ranks.iter().enumerate().filter(|(nth, it)| *nth == 0 || it.value >= whole / 50.0);
    let blamed =
        path.steps.iter().take(5).filter(|step| step.seconds >= whole / 50.0).filter_map(|step| step.longest);
    let reasons = [Reason::MostComputation, Reason::MostCommunication, Reason::MostWaiting];
    let worst = statistics.breakdown().into_iter().zip(reasons).filter_map(|((_, spread), reason)| {
        spread.worst.first().filter(|worst| worst.value > spread.least).map(|worst| (worst.rank, reason))
    });
    let on_path = on_path.map(|(_, it)| (it.rank, Reason::CriticalPath));
    let mut notable = BTreeMap::<u32, Vec<Reason>>::new();
    for (rank, reason) in on_path.chain(blamed.map(|it| (it.rank, Reason::LongestSpan))).chain(worst) {
        let reasons = notable.entry(rank).or_default();
        reasons.extend((!reasons.contains(&reason)).then_some(reason));
    }
    notable
}
