//! Attribute values across languages.
//!
//! MPI stores what C sees: a pointer. An integer that Fortran sets is put in a cell, and C gets the cell's
//! address. Fortran gets the integer back from a cell, and any other pointer as an integer. The integers of the
//! predefined attributes are in cells too.

use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;
use std::sync::{Mutex, MutexGuard, PoisonError};

use throng_mpi_types::{Address, AttributeValue, LastUsedCode, MpiResult};

use super::{Big, Encoding, LowBits, PerLanguage, Pointer, encodings, error_number, peer_number};
use crate::abi::{Abi, MPI_ERR_LASTCODE, MPI_WIN_UNIFIED, Numbered};

pub type Attribute = PerLanguage<Pointer, InCell<Big>>;
pub type OldAttribute = PerLanguage<Pointer, InCell<LowBits>>;
pub type Found = PerLanguage<FoundInC, FoundInFortran<Big>>;
pub type OldFound = PerLanguage<FoundInC, FoundInFortran<LowBits>>;

/// One cell for each value ever set. Copy functions share pointers freely, so none is ever freed.
struct Cells {
    by_value: BTreeMap<i64, Address>,
    addresses: BTreeSet<Address>,
    /// `MPI_LASTUSEDCODE`, by rank. These alone change.
    last_used: BTreeMap<u32, Address>,
}

fn cells() -> MutexGuard<'static, Cells> {
    static CELLS: Mutex<Cells> = Mutex::new(Cells {
        by_value: BTreeMap::new(),
        addresses: BTreeSet::new(),
        last_used: BTreeMap::new(),
    });
    CELLS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The cell reads as an `int` too, since the machine is little-endian.
pub fn attribute_of(integer: i64) -> Address {
    let mut cells = cells();
    let cell =
        *cells.by_value.entry(integer).or_insert_with(|| Address(Box::into_raw(Box::new(integer)) as usize));
    cells.addresses.insert(cell);
    cell
}

pub fn integer_of(attribute: Address) -> i64 {
    if cells().addresses.contains(&attribute) {
        // SAFETY: cells live for ever.
        unsafe { *(attribute.0 as *const i64) }
    } else {
        attribute.0 as i64
    }
}

/// A Fortran integer `E` that stands for an attribute.
pub struct InCell<E>(PhantomData<E>);

impl<E: Encoding<Decoded = i64>> Encoding for InCell<E> {
    type Raw = E::Raw;
    type Decoded = Address;

    fn decode(raw: E::Raw, abi: Abi) -> MpiResult<Address> {
        E::decode(raw, abi).map(attribute_of)
    }

    fn encode(attribute: Address, abi: Abi) -> MpiResult<E::Raw> {
        E::encode(integer_of(attribute), abi)
    }
}

/// Brings a rank's `MPI_LASTUSEDCODE` up to date, and gives its address.
pub fn last_used_cell(LastUsedCode { world_rank, class }: LastUsedCode, abi: Abi) -> Address {
    let mut cells = cells();
    let cell =
        *cells.last_used.entry(world_rank).or_insert_with(|| Address(Box::into_raw(Box::new(0i64)) as usize));
    cells.addresses.insert(cell);
    let number = class.map_or(MPI_ERR_LASTCODE.of(abi), |class| error_number(class, abi));
    // SAFETY: cells live for ever, and this one is the calling rank's.
    unsafe { *(cell.0 as *mut i64) = number.into() };
    cell
}

fn seen_in_c(value: AttributeValue, abi: Abi) -> Address {
    attribute_of(match value {
        AttributeValue::Stored(address) => return address,
        AttributeValue::LastUsedCode(last_used) => return last_used_cell(last_used, abi),
        AttributeValue::Integer(integer) => integer,
        AttributeValue::Peer(peer) => peer_number(peer, abi).into(),
        AttributeValue::Flavor(flavor) => flavor.number(abi).into(),
        AttributeValue::UnifiedModel => MPI_WIN_UNIFIED.of(abi).into(),
    })
}

encodings! {
    in abi;
    FoundInC: i64 => AttributeValue,
        |raw| AttributeValue::Stored(Address(raw as usize)),
        |value| seen_in_c(value, abi).0 as i64;
}

/// A Fortran integer `E` that receives an attribute's value.
pub struct FoundInFortran<E>(PhantomData<E>);

impl<E: Encoding<Decoded = i64>> Encoding for FoundInFortran<E> {
    type Raw = E::Raw;
    type Decoded = AttributeValue;

    fn decode(raw: E::Raw, abi: Abi) -> MpiResult<AttributeValue> {
        InCell::<E>::decode(raw, abi).map(AttributeValue::Stored)
    }

    fn encode(value: AttributeValue, abi: Abi) -> MpiResult<E::Raw> {
        InCell::<E>::encode(seen_in_c(value, abi), abi)
    }
}
