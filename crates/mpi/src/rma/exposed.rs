//! The memory that a rank exposes in a window.

use std::collections::BTreeMap;
use std::rc::Rc;

use throng_mpi_types::{Address, MpiResult, WindowFlavor, mpi_error};

use super::{Place, Segment};
use crate::objects::allocation::Allocation;

pub enum Flavor {
    Created,
    Allocated {
        _memory: Allocation,
    },
    /// Each attached region's end, by its start.
    Dynamic(BTreeMap<usize, usize>),
    Shared(Rc<Segment>),
}

impl Flavor {
    pub fn kind(&self) -> WindowFlavor {
        match self {
            Flavor::Created => WindowFlavor::Create,
            Flavor::Allocated { .. } => WindowFlavor::Allocate,
            Flavor::Dynamic(_) => WindowFlavor::Dynamic,
            Flavor::Shared(_) => WindowFlavor::Shared,
        }
    }
}

/// Who besides a rank can change a byte of its memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exposure {
    Private,
    /// One-sided calls.
    InWindow,
    /// Also other ranks' stores.
    Shared,
}

pub struct Exposed {
    pub base: Address,
    pub size: i64,
    pub unit: i32,
    pub flavor: Flavor,
}

/// Whether regions that touch one another hold all of `len` bytes from `start`.
fn covered(regions: &BTreeMap<usize, usize>, start: Address, len: u64) -> bool {
    let (mut reached, end) = (start.0, start.0.saturating_add(len as usize));
    while let Some((_, &further)) = regions.range(..=reached).next_back().filter(|(_, end)| **end > reached) {
        if further >= end {
            return true;
        }
        reached = further;
    }
    false
}

impl Exposed {
    pub fn exposure(&self, address: Address) -> Exposure {
        let (is_inside, exposure) = match &self.flavor {
            Flavor::Shared(segment) => (segment.contains(address), Exposure::Shared),
            Flavor::Dynamic(regions) => (covered(regions, address, 1), Exposure::InWindow),
            _ => (address.0.wrapping_sub(self.base.0) < self.size as usize, Exposure::InWindow),
        };
        if is_inside { exposure } else { Exposure::Private }
    }

    /// The address that the place's datatype counts from, if all its bytes are exposed.
    pub fn locate(&self, Place { displacement, count, typemap }: &Place) -> Result<Address, String> {
        let span = typemap.span(*count).map_err(|error| error.cause().to_owned())?;
        let offset = displacement.saturating_mul(self.unit.into());
        let (first, end) = (offset.saturating_add(span.start), offset.saturating_add(span.end));
        let address = self.base.offset(offset);
        if let Flavor::Dynamic(regions) = &self.flavor {
            if !covered(regions, Address::NULL.offset(first), end.abs_diff(first)) {
                typemap.try_for_runs(0, count * typemap.size(), |runs| {
                    match runs
                        .offsets()
                        .map(|at| address.offset(at))
                        .find(|&run| !covered(regions, run, runs.len))
                    {
                        Some(run) => {
                            Err(format!("{} bytes at address {:#x} are not attached", runs.len, run.0))
                        }
                        None => Ok(()),
                    }
                })?;
            }
        } else if first < 0 || end > self.size {
            return Err(format!("bytes {first} to {} are not all in its window of {}", end - 1, self.size));
        }
        Ok(address)
    }

    fn regions(&mut self) -> MpiResult<&mut BTreeMap<usize, usize>> {
        match &mut self.flavor {
            Flavor::Dynamic(regions) => Ok(regions),
            _ => Err(mpi_error!(RmaFlavor, "the window was not made by MPI_Win_create_dynamic")),
        }
    }

    pub fn attach(&mut self, start: Address, len: usize) -> MpiResult<()> {
        let (regions, end) = (self.regions()?, start.0.saturating_add(len));
        let overlaps = |(_, other_end): (&usize, &usize)| *other_end > start.0;
        if len == 0 && regions.range(..=start.0).next_back().is_some_and(overlaps) {
            return Ok(());
        }
        if regions.range(..end).rfind(|(start, end)| start != end).is_some_and(overlaps) {
            return Err(mpi_error!(RmaAttach, "the memory overlaps a region that is already attached"));
        }
        // An empty region within this one would hide it from `covered`.
        regions.extract_if(start.0..end, |_, _| true).for_each(drop);
        regions.insert(start.0, end);
        Ok(())
    }

    pub fn detach(&mut self, start: Address) -> MpiResult<()> {
        let detached = self.regions()?.remove(&start.0);
        detached.map(drop).ok_or_else(|| mpi_error!(Base, "no region is attached at address {:#x}", start.0))
    }
}
