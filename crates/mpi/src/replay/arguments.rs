//! How MPI's values become the numbers of a recording and back, and what a replay passes for those that it lacks.

use std::sync::Mutex;

use throng_datatype::Datatype;
use throng_mpi_types::{
    Address, Assertions, Codec, CommId, DatatypeId, LockType, MessageId, Peer, Predefined, Ptr, RequestId,
    Status, Tag, Text, WinId,
};
use throng_recording::words::{ALONE, ANY, Key, Kind, NOBODY, NULL, ROOT, WORLD};

use super::lent::{Lent, endless};
use crate::runtime::replayed::replayed;

pub trait Number: Copy {
    fn code(self) -> i64;
    fn of(code: i64) -> Self;
}

macro_rules! numbers {
    ($($kind:ty: |$value:ident| $code:expr, |$number:ident| $of:expr;)*) => {$(
        impl Number for $kind {
            #[inline(always)]
            fn code(self) -> i64 {
                let $value = self;
                $code
            }

            #[inline(always)]
            fn of($number: i64) -> $kind {
                $of
            }
        }
    )*};
}

numbers! {
    i64: |value| value, |code| code;
    i32: |value| value.into(), |code| code as i32;
    bool: |value| value.into(), |code| code != 0;
    Option<i32>: |colour| colour.map_or(-1, i64::from), |code| (code >= 0).then_some(code as i32);
    LockType: |lock| (lock == LockType::Shared).into(),
        |code| if code == 0 { LockType::Exclusive } else { LockType::Shared };
    Tag: |tag| if let Tag::Value(tag) = tag { tag.into() } else { ANY },
        |code| if code == ANY { Tag::Any } else { Tag::Value(code as i32) };
    Peer: |peer| match peer {
        Peer::Rank(rank) => rank.into(),
        Peer::Any => ANY,
        Peer::Null => NOBODY,
        Peer::Root => ROOT,
    }, |code| match code {
        ANY => Peer::Any,
        NOBODY => Peer::Null,
        ROOT => Peer::Root,
        rank => Peer::Rank(rank as i32),
    };
    Assertions: |given| {
        let flags = [given.no_succeed, given.no_precede, given.no_put, given.no_store, given.no_check];
        flags.into_iter().fold(0, |bits, flag| bits << 1 | i64::from(flag))
    }, |code| {
        let [no_check, no_store, no_put, no_precede, no_succeed] = std::array::from_fn(|bit| code >> bit & 1 == 1);
        Assertions { no_check, no_store, no_put, no_precede, no_succeed }
    };
}

pub trait Handle: Copy {
    fn key(self) -> Key;
    fn predefined(name: u32) -> Self;
    fn user(slot: u32) -> Self;
}

macro_rules! handles {
    ($($handle:ident $kind:ident $($variant:ident $name:ident)*;)*) => {$(
        impl Handle for $handle {
            #[inline(always)]
            fn key(self) -> Key {
                match self {
                    $handle::User(slot) => Key::User(Kind::$kind, slot.into()),
                    $($handle::$variant => Key::Predefined($name),)*
                    _ => Key::Predefined(NULL),
                }
            }

            #[inline(always)]
            fn predefined(name: u32) -> $handle {
                [$(($name, $handle::$variant),)* (name, $handle::Null)].iter().find(|it| it.0 == name).map_or($handle::Null, |it| it.1)
            }

            #[inline(always)]
            fn user(slot: u32) -> $handle {
                $handle::User(slot)
            }
        }
    )*};
}

handles! {
    CommId Comm World WORLD Alone ALONE;
    MessageId Message NoProc WORLD;
    RequestId Request;
    WinId Win;
}

/// Counts are recorded in bytes.
pub const BYTE: DatatypeId = DatatypeId::Predefined(Predefined::Byte);

pub fn all_bytes() -> Ptr<DatatypeId> {
    endless(&Codec { read: |_, _| Ok(BYTE), write: |_, _, _| Ok(()) })
}

pub fn zeros() -> Ptr<i64> {
    endless(&Codec { read: |_, _| Ok(0), write: |_, _, _| Ok(()) })
}

#[inline(always)]
pub fn no_status() -> Ptr<Status> {
    Lent::null()
}

pub fn label() -> Text {
    // SAFETY: the string is terminated, and is only read.
    unsafe { Text::terminated(Address(c"replay".as_ptr().expose_provenance()), 255) }
}

/// An integer if there is one, since only those can be compared and swapped.
pub fn element_of_size(bytes: i64) -> DatatypeId {
    let integers =
        [Predefined::Int8, Predefined::Int16, Predefined::Int32, Predefined::Int64, Predefined::Integer16];
    let mut all = integers.iter().chain(Predefined::ALL).copied();
    all.find(|element| Datatype::predefined(*element).size() == bytes as u64)
        .map_or(DatatypeId::Null, DatatypeId::Predefined)
}

/// Every access goes to the start of its window, so this is room for any.
pub fn window_size() -> i64 {
    // The extent of a pair may exceed its size.
    replayed().map_or(0, |replayed| replayed.recording.header.totals.largest_access.min(1 << 56) as i64 + 32)
}

/// Memory that all ranks share, for the calls that move their data even in a replay. Null if there is not enough.
pub fn scratch(bytes: i64) -> Address {
    static LARGEST: Mutex<(Address, i64)> = Mutex::new((Address::NULL, 0));
    let (bytes, mut largest) =
        (bytes.max(window_size()), LARGEST.lock().expect("nothing panics with the lock"));
    if bytes > largest.1 {
        let bytes = bytes.max(largest.1 * 2);
        // Earlier blocks stay, since requests and windows still point to them.
        let Ok(block) = bytemuck::try_zeroed_vec::<u128>(bytes as usize / 16 + 1) else {
            return Address::NULL;
        };
        *largest = (Address(block.leak().as_mut_ptr().expose_provenance()), bytes);
    }
    largest.0
}
