//! Dragonflies with minimal routing: at most a local link, a global link and another local link.
//!
//! A group's global ports are dealt to the other groups in turn, starting with the next, as many times over
//! as they last. Each router has a run of consecutive ports.

use std::ops::Range;

use super::Link;

const GLOBAL: Link = 1 << 63;

#[derive(Clone, Debug)]
pub(crate) struct Dragonfly {
    groups: u32,
    routers: u32,
    nodes_per_router: u32,
    ports_per_router: u32,
    /// The cables between any two groups.
    cables: u32,
}

impl Dragonfly {
    pub fn new(groups: u32, routers: u32, nodes_per_router: u32, ports_per_router: u32) -> Dragonfly {
        let cables = routers * ports_per_router / (groups - 1).max(1);
        Dragonfly { groups, routers, nodes_per_router, ports_per_router, cables }
    }

    /// How many there are, and how many nodes each has.
    pub fn groups(&self) -> (u32, u32) {
        (self.groups, self.routers * self.nodes_per_router)
    }

    /// The first port of `group` that leads to `other`.
    fn first_port(&self, group: u32, other: u32) -> u32 {
        if other > group { other - group - 1 } else { other + self.groups - group - 1 }
    }

    /// Which of the cables to one other group start at this router.
    fn cables_at(&self, router: u32, first_port: u32) -> Range<u32> {
        let before = |router: u32| {
            let ports = (router * self.ports_per_router).saturating_sub(first_port);
            ports.div_ceil(self.groups - 1).min(self.cables)
        };
        before(router)..before(router + 1)
    }

    #[inline]
    pub fn route(&self, from: u32, to: u32, mut visit: impl FnMut(Link)) {
        let place = |node: u32| node / self.nodes_per_router;
        let (source, destination) = (place(from), place(to));
        let (group, other) = (source / self.routers, destination / self.routers);
        let (start, end) = (source % self.routers, destination % self.routers);
        let mut local = |group: u32, from: u32, to: u32| {
            if from != to {
                visit(u64::from(group * self.routers + from) * u64::from(self.routers) + u64::from(to));
            }
        };
        if group == other {
            return local(group, start, end);
        }
        let (outward, inward) = (self.first_port(group, other), self.first_port(other, group));
        let (near, far) = (self.cables_at(start, outward), self.cables_at(end, inward));
        let shortest = [near.start.max(far.start)..near.end.min(far.end), near, far];
        let choices = shortest.into_iter().find(|cables| !cables.is_empty()).unwrap_or(0..self.cables);
        let skipped = (choices.start + from % (choices.end - choices.start)) * (self.groups - 1);
        local(group, start, (skipped + outward) / self.ports_per_router);
        local(other, (skipped + inward) / self.ports_per_router, end);
        let ports = u64::from(self.routers * self.ports_per_router);
        visit(GLOBAL + u64::from(group) * ports + u64::from(skipped + outward));
    }
}
