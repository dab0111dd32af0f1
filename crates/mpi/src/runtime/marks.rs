//! The marks of `throng.h`, for programs too large to run whole. Each instance keeps its own.

use rustc_hash::FxHashMap;
use throng_base::{Address, Time};
use throng_mpi_types::{MpiResult, mpi_error};

use crate::sched::LocalRank;

/// Allocations that the ranks of an instance share.
#[derive(Default)]
pub(crate) struct SharedBlocks {
    /// The largest block of each name.
    by_name: FxHashMap<String, Address>,
    blocks: FxHashMap<Address, Block>,
}

struct Block {
    name: String,
    /// Aligned as `malloc` would. Pages that are never touched cost nothing.
    memory: Vec<u128>,
    users: u64,
}

impl SharedBlocks {
    pub fn allocate(&mut self, name: String, bytes: usize) -> MpiResult<Address> {
        let mut words = bytes.div_ceil(size_of::<u128>()).max(1);
        if let Some((address, block)) =
            self.by_name.get(&name).and_then(|at| Some((*at, self.blocks.get_mut(at)?)))
        {
            if block.memory.len() >= words {
                block.users += 1;
                return Ok(address);
            }
            // Ranks that each ask for a little more must not each get a block.
            words = words.max(block.memory.len() * 3 / 2);
        }
        let Ok(mut memory) = bytemuck::try_zeroed_vec::<u128>(words) else {
            return Err(mpi_error!(NoMem, "no memory for the shared block `{name}` of {bytes} bytes"));
        };
        let address = Address(memory.as_mut_ptr().expose_provenance());
        self.by_name.insert(name.clone(), address);
        self.blocks.insert(address, Block { name, memory, users: 1 });
        Ok(address)
    }

    pub fn free(&mut self, address: Address) -> MpiResult<()> {
        let unknown = || mpi_error!(Arg, "invalid address: it is not that of a shared block in use");
        let block = self.blocks.get_mut(&address).ok_or_else(unknown)?;
        block.users -= 1;
        if block.users == 0 {
            if self.by_name.get(&block.name) == Some(&address) {
                self.by_name.remove(&block.name);
            }
            self.blocks.remove(&address);
        }
        Ok(())
    }
}

/// Regions that are timed a few times and then only charged.
#[derive(Default)]
pub(crate) struct Samples {
    /// The work of each finished run, in rising order.
    timed: FxHashMap<String, Vec<Time>>,
    /// The regions that each rank is in, outermost first.
    open: FxHashMap<LocalRank, Vec<OpenRegion>>,
}

struct OpenRegion {
    name: String,
    work: Time,
    communication: u64,
}

impl Samples {
    /// The work to charge in place of running the region, once it has run `runs` times.
    pub fn settled(&self, name: &str, runs: usize) -> Option<Time> {
        // The median, because the first run meets cold caches and untouched pages.
        self.timed.get(name).filter(|timed| timed.len() >= runs).map(|timed| timed[(timed.len() - 1) / 2])
    }

    /// `communication` is a figure that changes whenever the rank communicates.
    pub fn begin(&mut self, rank: LocalRank, name: String, communication: u64) -> MpiResult<()> {
        let open = self.open.entry(rank).or_default();
        if open.iter().any(|region| region.name == name) {
            return Err(mpi_error!(Other, "the region `{name}` was left without throng_sample_end"));
        }
        open.push(OpenRegion { name, work: Time::ZERO, communication });
        Ok(())
    }

    /// Notes work before any node's speed or noise has applied, so that it can be charged on another.
    #[inline(always)]
    pub fn count(&mut self, rank: LocalRank, work: Time) {
        if !self.open.is_empty() {
            self.count_in_regions(rank, work);
        }
    }

    #[cold]
    fn count_in_regions(&mut self, rank: LocalRank, work: Time) {
        self.open.get_mut(&rank).into_iter().flatten().for_each(|region| region.work += work);
    }

    pub fn end(&mut self, rank: LocalRank, name: String, communication: u64) -> MpiResult<()> {
        let open = self.open.get_mut(&rank);
        let Some(region) = open.and_then(|open| open.pop_if(|region| region.name == name)) else {
            return Err(mpi_error!(Other, "`{name}` is not the region that this rank began last"));
        };
        if self.open[&rank].is_empty() {
            self.open.remove(&rank);
        }
        if region.communication != communication {
            return Err(mpi_error!(Other, "the region `{name}` communicates, so it cannot be skipped"));
        }
        let timed = self.timed.entry(name).or_default();
        timed.insert(timed.partition_point(|work| *work <= region.work), region.work);
        Ok(())
    }
}
