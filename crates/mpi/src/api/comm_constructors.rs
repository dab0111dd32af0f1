//! Making and freeing communicators.
//!
//! Each call first stores a null result: a bad pointer then fails before the other members are involved.

use throng_mpi_types::{
    Attributed, CommId, ErrhandlerId, ErrorTarget, GroupId, InfoId, MpiResult, Ptr, RequestId, SplitType,
    Tag, Text, mpi_error,
};

use super::comm_queries::{apply_hints, remote_group};
use crate::collective::Plan;
use crate::cx::Cx;
use crate::objects::group::algebra::checked_member;
use crate::objects::shared_values::digest;
use crate::p2p::buffered::Holder;
use crate::p2p::request::handle;

/// Names the level of the hardware that a communicator is split by.
const RESOURCE_KEY: &str = "mpi_hw_resource_type";
/// The machine model has one such level, the node.
pub(super) const NODE_NAMES: [&str; 3] = ["mpi_shared_memory", "node", "machine"];

/// Gives a fresh copy what duplication passes on, or frees it if an attribute cannot be copied.
fn furnish(cx: &mut Cx, comm: CommId, copy: CommId, info: InfoId, newcomm: Ptr<CommId>) -> MpiResult<()> {
    cx.objects.inherit(comm, copy)?;
    if let Some(topology) = cx.objects.topology(comm)? {
        cx.objects.comm_settings_mut(copy)?.topology = Some(topology);
    }
    apply_hints(cx, copy, info)?;
    cx.copy_attributes(Attributed::Comm(comm), Attributed::Comm(copy))
        .inspect_err(|_| cx.objects.release_comm(copy))?;
    newcomm.set(copy)
}

pub fn comm_dup(cx: &mut Cx, comm: CommId, newcomm: Ptr<CommId>) -> MpiResult<()> {
    comm_dup_with_info(cx, comm, InfoId::Null, newcomm)
}

pub fn comm_dup_with_info(cx: &mut Cx, comm: CommId, info: InfoId, newcomm: Ptr<CommId>) -> MpiResult<()> {
    newcomm.set(CommId::Null)?;
    cx.objects.hints(info)?;
    let copy = cx.private_copy(comm)?;
    furnish(cx, comm, copy, info, newcomm)
}

pub fn comm_idup(cx: &mut Cx, comm: CommId, newcomm: Ptr<CommId>, request: Ptr<RequestId>) -> MpiResult<()> {
    comm_idup_with_info(cx, comm, InfoId::Null, newcomm, request)
}

pub fn comm_idup_with_info(
    cx: &mut Cx,
    comm: CommId,
    info: InfoId,
    newcomm: Ptr<CommId>,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    newcomm.set(CommId::Null)?;
    request.set(RequestId::Null)?;
    cx.objects.hints(info)?;
    let (copy, participation) = (cx.unsynchronised_copy(comm)?, cx.next_collective(comm)?);
    let agreed = cx.start_collective(comm, &participation, "MPI_Comm_idup", Plan::BARRIER);
    request.set(handle(agreed)?)?;
    furnish(cx, comm, copy, info, newcomm)
}

pub fn comm_split(
    cx: &mut Cx,
    comm: CommId,
    color: Option<i32>,
    key: i32,
    newcomm: Ptr<CommId>,
) -> MpiResult<()> {
    newcomm.set(CommId::Null)?;
    if let Some(color @ ..0) = color {
        return Err(mpi_error!(Arg, "invalid colour {color}: it is negative, and not MPI_UNDEFINED"));
    }
    newcomm.set(cx.split(comm, color.map(|color| color as u32), key)?)
}

pub fn comm_split_type(
    cx: &mut Cx,
    comm: CommId,
    split_type: Option<SplitType>,
    key: i32,
    info: InfoId,
    newcomm: Ptr<CommId>,
) -> MpiResult<()> {
    newcomm.set(CommId::Null)?;
    let is_node = |name: &str| NODE_NAMES.iter().any(|known| known.eq_ignore_ascii_case(name));
    let names_node = cx.objects.hints(info)?.get(RESOURCE_KEY).is_some_and(is_node);
    let hints = cx.objects.hints(info)?;
    let names_set = |set: &str| hints.get("mpi_pset_name").is_some_and(|name| name.eq_ignore_ascii_case(set));
    let colour = match split_type {
        Some(SplitType::ResourceGuided) if names_set(super::sessions::WORLD) => Some(0),
        Some(SplitType::ResourceGuided) if names_set(super::sessions::ALONE) => Some(cx.world_rank().0),
        Some(SplitType::HwGuided | SplitType::ResourceGuided) if !names_node => None,
        _ => split_type.map(|_| cx.machine.node_of(cx.world_rank().0)),
    };
    let made = cx.split(comm, colour, key)?;
    if made == CommId::Null {
        return Ok(());
    }
    if split_type == Some(SplitType::HwUnguided) {
        // The standard asks for a strict subset, or nothing.
        if cx.objects.comm(made)?.0.local.size() == cx.objects.comm(comm)?.0.local.size() {
            cx.objects.release_comm(made);
            return Ok(());
        }
        if let Ok(info) = cx.objects.info_mut(info) {
            info.set(RESOURCE_KEY, NODE_NAMES[0]);
        }
    }
    apply_hints(cx, made, info)?;
    newcomm.set(made)
}

