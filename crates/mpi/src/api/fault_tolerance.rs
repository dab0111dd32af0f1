//! User-level failure mitigation (ULFM).

use throng_mpi_types::{Address, CommId, GroupId, MpiResult, Ptr, RequestId};

use crate::collective::Purpose;
use crate::cx::Cx;
use crate::objects::group::Group;
use crate::p2p::interests::Question;
use crate::p2p::request::handle;
use crate::runtime::polling::{Poll, costs};
use crate::sched::WorldRank;

/// The members that the running rank knows to have failed, in the order in which it learnt.
fn failed(cx: &mut Cx, comm: CommId) -> MpiResult<Vec<WorldRank>> {
    let (participants, now) = (cx.objects.comm(comm)?.0.participants.clone(), cx.now());
    let known =
        cx.failures.failures_in(&participants.group).iter().take_while(|failure| failure.since <= now);
    Ok(known.filter_map(|failure| failure.failed).collect())
}

/// Ends a call that a program may repeat until something has failed.
fn polled(cx: &mut Cx, arguments: u8, result: Address) {
    cx.polled(Poll { cost: costs::TEST, arguments, results: [result, Address::NULL] }, || {
        Some(Question::Memory)
    });
}

/// The same, for a call whose loop cannot be cut short.
fn asked(cx: &mut Cx) {
    cx.thread_mut().clock += costs::TEST;
    cx.respect_turn();
}

/// Acknowledges up to so many failures, and says how many have been in all.
fn acknowledge(cx: &mut Cx, comm: CommId, most: usize) -> MpiResult<u32> {
    let known = failed(cx, comm)?.len();
    let acknowledged = &mut cx.objects.comm_settings_mut(comm)?.acknowledged;
    *acknowledged = (*acknowledged).max(known.min(most) as u32);
    let acknowledged = *acknowledged;
    cx.resume_receives();
    Ok(acknowledged)
}

fn first_failed(cx: &mut Cx, comm: CommId, most: usize, group: Ptr<GroupId>) -> MpiResult<()> {
    let members: Group = failed(cx, comm)?.into_iter().take(most).collect();
    asked(cx);
    group.set(cx.objects.new_group(members)?)
}

pub fn comm_get_failed(cx: &mut Cx, comm: CommId, failedgrp: Ptr<GroupId>) -> MpiResult<()> {
    first_failed(cx, comm, usize::MAX, failedgrp)
}

pub fn comm_ack_failed(cx: &mut Cx, comm: CommId, num_to_ack: i32, num_acked: Ptr<i32>) -> MpiResult<()> {
    let acknowledged = acknowledge(cx, comm, super::length("the number to acknowledge", num_to_ack)?)?;
    polled(cx, 2, num_acked.address());
    num_acked.set(acknowledged as i32)
}

pub fn comm_failure_ack(cx: &mut Cx, comm: CommId) -> MpiResult<()> {
    acknowledge(cx, comm, usize::MAX).map(|_| asked(cx))
}

pub fn comm_failure_get_acked(cx: &mut Cx, comm: CommId, failedgrp: Ptr<GroupId>) -> MpiResult<()> {
    let acknowledged = cx.objects.comm_settings(comm)?.map_or(0, |settings| settings.acknowledged);
    first_failed(cx, comm, acknowledged as usize, failedgrp)
}

pub fn comm_revoke(cx: &mut Cx, comm: CommId) -> MpiResult<()> {
    let shared = cx.objects.comm(comm)?.0.clone();
    cx.revoke(&shared);
    Ok(())
}

pub fn comm_is_revoked(cx: &mut Cx, comm: CommId, flag: Ptr<bool>) -> MpiResult<()> {
    let context = cx.objects.comm(comm)?.0.context;
    let revocation = cx.failures.revocation_of(context, Some(cx.current));
    flag.set(revocation.is_some_and(|revocation| revocation.since <= cx.now()))?;
    polled(cx, 1, flag.address());
    Ok(())
}

fn blocking(cx: &mut Cx, comm: CommId, purpose: Purpose) -> MpiResult<()> {
    let request = cx.start_agreement(comm, purpose)?;
    cx.wait(request).map(drop)
}

pub fn comm_agree(cx: &mut Cx, comm: CommId, flag: Ptr<i32>) -> MpiResult<()> {
    blocking(cx, comm, Purpose::Flag(flag))
}

pub fn comm_iagree(cx: &mut Cx, comm: CommId, flag: Ptr<i32>, request: Ptr<RequestId>) -> MpiResult<()> {
    request.set(RequestId::Null)?;
    request.set(handle(cx.start_agreement(comm, Purpose::Flag(flag))?)?)
}

pub fn comm_shrink(cx: &mut Cx, comm: CommId, newcomm: Ptr<CommId>) -> MpiResult<()> {
    blocking(cx, comm, Purpose::Shrink(newcomm))
}

pub fn comm_ishrink(
    cx: &mut Cx,
    comm: CommId,
    newcomm: Ptr<CommId>,
    request: Ptr<RequestId>,
) -> MpiResult<()> {
    request.set(RequestId::Null)?;
    request.set(handle(cx.start_agreement(comm, Purpose::Shrink(newcomm))?)?)
}
