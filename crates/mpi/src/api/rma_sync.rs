//! Opening, flushing and closing the epochs of one-sided communication.

use throng_base::Time;
use throng_mpi_types::{
    Address, Assertions, CommId, GroupId, LockType, MpiError, MpiResult, Peer, Ptr, Tag, WinId, mpi_error,
};

use super::windows::target_member;
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::objects::group::Group;
use crate::p2p::interests::Question;
use crate::p2p::request::RequestSlot;
use crate::p2p::transfer::SendMode;
use crate::rma::{Access, Action, AllLocks, Completion, Flavor, Hold, Outcome, Window};
use crate::runtime::polling::{Part, Poll, costs};

/// Tags on the window's own communicator.
const POSTED: Tag = Tag::Value(0);
const COMPLETED: Tag = Tag::Value(1);

#[cold]
fn out_of_turn(cause: &'static str) -> MpiError {
    mpi_error!(RmaSync, "{cause}")
}

/// Fails if an access epoch is open. One that a fence began counts only once it has been used.
pub(super) fn require_no_access(cx: &mut Cx, win: WinId) -> MpiResult<()> {
    let origin = &cx.window(win)?.origin;
    Err(out_of_turn(match origin.access {
        Access::Closed | Access::Fence if origin.is_quiet() => return Ok(()),
        Access::Closed | Access::Fence => {
            "operations since the last MPI_Win_fence have not been closed by another"
        }
        Access::Started(_) => "the epoch of an MPI_Win_start is still open",
        Access::Locked(_) => "the rank still holds a lock on the window",
        Access::LockedAll(_) => "the epoch of an MPI_Win_lock_all is still open",
    }))
}

pub(super) fn require_no_exposure(cx: &mut Cx, win: WinId) -> MpiResult<()> {
    cx.window(win)?
        .exposure
        .map_or(Ok(()), |_| Err(out_of_turn("the epoch of an MPI_Win_post is still open")))
}

pub fn win_fence(cx: &mut Cx, assert: Assertions, win: WinId) -> MpiResult<()> {
    if cx.window(win)?.origin.access != Access::Fence {
        require_no_access(cx, win)?;
    }
    let completed = cx.complete_orders(win, None, Completion::Remote);
    let window = cx.window(win)?;
    window.origin.access = if assert.no_succeed { Access::Closed } else { Access::Fence };
    let comm = window.comm;
    cx.synchronise(comm).and(completed)
}

/// The window's own communicator, and the group's ranks in it.
fn peers(cx: &mut Cx, win: WinId, group: &Group) -> MpiResult<(CommId, Vec<Peer>)> {
    let window = cx.window(win)?;
    let members = group.iter().filter_map(|rank| window.group.member_of(rank));
    Ok((window.comm, members.map(|member| Peer::Rank(member as i32)).collect()))
}

fn notify(cx: &mut Cx, win: WinId, group: &Group, tag: Tag) -> MpiResult<()> {
    let (comm, peers) = peers(cx, win, group)?;
    for peer in peers {
        let route = cx.objects.route_to(comm, peer, tag)?.expect("a member is not the null process");
        // A buffered send never waits for its match.
        cx.send_bytes(CommId::Null, route, &[], SendMode::Buffered);
    }
    Ok(())
}

/// A request that is done when the whole group has sent notice.
fn expect_notice(cx: &mut Cx, win: WinId, group: &Group, tag: Tag) -> MpiResult<RequestSlot> {
    let (comm, peers) = peers(cx, win, group)?;
    let mut receive = |peer| {
        cx.objects.pattern_of(comm, peer, tag).map(|from| cx.start_receive(comm, from, Buffer::default()))
    };
    let parts = peers.into_iter().map(&mut receive).collect::<MpiResult<_>>()?;
    let all = cx.request_for_all(CommId::Null, parts);
    Ok(cx.vetted(all))
}

fn partners(cx: &mut Cx, win: WinId, group: GroupId) -> MpiResult<Group> {
    let members = cx.window(win)?.group.clone();
    cx.objects.subgroup(group, &members)
}

pub fn win_post(cx: &mut Cx, group: GroupId, _assert: Assertions, win: WinId) -> MpiResult<()> {
    let origins = partners(cx, win, group)?;
    require_no_exposure(cx, win)?;
    cx.window(win)?.exposure = Some(expect_notice(cx, win, &origins, COMPLETED)?);
    // Sent whatever is asserted, so that notices stay paired even if the two sides assert differently.
    notify(cx, win, &origins, POSTED)
}

pub fn win_start(cx: &mut Cx, group: GroupId, assert: Assertions, win: WinId) -> MpiResult<()> {
    let targets = partners(cx, win, group)?;
    require_no_access(cx, win)?;
    let posted = expect_notice(cx, win, &targets, POSTED)?;
    cx.window(win)?.origin.access = Access::Started(targets);
    if assert.no_check {
        cx.detach(posted);
        return Ok(());
    }
    cx.wait(posted).map(drop)
}

