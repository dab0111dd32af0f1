//! Making, describing and freeing windows, and memory for them.

use std::collections::BTreeMap;
use std::rc::Rc;

use throng_machine::CollectiveKind;
use throng_mpi_types::{
    Address, Attributed, CommId, GroupId, InfoId, MpiResult, Peer, Ptr, Text, WinId, mpi_error,
};

use super::rma_sync::{require_no_access, require_no_exposure};
use crate::cx::Cx;
use crate::objects::allocation::{Allocation, checked_size};
use crate::objects::group::algebra::checked_member;
use crate::objects::info::KnownHints;
use crate::rma::{Exposed, Flavor, Segment};

/// Each of these only allows weaker guarantees than a window always gives.
const HINTS: KnownHints = KnownHints(&[
    ("no_locks", "false"),
    ("accumulate_ordering", "rar,raw,war,waw"),
    ("accumulate_ops", "same_op_no_op"),
    ("same_size", "false"),
    ("same_disp_unit", "false"),
    ("alloc_shared_noncontig", "false"),
]);

/// `None` for the null process.
pub(super) fn target_member(cx: &mut Cx, win: WinId, rank: Peer) -> MpiResult<Option<u32>> {
    let size = cx.window(win)?.group.size();
    match rank {
        Peer::Rank(rank) => checked_member(rank, size).map(Some),
        Peer::Null => Ok(None),
        Peer::Any | Peer::Root => Err(mpi_error!(Rank, "invalid rank: the call needs one target")),
    }
}

/// Checks what all constructors share, before the other members are involved. Gives the unit.
fn check(cx: &mut Cx, size: i64, unit: i64, info: InfoId, comm: CommId, win: Ptr<WinId>) -> MpiResult<i32> {
    win.set(WinId::Null)?;
    cx.objects.intracommunicator(comm)?;
    cx.objects.hints(info)?;
    checked_size(size)?;
    let positive = i32::try_from(unit).ok().filter(|unit| *unit > 0);
    positive.ok_or_else(|| mpi_error!(Disp, "invalid displacement unit {unit}: it must be a positive int"))
}

fn open(cx: &mut Cx, exposed: Exposed, info: InfoId, comm: CommId, win: Ptr<WinId>) -> MpiResult<()> {
    let mut hints = None;
    HINTS.update(&mut hints, &*cx.objects.hints(info)?);
    let private = cx.unsynchronised_copy(comm)?;
    win.set(cx.add_window(private, exposed, hints)?)?;
    cx.synchronise(comm)
}

pub fn win_create(
    cx: &mut Cx,
    base: Address,
    size: i64,
    unit: i64,
    info: InfoId,
    comm: CommId,
    win: Ptr<WinId>,
) -> MpiResult<()> {
    let unit = check(cx, size, unit, info, comm, win)?;
    open(cx, Exposed { base, size, unit, flavor: Flavor::Created }, info, comm, win)
}

pub fn win_create_dynamic(cx: &mut Cx, info: InfoId, comm: CommId, win: Ptr<WinId>) -> MpiResult<()> {
    let unit = check(cx, 0, 1, info, comm, win)?;
    open(
        cx,
        Exposed { base: Address::NULL, size: 0, unit, flavor: Flavor::Dynamic(BTreeMap::new()) },
        info,
        comm,
        win,
    )
}

pub fn win_allocate(
    cx: &mut Cx,
    size: i64,
    unit: i64,
    info: InfoId,
    comm: CommId,
    baseptr: Ptr<Address>,
    win: Ptr<WinId>,
) -> MpiResult<()> {
    let unit = check(cx, size, unit, info, comm, win)?;
    let memory = Allocation::new(size as usize, &*cx.objects.hints(info)?)?;
    let base = memory.start();
    baseptr.set(base)?;
    open(cx, Exposed { base, size, unit, flavor: Flavor::Allocated { _memory: memory } }, info, comm, win)
}

/// Collective. All members get the memory, or all fail.
fn share_memory(cx: &mut Cx, size: i64, unit: i32, info: InfoId, comm: CommId) -> MpiResult<Rc<Segment>> {
    let (hints, participation) = (cx.objects.hints(info)?, cx.next_collective(comm)?);
    let token = if participation.member == 0 { Segment::fresh_token() } else { 0 };
    let mine = [size, unit.into(), token as i64];
    let segment =
        cx.agree(&participation, CollectiveKind::Allgather, bytemuck::bytes_of(&mine), |sim, rows| {
            let read = bytemuck::pod_read_unaligned::<[i64; 3]>;
            let spread =
                participation.participants.group.iter().any(|rank| sim.share.index_of(rank).is_none());
            let token = spread.then(|| read(rows.of(0))[2] as u64);
            Segment::new(rows.iter().map(read).map(|[size, unit, _]| (size, unit as i32)), token, &hints)
                .map(Rc::new)
        })?;
    let identity = (*segment).as_ref().map_or(u64::MAX, |segment| segment.identity());
    let participation = cx.next_collective(comm)?;
    let same_everywhere =
        cx.agree(&participation, CollectiveKind::Allreduce, &identity.to_ne_bytes(), |_, rows| {
            segment.iter().for_each(|segment| segment.forget_name());
            rows.iter().all(|row| row == rows.of(0))
        })?;
    match (*segment).clone() {
        Ok(segment) if *same_everywhere => Ok(segment),
        Ok(_) => Err(mpi_error!(
            RmaShared,
            "the ranks run on instances that cannot share memory; keep the ranks of a node on one host"
        )),
        Err(cause) => Err(mpi_error!(NoMem, "{cause}")),
    }
}

