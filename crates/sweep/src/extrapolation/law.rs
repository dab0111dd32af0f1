//! Fits how one quantity grows with the number of ranks: a constant, plus a multiple of n^i log^j n.
//!
//! Many such laws fit a few noisy points, and differ a hundredfold at eight times the size. So a law must earn its
//! place against a constant, and of those that fit about equally well the plainest, and then the mildest, is taken.

use std::fmt;

/// Powers of n, in sixths.
const SIXTHS: [i32; 13] = [-6, -4, -3, -2, 0, 2, 3, 4, 6, 8, 9, 12, 18];
/// Relative errors below this are no evidence: the models' own rounding is as large.
const RESOLUTION: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Term {
    sixths: i32,
    logarithms: i32,
}

impl Term {
    const CONSTANT: Term = Term { sixths: 0, logarithms: 0 };

    fn all() -> impl Iterator<Item = Term> {
        let terms =
            SIXTHS.into_iter().flat_map(|sixths| (0..=2).map(move |logarithms| Term { sixths, logarithms }));
        terms.filter(|term| *term != Term::CONSTANT && (term.logarithms < 2 || term.sixths == 0))
    }

    fn at(self, ranks: f64) -> f64 {
        ranks.powf(f64::from(self.sixths) / 6.0) * ranks.log2().powi(self.logarithms)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Law {
    constant: f64,
    coefficient: f64,
    term: Term,
}

/// A quantity at one number of ranks, and the size against which its error counts.
#[derive(Clone, Copy)]
pub struct Sample {
    pub ranks: f64,
    pub value: f64,
    pub scale: f64,
    /// The error that even the right law has.
    pub jitter: f64,
}

impl Law {
    pub fn at(&self, ranks: f64) -> f64 {
        (self.constant + self.coefficient * self.term.at(ranks)).max(0.0)
    }

    /// By weighted least squares.
    fn fitted(term: Term, samples: &[Sample]) -> Law {
        let weight = |sample: &Sample| sample.scale.powi(-2);
        let sum = |of: &dyn Fn(&Sample) -> f64| {
            samples.iter().map(|sample| weight(sample) * of(sample)).sum::<f64>()
        };
        let [x, y] = [sum(&|it| term.at(it.ranks)), sum(&|it| it.value)].map(|total| total / sum(&|_| 1.0));
        let slope =
            sum(&|it| (term.at(it.ranks) - x) * (it.value - y)) / sum(&|it| (term.at(it.ranks) - x).powi(2));
        let coefficient = if term != Term::CONSTANT && slope.is_finite() { slope } else { 0.0 };
        Law { constant: y - coefficient * x, coefficient, term }
    }

    /// Programs mostly grow by whole powers, or by a logarithm.
    fn oddities(&self) -> usize {
        let Term { sixths, logarithms } = self.term;
        let odd = [sixths % 6 != 0, sixths != 0 && logarithms > 0, logarithms > 1, self.coefficient < 0.0];
        odd.into_iter().filter(|odd| *odd).count()
    }

    fn misfit(&self, samples: &[Sample]) -> f64 {
        samples
            .iter()
            .map(|it| {
                ((self.at(it.ranks) - it.value).hypot(it.jitter) / it.scale).powi(2) + RESOLUTION.powi(2)
            })
            .sum()
    }
}

impl fmt::Display for Law {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Term { sixths, logarithms } = self.term;
        let power = match sixths.abs() {
            0 => String::new(),
            6 => "n".to_owned(),
            whole if whole % 6 == 0 => format!("n^{}", whole / 6),
            halves if halves % 3 == 0 => format!("n^({}/2)", halves / 3),
            thirds => format!("n^({}/3)", thirds / 2),
        };
        let logarithm = ["", "log n", "log^2 n"][logarithms as usize];
        match sixths {
            _ if self.term == Term::CONSTANT => out.write_str("constant"),
            _ if self.coefficient < 0.0 => {
                out.write_str(if sixths < 0 { "levelling off" } else { "falling" })
            }
            ..0 => write!(out, "{} / {power}", if logarithms == 0 { "1" } else { logarithm }),
            _ => out.write_str(format!("{power} {logarithm}").trim()),
        }
    }
}

/// The law to go by, and others that the samples cannot rule out.
pub struct Fit {
    pub law: Law,
    rivals: Vec<Law>,
}

impl Fit {
    /// `samples` are three or more, by rising size.
    pub fn of(samples: &[Sample]) -> Fit {
        let (spare, last) = ((samples.len() - 2) as f64, samples[samples.len() - 1]);
        let earlier = &samples[..samples.len() - 1];
        let constant = Law::fitted(Term::CONSTANT, samples);
        // Like an F-test: the fewer the samples, the more a law must improve on another.
        let (alike, significant) = (1.0 + 4.0 / spare, 1.5 + 16.0 / spare);
        let is_credible = |law: &Law| {
            let misfit_before = |term| Law::fitted(term, earlier).misfit(earlier);
            // A power that only the last sample shows is as likely an accident of that run.
            let is_foreshadowed =
                law.term.sixths <= 0 || 2.0 * misfit_before(law.term) < misfit_before(Term::CONSTANT);
            let collapses = law.coefficient < 0.0 && law.term.sixths > 0;
            significant * law.misfit(samples) < constant.misfit(samples) && is_foreshadowed && !collapses
        };
        let mut laws: Vec<Law> =
            Term::all().map(|term| Law::fitted(term, samples)).filter(is_credible).collect();
        if laws.is_empty() {
            // The larger runs say more about still larger ones.
            let recent = Law::fitted(Term::CONSTANT, &samples[samples.len() / 2..]);
            let rivals = vec![
                constant,
                Law::fitted(Term { sixths: 0, logarithms: 1 }, samples),
                Law::fitted(Term::CONSTANT, &[last]),
            ];
            return Fit { law: recent, rivals };
        }
        let best = laws.iter().map(|law| law.misfit(samples)).fold(f64::INFINITY, f64::min);
        laws.retain(|law| law.misfit(samples) <= alike * best);
        let change = |law: &Law| (law.at(8.0 * last.ranks) - law.at(last.ranks)).abs();
        laws.sort_by(|a, b| a.oddities().cmp(&b.oddities()).then(change(a).total_cmp(&change(b))));
        Fit { law: laws[0], rivals: laws }
    }

