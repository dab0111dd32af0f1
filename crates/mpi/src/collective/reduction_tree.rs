//! A reduction in progress.
//!
//! Operands combine along one binary tree over the members' numbers, whatever order they come in and
//! wherever they run, so floating-point results depend on the ranks alone. Siblings merge as soon as both
//! are here, which keeps O(log n) nodes when members come in order.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Rows;

type Operand = SmallVec<[u8; 16]>;

/// The root. Node `n` has children `2n` and `2n + 1`. An exact operation sends every operand straight here.
pub const ROOT: u64 = 1;

pub fn leaf(member: u32, size: u32) -> u64 {
    u64::from(size).next_power_of_two() + u64::from(member)
}

#[derive(Default)]
pub struct ReductionTree {
    root: Option<Operand>,
    nodes: FxHashMap<u64, Operand>,
}

impl ReductionTree {
    /// `combine(left, right)` leaves its result in `right`.
    #[inline]
    pub fn insert(
        &mut self,
        size: u32,
        node: u64,
        operand: &[u8],
        mut combine: impl FnMut(&[u8], &mut [u8]),
    ) {
        match &mut self.root {
            Some(total) if node == ROOT => combine(operand, total),
            _ => self.climb(size, node, Operand::from_slice(operand), &mut combine),
        }
    }

    fn climb(
        &mut self,
        size: u32,
        mut node: u64,
        mut operand: Operand,
        combine: &mut dyn FnMut(&[u8], &mut [u8]),
    ) {
        let leaves = leaf(0, size);
        while node != ROOT {
            let sibling = node ^ 1;
            let first_member = (sibling << (leaves.ilog2() - sibling.ilog2())) - leaves;
            if first_member < size.into() {
                let Some(mut other) = self.nodes.remove(&sibling) else {
                    self.nodes.insert(node, operand);
                    return;
                };
                if node < sibling {
                    std::mem::swap(&mut operand, &mut other);
                }
                combine(&other, &mut operand);
            }
            node /= 2;
        }
        self.root = Some(operand);
    }

    /// The unmerged nodes, to be inserted into another tree.
    pub fn drain_into(&mut self, rows: &mut Rows) {
        for (node, operand) in
            self.root.take().map(|total| (ROOT, total)).into_iter().chain(self.nodes.drain())
        {
            rows.push(node, |bytes| bytes.extend_from_slice(&operand));
        }
    }

    /// Merges as many of the nodes in `rows` as can be.
    pub fn merged(size: u32, rows: &Rows, mut combine: impl FnMut(&[u8], &mut [u8])) -> Rows {
        let (mut tree, mut merged) = (ReductionTree::default(), Rows::default());
        rows.keyed().for_each(|(node, operand)| tree.insert(size, node, operand, &mut combine));
        tree.drain_into(&mut merged);
        merged
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Neither commutative nor associative, so that any other tree gives another value.
    fn combine(left: &[u8], right: &mut [u8]) {
        let (a, b): (u64, u64) = (bytemuck::pod_read_unaligned(left), bytemuck::pod_read_unaligned(right));
        right.copy_from_slice(&(a.wrapping_mul(31).rotate_left(7) ^ b.wrapping_mul(1_000_003)).to_ne_bytes());
    }

    fn by_halving(first: u32, width: u32, size: u32) -> [u8; 8] {
        if width == 1 {
            return u64::from(first + 1).to_ne_bytes();
        }
        let left = by_halving(first, width / 2, size);
        if first + width / 2 >= size {
            return left;
        }
        let mut right = by_halving(first + width / 2, width / 2, size);
        combine(&left, &mut right);
        right
    }

    #[test]
    fn any_order_and_any_split_give_the_same_tree() {
        let mut random = fastrand::Rng::with_seed(1);
        for size in 1..70 {
            let mut members: Vec<u32> = (0..size).collect();
            random.shuffle(&mut members);
            let mut trees: [ReductionTree; 3] = Default::default();
            for member in members {
                let operand = u64::from(member + 1).to_ne_bytes();
                trees[random.usize(..3)].insert(size, leaf(member, size), &operand, combine);
            }
            let mut rows = Rows::default();
            trees.iter_mut().for_each(|tree| tree.drain_into(&mut rows));
            assert_eq!(
                ReductionTree::merged(size, &rows, combine).bytes,
                by_halving(0, size.next_power_of_two(), size)
            );
        }
    }
}
