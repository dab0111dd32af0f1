//! Chooses a message's route by how long the queues on it are as the message departs.

use smallvec::SmallVec;
use throng_base::Time;

use super::queues::Queues;
use crate::topology::{Link, Topology};

/// A fat tree's switch compares so many ways up, if it has more.
const MOST_WAYS_UP: u32 = 32;
/// A dragonfly's router compares so many detours.
const DETOURS: u32 = 4;

pub(super) type Route = SmallVec<[Link; 10]>;

fn route(walk: impl FnOnce(&mut dyn FnMut(Link))) -> Route {
    let mut links = Route::new();
    walk(&mut |link| links.push(link));
    links
}

pub(super) struct Choice<'a> {
    pub topology: &'a Topology,
    pub links: &'a Queues,
    pub hop_latency: Time,
    pub now: Time,
    pub random: &'a mut fastrand::Rng,
}

impl Choice<'_> {
    fn wait(&self, route: &Route) -> Time {
        route.iter().map(|link| self.links.wait(*link, self.now)).max().unwrap_or_default()
    }

    /// The route between two nodes, and what its extra hops take. The usual one wins a tie.
    pub fn best(&mut self, from: u32, to: u32) -> (Route, Time) {
        let topology = self.topology;
        let usual = route(|visit| topology.route(from, to, visit));
        let (hops, mut least) = (usual.len(), self.wait(&usual));
        let mut best = (usual, Time::ZERO);
        let ways = match topology {
            Topology::FatTree(tree) => tree.ways(from, to),
            _ => DETOURS,
        };
        for nth in 0..ways.min(MOST_WAYS_UP) {
            if least == Time::ZERO {
                break;
            }
            let (other, weight) = match topology {
                Topology::FatTree(tree) => {
                    let way = if ways > MOST_WAYS_UP { self.random.u32(..ways) } else { (to + nth) % ways };
                    (route(|visit| tree.route_by(from, to, way, visit)), 1)
                }
                _ => {
                    let Some(via) = self.node_in_a_third_group(from, to) else { break };
                    // It loads two global links, so it must be twice as good.
                    (
                        route(|visit| {
                            [(from, via), (via, to)]
                                .into_iter()
                                .for_each(|(a, b)| topology.route(a, b, &mut *visit))
                        }),
                        2,
                    )
                }
            };
            let longer = self.hop_latency * other.len().saturating_sub(hops) as u64;
            let cost = self.wait(&other) * weight + longer;
            if cost < least {
                (least, best) = (cost, (other, longer));
            }
        }
        best
    }

    fn node_in_a_third_group(&mut self, from: u32, to: u32) -> Option<u32> {
        let (groups, each) = self.topology.groups()?;
        let (low, high) = ((from / each).min(to / each), (from / each).max(to / each));
        if low == high || groups < 3 {
            return None;
        }
        let mut group = self.random.u32(..groups - 2);
        group += u32::from(group >= low);
        group += u32::from(group >= high);
        Some(group * each + self.random.u32(..each))
    }
}