pub fn win_allocate_shared(
    cx: &mut Cx,
    size: i64,
    disp_unit: i64,
    info: InfoId,
    comm: CommId,
    baseptr: Ptr<Address>,
    win: Ptr<WinId>,
) -> MpiResult<()> {
    let disp_unit = check(cx, size, disp_unit, info, comm, win)?;
    baseptr.set(Address::NULL)?;
    let exposed = share_memory(cx, size, disp_unit, info, comm)?.part(cx.objects.comm(comm)?.1);
    baseptr.set(exposed.base)?;
    open(cx, exposed, info, comm, win)
}

pub fn win_shared_query(
    cx: &mut Cx,
    win: WinId,
    rank: Peer,
    size: Ptr<i64>,
    disp_unit: Ptr<i64>,
    baseptr: Ptr<Address>,
) -> MpiResult<()> {
    let member = target_member(cx, win, rank)?;
    let me = cx.world_rank();
    let window = cx.window(win)?;
    let (base, bytes, unit) = match &window.exposed.flavor {
        Flavor::Shared(segment) => {
            let part = segment.part(member.or_else(|| segment.first_with_memory()).unwrap_or(0));
            (part.base, part.size, part.unit)
        }
        Flavor::Dynamic(_) => return Err(mpi_error!(RmaFlavor, "a dynamic window has no memory to share")),
        _ if member == window.group.member_of(me) => {
            (window.exposed.base, window.exposed.size, window.exposed.unit)
        }
        // The standard's answer for memory that loads and stores cannot reach.
        _ => (Address::NULL, 0, 1),
    };
    size.set(bytes)?;
    disp_unit.set(unit.into())?;
    baseptr.set(base)
}

pub fn win_attach(cx: &mut Cx, win: WinId, base: Address, size: i64) -> MpiResult<()> {
    cx.window(win)?.exposed.attach(base, checked_size(size)?)
}

pub fn win_detach(cx: &mut Cx, win: WinId, base: Address) -> MpiResult<()> {
    cx.window(win)?.exposed.detach(base)
}

pub fn win_free(cx: &mut Cx, win: Ptr<WinId>) -> MpiResult<()> {
    let id = win.get()?;
    require_no_access(cx, id)?;
    require_no_exposure(cx, id)?;
    // Others may be accessing this rank's part until they too get here.
    let comm = cx.window(id)?.comm;
    cx.synchronise(comm)?;
    cx.delete_attributes(Attributed::Win(id))?;
    cx.remove_window(id)?;
    win.set(WinId::Null)
}

pub fn win_get_group(cx: &mut Cx, win: WinId, group: Ptr<GroupId>) -> MpiResult<()> {
    let members = cx.window(win)?.group.clone();
    group.set(cx.objects.new_group(members)?)
}

pub fn win_set_info(cx: &mut Cx, win: WinId, info: InfoId) -> MpiResult<()> {
    let given = cx.objects.hints(info)?;
    HINTS.update(&mut cx.window(win)?.hints, &given);
    Ok(())
}

pub fn win_get_info(cx: &mut Cx, win: WinId, info_used: Ptr<InfoId>) -> MpiResult<()> {
    let in_use = HINTS.in_use(cx.window(win)?.hints.as_deref());
    info_used.set(cx.objects.new_info(in_use)?)
}

pub fn win_set_name(cx: &mut Cx, win: WinId, win_name: Text) -> MpiResult<()> {
    cx.window(win)?.name = win_name.get()?.trim_end_matches(' ').into();
    Ok(())
}

pub fn win_get_name(cx: &mut Cx, win: WinId, win_name: Text, resultlen: Ptr<i32>) -> MpiResult<()> {
    let name = if win == WinId::Null { "MPI_WIN_NULL" } else { &cx.window(win)?.name };
    resultlen.set(win_name.set(name)? as i32)
}

pub fn alloc_mem(cx: &mut Cx, size: i64, info: InfoId, baseptr: Ptr<Address>) -> MpiResult<()> {
    let memory = Allocation::new(checked_size(size)?, &*cx.objects.hints(info)?)?;
    baseptr.set(memory.start())?;
    cx.objects.allocations.insert(memory.start(), memory);
    Ok(())
}

pub fn free_mem(cx: &mut Cx, base: Address) -> MpiResult<()> {
    if cx.objects.allocations.remove(&base).is_some() || base == Address::NULL {
        return Ok(());
    }
    Err(mpi_error!(Base, "address {:#x} is not from MPI_Alloc_mem, or was freed already", base.0))
}
