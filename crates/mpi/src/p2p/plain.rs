//! The commonest sends and receives, on a short path.
//!
//! A transfer is *plain* if its arguments are valid, its data is one run of a predefined type, and the run has no
//! failures. Finding that out is inlined into a call's entry, where it merges with reading the ABI's numbers. What
//! follows is the general code, compiled once more for arguments that fit in registers.

use throng_base::apart;
use throng_mpi_types::{Address, CommId, DatatypeId, Peer, Tag};
use throng_process::Memory;

use super::matching::Pattern;
use super::one_copy::WORTH_A_SWITCH;
use super::request::RequestSlot;
use super::route::Route;
use super::transfer::SendMode;
use crate::cx::Cx;
use crate::objects::buffer::{Buffer, plain_bytes};
use crate::objects::hollow;
use crate::sched::WorldRank;

/// The arguments that every send and receive has.
#[derive(Clone, Copy)]
pub struct Transfer {
    pub address: Address,
    pub count: i64,
    pub datatype: DatatypeId,
    pub peer: Peer,
    pub tag: Tag,
    pub comm: CommId,
}

impl Cx {
    /// The route and size of a plain send, which lets no other rank run first.
    #[inline(always)]
    pub fn plain_send(&self, send: Transfer) -> Option<(Route, u64)> {
        let bytes = plain_bytes(send.address, send.count, send.datatype)?;
        if bytes >= WORTH_A_SWITCH || self.budget.is_spent() || self.failures.any() {
            return None;
        }
        Some((self.objects.plain_route(send.comm, send.peer, send.tag)?, bytes))
    }

    #[inline(always)]
    pub fn plain_receive(&self, receive: Transfer) -> Option<(Pattern, u64)> {
        let bytes = plain_bytes(receive.address, receive.count, receive.datatype)?;
        let pattern = self.objects.plain_pattern(receive.comm, receive.peer, receive.tag)?;
        (!self.failures.any()).then_some((pattern, bytes))
    }

    /// Sends in the standard mode. Gives the request to wait for, if any.
    #[inline(always)]
    pub fn send_plain(&mut self, send: Transfer, route: Route, bytes: u64) -> Option<RequestSlot> {
        launch(self, (send.address, bytes), route.context, (route.source, route.to), route.tag, send.comm)
    }

    #[inline(always)]
    pub fn post_plain(&mut self, receive: Transfer, pattern: Pattern, bytes: u64) -> RequestSlot {
        post(self, receive.address, bytes, pattern.context, pattern.source, pattern.tag, receive.comm)
    }
}

/// A pair is passed in registers, and anything larger in memory.
#[inline(never)]
fn launch(
    cx: &mut Cx,
    (address, bytes): (Address, u64),
    context: u64,
    (source, to): (u32, WorldRank),
    tag: u32,
    comm: CommId,
) -> Option<RequestSlot> {
    let route = Route { context, source, to, tag };
    if hollow::contains(address) {
        return apart(move || cx.send_hollow(comm, route, bytes, SendMode::Standard));
    }
    cx.prefetch_next_buffer(address, bytes);
    cx.launch(comm, route, Memory::lend(&address, bytes as usize), None, SendMode::Standard)
}

#[inline(never)]
fn post(
    cx: &mut Cx,
    address: Address,
    bytes: u64,
    context: u64,
    source: u32,
    tag: u32,
    comm: CommId,
) -> RequestSlot {
    cx.prefetch_next_buffer(address, bytes);
    cx.start_receive(comm, Some(Pattern { context, source, tag }), Buffer::of_bytes(address, bytes))
}