    /// The least and the greatest that any of its laws gives.
    pub fn range_at(&self, ranks: f64) -> [f64; 2] {
        let values = self.rivals.iter().map(|law| law.at(ranks));
        values
            .fold([self.law.at(ranks); 2], |[least, greatest], value| [least.min(value), greatest.max(value)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn samples(mut value: impl FnMut(f64) -> f64) -> Vec<Sample> {
        let sample = |ranks: f64| {
            let value = value(ranks);
            Sample { ranks, value, scale: value, jitter: 0.0 }
        };
        [16.0, 32.0, 64.0, 128.0, 256.0, 512.0].map(sample).into()
    }

    #[test]
    fn each_law_is_recovered_from_exact_samples() {
        for term in Term::all() {
            let planted = Law { constant: 1.0, coefficient: 2.0 / term.at(128.0), term };
            let found = Fit::of(&samples(|ranks| planted.at(ranks))).law;
            assert_eq!(found.term, term, "{planted} was taken for {found}");
            assert!((found.at(4096.0) / planted.at(4096.0) - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn noise_is_rarely_taken_for_growth() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut prediction = |_| Fit::of(&samples(|_| 0.95 + 0.1 * random.f64())).law.at(4096.0);
        let wrong = (0..1000).map(&mut prediction).filter(|predicted| (predicted - 1.0).abs() > 0.15).count();
        assert!(wrong < 20, "{wrong}");
    }
}
