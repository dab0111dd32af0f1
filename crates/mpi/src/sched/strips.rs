//! An order of ranks that keeps neighbours on a large grid in cache together.
//!
//! In rank order, a rank's neighbour in the next plane runs a whole plane later, when its data has left the caches. So
//! each plane is cut into strips, and one strip runs in every plane before the next does. The size of a plane is the
//! usual distance over which ranks send, beyond their own few rows.

use super::LocalRank;

/// The ranks in a strip. A few hundred ranks' requests, frames and small buffers fit in a core's own cache.
const STRIP: u32 = 256;
/// Smaller planes stay in cache as they are.
const LEAST_PLANE: u32 = 4 * STRIP;
const SAMPLES: usize = 63;

pub struct Strips {
    /// The distances of the latest samples of far sends, which reach back over about two sends of each rank.
    distances: [u32; SAMPLES],
    /// How many were taken since ranks were last put in order.
    taken: usize,
    stride: u32,
    until_sample: u32,
}

impl Strips {
    pub fn new(ranks: u32) -> Strips {
        let stride = (ranks / 32) | 1;
        Strips { distances: [0; SAMPLES], taken: 0, stride, until_sample: stride }
    }

    #[inline(always)]
    pub fn note_send(&mut self, distance: u32) {
        self.until_sample -= u32::from(distance >= LEAST_PLANE);
        if self.until_sample == 0 {
            self.distances[self.taken % SAMPLES] = distance;
            // An uneven stride does not keep in step with a rank's loop over its neighbours.
            let jitter = (self.taken as u32).wrapping_mul(self.taken as u32 ^ 0x9e37_79b9) >> 28;
            (self.taken, self.until_sample) = (self.taken + 1, self.stride + jitter);
        }
    }

    /// The ranks in a plane, if most of so many `ranks` have sent about that far.
    fn plane(&mut self, ranks: usize) -> Option<u32> {
        if ranks < 4 * LEAST_PLANE as usize || self.taken < SAMPLES / 2 {
            return None;
        }
        let taken = std::mem::take(&mut self.taken).min(SAMPLES);
        let sorted = &mut self.distances[..taken];
        sorted.sort_unstable();
        let median = sorted[taken / 2];
        let near: Vec<u32> = sorted.iter().copied().filter(|far| far.abs_diff(median) < median / 8).collect();
        // Diagonal neighbours lie evenly on both sides. The outermost samples may be of ranks that wrap round.
        let plane = near[near.len() / 16].midpoint(near[near.len() - 1 - near.len() / 16]);
        (2 * near.len() > taken && 2 * (plane as usize) < ranks).then_some(plane)
    }

    /// Reorders `members`, which are in rank order.
    pub fn arrange(&mut self, members: &mut Vec<LocalRank>) {
        let Some(plane) = self.plane(members.len()) else { return };
        let (plane, sorted) = (plane as usize, std::mem::take(members));
        members.reserve_exact(sorted.len());
        for start in (0..plane).step_by(STRIP as usize) {
            let strips = sorted.chunks(plane).filter_map(|plane| plane.get(start..));
            strips.for_each(|rest| members.extend(rest.iter().take(STRIP as usize)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arranged(ranks: u32, distances: &[u32]) -> Vec<u32> {
        let (mut strips, mut members) = (Strips::new(ranks), (0..ranks).map(LocalRank).collect());
        (0..ranks).flat_map(|_| distances).for_each(|distance| strips.note_send(*distance));
        strips.arrange(&mut members);
        members.into_iter().map(|member| member.0).collect()
    }

    #[test]
    fn neighbours_in_the_next_plane_run_a_strip_later() {
        for (ranks, plane) in [(64_000, 1600), (32_768, 2048), (20_001, 4096)] {
            let mut order = arranged(ranks, &[1, 40, plane - 40, plane, plane + 40]);
            assert_eq!(order[STRIP as usize], plane);
            order.sort_unstable();
            assert!(order.into_iter().eq(0..ranks));
        }
    }

    #[test]
    fn other_patterns_keep_rank_order() {
        for distances in [&[1, 64][..], &[1024, 2048, 4096, 8192, 16_384]] {
            assert!(arranged(65_536, distances).is_sorted());
        }
    }
}
