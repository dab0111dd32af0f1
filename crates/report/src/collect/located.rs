//! Sites by their place in the program, which means the same on every instance.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::path::{Last, Path, Share};
use super::sites::Site;
use super::trail::Mark;
use crate::document::{self, Activity, Place};

const MOST_SITES: usize = 200;
const MOST_STEPS: usize = 400;
const ACTIVITIES: [Activity; 2] = [Activity::Computation, Activity::Communication];

/// Inlining can put several sites, each with its mark, at one place.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Located(BTreeMap<(Place, Mark), Site>);

impl FromIterator<(Place, Site)> for Located {
    fn from_iter<I: IntoIterator<Item = (Place, Site)>>(sites: I) -> Located {
        let mut located = Located::default();
        for (place, site) in sites {
            located.0.entry((place, site.mark(Activity::Computation))).or_default().merge(&site);
        }
        located
    }
}

impl Located {
    pub fn merge(&mut self, other: Located) {
        other.0.into_iter().for_each(|(key, site)| self.0.entry(key).or_default().merge(&site));
    }

    pub fn calls(&self) -> Vec<document::Call> {
        let mut by_name = BTreeMap::<&str, Site>::new();
        for ((place, _), site) in self.0.iter().filter(|(_, site)| site.calls > 0) {
            by_name.entry(&place.call).or_default().merge(site);
        }
        let mut calls: Vec<_> = by_name.into_iter().collect();
        calls.sort_by_key(|(_, site)| Reverse(site.inside.total));
        calls
            .into_iter()
            .map(|(name, site)| document::Call { call: name.into(), totals: site.totals() })
            .collect()
    }

    /// The costliest of the calls that have this mark.
    pub fn call_of(&self, mark: Mark) -> Option<&Place> {
        let sharing = self.0.iter().filter(|(_, site)| site.mark(Activity::Communication) == mark);
        sharing.max_by_key(|(_, site)| site.inside.total).map(|((place, _), _)| place)
    }

    /// Joins the copies that the compiler made of one call, and gives each line its part of the path.
    pub fn by_line(&self, path: &Path) -> Lines {
        // Two sites of a large program may have one mark. They then share its time by their weight.
        let weight = |site: &Site, activity| match activity {
            Activity::Computation => site.before.total.seconds(),
            Activity::Communication => (site.inside.total.seconds() - site.waiting.seconds()).max(0.0),
        } + f64::MIN_POSITIVE;
        let mut weights = BTreeMap::<Mark, f64>::new();
        for (site, activity) in self.0.values().flat_map(|site| ACTIVITIES.map(|activity| (site, activity))) {
            *weights.entry(site.mark(activity)).or_default() += weight(site, activity);
        }
        let mut lines = BTreeMap::<Place, Line>::new();
        for ((place, _), site) in &self.0 {
            let key = Place { offset: place.line.map_or(place.offset, |_| 0), ..place.clone() };
            let line = lines.entry(key).or_insert_with(|| Line { place: place.clone(), ..Line::default() });
            line.site.merge(site);
            for (activity, mark) in ACTIVITIES.map(|activity| (activity, site.mark(activity))) {
                let share = path.shares.get(&mark).copied().unwrap_or_default();
                line.on_path[activity as usize].merge(share.part(weight(site, activity) / weights[&mark]));
            }
        }
        Lines(lines.into_values().collect())
    }
}

#[derive(Default)]
struct Line {
    place: Place,
    site: Site,
    /// By [`Activity`].
    on_path: [Share; 2],
}

pub struct Lines(Vec<Line>);

impl Lines {
    /// The costliest sites, and how many others there are.
    pub fn costliest(&self) -> (Vec<document::Site>, u64) {
        let mut lines: Vec<_> = self.0.iter().collect();
        lines.sort_by_key(|line| Reverse(line.site.weight()));
        let listed = lines.iter().take(MOST_SITES).map(|Line { place, site, .. }| document::Site {
            place: place.clone(),
            totals: site.totals(),
            computation_seconds: site.before.total.seconds(),
            longest_computation: site.before.longest(),
        });
        (listed.collect(), lines.len().saturating_sub(MOST_SITES) as u64)
    }

    /// A step that sampling cannot tell from nothing is left out.
    pub fn critical_path(&self, last: &Last) -> document::CriticalPath {
        let all = self.0.iter().flat_map(|line| ACTIVITIES.map(|it| (line, it, line.on_path[it as usize])));
        let mut known: Vec<_> =
            all.filter(|(.., share)| share.time.seconds() > 0.6 * share.error()).collect();
        known.sort_by_key(|(.., share)| Reverse(share.time));
        known.truncate(MOST_STEPS);
        let step = |&(line, activity, share): &(&Line, Activity, Share)| document::Step {
            activity,
            place: line.place.clone(),
            seconds: share.time.seconds(),
            longest: line.site.spans(activity).longest(),
        };
        let listed: f64 = known.iter().map(|(.., share)| share.time.seconds()).sum();
        document::CriticalPath {
            last_rank: last.rank,
            steps: known.iter().map(step).collect(),
            other_seconds: (last.end.seconds() - listed).max(0.0),
            excess_seconds: known.iter().map(|(.., share)| share.error()).fold(0.0, f64::max),
            ranks: Vec::new(),
        }
    }
}
