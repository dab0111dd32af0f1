//! Integers, with the values that stand for something else.

use throng_mpi_types::{self as neutral, ErrorClass, ErrorCode, MpiResult, ToolError, mpi_error};

use super::{ByValue, Dialect, PerLanguage, PerWidth, encodings};
use crate::abi::*;

pub type Count = PerWidth<Small, Big>;
pub type Displ = Count;
pub type MaybeCount = PerWidth<MaybeSmall, MaybeBig>;
pub type Aint = Big;
pub type Bytes = Big;
pub type Offset = Big;
pub type OldAint = PerLanguage<Big, Small>;
pub type OldAddress = PerLanguage<Big, LowBits>;
pub type Index = PerLanguage<Int, FromOne>;
pub type MaybeIndex = PerLanguage<MaybeInt, MaybeFromOne>;
pub type Ranges = Int;

encodings! {
    in abi;
    Int: i32 => i32, |raw| raw, |value| value;
    Big: i64 => i64, |raw| raw, |value| value;
    Small: i32 => i64, |raw| raw.into(), |value| narrow(value)?;
    /// Fortran's `MPI_ADDRESS`: the differences that old programs take survive the truncation.
    LowBits: i32 => i64, |raw| raw.into(), |value| value as i32;
    /// gfortran's logicals are C's.
    Flag: i32 => bool, |raw| raw != 0, |value| value.into();
    FromOne: i32 => i32, |raw| raw.wrapping_sub(1), |value| value + 1;

    MaybeInt: i32 => Option<i32>, |raw| unless(MPI_UNDEFINED.of(abi), raw), |value| value.unwrap_or(MPI_UNDEFINED.of(abi));
    MaybeFromOne: i32 => Option<i32>,
        |raw| unless(MPI_UNDEFINED.of(abi), raw).map(|index| index.wrapping_sub(1)),
        |value| value.map_or(MPI_UNDEFINED.of(abi), |index| index + 1);
    MaybeSmall: i32 => Option<i64>,
        |raw| unless(MPI_UNDEFINED.of(abi), raw).map(i64::from),
        |value| value.and_then(|count| count.try_into().ok()).unwrap_or(MPI_UNDEFINED.of(abi));
    MaybeBig: i64 => Option<i64>,
        |raw| unless(MPI_UNDEFINED.of(abi).into(), raw),
        |value| value.unwrap_or(MPI_UNDEFINED.of(abi).into());
    Darg: i32 => Option<i32>,
        |raw| unless(MPI_DISTRIBUTE_DFLT_DARG.of(abi), raw),
        |value| value.unwrap_or(MPI_DISTRIBUTE_DFLT_DARG.of(abi));
    ViewOffset: i64 => Option<i64>,
        |raw| unless(MPI_DISPLACEMENT_CURRENT.of(abi).into(), raw),
        |value| value.unwrap_or(MPI_DISPLACEMENT_CURRENT.of(abi).into());

    Peer: i32 => neutral::Peer, |raw| peer(raw, abi), |value| peer_number(value, abi);
    MaybePeer: i32 => Option<neutral::Peer>,
        |raw| unless(MPI_UNDEFINED.of(abi), raw).map(|raw| peer(raw, abi)),
        |value| value.map_or(MPI_UNDEFINED.of(abi), |peer| peer_number(peer, abi));
    Tag: i32 => neutral::Tag,
        |raw| if raw == MPI_ANY_TAG.of(abi) { neutral::Tag::Any } else { neutral::Tag::Value(raw) },
        |value| if let neutral::Tag::Value(tag) = value { tag } else { MPI_ANY_TAG.of(abi) };
    Error: i32 => ErrorCode, |raw| error_code(raw, abi), |value| error_number(value, abi);
}

#[inline(always)]
fn unless<T: PartialEq>(special: T, raw: T) -> Option<T> {
    (raw != special).then_some(raw)
}

#[inline(always)]
fn narrow(value: i64) -> MpiResult<i32> {
    value
        .try_into()
        .map_err(|_| mpi_error!(ValueTooLarge, "{value} does not fit in an int; use the large-count call"))
}

#[inline(always)]
fn peer(raw: i32, abi: Abi) -> neutral::Peer {
    match raw {
        0.. => neutral::Peer::Rank(raw),
        _ if raw == MPI_ANY_SOURCE.of(abi) => neutral::Peer::Any,
        _ if raw == MPI_PROC_NULL.of(abi) => neutral::Peer::Null,
        _ if raw == MPI_ROOT.of(abi) => neutral::Peer::Root,
        _ => neutral::Peer::Rank(raw),
    }
}

#[inline(always)]
pub fn peer_number(peer: neutral::Peer, abi: Abi) -> i32 {
    match peer {
        neutral::Peer::Rank(rank) => rank,
        neutral::Peer::Any => MPI_ANY_SOURCE.of(abi),
        neutral::Peer::Null => MPI_PROC_NULL.of(abi),
        neutral::Peer::Root => MPI_ROOT.of(abi),
    }
}

/// The standard fixes this one value.
pub const SUCCESS: i32 = 0;

pub fn error_code(number: i32, abi: Abi) -> ErrorCode {
    let last = MPI_ERR_LASTCODE.of(abi);
    match number {
        SUCCESS => ErrorCode::Success,
        _ if number > last => ErrorCode::Added((number - last - 1) as u32),
        _ if let Some(class) = ErrorClass::from_number(number, abi) => ErrorCode::Class(class),
        _ => ToolError::from_number(number, abi).map_or(ErrorCode::Foreign(number), ErrorCode::Tool),
    }
}

#[inline(always)]
pub fn error_number(code: ErrorCode, abi: Abi) -> i32 {
    #[cold]
    #[inline(never)]
    fn failure(code: ErrorCode, abi: Abi) -> i32 {
        let number = match code {
            ErrorCode::Success => SUCCESS,
            ErrorCode::Class(class) => class.number(abi),
            ErrorCode::Tool(error) => error.number(abi),
            ErrorCode::Added(index) => MPI_ERR_LASTCODE.of(abi) + 1 + index as i32,
            ErrorCode::Foreign(number) => return number,
        };
        if number == ABSENT { MPI_ERR_OTHER.of(abi) } else { number }
    }
    if matches!(code, ErrorCode::Success) { SUCCESS } else { failure(code, abi) }
}

/// C passes a double in a register that the trampoline does not save, so a row with one is marked `hot`.
pub struct Double;

impl ByValue for Double {
    type Value = f64;

    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<f64> {
        assert!(dialect.language != super::Language::C, "a row with a double is not marked `hot`");
        // SAFETY: Fortran passed the number's address.
        Ok(unsafe { *(word as *const f64) })
    }
}
