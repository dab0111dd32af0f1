//! One collective, as one instance sees it.

use std::any::Any;
use std::borrow::Cow;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_datatype::Reducer;
use throng_machine::{CollectiveCost, CollectiveKind, CollectiveShape, Machine};
use throng_mpi_types::BuiltinOp;
use throng_report::Trail;

use super::reduction_tree::ReductionTree;
use super::{Flow, Participants, Rows};
use crate::p2p::failures::Obstacle;
use crate::p2p::request::RequestSlot;
use crate::sched::LocalRank;
use crate::sched::WorldRank;
use crate::slab::Slab;

/// What all members must agree on.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub call: Cow<'static, str>,
    pub flow: Flow,
    /// A reduction's size, and its operation unless that is the user's.
    pub operands: Option<(u64, Option<BuiltinOp>)>,
}

impl std::fmt::Display for Signature {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.call)?;
        if let Some((bytes, op)) = self.operands {
            write!(out, " of {bytes} bytes by {}", op.map_or("a user operation", BuiltinOp::name))?;
        }
        match self.flow {
            Flow::AllToAll => Ok(()),
            Flow::ToRoot(root) | Flow::FromRoot(root) => write!(out, " with root {root}"),
        }
    }
}

/// The figures of some members' entries.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Entries {
    pub members: u32,
    /// The last entry, and the world rank that made it.
    pub last: (Time, WorldRank),
    pub heaviest: u64,
    pub total: u64,
}

/// What some members have left at the collective.
#[derive(Default)]
pub struct Contributions {
    pub entries: Entries,
    /// The trail of the last to enter.
    pub trail: Trail,
    pub rows: Rows,
}

impl Contributions {
    #[inline]
    pub fn count(&mut self, more: Entries, trail: &Trail) {
        let entries = &mut self.entries;
        if entries.members == 0 || more.last > entries.last {
            (entries.last, self.trail) = (more.last, *trail);
        }
        entries.members += more.members;
        entries.heaviest = entries.heaviest.max(more.heaviest);
        entries.total += more.total;
    }
}

/// What only a member can tell: known once one on this instance has joined.
pub struct Details {
    pub participants: Rc<Participants>,
    pub context: u64,
    pub kind: CollectiveKind,
    pub reducer: Option<Reducer>,
}

impl Details {
    /// Whether a member gives each other member something different.
    pub fn is_personal(&self) -> bool {
        matches!(self.kind, CollectiveKind::Scatter | CollectiveKind::Alltoall)
    }
}

pub(super) fn shape_of(
    participants: &Participants,
    kind: CollectiveKind,
    flow: Flow,
    bytes: u64,
) -> CollectiveShape {
    let root = match flow {
        Flow::AllToAll => 0,
        Flow::ToRoot(root) | Flow::FromRoot(root) => root,
    };
    let (first_rank, last_rank) = participants.group.bounds();
    CollectiveShape { kind, size: participants.size(), bytes, root, first_rank, last_rank }
}

pub struct OpenCollective {
    pub id: u64,
    pub signature: Signature,
    /// The world rank that `signature` is from.
    pub first_caller: WorldRank,
    pub details: Option<Details>,
    pub joined: u32,
    /// Members here that have joined and not left.
    pub inside: u32,
    /// From the members here; once the collective is complete, from all.
    pub contributions: Contributions,
    pub from_elsewhere: Contributions,
    pub tree: ReductionTree,
    /// In a personal exchange, the pieces for other instances, by instance.
    pub outgoing: Vec<Rows>,
    /// Whether the other instances have been sent what they need from here.
    pub sent: bool,
    pub complete: bool,
    /// No more members will join, after a failure or a revocation; and which, if it then was not complete.
    pub is_abandoned: bool,
    pub obstacle: Option<Obstacle>,
    /// The last cost computed, and for how many bytes. Once complete, the cost for all who waited.
    pub cost: Option<(u64, CollectiveCost)>,
    pub common_len: Option<usize>,
    /// The ranks and the requests that wait for completion.
    pub blocked: Vec<LocalRank>,
    pub requests: Vec<MemberRequest>,
    /// Computed by the first member to leave, for the others. An intercommunicator has one for each side.
    pub shared: [Option<Rc<dyn Any>>; 2],
    /// Bytes charged to the budget.
    pub held: u64,
}

