//! Named values and sets of flags. A number that names nothing is an error of the call.

use throng_mpi_types::{
    self as neutral, AccessMode, Assertions, ContentsInteger, ErrorClass, MpiError, MpiResult,
};

use super::encodings;
use crate::abi::*;

fn named<T: Numbered>(raw: i32, abi: Abi, class: ErrorClass, what: &str) -> MpiResult<T> {
    T::from_number(raw, abi).ok_or_else(|| MpiError::new(class, format_args!("{raw} is not {what}")))
}

fn named_or_undefined<T: Numbered>(raw: i32, abi: Abi, what: &str) -> MpiResult<Option<T>> {
    (raw != MPI_UNDEFINED.of(abi)).then(|| named(raw, abi, ErrorClass::Arg, what)).transpose()
}

/// Open MPI has types of its own for the levels of the hardware. A simulated node is one board with no parts.
fn split_type(raw: i32, abi: Abi) -> MpiResult<Option<neutral::SplitType>> {
    const OPEN_MPI_BOARD: i32 = 8;
    const OPEN_MPI_HOST: i32 = 9;
    match (abi, raw) {
        (Abi::OpenMpi, OPEN_MPI_BOARD | OPEN_MPI_HOST) => Ok(Some(neutral::SplitType::Shared)),
        _ => named_or_undefined(raw, abi, "a split type that Throng has"),
    }
}

macro_rules! choices {
    ($($name:ident: $choice:ident, $class:ident, $what:literal;)*) => {
        encodings! {
            in abi;
            $(
            $name: i32 => neutral::$choice, |raw| named(raw, abi, ErrorClass::$class, $what)?, |value| value.number(abi);
        )*}
    };
}

choices! {
    Combiner: Combiner, Arg, "a combiner";
    Comparison: Comparison, Arg, "the result of a comparison";
    Distribution: Distribution, Arg, "a distribution";
    LockType: LockType, Locktype, "a type of lock";
    Order: Order, Arg, "an array order";
    ThreadLevel: ThreadLevel, Arg, "a level of thread support";
    Typeclass: TypeClass, Arg, "a type class";
    Whence: Whence, Arg, "a place to seek from";
}

encodings! {
    in abi;
    SplitType: i32 => Option<neutral::SplitType>,
        |raw| split_type(raw, abi)?,
        |value| value.map_or(MPI_UNDEFINED.of(abi), |value| value.number(abi));
    ContentsInt: i32 => ContentsInteger, |raw| ContentsInteger::Plain(raw), |value| match value {
        ContentsInteger::Plain(value) => value,
        ContentsInteger::Undefined => MPI_UNDEFINED.of(abi),
        ContentsInteger::DefaultBlockLen => MPI_DISTRIBUTE_DFLT_DARG.of(abi),
        ContentsInteger::Order(order) => order.number(abi),
        ContentsInteger::Distribution(distribution) => distribution.number(abi),
    };
    Topology: i32 => Option<neutral::TopologyKind>,
        |raw| named_or_undefined(raw, abi, "a kind of topology")?,
        |value| value.map_or(MPI_UNDEFINED.of(abi), |value| value.number(abi));
}

macro_rules! flags {
    ($name:ident: $set:ident, $class:ident, $what:literal, $($field:ident $bit:ident)*) => {
        encodings! {
            in abi;
            $name: i32 => $set,
            |raw| {
                if raw & !(0 $(| $bit.of(abi))*) != 0 {
                    return Err(MpiError::new(ErrorClass::$class, format_args!("{raw} is not {}", $what)));
                }
                $set { $($field: raw & $bit.of(abi) != 0),* }
            },
            |value| 0 $(| if value.$field { $bit.of(abi) } else { 0 })*;
        }
    };
}

flags! {
    Amode: AccessMode, Amode, "an access mode",
    read_only MPI_MODE_RDONLY write_only MPI_MODE_WRONLY read_write MPI_MODE_RDWR create MPI_MODE_CREATE
    exclusive MPI_MODE_EXCL delete_on_close MPI_MODE_DELETE_ON_CLOSE unique_open MPI_MODE_UNIQUE_OPEN
    append MPI_MODE_APPEND sequential MPI_MODE_SEQUENTIAL
}

flags! {
    Assert: Assertions, Assert, "a set of assertions",
    no_check MPI_MODE_NOCHECK no_store MPI_MODE_NOSTORE no_put MPI_MODE_NOPUT no_precede MPI_MODE_NOPRECEDE
    no_succeed MPI_MODE_NOSUCCEED
}
