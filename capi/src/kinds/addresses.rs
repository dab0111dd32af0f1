//! Buffers and other addresses, and the variables whose addresses stand for something else.

use throng_mpi_types::{Address, Codec, MpiResult, Ptr};

use super::{ByValue, ByView, Dialect, Int, Language, PerLanguage, encodings};
use crate::abi::{
    MPI_BUFFER_AUTOMATIC, MPI_IN_PLACE, MPI_T_PVAR_ALL_HANDLES as ALL_HANDLES, MPI_UNWEIGHTED as UNWEIGHTED,
    MPI_WEIGHTS_EMPTY as WEIGHTS_EMPTY,
};
use crate::fortran::descriptor::Descriptor;
use crate::fortran::sentinels;

pub struct Buffer;
/// A choice argument of which only the address matters.
pub type Location = Buffer;

impl ByValue for Buffer {
    type Value = Address;

    #[inline(always)]
    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<Address> {
        Ok(match dialect.language {
            Language::C if word == MPI_IN_PLACE.address(dialect.abi) => Address::IN_PLACE,
            Language::C => Address(word),
            Language::Fortran => sentinels::buffer(word),
            // SAFETY: `mpi_f08` passes a choice argument by descriptor.
            Language::Fortran2008 => sentinels::buffer(unsafe { Descriptor::at(word) }.base()),
        })
    }
}

encodings! {
    in abi;
    /// An address that is data: a `void *` in C, an address-sized integer or a `c_ptr` in Fortran.
    Pointer: i64 => Address, |raw| Address(raw as usize), |address| address.0 as i64;
    NarrowPointer: i32 => Address, |raw| Address(raw as usize), |address| address.0 as i32;
}

pub type State = Pointer;
pub type OldState = PerLanguage<Pointer, NarrowPointer>;

/// A generalised request's state. Fortran's callbacks get the program's own variable, and may change it.
pub struct SharedState;

impl ByValue for SharedState {
    type Value = Address;

    unsafe fn value(word: usize, _: Dialect) -> MpiResult<Address> {
        Ok(Address(word))
    }
}

/// The address of a Fortran logical of any size.
pub type Logical = SharedState;

/// A buffer for buffered sends, or `None` for `MPI_BUFFER_AUTOMATIC`.
pub struct Attached;

impl ByValue for Attached {
    type Value = Option<Address>;

    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<Option<Address>> {
        // SAFETY: it is passed as any choice buffer is.
        let address = unsafe { Buffer::value(word, dialect) }?;
        let automatic =
            address.0 == MPI_BUFFER_AUTOMATIC.address(dialect.abi) || sentinels::is_automatic(address.0);
        Ok((!automatic).then_some(address))
    }
}

encodings! {
    in abi;
    DetachedInC: i64 => Option<Address>,
        |raw| Some(Address(raw as usize)),
        |buffer| buffer.map_or(MPI_BUFFER_AUTOMATIC.address(abi), |address| address.0) as i64;
    DetachedInF08: i64 => Option<Address>,
        |raw| Some(Address(raw as usize)),
        |buffer| buffer.map_or(sentinels::automatic_in_f08(), |address| address.0) as i64;
}

/// Where `MPI_Buffer_detach` puts the buffer's address. Before `mpi_f08`, Fortran has no place for it.
pub struct Detached;

impl ByView for Detached {
    type Element = Option<Address>;

    unsafe fn view(word: usize, dialect: Dialect) -> Ptr<Option<Address>> {
        const NOWHERE: Codec<Option<Address>> = Codec { read: |_, _| Ok(None), write: |_, _, _| Ok(()) };
        // SAFETY: the word points to a pointer, or the codec does not touch it.
        unsafe {
            match dialect.language {
                Language::C => DetachedInC::view(word, dialect),
                Language::Fortran => Ptr::new(Address(word), &NOWHERE),
                Language::Fortran2008 => DetachedInF08::view(word, dialect),
            }
        }
    }
}

pub type TSession = Pointer;

/// Whether the handle of a performance variable is the only one that there is, which stands for all.
pub struct TPvar;

impl ByValue for TPvar {
    type Value = bool;

    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<bool> {
        Ok(word == ALL_HANDLES.address(dialect.abi)
            || word == std::ptr::from_ref(MPI_T_PVAR_ALL_HANDLES) as usize)
    }
}

/// An argument of C's `main`, which Fortran does not pass.
pub struct Argv;
pub type Argc = Argv;
pub type ArgvValue = Argv;
pub struct ArgcValue;

impl ByValue for Argv {
    type Value = Address;

    #[inline(always)]
    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<Address> {
        Ok(if dialect.language == Language::C { Address(word) } else { Address::NULL })
    }
}

impl ByValue for ArgcValue {
    type Value = i32;

    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<i32> {
        Ok(if dialect.language == Language::C { word as i32 } else { 0 })
    }
}

/// MPICH's marks for weights are variables. One object, so that the two addresses differ whatever the linker merges.
static WEIGHT_MARKS: [i32; 2] = [0; 2];

#[unsafe(no_mangle)]
static MPI_UNWEIGHTED: &i32 = &WEIGHT_MARKS[0];
#[unsafe(no_mangle)]
static MPI_WEIGHTS_EMPTY: &i32 = &WEIGHT_MARKS[1];
#[unsafe(no_mangle)]
static MPI_T_PVAR_ALL_HANDLES: &i32 = &WEIGHT_MARKS[0];

/// The weights of a graph's edges, or `None` for `MPI_UNWEIGHTED`.
pub struct Weights;

impl ByValue for Weights {
    type Value = Option<Ptr<i32>>;

    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<Option<Ptr<i32>>> {
        let is = |mark: &i32| word == std::ptr::from_ref(mark) as usize;
        if is(MPI_UNWEIGHTED) || word == UNWEIGHTED.address(dialect.abi) || sentinels::is_unweighted(word) {
            return Ok(None);
        }
        let empty = is(MPI_WEIGHTS_EMPTY)
            || word == WEIGHTS_EMPTY.address(dialect.abi)
            || sentinels::is_empty_weights(word);
        // SAFETY: any other word points to integers.
        Ok(Some(unsafe { Int::view(if empty { 0 } else { word }, dialect) }))
    }
}
