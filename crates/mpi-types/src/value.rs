//! Small values with special cases that each ABI numbers in its own way.

use crate::{Address, ErrorCode, WindowFlavor};

/// The other end of a transfer. `Rank` holds whatever the program gave, so it may be out of range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    Rank(i32),
    Any,
    Null,
    /// The caller is the root of a collective on an intercommunicator.
    Root,
}

/// `Value` holds whatever the program gave, so it may be negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    Value(i32),
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub source: Peer,
    pub tag: Tag,
    pub bytes: u64,
    pub cancelled: bool,
    /// Writing `None` leaves the program's error field as it is, as most calls must.
    pub error: Option<ErrorCode>,
}

impl Status {
    /// The status of a null or inactive request.
    pub const EMPTY: Status = Status {
        source: Peer::Any,
        tag: Tag::Any,
        bytes: 0,
        cancelled: false,
        error: Some(ErrorCode::Success),
    };

    /// The status of a receive from the null process.
    pub const FROM_NULL: Status = Status { source: Peer::Null, error: None, ..Status::EMPTY };

    /// The status of a send, a collective or a file access.
    pub const fn of_bytes(bytes: u64) -> Status {
        Status { bytes, error: None, ..Status::EMPTY }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ThreadLevel {
    Single,
    Funneled,
    Serialized,
    Multiple,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Ident,
    Congruent,
    Similar,
    Unequal,
}

/// What a program finds under an attribute key. C gets a pointer to any value but a stored one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttributeValue {
    /// What the program stored, or a window's base.
    Stored(Address),
    Integer(i64),
    Peer(Peer),
    Flavor(WindowFlavor),
    UnifiedModel,
    LastUsedCode(LastUsedCode),
}

/// The highest error class that a rank has added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LastUsedCode {
    pub world_rank: u32,
    pub class: Option<ErrorCode>,
}

/// One function of the interface.
#[derive(Debug)]
pub struct Call {
    /// Its row in the table.
    pub id: u16,
    pub name: &'static str,
    /// False for the calls that are allowed before `MPI_Init` and after `MPI_Finalize`.
    pub needs_init: bool,
}
