//! A communicator's groups, name and hints.

use throng_mpi_types::{CommId, Comparison, GroupId, InfoId, MpiResult, Ptr, Text, mpi_error};

use crate::cx::Cx;
use crate::objects::group::Group;
use crate::objects::info::KnownHints;

/// Promises that allow shortcuts. Matching takes none of them, and is right either way.
const HINTS: KnownHints = KnownHints(&[
    ("mpi_assert_no_any_tag", "false"),
    ("mpi_assert_no_any_source", "false"),
    ("mpi_assert_exact_length", "false"),
    ("mpi_assert_allow_overtaking", "false"),
]);

pub(super) fn apply_hints(cx: &mut Cx, comm: CommId, info: InfoId) -> MpiResult<()> {
    if info != InfoId::Null {
        let given = cx.objects.hints(info)?;
        HINTS.update(&mut cx.objects.comm_settings_mut(comm)?.hints, &given);
    }
    Ok(())
}

pub(super) fn remote_group(cx: &mut Cx, comm: CommId) -> MpiResult<Group> {
    cx.objects
        .comm(comm)?
        .0
        .remote
        .clone()
        .ok_or_else(|| mpi_error!(Comm, "the call needs an intercommunicator"))
}

pub fn comm_group(cx: &mut Cx, comm: CommId, group: Ptr<GroupId>) -> MpiResult<()> {
    let members = cx.objects.comm(comm)?.0.local.clone();
    group.set(cx.objects.new_group(members)?)
}

pub fn comm_remote_group(cx: &mut Cx, comm: CommId, group: Ptr<GroupId>) -> MpiResult<()> {
    let members = remote_group(cx, comm)?;
    group.set(cx.objects.new_group(members)?)
}

pub fn comm_remote_size(cx: &mut Cx, comm: CommId, size: Ptr<i32>) -> MpiResult<()> {
    size.set(remote_group(cx, comm)?.size() as i32)
}

pub fn comm_test_inter(cx: &mut Cx, comm: CommId, flag: Ptr<bool>) -> MpiResult<()> {
    flag.set(cx.objects.comm(comm)?.0.remote.is_some())
}

pub fn comm_compare(cx: &mut Cx, comm1: CommId, comm2: CommId, result: Ptr<Comparison>) -> MpiResult<()> {
    let (left, right) = (cx.objects.comm(comm1)?.0.clone(), cx.objects.comm(comm2)?.0.clone());
    let algebra = &mut cx.objects.groups.algebra;
    let sides = [algebra.compare(&left.local, &right.local), algebra.compare(left.peers(), right.peers())];
    result.set(match sides {
        _ if comm1 == comm2 => Comparison::Ident,
        _ if sides.contains(&Comparison::Unequal) => Comparison::Unequal,
        [Comparison::Ident, Comparison::Ident] => Comparison::Congruent,
        _ => Comparison::Similar,
    })
}

pub fn comm_set_name(cx: &mut Cx, comm: CommId, comm_name: Text) -> MpiResult<()> {
    cx.objects.comm_settings_mut(comm)?.name = Some(comm_name.get()?.trim_end_matches(' ').into());
    Ok(())
}

pub fn comm_get_name(cx: &mut Cx, comm: CommId, comm_name: Text, resultlen: Ptr<i32>) -> MpiResult<()> {
    if comm == CommId::Null {
        return resultlen.set(comm_name.set("MPI_COMM_NULL")? as i32);
    }
    let name =
        cx.objects.comm_settings(comm)?.and_then(|settings| settings.name.as_deref()).unwrap_or(match comm {
            CommId::World => "MPI_COMM_WORLD",
            CommId::Alone => "MPI_COMM_SELF",
            _ => "",
        });
    resultlen.set(comm_name.set(name)? as i32)
}

pub fn comm_set_info(cx: &mut Cx, comm: CommId, info: InfoId) -> MpiResult<()> {
    cx.objects.comm(comm)?;
    apply_hints(cx, comm, info)
}

pub fn comm_get_info(cx: &mut Cx, comm: CommId, info_used: Ptr<InfoId>) -> MpiResult<()> {
    let in_use = HINTS.in_use(cx.objects.comm_settings(comm)?.and_then(|settings| settings.hints.as_deref()));
    info_used.set(cx.objects.new_info(in_use)?)
}
