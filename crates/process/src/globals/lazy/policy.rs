//! Decides when swapping lazily pays. It counts work at fixed prices and reads no clock, so runs repeat.

/// Prices, in nanoseconds.
pub mod price {
    /// Comparing a cache line, and copying it if it differs.
    pub const LINE: i64 = 2;
    /// Moving one stretch of pages out and in.
    pub const REMAPPED: i64 = 4000;
    /// Asking the kernel whether any page has been touched.
    pub const SPARSE: i64 = 500;
    pub const TRAP: i64 = 2000;
    /// Opening a page on its first use.
    pub const PAGE: i64 = 8000;
    /// Closing all pages, and opening them again in the end.
    pub const CLOSING: i64 = 400_000;
    /// Reading about one of the process's mappings.
    pub const MAPPING: i64 = 700;
}

/// A cheaper switch is left as it is.
pub const LEAST_EAGER_COST: i64 = price::SPARSE;
const MOST_DOUBLINGS: u32 = 14;
/// How far a stretch of lazy switches may fall behind eager ones before it ends.
const MOST_LOSS: i64 = 1_000_000;
/// Pages that were used once stay in the working set. Finding it anew may take this fraction of the time.
const RELEARNING_SHARE: i64 = 32;

#[derive(Default)]
pub struct Policy {
    /// What eager switches have cost since the last lazy one.
    eager_spent: i64,
    /// Of the wait before the next attempt, for those that have not paid.
    doublings: u32,
    /// What this attempt has saved in all, and what it has lost since it was at its best.
    saved: i64,
    lost: i64,
    /// What swapping the working set has cost since it was empty.
    lazy_spent: i64,
}

impl Policy {
    /// Counts an eager switch, and says whether to try lazy ones, which take `set_up` to begin and end.
    pub fn wants_lazy(&mut self, eager: i64, set_up: i64) -> bool {
        self.eager_spent += eager;
        self.eager_spent >= (2 * set_up) << self.doublings
    }

    pub fn begin(&mut self, set_up: i64) {
        (self.eager_spent, self.saved, self.lost) = (0, -set_up, 0);
    }

    pub fn spend(&mut self, cost: i64) {
        self.saved -= cost;
        self.lost = (self.lost + cost).max(0);
    }

    pub fn count_switch(&mut self, lazy: i64, eager: i64) {
        self.lazy_spent += lazy;
        self.spend(lazy - eager);
    }

    pub fn is_losing(&self) -> bool {
        self.lost > MOST_LOSS
    }

    pub fn wants_to_relearn(&self, cost: i64) -> bool {
        self.lazy_spent > RELEARNING_SHARE * cost
    }

    pub fn note_relearning(&mut self) {
        self.lazy_spent = 0;
    }

    pub fn give_up(&mut self) {
        self.eager_spent = i64::MIN;
    }

    pub fn end(&mut self) {
        self.doublings = if self.saved > 0 { 0 } else { MOST_DOUBLINGS.min(self.doublings + 1) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cost of a million switches, where a lazy one costs `lazy` and is followed by `traps`.
    fn cost(eager: i64, lazy: i64, traps: i64) -> i64 {
        let (mut policy, mut is_lazy, mut total) = (Policy::default(), false, 0);
        for _ in 0..1_000_000 {
            if is_lazy {
                total += lazy + traps * price::TRAP;
                policy.count_switch(lazy, eager);
                policy.spend(traps * price::TRAP);
                is_lazy = !policy.is_losing();
                if !is_lazy {
                    policy.end();
                }
            } else if policy.wants_lazy(eager, price::CLOSING) {
                (is_lazy, total) = (true, total + price::CLOSING);
                policy.begin(price::CLOSING);
            } else {
                total += eager;
            }
        }
        total
    }

    #[test]
    fn the_cost_is_near_that_of_the_better_way() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..20 {
            let (eager, lazy, traps) = (random.i64(500..8000), random.i64(100..8000), random.i64(0..3));
            let better = eager.min(lazy + traps * price::TRAP) * 1_000_000;
            assert!(cost(eager, lazy, traps) < better + better / 20, "{eager} {lazy} {traps}");
        }
    }
}