pub fn win_complete(cx: &mut Cx, win: WinId) -> MpiResult<()> {
    let Access::Started(targets) = cx.window(win)?.origin.access.clone() else {
        return Err(out_of_turn("there is no MPI_Win_start to complete"));
    };
    let completed = cx.complete_orders(win, None, Completion::Remote);
    cx.window(win)?.origin.access = Access::Closed;
    notify(cx, win, &targets, COMPLETED).and(completed)
}

fn exposure(cx: &mut Cx, win: WinId) -> MpiResult<RequestSlot> {
    cx.window(win)?.exposure.ok_or_else(|| out_of_turn("there is no MPI_Win_post to wait for"))
}

pub fn win_wait(cx: &mut Cx, win: WinId) -> MpiResult<()> {
    let completed = exposure(cx, win)?;
    cx.window(win)?.exposure = None;
    cx.wait(completed).map(drop)
}

pub fn win_test(cx: &mut Cx, win: WinId, flag: Ptr<bool>) -> MpiResult<()> {
    let completed = exposure(cx, win)?;
    cx.catch_up();
    let done = cx.requests[completed].done_by(cx.poll_time());
    flag.set(done)?;
    if done {
        return win_wait(cx, win);
    }
    let poll = Poll { cost: costs::TEST, arguments: 1, results: [flag.address(), Address::NULL] };
    cx.polled(poll, || Some(Question::AllDone([completed].into_iter().collect())));
    Ok(())
}

fn poll_window(cx: &mut Cx, win: WinId, cost: Time) -> MpiResult<()> {
    cx.synchronise_memory(win)?;
    cx.polled(Poll { cost, arguments: 0, results: [Address::NULL; 2] }, || Some(Question::Memory));
    Ok(())
}

/// Completes orders, in a call that a program may spin on. If no time need pass, it is a poll.
fn flush_orders(cx: &mut Cx, win: WinId, target: Option<u32>, completion: Completion) -> MpiResult<()> {
    let (was_active, before) = (cx.window(win)?.origin.active, cx.now());
    let completed = cx.complete_orders(win, target, completion);
    if cx.now() == before && (!was_active || cx.time_queue.lookahead() == Time::ZERO) {
        poll_window(cx, win, costs::FLUSH)?;
    }
    completed
}

fn acquire(cx: &mut Cx, win: WinId, target: u32, hold: Hold) -> MpiResult<()> {
    cx.issue(win, target, Action::Lock(hold), &[], Outcome::default())?;
    cx.complete_orders(win, Some(target), Completion::Remote)
}

fn release(cx: &mut Cx, win: WinId, target: u32, hold: Hold) -> MpiResult<()> {
    cx.issue(win, target, Action::Unlock(hold), &[], Outcome::default())
}

/// The member that keeps a shared window's gate.
const GATEKEEPER: u32 = 0;

fn has_gate(window: &Window) -> bool {
    matches!(window.exposed.flavor, Flavor::Shared(_))
}

/// Whether the rank's exclusive locks need it to hold the gate.
fn needs_gate(window: &Window) -> bool {
    let Access::Locked(locked) = &window.origin.access else { return false };
    has_gate(window) && locked.values().any(|hold| *hold == Some(Hold::Exclusive))
}

pub fn win_lock(
    cx: &mut Cx,
    lock_type: LockType,
    rank: Peer,
    assert: Assertions,
    win: WinId,
) -> MpiResult<()> {
    cx.in_possible_spin(Part::Lock, win, |cx| lock(cx, lock_type, rank, assert, win).map(|()| true))
}

fn lock(cx: &mut Cx, lock_type: LockType, rank: Peer, assert: Assertions, win: WinId) -> MpiResult<()> {
    let Some(target) = target_member(cx, win, rank)? else { return Ok(()) };
    if !matches!(cx.window(win)?.origin.access, Access::Locked(_)) {
        require_no_access(cx, win)?;
        cx.window(win)?.origin.access = Access::Locked(Default::default());
    }
    let hold = (!assert.no_check).then_some(if lock_type == LockType::Shared {
        Hold::Shared
    } else {
        Hold::Exclusive
    });
    let window = cx.window(win)?;
    let had_gate = needs_gate(window);
    if let Access::Locked(locked) = &mut window.origin.access {
        if locked.contains_key(&target) {
            return Err(mpi_error!(RmaSync, "rank {target} is already locked"));
        }
        locked.insert(target, hold);
    }
    if needs_gate(window) && !had_gate {
        acquire(cx, win, GATEKEEPER, Hold::SomePart)?;
    }
    hold.map_or(Ok(()), |hold| acquire(cx, win, target, hold))
}

