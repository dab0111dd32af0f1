//! The earlier stretches of trails, in a nameless file, so that a rank's own bytes need not grow with its sites.
//!
//! Nothing is ever freed: that would take knowing every message that carries a trail, on every instance. Instead
//! equal stretches are stored once, and past a budget only those that are a fair part of their path are taken.

use std::fs::File;
use std::hash::BuildHasher;
use std::os::unix::fs::FileExt;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};
use throng_base::Time;

use super::trail::Trail;

/// Stretches taken whatever their length, for each purpose.
const FREELY_TAKEN: u32 = 1 << 20;
/// After those, about this many over all ranks while their clocks double.
const FOR_EACH_DOUBLING: u32 = 1 << 21;
/// One gigabyte.
const MOST: u32 = 28 << 20;
const IN_MEMORY: usize = 1 << 14;
const RECENT: usize = 1 << 11;
/// With this many ranks, each storing its start-up would be a fair part of a short run's cost.
const CROWD: u32 = 1 << 14;
const START_UP: Time = Time::from_nanos(50_000);

/// Names a stretch on any instance. Zero is the start of the run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable, Serialize, Deserialize)]
#[repr(transparent)]
pub struct Link(u32);

impl Link {
    pub const START: Link = Link(0);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Stretch {
    pub trail: Trail,
    rank: u32,
}

const NO_RANK: u32 = u32::MAX;

impl Stretch {
    /// The rank that the path left at the end of this stretch, if that was noted.
    pub fn rank(&self) -> Option<u32> {
        (self.rank != NO_RANK).then_some(self.rank)
    }
}

pub struct Archive {
    instance: u32,
    instances: u32,
    ranks: u32,
    /// How many more stretches may be taken freely: for their marks, and for their ranks.
    free: [u32; 2],
    room: u32,
    file: Option<File>,
    in_file: u32,
    in_memory: Vec<Stretch>,
    /// A direct-mapped cache, by content.
    recent: Vec<(Stretch, Link)>,
}

impl Archive {
    pub fn new(ranks: u32, instance: u32, instances: u32) -> Archive {
        Archive {
            instance,
            instances,
            ranks,
            free: [FREELY_TAKEN; 2],
            room: MOST.min(u32::MAX / instances - 1).min(stretches_in_largest_file()),
            file: None,
            in_file: 0,
            in_memory: Vec::new(),
            recent: Vec::new(),
        }
    }

    /// Empties a trail that has no slot left, or says that it will not.
    pub(super) fn take_full(&mut self, trail: &mut Trail) -> bool {
        self.take(trail, NO_RANK, 1)
    }

    /// A trail that all members of a collective take over is stored once, and each then has all its slots free.
    #[inline(always)]
    pub fn take_shared(&mut self, trail: &mut Trail, members: u32) {
        if trail.earlier() != Link::START && trail.slots().count() > 3 {
            self.take(trail, NO_RANK, members);
        }
    }

    /// Notes, now and then, that the path leaves `rank` where the trail ends.
    #[inline(never)]
    pub fn take_from_rank(&mut self, trail: &mut Trail, rank: u32, sharers: u32) {
        if trail.rank_is_due() && self.take(trail, rank, sharers) {
            trail.note_rank();
        }
    }

    #[inline(never)]
    fn take(&mut self, trail: &mut Trail, rank: u32, sharers: u32) -> bool {
        let (stretch, purpose) = (Stretch { trail: *trail, rank }, usize::from(rank != NO_RANK));
        if self.ranks / sharers > CROWD && trail.reached() < START_UP {
            return false;
        }
        if self.recent.is_empty() {
            self.recent = vec![(Stretch::zeroed(), Link::START); RECENT];
        }
        let place = FxBuildHasher.hash_one(stretch) as usize % RECENT;
        if self.recent[place].0 != stretch {
            if self.room == 0 || (self.free[purpose] == 0 && !self.is_worth_storing(trail, sharers)) {
                return false;
            }
            self.free[purpose] = self.free[purpose].saturating_sub(1);
            self.recent[place] = (stretch, self.append(stretch));
        }
        trail.restart(self.recent[place].1);
        true
    }

    fn is_worth_storing(&self, trail: &Trail, sharers: u32) -> bool {
        let paths = (self.ranks / self.instances / sharers).max(1);
        let stretches_in_path = (FOR_EACH_DOUBLING / paths).clamp(32, 4096);
        trail.length().picos() >= trail.reached().picos() / u64::from(stretches_in_path)
    }

    fn append(&mut self, stretch: Stretch) -> Link {
        let index = self.in_file + self.in_memory.len() as u32;
        self.in_memory.push(stretch);
        self.room -= 1;
        // A full disk costs precision, which the report states, and not the run.
        if self.in_memory.len() == IN_MEMORY && throng_process::as_host(|| self.flush()).is_err() {
            self.room = 0;
        }
        Link(1 + index * self.instances + self.instance)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        file.write_all_at(bytemuck::cast_slice(&self.in_memory), offset_of(self.in_file))?;
        self.in_file += self.in_memory.len() as u32;
        self.in_memory.clear();
        Ok(())
    }

    pub fn holds(&self, link: Link) -> bool {
        link != Link::START && (link.0 - 1) % self.instances == self.instance
    }

    /// A stretch that this instance [holds](Self::holds), unless the program has closed the file.
    pub fn get(&self, link: Link) -> Option<Stretch> {
        let index = (link.0 - 1) / self.instances;
        if let Some(index) = index.checked_sub(self.in_file) {
            return self.in_memory.get(index as usize).copied();
        }
        let mut stretch = Stretch::zeroed();
        self.file.as_ref()?.read_exact_at(bytemuck::bytes_of_mut(&mut stretch), offset_of(index)).ok()?;
        Some(stretch)
    }

    #[cfg(test)]
    pub(super) fn with_limits(self, free: u32, room: u32) -> Archive {
        Archive { free: [free; 2], room, ..self }
    }
}

fn offset_of(index: u32) -> u64 {
    u64::from(index) * size_of::<Stretch>() as u64
}

/// To write past `ulimit -f` would end the process.
fn stretches_in_largest_file() -> u32 {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: a plain system call with a valid pointer.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    u32::try_from(limit.rlim_cur / offset_of(1)).unwrap_or(u32::MAX)
}
