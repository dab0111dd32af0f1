//! Splitting a number of ranks into the most even grid.

/// `count` factors of `product`, greatest first, whose greatest and least are as close as can be.
/// Ties go to the greater least factor, then to the greater next least and so on, which gives MPICH's grids.
/// `count` is at least one.
pub fn balanced_factors(product: u32, count: usize) -> Vec<u32> {
    let mut divisors: Vec<u32> = (1..=product.isqrt())
        .filter(|&divisor| product.is_multiple_of(divisor))
        .flat_map(|divisor| [divisor, product / divisor])
        .collect();
    divisors.sort_unstable();
    divisors.dedup();
    // A number has no more factors above one than it has bits.
    let searched = count.min(u32::BITS as usize);
    let mut search = Search { divisors, chosen: Vec::new(), best: Vec::new(), best_spread: u32::MAX };
    search.extend(product, searched as u32);
    search.best.resize(count, 1);
    search.best
}

struct Search {
    divisors: Vec<u32>,
    chosen: Vec<u32>,
    best: Vec<u32>,
    best_spread: u32,
}

impl Search {
    /// Tries each way to make `rest` from `slots` more factors, none above the last one chosen.
    fn extend(&mut self, rest: u32, slots: u32) {
        let ceiling = self.chosen.last().copied().unwrap_or(rest);
        if slots == 0 {
            let spread = self.chosen[0] - ceiling;
            if spread < self.best_spread || self.chosen.iter().rev().gt(self.best.iter().rev()) {
                (self.best, self.best_spread) = (self.chosen.clone(), spread);
            }
            return;
        }
        for index in 0..self.divisors.len() {
            let factor = self.divisors[index];
            if factor > ceiling.min(rest) {
                break;
            }
            if !rest.is_multiple_of(factor) || factor.saturating_pow(slots) < rest {
                continue;
            }
            let greatest = self.chosen.first().copied().unwrap_or(factor);
            // To do as well, this factor and all later ones must reach the floor.
            let floor = greatest.saturating_sub(self.best_spread);
            if factor >= floor && floor.saturating_pow(slots - 1) <= rest / factor {
                self.chosen.push(factor);
                self.extend(rest / factor, slots - 1);
                self.chosen.pop();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_factors_are_as_even_as_any() {
        for product in 1..400u32 {
            let triples = (1..=product).flat_map(|a| (1..=a).map(move |b| [a, b, product / a / b]));
            let valid = triples.filter(|&[a, b, c]| c <= b && a * b * c == product);
            assert_eq!(
                balanced_factors(product, 3),
                valid.min_by_key(|&[a, _, c]| (a - c, product - c)).unwrap()
            );
        }
    }

    #[test]
    fn ties_go_to_the_greater_small_factors() {
        assert_eq!(balanced_factors(14 * 12 * 12 * 7 * 7, 5), [14, 14, 9, 8, 7]);
    }

    #[test]
    fn large_cases_finish() {
        assert_eq!(balanced_factors(1 << 20, 3), [128, 128, 64]);
        assert_eq!(balanced_factors(i32::MAX as u32, 2), [i32::MAX as u32, 1]);
        assert_eq!(balanced_factors(2_095_133_040, 40).iter().product::<u32>(), 2_095_133_040);
    }
}
