//! What an origin and a target say to each other. The data follows the header.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use throng_datatype::Typemap;
use throng_mpi_types::{BuiltinOp, Predefined};

use super::Hold;
use super::causes::Provenance;
use crate::sched::{Cause, WorldRank};

/// Some of a window's bytes, as the origin names them.
#[derive(Serialize, Deserialize)]
pub struct Place {
    /// In the target's units.
    pub displacement: i64,
    pub count: u64,
    pub typemap: Typemap,
}

#[derive(Serialize, Deserialize)]
pub enum Action {
    Lock(Hold),
    Unlock(Hold),
    Put(Place),
    Get(Place),
    Accumulate {
        place: Place,
        op: BuiltinOp,
        element: Predefined,
        fetch: bool,
    },
    /// The data is the new value and then the expected one.
    CompareAndSwap(Place),
}

#[derive(Serialize, Deserialize)]
pub struct Order {
    pub context: u64,
    /// Comes back in the answer.
    pub ticket: u32,
    pub action: Action,
    pub provenance: Provenance,
}

#[derive(Serialize, Deserialize)]
pub enum Refusal {
    /// Why the place is not in the window.
    Outside(String),
    /// This member of the window has.
    Failed(WorldRank),
}

#[derive(Serialize, Deserialize)]
pub struct Answer {
    pub ticket: u32,
    pub refusal: Option<Refusal>,
    /// What the order had to wait for.
    pub cause: Option<Cause>,
}

/// With room for `data` more bytes.
pub fn encode(header: &impl Serialize, data: usize) -> Vec<u8> {
    const USUAL_HEADER: usize = 96;
    postcard::to_extend(header, Vec::with_capacity(USUAL_HEADER + data)).expect("a header serialises")
}

pub fn decode<Header: DeserializeOwned>(payload: &[u8]) -> (Header, &[u8]) {
    postcard::take_from_bytes(payload).expect("instances run one program")
}
