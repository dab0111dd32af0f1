//! Memory that MPI hands to the program.

use throng_mpi_types::{Address, MpiResult, mpi_error};

use crate::objects::info::Info;

/// What `MPI_Alloc_mem` gave out, by address.
pub type Allocations = rustc_hash::FxHashMap<Address, Allocation>;

pub fn checked_size(size: i64) -> MpiResult<usize> {
    usize::try_from(size).map_err(|_| mpi_error!(Size, "invalid size {size}: it is negative"))
}

/// Zeroed heap memory, at the same address whichever rank runs. Pages cost nothing until they are touched.
pub struct Allocation {
    _storage: Vec<u128>,
    start: Address,
}

impl Allocation {
    pub fn new(bytes: usize, hints: &Info) -> MpiResult<Allocation> {
        const UNIT: usize = size_of::<u128>();
        let wanted = hints.get("mpi_minimum_memory_alignment").and_then(|text| text.parse::<u32>().ok());
        let alignment =
            wanted.filter(|wanted| wanted.is_power_of_two()).map_or(UNIT, |wanted| UNIT.max(wanted as usize));
        let units = bytes.max(1).div_ceil(UNIT) + alignment / UNIT - 1;
        let mut storage = bytemuck::allocation::try_zeroed_vec::<u128>(units)
            .map_err(|()| mpi_error!(NoMem, "cannot allocate {bytes} bytes"))?;
        throng_base::allocator::keep_sparse(&storage);
        let start = Address(storage.as_mut_ptr().expose_provenance().next_multiple_of(alignment));
        Ok(Allocation { _storage: storage, start })
    }

    pub fn start(&self) -> Address {
        self.start
    }
}