/// A member's request for a nonblocking collective that is not yet complete.
pub struct MemberRequest {
    pub request: RequestSlot,
    pub member: u32,
    pub entry: Time,
    /// As for `Pending`.
    pub is_timed: bool,
}

impl OpenCollective {
    /// What a member inside waits for.
    pub fn describe(&self) -> String {
        let participants = &self.details().participants;
        match self.signature.flow {
            Flow::FromRoot(root) => format!("the root, rank {}", participants.group.world_rank(root)),
            _ => format!("the rest of the {} ranks of its communicator", participants.size()),
        }
    }

    pub fn details(&self) -> &Details {
        self.details.as_ref().expect("a member has joined")
    }

    #[inline]
    pub fn cost_for(&mut self, machine: &Machine, bytes: u64) -> &CollectiveCost {
        if self.cost.as_ref().is_none_or(|(known, _)| *known != bytes) {
            let Details { participants, kind, .. } = self.details();
            let shape = shape_of(participants, *kind, self.signature.flow, bytes);
            self.cost = Some((bytes, machine.collective(&shape)));
        }
        &self.cost.as_ref().expect("it was just computed").1
    }

    /// When a member that waited for the complete collective leaves it, and whether the last entry decided that.
    #[inline]
    pub fn exit(&mut self, machine: &Machine, member: u32, entry: Time) -> (Time, bool) {
        let Entries { members, last, heaviest, total } = self.contributions.entries;
        let gathers = matches!(self.details().kind, CollectiveKind::Gather | CollectiveKind::Allgather);
        let cost = self.cost_for(machine, if gathers { total / u64::from(members) } else { heaviest });
        let (after_last, after_own) = (last.0 + cost.wait(member), entry + cost.busy(member));
        (after_last.max(after_own), after_last >= after_own)
    }
}

#[derive(Default)]
pub struct Collectives {
    /// The run is a replay.
    pub may_be_hollow: bool,
    pub(super) open: Slab<Box<OpenCollective>>,
    by_id: FxHashMap<u64, u32>,
    /// The last one found. Ranks that run in turn mostly join the same one.
    recent: Option<(u64, u32)>,
    /// A user's operation is running, on data taken out of its collective.
    pub reducing: bool,
    pub(super) background: super::background::Background,
    pub(super) agreements: super::agreement::Agreements,
}

impl Collectives {
    #[inline]
    pub(super) fn find_or_open(&mut self, id: u64, signature: &Signature, first_caller: WorldRank) -> u32 {
        match self.recent {
            Some((recent, slot)) if recent == id => slot,
            _ => self.look_up(id, signature, first_caller),
        }
    }

    #[inline(never)]
    fn look_up(&mut self, id: u64, signature: &Signature, first_caller: WorldRank) -> u32 {
        let slot = *self.by_id.entry(id).or_insert_with(|| {
            self.open.insert(Box::new(OpenCollective {
                id,
                signature: signature.clone(),
                first_caller,
                details: None,
                joined: 0,
                inside: 0,
                contributions: Contributions::default(),
                from_elsewhere: Contributions::default(),
                tree: ReductionTree::default(),
                outgoing: Vec::new(),
                sent: false,
                complete: false,
                is_abandoned: false,
                obstacle: None,
                cost: None,
                common_len: None,
                blocked: Vec::new(),
                requests: Vec::new(),
                shared: [None, None],
                held: 0,
            }))
        });
        self.recent = Some((id, slot));
        slot
    }

    /// Gives the bytes that the collective held.
    pub(super) fn close(&mut self, slot: u32) -> u64 {
        let collective = self.open.remove(slot);
        self.by_id.remove(&collective.id);
        self.recent = None;
        collective.held
    }

    /// A collective that some members called and others never did: a rank that called it, and what it was.
    pub(crate) fn left_open(&self) -> Option<(WorldRank, String)> {
        let first = self
            .open
            .iter()
            .map(|(_, collective)| collective)
            .min_by_key(|collective| collective.first_caller)?;
        Some((first.first_caller, first.signature.to_string()))
    }

    /// What a rank that is blocked in a collective waits for.
    pub(crate) fn describe_wait_of(&self, index: LocalRank) -> Option<String> {
        self.open.iter().find(|(_, open)| open.blocked.contains(&index)).map(|(_, open)| open.describe())
    }
}
