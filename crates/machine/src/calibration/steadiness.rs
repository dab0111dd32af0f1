//! Tells a host's states apart, so that one machine file does not mix them.
//!
//! A hypervisor moves virtual cores, and processors change their frequency. The time between two processes then
//! steps to another value, severalfold apart, and stays there a while. A short ping-pong before and after each
//! timing shows which state that timing was made in.

/// Probes within this factor of each other are of one state.
const STATE_WIDTH: f64 = 1.35;

/// Timings that were made between two probes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample<T> {
    pub probes: [f64; 2],
    pub timings: T,
}

/// What the probes showed. Times are the seconds of a small message, one way.
#[derive(Clone, Copy, Debug)]
pub struct Steadiness {
    /// In the state in which the host spent the most time, which is the one that is kept.
    pub usual: f64,
    /// The share of the probes that found that state.
    pub share: f64,
    /// Leaving out a twentieth of the probes at each end.
    pub fastest: f64,
    pub slowest: f64,
}

impl Steadiness {
    pub(super) fn of(probes: &[f64]) -> Steadiness {
        let mut sorted = probes.to_vec();
        sorted.sort_by(f64::total_cmp);
        let state_from =
            |first: usize| &sorted[first..sorted.partition_point(|&it| it <= sorted[first] * STATE_WIDTH)];
        let state =
            (0..sorted.len()).rev().map(state_from).max_by_key(|state| state.len()).unwrap_or(&sorted);
        let tail = sorted.len() / 20;
        Steadiness {
            usual: state[state.len() / 2],
            share: state.len() as f64 / sorted.len() as f64,
            fastest: sorted[tail],
            slowest: sorted[sorted.len() - 1 - tail],
        }
    }

    pub fn spread(&self) -> f64 {
        (100.0 * self.slowest / self.fastest).round() / 100.0
    }

    /// As a factor of at least 1.
    fn distance<T>(&self, sample: &Sample<T>) -> f64 {
        sample.probes.iter().map(|probe| (probe / self.usual).max(self.usual / probe)).fold(1.0, f64::max)
    }

    pub(super) fn is_usual<T>(&self, sample: &Sample<T>) -> bool {
        self.distance(sample) <= STATE_WIDTH.sqrt()
    }

    /// The timings made in the usual state. If there are fewer than three, the three made nearest to it.
    pub(super) fn kept<T: Copy>(&self, samples: &[Sample<T>]) -> Vec<T> {
        let mut samples = samples.to_vec();
        samples.sort_by(|a, b| self.distance(a).total_cmp(&self.distance(b)));
        let usual = samples.partition_point(|sample| self.is_usual(sample));
        samples.iter().take(usual.max(3)).map(|sample| sample.timings).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Probes of a host that is `factor` times slower for about a third of the time, in stretches.
    fn host(seed: u64, factor: f64) -> Vec<f64> {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut stretches = [1.0, 1.0, factor].repeat(8);
        random.shuffle(&mut stretches);
        let states = stretches.into_iter().flat_map(|state| [state; 10]);
        let noise =
            |random: &mut fastrand::Rng| if random.u8(..80) == 0 { 30.0 } else { 0.95 + random.f64() / 10.0 };
        states.map(|state| 2e-7 * state * noise(&mut random)).collect()
    }

    #[test]
    fn one_state_is_kept_and_the_other_is_reported() {
        for (seed, factor) in (0..30).zip([4.0, 0.25, 1.0].into_iter().cycle()) {
            let probes = host(seed, factor);
            let found = Steadiness::of(&probes);
            assert!((found.usual / 2e-7 - 1.0).abs() < 0.03, "{found:?}");
            assert!((1.0..1.12).contains(&(found.spread() / factor.max(1.0 / factor))), "{found:?}");
            assert_eq!(found.share < 0.7, factor != 1.0);
            let between = |pair: &[f64]| Sample { probes: [pair[0], pair[1]], timings: pair[0] + pair[1] };
            let kept = found.kept(&probes.windows(2).map(between).collect::<Vec<_>>());
            assert!(kept.len() > 100 && kept.iter().all(|timing| (timing / 4e-7 - 1.0).abs() < 0.06));
        }
    }
}
