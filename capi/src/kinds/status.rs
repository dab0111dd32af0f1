//! `MPI_Status`. An ABI has one layout for C and Fortran.

use throng_mpi_types::{self as neutral, Address, Codec, MpiResult, Ptr};

use super::{ByView, Dialect, Encoding, Language, Peer, Tag, error_code, error_number};
use crate::abi::{self, Abi, MPI_STATUS_IGNORE, MPI_STATUS_SIZE};
use crate::fortran::sentinels;

#[repr(C)]
pub struct MpichStatus {
    bytes_low: u32,
    /// The rest of the byte count, above one bit that says the request was cancelled.
    bytes_high_and_cancelled: u32,
    public: Public,
}

/// Open MPI's. The standard ABI's starts with the same public fields, and is longer.
#[repr(C, packed(4))]
struct OtherStatus {
    public: Public,
    cancelled: i32,
    bytes: u64,
}

#[repr(C)]
struct Public {
    source: i32,
    tag: i32,
    error: i32,
}

/// Room for a status of any ABI.
pub type AnyStatus = [i32; MPI_STATUS_SIZE.of(Abi::Standard) as usize];

pub struct Status;
pub type FStatus = FortranStatus;
pub type F08Status = FortranStatus;

/// A Fortran status, even when C passes it.
pub struct FortranStatus;

impl ByView for Status {
    type Element = neutral::Status;

    #[inline(always)]
    unsafe fn view(word: usize, dialect: Dialect) -> Ptr<neutral::Status> {
        let ignored = match dialect.language {
            Language::C => word == MPI_STATUS_IGNORE.address(dialect.abi),
            _ => sentinels::ignores_status(word),
        };
        let codec = match dialect.abi {
            Abi::Mpich => &Codec { read: read_mpich, write: write_mpich },
            _ => &Codec { read: read_other, write: write_other },
        };
        // SAFETY: unless ignored, the word points to statuses.
        unsafe { Ptr::new(if ignored { Address::NULL } else { Address(word) }, codec) }
    }
}

impl ByView for FortranStatus {
    type Element = neutral::Status;

    unsafe fn view(word: usize, dialect: Dialect) -> Ptr<neutral::Status> {
        // SAFETY: the caller's promise.
        unsafe { Status::view(word, Dialect { language: Language::Fortran, ..dialect }) }
    }
}

impl Public {
    fn read(&self, bytes: u64, cancelled: bool, abi: Abi) -> MpiResult<neutral::Status> {
        let (source, tag) = (Peer::decode(self.source, abi)?, Tag::decode(self.tag, abi)?);
        Ok(neutral::Status { source, tag, bytes, cancelled, error: Some(error_code(self.error, abi)) })
    }

    #[inline(always)]
    fn write(&mut self, status: neutral::Status, abi: Abi) -> MpiResult<()> {
        self.source = Peer::encode(status.source, abi)?;
        self.tag = Tag::encode(status.tag, abi)?;
        if let Some(error) = status.error {
            self.error = error_number(error, abi);
        }
        Ok(())
    }
}

#[inline(always)]
fn element<T>(array: Address, index: usize, abi: Abi) -> *mut T {
    (array.0 as *mut i32).wrapping_add(index * MPI_STATUS_SIZE.of(abi) as usize).cast()
}

unsafe fn read_mpich(array: Address, index: usize) -> MpiResult<neutral::Status> {
    // SAFETY: the array has that element, and only the calling rank uses it.
    let raw: &MpichStatus = unsafe { &*element(array, index, Abi::Mpich) };
    let bytes = u64::from(raw.bytes_high_and_cancelled >> 1) << 32 | u64::from(raw.bytes_low);
    raw.public.read(bytes, raw.bytes_high_and_cancelled & 1 == 1, Abi::Mpich)
}

#[inline]
unsafe fn write_mpich(array: Address, index: usize, status: neutral::Status) -> MpiResult<()> {
    // SAFETY: the array has that element, and only the calling rank uses it.
    let raw: &mut MpichStatus = unsafe { &mut *element(array, index, Abi::Mpich) };
    raw.bytes_low = status.bytes as u32;
    raw.bytes_high_and_cancelled = ((status.bytes >> 32) as u32) << 1 | u32::from(status.cancelled);
    raw.public.write(status, Abi::Mpich)
}

unsafe fn read_other(array: Address, index: usize) -> MpiResult<neutral::Status> {
    let abi = abi::current();
    // SAFETY: the array has that element, and only the calling rank uses it.
    let raw: &OtherStatus = unsafe { &*element(array, index, abi) };
    raw.public.read(raw.bytes, raw.cancelled != 0, abi)
}

#[inline]
unsafe fn write_other(array: Address, index: usize, status: neutral::Status) -> MpiResult<()> {
    let abi = abi::current();
    // SAFETY: the array has that element, and only the calling rank uses it.
    let raw: &mut OtherStatus = unsafe { &mut *element(array, index, abi) };
    (raw.bytes, raw.cancelled) = (status.bytes, status.cancelled.into());
    raw.public.write(status, abi)
}
