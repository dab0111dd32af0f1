//! Turns a collective's arguments into what the member gives and takes.

use std::ops::Range;

use throng_machine::CollectiveKind as Kind;
use throng_mpi_types::{Address, CommId, DatatypeId, MpiResult, OpId, Peer, Ptr, mpi_error};

use crate::collective::{Contribution, Delivery, Flow, Places, Plan, Scope};
use crate::objects::buffer::Buffer;
use crate::objects::reduction::Reduction;
use crate::sim::Sim;

/// A buffer as the program gives it: address, count, datatype.
type Triple = (Address, i64, DatatypeId);

/// How a buffer is divided among peers.
#[derive(Clone, Copy)]
pub enum Layout {
    Even(i64, DatatypeId),
    /// Counts, and displacements in elements.
    Counted(Ptr<i64>, Ptr<i64>, DatatypeId),
    /// Counts, displacements in bytes, and datatypes.
    Typed(Ptr<i64>, Ptr<i64>, Ptr<DatatypeId>),
}

impl Layout {
    /// The places of `peers` peers in the buffer at `address`.
    pub fn places(self, sim: &Sim, address: Address, peers: u32) -> MpiResult<Places> {
        let each = |place: &dyn Fn(usize) -> MpiResult<Buffer>| {
            (0..peers as usize).map(place).collect::<MpiResult<_>>()
        };
        if address == Address::IN_PLACE {
            return Err(mpi_error!(Buffer, "MPI_IN_PLACE is not allowed for this buffer"));
        }
        Ok(match self {
            Layout::Even(count, datatype) => {
                Places::Even(sim.objects.buffer(address, times(count, peers), datatype)?)
            }
            Layout::Counted(counts, at, datatype) => {
                let extent =
                    if datatype == DatatypeId::Null { 0 } else { sim.objects.extent_of(datatype)? };
                Places::Uneven(each(&|peer| {
                    sim.objects.buffer(
                        address.offset(at.at(peer)?.wrapping_mul(extent)),
                        counts.at(peer)?,
                        datatype,
                    )
                })?)
            }
            Layout::Typed(counts, at, types) => Places::Uneven(each(&|peer| match counts.at(peer)? {
                0 => Ok(Buffer::default()),
                count => sim.objects.buffer(address.offset(at.at(peer)?), count, types.at(peer)?),
            })?),
        })
    }
}

/// A negative count stays as it is, for the error to name.
fn times(count: i64, factor: u32) -> i64 {
    if count < 0 { count } else { count.saturating_mul(factor.into()) }
}

/// A member's part in a rooted collective.
enum Role {
    Root,
    /// Exchanges data with the root, which is this member of the participants.
    Leaf(u32),
    /// In the root's group of an intercommunicator, and not the root.
    Bystander,
}

pub struct Planner<'a> {
    sim: &'a Sim,
    rank: u32,
    size: u32,
    inter: bool,
    /// The members of the participants that this one exchanges data with.
    peers: Range<u32>,
}

