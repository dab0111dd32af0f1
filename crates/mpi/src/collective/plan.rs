//! What one member gives to a collective and takes from it, with its arguments checked.

use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use throng_machine::CollectiveKind;

use super::Reduction;
use crate::objects::buffer::Buffer;

/// Who depends on whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flow {
    AllToAll,
    ToRoot(u32),
    FromRoot(u32),
}

/// A place in the member's memory for each of its peers.
#[derive(Clone)]
pub enum Places {
    /// Equal parts of one buffer.
    Even(Buffer),
    Uneven(Rc<[Buffer]>),
}

impl Places {
    pub fn at(&self, position: u32, peers: u32) -> Buffer {
        match self {
            Places::Even(whole) => whole.part(position, peers),
            Places::Uneven(each) => each[position as usize].clone(),
        }
    }

    pub(super) fn bytes(&self) -> u64 {
        match self {
            Places::Even(whole) => whole.bytes(),
            Places::Uneven(each) => each.iter().map(Buffer::bytes).sum(),
        }
    }
}

#[derive(Clone)]
pub enum Contribution {
    Nothing,
    /// The same for whoever takes it.
    Block(Buffer),
    /// A piece for each of these members.
    Pieces(Places, Range<u32>),
    Operand(Buffer, Reduction),
}

/// Whose operands a member's result covers.
#[derive(Clone)]
pub enum Scope {
    /// Everyone's, given as operands. The other scopes need them given as blocks.
    All,
    Below {
        inclusive: bool,
    },
    /// The other side of an intercommunicator.
    Peers(Range<u32>),
}

#[derive(Clone)]
pub enum Delivery {
    /// The member does not wait for anyone.
    Absent,
    /// It waits, and takes nothing.
    Signal,
    /// The block, or its own piece, from each of these members.
    Each(Places, Range<u32>),
    /// The result from byte `skip` on.
    Result { into: Buffer, skip: u64, reduction: Reduction, scope: Scope },
}

#[derive(Clone)]
pub struct Plan {
    pub kind: CollectiveKind,
    pub flow: Flow,
    pub give: Contribution,
    pub take: Delivery,
}

impl Plan {
    pub const BARRIER: Plan = Plan {
        kind: CollectiveKind::Barrier,
        flow: Flow::AllToAll,
        give: Contribution::Nothing,
        take: Delivery::Signal,
    };
}