pub fn comm_create(cx: &mut Cx, comm: CommId, group: GroupId, newcomm: Ptr<CommId>) -> MpiResult<()> {
    newcomm.set(CommId::Null)?;
    let shared = cx.objects.comm(comm)?.0.clone();
    let group = cx.objects.subgroup(group, &shared.local)?;
    if shared.remote.is_none() {
        return newcomm.set(cx.create_within(comm, &group)?);
    }
    let rank = group.member_of(cx.world_rank());
    newcomm.set(cx.split(comm, rank.map(|_| 0), rank.unwrap_or(0) as i32)?)
}

pub fn comm_create_group(
    cx: &mut Cx,
    comm: CommId,
    group: GroupId,
    tag: Tag,
    newcomm: Ptr<CommId>,
) -> MpiResult<()> {
    newcomm.set(CommId::Null)?;
    let (whole, _) = cx.objects.intracommunicator(comm)?;
    let group = cx.objects.subgroup(group, &whole)?;
    let Tag::Value(tag @ 0..) = tag else {
        return Err(mpi_error!(Tag, "invalid tag: it is negative or a wildcard"));
    };
    let made = cx.create_among(comm, tag as u64, &group, None)?;
    newcomm.set(cx.objects.inherit(comm, made)?)
}

/// The constructors that have no parent, and so are given the error handler.
fn from_groups(
    cx: &mut Cx,
    (local, remote): (GroupId, Option<GroupId>),
    stringtag: Text,
    info: InfoId,
    errhandler: ErrhandlerId,
    newcomm: Ptr<CommId>,
) -> MpiResult<()> {
    newcomm.set(CommId::Null)?;
    cx.objects.hints(info)?;
    cx.objects.check_errhandler(errhandler, Some(ErrorTarget::Comm(CommId::Null)))?;
    let (local, remote) =
        (cx.objects.group(local)?, remote.map(|remote| cx.objects.group(remote)).transpose()?);
    remote.as_ref().map_or(Ok(()), |remote| cx.objects.check_disjoint(&local, remote))?;
    let made = cx.create_among(CommId::World, digest(&stringtag.bytes()?), &local, remote.as_ref())?;
    if made != CommId::Null {
        super::errors::set_errhandler(cx, ErrorTarget::Comm(made), errhandler)?;
        apply_hints(cx, made, info)?;
    }
    newcomm.set(made)
}

pub fn comm_create_from_group(
    cx: &mut Cx,
    group: GroupId,
    stringtag: Text,
    info: InfoId,
    errhandler: ErrhandlerId,
    newcomm: Ptr<CommId>,
) -> MpiResult<()> {
    from_groups(cx, (group, None), stringtag, info, errhandler, newcomm)
}

pub fn intercomm_create_from_groups(
    cx: &mut Cx,
    local_group: GroupId,
    local_leader: i32,
    remote_group: GroupId,
    remote_leader: i32,
    stringtag: Text,
    info: InfoId,
    errhandler: ErrhandlerId,
    newintercomm: Ptr<CommId>,
) -> MpiResult<()> {
    if local_group == GroupId::Empty || remote_group == GroupId::Empty {
        return newintercomm.set(CommId::Null);
    }
    checked_member(local_leader, cx.objects.group(local_group)?.size())?;
    checked_member(remote_leader, cx.objects.group(remote_group)?.size())?;
    from_groups(cx, (local_group, Some(remote_group)), stringtag, info, errhandler, newintercomm)
}

pub fn intercomm_create(
    cx: &mut Cx,
    local_comm: CommId,
    local_leader: i32,
    peer_comm: CommId,
    remote_leader: i32,
    tag: Tag,
    newintercomm: Ptr<CommId>,
) -> MpiResult<()> {
    newintercomm.set(CommId::Null)?;
    let leader = checked_member(local_leader, cx.objects.intracommunicator(local_comm)?.0.size())?;
    newintercomm.set(cx.connect(local_comm, leader, peer_comm, remote_leader, tag)?)
}

pub fn intercomm_merge(
    cx: &mut Cx,
    intercomm: CommId,
    high: bool,
    newintracomm: Ptr<CommId>,
) -> MpiResult<()> {
    newintracomm.set(CommId::Null)?;
    remote_group(cx, intercomm)?;
    newintracomm.set(cx.merge(intercomm, high)?)
}

fn freeable(cx: &mut Cx, comm: Ptr<CommId>) -> MpiResult<CommId> {
    match comm.get()? {
        CommId::World | CommId::Alone => Err(mpi_error!(Comm, "a predefined communicator cannot be freed")),
        id => cx.objects.comm(id).map(|_| id),
    }
}

pub fn comm_free(cx: &mut Cx, comm: Ptr<CommId>) -> MpiResult<()> {
    let id = freeable(cx, comm)?;
    cx.delete_attributes(Attributed::Comm(id))?;
    cx.detach_buffer(Holder::Comm(id))?;
    if cx.agenda.is_in_use() {
        cx.keep_for_receives(id)?;
    }
    cx.objects.release_comm(id);
    comm.set(CommId::Null)
}

pub fn comm_disconnect(cx: &mut Cx, comm: Ptr<CommId>) -> MpiResult<()> {
    let id = freeable(cx, comm)?;
    cx.synchronise(id)?;
    comm_free(cx, comm)
}

/// No rank was spawned.
pub fn comm_get_parent(_: &mut Cx, parent: Ptr<CommId>) -> MpiResult<()> {
    parent.set(CommId::Null)
}
