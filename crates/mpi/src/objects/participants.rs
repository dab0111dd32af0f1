//! Who takes part in a collective, and where they run.

use std::cell::OnceCell;
use std::rc::Rc;

use crate::objects::group::Group;
use crate::sched::placement::Share;

/// The members of a communicator's collectives. What is derived from them is derived once an instance.
pub struct Participants {
    pub group: Group,
    presence: OnceCell<Presence>,
    members_by_instance: OnceCell<Vec<Vec<u32>>>,
}

pub struct Presence {
    /// How many members run on this instance.
    pub here: u32,
    /// The instances that run members, ascending.
    pub instances: Vec<u32>,
}

impl Participants {
    pub fn new(group: Group) -> Rc<Participants> {
        Rc::new(Participants { group, presence: OnceCell::new(), members_by_instance: OnceCell::new() })
    }

    #[inline]
    pub fn size(&self) -> u32 {
        self.group.size()
    }

    #[inline]
    pub fn presence(&self, share: &Share) -> &Presence {
        self.presence.get_or_init(|| {
            if share.instances == 1 {
                return Presence { here: self.size(), instances: vec![0] };
            }
            if self.size() == share.ranks && share.ranks >= share.instances {
                return Presence { here: share.count, instances: (0..share.instances).collect() };
            }
            let mut counts = vec![0; share.instances as usize];
            self.group.iter().for_each(|rank| counts[share.instance_of(rank) as usize] += 1);
            let instances = (0..share.instances).filter(|instance| counts[*instance as usize] > 0).collect();
            Presence { here: counts[share.instance as usize], instances }
        })
    }

    /// The members that run on `instance`, ascending.
    pub fn members_on(&self, share: &Share, instance: u32) -> &[u32] {
        let lists = self.members_by_instance.get_or_init(|| {
            let mut lists = vec![Vec::new(); share.instances as usize];
            (0..)
                .zip(self.group.iter())
                .for_each(|(member, rank)| lists[share.instance_of(rank) as usize].push(member));
            lists
        });
        &lists[instance as usize]
    }
}
