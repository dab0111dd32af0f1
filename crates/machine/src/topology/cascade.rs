//! Dragonflies whose groups have two levels, wired and routed as SimGrid's are.
//!
//! A group has several chassis of routers. Each router is joined to all in its chassis, and to those at its position
//! in the other chassis. Router `g` of a group's first chassis leads to group `g`.

use super::Link;

#[derive(Clone, Debug)]
pub(crate) struct Cascade {
    pub groups: u32,
    pub chassis: u32,
    pub routers: u32,
    pub nodes_per_router: u32,
    /// Side by side between two groups, two chassis, and two routers of a chassis.
    pub cables: [u32; 3],
}

const GLOBAL: usize = 0;
const BETWEEN_CHASSIS: usize = 1;
const WITHIN_CHASSIS: usize = 2;

impl Cascade {
    pub fn nodes_per_group(&self) -> u32 {
        self.chassis * self.routers * self.nodes_per_router
    }

    /// A router's group, its chassis, and its position there.
    fn router_of(&self, node: u32) -> [u32; 3] {
        let router = node / self.nodes_per_router;
        [router / self.routers / self.chassis, router / self.routers % self.chassis, router % self.routers]
    }

    pub fn route(&self, from: u32, to: u32, mut visit: impl FnMut(Link)) {
        let (mut at, [group, chassis, position]) = (self.router_of(from), self.router_of(to));
        let mut step = |at: &mut [u32; 3], level: usize, next: u32| {
            if at[level] != next {
                let router = u64::from((at[0] * self.chassis + at[1]) * self.routers + at[2]);
                let (fan, cables) = (u64::from(self.routers.max(self.chassis)), self.cables[level]);
                let cable = ((router * fan + u64::from(next)) * u64::from(cables)) + u64::from(to % cables);
                visit((level as u64) << 62 | cable);
                at[level] = next;
            }
        };
        if let own = at[GLOBAL]
            && own != group
        {
            step(&mut at, WITHIN_CHASSIS, group);
            step(&mut at, BETWEEN_CHASSIS, 0);
            step(&mut at, GLOBAL, group);
            at[WITHIN_CHASSIS] = own;
        }
        if at[WITHIN_CHASSIS] != position {
            step(&mut at, WITHIN_CHASSIS, position);
            // SimGrid goes on from the first chassis, whichever this step was made in.
            at[BETWEEN_CHASSIS] = 0;
        }
        step(&mut at, BETWEEN_CHASSIS, chassis);
    }
}