impl<'a> Planner<'a> {
    #[inline]
    pub fn new(sim: &'a mut Sim, comm: CommId) -> MpiResult<Planner<'a>> {
        let (shared, rank) = sim.objects.comm(comm)?;
        let (size, inter, peers) = (shared.local.size(), shared.remote.is_some(), shared.peer_range());
        Ok(Planner { sim, rank, size, inter, peers })
    }

    #[inline]
    fn buffer(&self, (address, count, datatype): Triple) -> MpiResult<Buffer> {
        self.sim.objects.buffer(address, count, datatype)
    }

    fn places(&self, (address, layout): (Address, Layout)) -> MpiResult<Places> {
        layout.places(self.sim, address, self.peers.len() as u32)
    }

    fn in_place(&self, address: Address) -> bool {
        address == Address::IN_PLACE && !self.inter
    }

    /// Bystanders cannot name the root, so on an intercommunicator the instances all hear from each other.
    #[inline]
    fn role(&self, root: Peer, flow: fn(u32) -> Flow) -> MpiResult<(Role, Flow)> {
        let count = self.peers.len() as u32;
        match root {
            Peer::Rank(root) if root as u32 >= count => {
                Err(mpi_error!(Root, "invalid root {root}: the communicator has ranks 0 to {}", count - 1))
            }
            Peer::Rank(root) if self.inter => {
                Ok((Role::Leaf(self.peers.start + root as u32), Flow::AllToAll))
            }
            Peer::Rank(root) if root as u32 == self.rank => Ok((Role::Root, flow(self.rank))),
            Peer::Rank(root) => Ok((Role::Leaf(root as u32), flow(root as u32))),
            Peer::Root if self.inter => Ok((Role::Root, Flow::AllToAll)),
            Peer::Null if self.inter => Ok((Role::Bystander, Flow::AllToAll)),
            _ => Err(mpi_error!(Root, "invalid root: it must be a rank of the communicator")),
        }
    }

    /// The block that this member gives, which may be in its own place among those that it takes.
    fn own_block(&self, send: Triple, places: &Places) -> MpiResult<Buffer> {
        if self.in_place(send.0) {
            return Ok(places.at(self.rank, self.size));
        }
        let block = self.buffer(send)?;
        if !self.inter {
            distinct(&block, &places.at(self.rank, self.size))?;
        }
        Ok(block)
    }

    fn block_of(&self, root: u32, into: Triple) -> MpiResult<Delivery> {
        Ok(Delivery::Each(Places::Even(self.buffer(into)?), root..root + 1))
    }

    pub fn barrier(&self) -> MpiResult<Plan> {
        Ok(Plan::BARRIER)
    }

    pub fn bcast(&self, buffer: Triple, root: Peer) -> MpiResult<Plan> {
        let (role, flow) = self.role(root, Flow::FromRoot)?;
        let (give, take) = match role {
            Role::Root => (Contribution::Block(self.buffer(buffer)?), Delivery::Absent),
            Role::Leaf(root) => (Contribution::Nothing, self.block_of(root, buffer)?),
            Role::Bystander => (Contribution::Nothing, Delivery::Absent),
        };
        Ok(Plan { kind: Kind::Bcast, flow, give, take })
    }

    pub fn gather(&self, send: Triple, receive: (Address, Layout), root: Peer) -> MpiResult<Plan> {
        let (role, flow) = self.role(root, Flow::ToRoot)?;
        let (give, take) = match role {
            Role::Root => {
                let places = self.places(receive)?;
                let give = if self.inter {
                    Contribution::Nothing
                } else {
                    Contribution::Block(self.own_block(send, &places)?)
                };
                (give, Delivery::Each(places, self.peers.clone()))
            }
            Role::Leaf(_) => (Contribution::Block(self.buffer(send)?), Delivery::Absent),
            Role::Bystander => (Contribution::Nothing, Delivery::Absent),
        };
        Ok(Plan { kind: Kind::Gather, flow, give, take })
    }

    pub fn scatter(&self, send: (Address, Layout), receive: Triple, root: Peer) -> MpiResult<Plan> {
        let (role, flow) = self.role(root, Flow::FromRoot)?;
        let (give, take) = match role {
            Role::Root => {
                let (places, keeps) = (self.places(send)?, self.inter || self.in_place(receive.0));
                if !keeps {
                    self.own_block(receive, &places)?;
                }
                let take = if keeps { Delivery::Absent } else { self.block_of(self.rank, receive)? };
                (Contribution::Pieces(places, self.peers.clone()), take)
            }
            Role::Leaf(root) => (Contribution::Nothing, self.block_of(root, receive)?),
            Role::Bystander => (Contribution::Nothing, Delivery::Absent),
        };
        Ok(Plan { kind: Kind::Scatter, flow, give, take })
    }

    pub fn allgather(&self, send: Triple, receive: (Address, Layout)) -> MpiResult<Plan> {
        let places = self.places(receive)?;
        let give = Contribution::Block(self.own_block(send, &places)?);
        Ok(Plan {
            kind: Kind::Allgather,
            flow: Flow::AllToAll,
            give,
            take: Delivery::Each(places, self.peers.clone()),
        })
    }

    pub fn alltoall(&self, send: (Address, Layout), receive: (Address, Layout)) -> MpiResult<Plan> {
        let taken = self.places(receive)?;
        let given = if self.in_place(send.0) { taken.clone() } else { self.places(send)? };
        if send.0 == receive.0 && !self.inter {
            distinct(&given.at(self.rank, self.size), &taken.at(self.rank, self.size))?;
        }
        let (give, take) =
            (Contribution::Pieces(given, self.peers.clone()), Delivery::Each(taken, self.peers.clone()));
        Ok(Plan { kind: Kind::Alltoall, flow: Flow::AllToAll, give, take })
    }

    #[inline]
    fn operand(&self, operand: Buffer, reduction: Reduction) -> Contribution {
        if self.inter { Contribution::Block(operand) } else { Contribution::Operand(operand, reduction) }
    }

    #[inline]
    fn result(&self, into: Buffer, skip: u64, reduction: Reduction) -> Delivery {
        Delivery::Result {
            into,
            skip,
            reduction,
            scope: if self.inter { Scope::Peers(self.peers.clone()) } else { Scope::All },
        }
    }

    /// The operand of a member that also takes a result into `receive`.
    #[inline]
    fn own_operand(&self, send: Address, (receive, count, datatype): Triple) -> MpiResult<Buffer> {
        if send == receive && count > 0 && send != Address::NULL {
            return Err(mpi_error!(Buffer, "the send and receive buffers are the same; use MPI_IN_PLACE"));
        }
        self.buffer((if self.in_place(send) { receive } else { send }, count, datatype))
    }

    #[inline]
    pub fn reduce(&self, send: Address, receive: Triple, op: OpId, root: Peer) -> MpiResult<Plan> {
        let (role, flow) = self.role(root, Flow::ToRoot)?;
        let reduction = || self.sim.objects.reduction(op, receive.2);
        let give = match role {
            Role::Root if !self.inter => self.operand(self.own_operand(send, receive)?, reduction()?),
            Role::Leaf(_) => self.operand(self.buffer((send, receive.1, receive.2))?, reduction()?),
            Role::Root | Role::Bystander => Contribution::Nothing,
        };
        let take = match role {
            Role::Root => self.result(self.buffer(receive)?, 0, reduction()?),
            Role::Leaf(_) | Role::Bystander => Delivery::Absent,
        };
        Ok(Plan { kind: Kind::Reduce, flow, give, take })
    }

    #[inline]
    pub fn allreduce(&self, send: Address, receive: Triple, op: OpId) -> MpiResult<Plan> {
        let (operand, reduction) =
            (self.own_operand(send, receive)?, self.sim.objects.reduction(op, receive.2)?);
        let (give, take) =
            (self.operand(operand, reduction.clone()), self.result(self.buffer(receive)?, 0, reduction));
        Ok(Plan { kind: Kind::Allreduce, flow: Flow::AllToAll, give, take })
    }

    pub fn scan(&self, send: Address, receive: Triple, op: OpId, inclusive: bool) -> MpiResult<Plan> {
        if self.inter {
            return Err(mpi_error!(Comm, "a scan is not defined on an intercommunicator"));
        }
        let give = Contribution::Block(self.own_operand(send, receive)?);
        let into = if inclusive || self.rank > 0 { self.buffer(receive)? } else { Buffer::default() };
        let take = Delivery::Result {
            into,
            skip: 0,
            reduction: self.sim.objects.reduction(op, receive.2)?,
            scope: Scope::Below { inclusive },
        };
        Ok(Plan { kind: Kind::Scan, flow: Flow::AllToAll, give, take })
    }

    /// This member takes the elements from `before` on, of `total`.
    fn reduce_and_split(
        &self,
        send: Address,
        receive: Triple,
        before: i64,
        total: i64,
        op: OpId,
    ) -> MpiResult<Plan> {
        let (into, reduction) = (self.buffer(receive)?, self.sim.objects.reduction(op, receive.2)?);
        let operand = self.own_operand(send, (receive.0, total, receive.2))?;
        let skip = operand.bytes() / total.max(1) as u64 * before as u64;
        let (give, take) = (self.operand(operand, reduction.clone()), self.result(into, skip, reduction));
        Ok(Plan { kind: Kind::ReduceScatter, flow: Flow::AllToAll, give, take })
    }

    pub fn reduce_scatter(
        &self,
        send: Address,
        receive: Address,
        counts: Ptr<i64>,
        datatype: DatatypeId,
        op: OpId,
    ) -> MpiResult<Plan> {
        let counts = counts.to_vec(self.size as usize)?;
        if let Some(&count) = counts.iter().find(|count| **count < 0) {
            return Err(mpi_error!(Count, "invalid count {count}: it is negative"));
        }
        let (before, mine) = (counts[..self.rank as usize].iter().sum(), counts[self.rank as usize]);
        self.reduce_and_split(send, (receive, mine, datatype), before, counts.iter().sum(), op)
    }

    pub fn reduce_scatter_block(&self, send: Address, receive: Triple, op: OpId) -> MpiResult<Plan> {
        self.reduce_and_split(send, receive, times(receive.1, self.rank), times(receive.1, self.size), op)
    }
}

fn distinct(given: &Buffer, taken: &Buffer) -> MpiResult<()> {
    match given.is_same_run_as(taken) {
        true => Err(mpi_error!(Buffer, "the send and receive buffers are the same; use MPI_IN_PLACE")),
        false => Ok(()),
    }
}