pub fn win_unlock(cx: &mut Cx, rank: Peer, win: WinId) -> MpiResult<()> {
    cx.in_possible_spin(Part::Unlock, win, |cx| unlock(cx, rank, win).map(|()| true))
}

fn unlock(cx: &mut Cx, rank: Peer, win: WinId) -> MpiResult<()> {
    let Some(target) = target_member(cx, win, rank)? else { return Ok(()) };
    let not_locked = || mpi_error!(RmaSync, "rank {target} was not locked by MPI_Win_lock");
    let window = cx.window(win)?;
    let had_gate = needs_gate(window);
    let Access::Locked(locked) = &mut window.origin.access else { return Err(not_locked()) };
    let hold = locked.remove(&target).ok_or_else(not_locked)?;
    if locked.is_empty() {
        window.origin.access = Access::Closed;
    }
    let leaves_gate = had_gate && !needs_gate(window);
    hold.map_or(Ok(()), |hold| release(cx, win, target, hold))?;
    let completed = flush_orders(cx, win, Some(target), Completion::Remote);
    if leaves_gate {
        release(cx, win, GATEKEEPER, Hold::SomePart)?;
        cx.complete_orders(win, Some(GATEKEEPER), Completion::Remote)?;
    }
    completed
}

pub fn win_lock_all(cx: &mut Cx, assert: Assertions, win: WinId) -> MpiResult<()> {
    require_no_access(cx, win)?;
    let comm = cx.window(win)?.comm;
    let (_, own) = cx.objects.comm(comm)?;
    let (locks, first) = if assert.no_check {
        (AllLocks::Asserted, None)
    } else if has_gate(cx.window(win)?) {
        (AllLocks::Gate, Some((GATEKEEPER, Hold::EveryPart)))
    } else {
        // The rank may load and store its own part without any further call, so that lock cannot wait.
        (AllLocks::Claimed([own].into_iter().collect()), Some((own, Hold::Shared)))
    };
    cx.window(win)?.origin.access = Access::LockedAll(locks);
    first.map_or(Ok(()), |(target, hold)| acquire(cx, win, target, hold))
}

pub fn win_unlock_all(cx: &mut Cx, win: WinId) -> MpiResult<()> {
    let access = &mut cx.window(win)?.origin.access;
    let Access::LockedAll(locks) = access else {
        return Err(out_of_turn("there is no MPI_Win_lock_all to end"));
    };
    let locks = std::mem::replace(locks, AllLocks::Asserted);
    *access = Access::Closed;
    if let AllLocks::Claimed(claimed) = &locks {
        let mut targets: Vec<u32> = claimed.iter().copied().collect();
        targets.sort_unstable();
        targets.into_iter().try_for_each(|target| release(cx, win, target, Hold::Shared))?;
    }
    let completed = flush_orders(cx, win, None, Completion::Remote);
    if locks == AllLocks::Gate {
        release(cx, win, GATEKEEPER, Hold::EveryPart)?;
        cx.complete_orders(win, Some(GATEKEEPER), Completion::Remote)?;
    }
    completed
}

fn flush(cx: &mut Cx, win: WinId, target: Option<u32>, completion: Completion) -> MpiResult<()> {
    match (&cx.window(win)?.origin.access, target) {
        (Access::Locked(locked), Some(target)) if !locked.contains_key(&target) => {
            Err(mpi_error!(RmaSync, "rank {target} is not locked"))
        }
        (Access::Locked(_) | Access::LockedAll(_), _) => cx.in_possible_spin(Part::Flush, win, |cx| {
            flush_orders(cx, win, target, completion).map(|()| true)
        }),
        _ => Err(out_of_turn("a flush needs the epoch of an MPI_Win_lock or MPI_Win_lock_all")),
    }
}

pub fn win_flush(cx: &mut Cx, rank: Peer, win: WinId) -> MpiResult<()> {
    target_member(cx, win, rank)?.map_or(Ok(()), |target| flush(cx, win, Some(target), Completion::Remote))
}

pub fn win_flush_local(cx: &mut Cx, rank: Peer, win: WinId) -> MpiResult<()> {
    target_member(cx, win, rank)?.map_or(Ok(()), |target| flush(cx, win, Some(target), Completion::Local))
}

pub fn win_flush_all(cx: &mut Cx, win: WinId) -> MpiResult<()> {
    flush(cx, win, None, Completion::Remote)
}

pub fn win_flush_local_all(cx: &mut Cx, win: WinId) -> MpiResult<()> {
    flush(cx, win, None, Completion::Local)
}

pub fn win_sync(cx: &mut Cx, win: WinId) -> MpiResult<()> {
    cx.window(win)?;
    poll_window(cx, win, costs::WINDOW_SYNC)
}
