//! A program's buffer: an address, a count and a datatype, checked once.

use std::rc::Rc;

use throng_datatype::{Datatype, predefined_size};
use throng_mpi_types::{Address, DatatypeId, MpiResult, mpi_error};
use throng_process::Memory;

use crate::objects::{Objects, hollow};

#[derive(Clone, Default)]
pub struct Buffer {
    address: Address,
    bytes: u64,
    /// `None` when the data is one run of bytes at `address`.
    layout: Option<Rc<Datatype>>,
}

/// The size of a valid buffer whose type is predefined and has no gaps.
#[inline(always)]
pub fn plain_bytes(address: Address, count: i64, datatype: DatatypeId) -> Option<u64> {
    let DatatypeId::Predefined(element) = datatype else { return None };
    let size = predefined_size(element)?;
    let is_valid = (0..1 << 48).contains(&count) && address != Address::NULL && address != Address::IN_PLACE;
    is_valid.then(|| count as u64 * size)
}

impl Objects {
    #[inline(always)]
    pub fn buffer(&self, address: Address, count: i64, datatype: DatatypeId) -> MpiResult<Buffer> {
        match plain_bytes(address, count, datatype) {
            Some(bytes) => Ok(Buffer::of_bytes(address, bytes)),
            None => self.any_buffer(address, count, datatype),
        }
    }

    #[inline(never)]
    fn any_buffer(&self, address: Address, count: i64, datatype: DatatypeId) -> MpiResult<Buffer> {
        let count =
            u64::try_from(count).map_err(|_| mpi_error!(Count, "invalid count {count}: it is negative"))?;
        if count == 0 && datatype == DatatypeId::Null {
            return Ok(Buffer::default());
        }
        let layout = self.types.committed(self.owner, datatype)?;
        let bytes = count.checked_mul(layout.size()).filter(|bytes| *bytes < 1 << 56);
        let bytes =
            bytes.ok_or_else(|| mpi_error!(Count, "invalid count {count}: no memory is that large"))?;
        let start = address.offset(layout.true_lb());
        if bytes == 0 {
            Ok(Buffer::default())
        } else if address == Address::IN_PLACE {
            Err(mpi_error!(Buffer, "MPI_IN_PLACE is not allowed for this buffer"))
        } else if start == Address::NULL {
            Err(mpi_error!(Buffer, "the buffer is null but the count is {count}"))
        } else if layout.is_dense() {
            Ok(Buffer { address: start, bytes, layout: None })
        } else {
            Ok(Buffer { address, bytes, layout: Some(layout) })
        }
    }

    /// The bytes from one element of an array of this type to the next.
    pub fn extent_of(&self, datatype: DatatypeId) -> MpiResult<i64> {
        Ok(self.types.committed(self.owner, datatype)?.extent())
    }
}

impl Buffer {
    /// Plain bytes. An empty buffer is `Buffer::default()`.
    #[inline(always)]
    pub fn of_bytes(address: Address, bytes: u64) -> Buffer {
        Buffer { address, bytes, layout: None }
    }

    /// The size of the data when packed.
    #[inline(always)]
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    #[inline(always)]
    pub fn is_hollow(&self) -> bool {
        hollow::contains(self.address)
    }

    /// Its address, if it is one run of bytes.
    #[inline(always)]
    pub fn as_run(&self) -> Option<Address> {
        self.layout.is_none().then_some(self.address)
    }

    /// Its address and size, if it is four or eight plain bytes.
    pub fn as_word(&self) -> Option<(Address, u8)> {
        (self.layout.is_none() && matches!(self.bytes, 4 | 8)).then_some((self.address, self.bytes as u8))
    }

    /// Whether both are plain bytes that start at one address.
    pub fn is_same_run_as(&self, other: &Buffer) -> bool {
        [self, other].iter().all(|buffer| buffer.layout.is_none() && buffer.bytes > 0)
            && self.address == other.address
    }

    /// One of `parts` equal parts, each a whole number of elements.
    pub fn part(&self, index: u32, parts: u32) -> Buffer {
        let bytes = self.bytes / u64::from(parts);
        let stride = self
            .layout
            .as_ref()
            .map_or(bytes as i64, |layout| (bytes / layout.size()) as i64 * layout.extent());
        let stride = if self.is_hollow() { 0 } else { stride };
        Buffer { address: self.address.offset(stride * i64::from(index)), bytes, layout: self.layout.clone() }
    }

    /// Lends the running rank's data, packed.
    #[inline(always)]
    pub fn with_bytes<R>(&self, consume: impl FnOnce(&[u8]) -> R) -> R {
        let packed;
        consume(if self.layout.is_none() {
            Memory::lend(&self.address, self.bytes as usize)
        } else {
            packed = self.packed();
            &packed
        })
    }

    #[cold]
    fn packed(&self) -> Vec<u8> {
        let mut packed = Vec::new();
        self.pack(&mut packed);
        packed
    }

    /// Appends the running rank's data.
    #[inline(never)]
    pub fn pack(&self, out: &mut Vec<u8>) {
        match &self.layout {
            _ if self.bytes == 0 => {}
            None => Memory::current()
                .with_bytes(self.address, self.bytes as usize, |data| out.extend_from_slice(data)),
            Some(layout) => layout.pack(Memory::current(), self.address, self.bytes / layout.size(), out),
        }
    }

    /// Stores as much of `packed` as there is room for.
    #[inline(always)]
    pub fn unpack(&self, memory: Memory, packed: &[u8]) {
        let packed = &packed[..packed.len().min(self.bytes as usize)];
        match &self.layout {
            _ if packed.is_empty() => {}
            None => memory.write(self.address, packed),
            Some(layout) => layout.unpack(memory, self.address, self.bytes / layout.size(), packed),
        }
    }
}
