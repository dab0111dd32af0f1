//! How much longer spans take when a node's ranks share its memory's bandwidth.
//!
//! A few long spans between each pair of sites are sampled, in windows, for the rate at which they touch memory. A
//! window that wants more than its rank's share of the bandwidth takes longer in proportion.

use rustc_hash::FxHashMap;

use crate::Site;

/// Spans shorter than this many nanoseconds are neither sampled nor slowed.
const SHORTEST: f32 = 200e3;
const WINDOWS_KEPT: usize = 64;
/// So many spans from a site are sampled at first, and then one each time their number has doubled.
const SAMPLED_FIRST: u32 = 4;

#[derive(Default)]
struct Start {
    spans: u32,
    /// The nanoseconds of the last one.
    nanos: f32,
}

#[derive(Default)]
pub struct Traffic {
    starts: FxHashMap<Site, Start>,
    /// By pair of sites: bytes a nanosecond in the latest windows.
    rates: FxHashMap<u32, Vec<f32>>,
    /// The pair whose spans want their first samples, by the site that they start from.
    unsampled: FxHashMap<Site, u32>,
}

impl Traffic {
    /// If the span about to start should be sampled, the nanoseconds that the last one from its site took.
    pub fn wants_sample(&mut self, from: Site) -> Option<f32> {
        let start = self.starts.entry(from).or_default();
        start.spans = start.spans.saturating_add(1);
        let is_due = start.spans <= SAMPLED_FIRST || start.spans.is_power_of_two();
        (is_due || self.unsampled.contains_key(&from)).then_some(start.nanos)
    }

    /// A span has ended after `nanos`. If it was sampled, `rates` has its windows.
    pub fn learn(&mut self, from: Site, to: Site, nanos: f32, rates: &[f32]) {
        if nanos < SHORTEST {
            return;
        }
        self.starts.entry(from).or_default().nanos = nanos;
        let sites = from.with(to);
        if rates.is_empty() {
            if !self.rates.contains_key(&sites) {
                self.unsampled.insert(from, sites);
            }
            return;
        }
        let kept = self.rates.entry(sites).or_default();
        kept.extend(rates);
        kept.drain(..kept.len().saturating_sub(WINDOWS_KEPT));
        if self.unsampled.get(&from) == Some(&sites) {
            self.unsampled.remove(&from);
        }
    }

    /// The factor on a span of `nanos` between these `sites`, whose rank may draw `share` bytes a nanosecond.
    pub fn stretch(&self, sites: u32, nanos: f32, share: f32) -> f32 {
        let rates = self.rates.get(&sites).filter(|_| nanos >= SHORTEST);
        rates.map_or(1.0, |rates| {
            rates.iter().map(|rate| (rate / share).max(1.0)).sum::<f32>() / rates.len() as f32
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_windows_beyond_the_share_are_stretched() {
        let (mut traffic, from, to) = (Traffic::default(), Site::new(1, 0), Site::new(2, 0));
        assert_eq!(traffic.wants_sample(from), Some(0.0));
        traffic.learn(from, to, 4e6, &[12.0, 12.0, 1.0, 0.0]);
        assert_eq!(traffic.stretch(from.with(to), 4e6, 2.0), (6.0 + 6.0 + 1.0 + 1.0) / 4.0);
        assert_eq!(traffic.stretch(from.with(to), 4e6, 20.0), 1.0);
        assert_eq!(traffic.stretch(from.with(to), 1e3, 2.0), 1.0);
        assert_eq!(traffic.stretch(to.with(from), 4e6, 2.0), 1.0);
    }

    #[test]
    fn a_long_span_that_comes_late_is_still_sampled() {
        let (mut traffic, from, to) = (Traffic::default(), Site::new(1, 0), Site::new(2, 0));
        assert_eq!((0..100).filter_map(|_| traffic.wants_sample(from)).count(), 8);
        traffic.learn(from, to, 4e6, &[]);
        assert_eq!(traffic.wants_sample(from), Some(4e6));
        traffic.learn(from, to, 4e6, &[5.0]);
        assert_eq!(traffic.wants_sample(from), None);
    }
}
