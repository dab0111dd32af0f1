//! The least, mean and greatest of one figure over ranks.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use crate::document;

const WORST_KEPT: usize = 5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Spread {
    ranks: u64,
    sum: u128,
    least: u64,
    /// Greatest first, and the lowest rank first among equals.
    worst: Vec<(Reverse<u64>, u32)>,
}

impl Default for Spread {
    fn default() -> Spread {
        Spread { ranks: 0, sum: 0, least: u64::MAX, worst: Vec::new() }
    }
}

impl Spread {
    /// Says whether the rank is among the worst so far.
    #[inline]
    pub fn add(&mut self, rank: u32, value: u64) -> bool {
        self.ranks += 1;
        self.sum += u128::from(value);
        self.least = self.least.min(value);
        let entry = (Reverse(value), rank);
        let is_among_worst = self.worst.get(WORST_KEPT - 1).is_none_or(|&mildest| entry < mildest);
        if is_among_worst {
            self.admit(entry);
        }
        is_among_worst
    }

    pub fn worst_ranks(&self) -> impl Iterator<Item = u32> {
        self.worst.iter().map(|&(_, rank)| rank)
    }

    fn admit(&mut self, entry: (Reverse<u64>, u32)) {
        self.worst.insert(self.worst.partition_point(|&held| held < entry), entry);
        self.worst.truncate(WORST_KEPT);
    }

    pub fn merge(&mut self, other: Spread) {
        self.ranks += other.ranks;
        self.sum += other.sum;
        self.least = self.least.min(other.least);
        other.worst.into_iter().for_each(|entry| self.admit(entry));
    }

    /// `per_unit` of the values added make one unit of the document's.
    pub fn describe(&self, per_unit: f64) -> document::Spread {
        let Some(&(Reverse(greatest), _)) = self.worst.first() else { return document::Spread::default() };
        let scaled = |value: u64| value as f64 / per_unit;
        let worst =
            self.worst.iter().map(|&(value, rank)| document::RankValue { rank, value: scaled(value.0) });
        document::Spread {
            least: scaled(self.least),
            mean: self.sum as f64 / self.ranks as f64 / per_unit,
            greatest: scaled(greatest),
            worst: worst.collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_split_of_the_ranks_gives_what_sorting_gives() {
        for seed in 0..100 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut values: Vec<(u32, u64)> =
                (0..random.u32(1..40)).map(|rank| (rank, random.u64(..8))).collect();
            random.shuffle(&mut values);
            let mut parts = vec![Spread::default(); 3];
            values.iter().for_each(|&(rank, value)| _ = parts[random.usize(..3)].add(rank, value));
            let mut whole = Spread::default();
            parts.into_iter().for_each(|part| whole.merge(part));

            let found = whole.describe(1.0);
            values.sort_by_key(|&(rank, value)| (Reverse(value), rank));
            let worst: Vec<_> = found.worst.iter().map(|entry| (entry.rank, entry.value as u64)).collect();
            assert_eq!(worst, values[..values.len().min(WORST_KEPT)]);
            assert_eq!(found.least, values[values.len() - 1].1 as f64);
            assert_eq!(
                found.mean,
                values.iter().map(|entry| entry.1 as f64).sum::<f64>() / values.len() as f64
            );
        }
    }
}
