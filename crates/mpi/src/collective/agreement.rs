//! The two collectives that survive failures and revocations: agreeing, and shrinking.
//!
//! Each member's vote goes to every instance that has members, so all of them reach the same decision: once every
//! member has voted or is known to have failed.

use std::cell::OnceCell;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_machine::CollectiveKind;
use throng_mpi_types::{CommId, MpiResult, Ptr, Status};

use super::Flow;
use super::open::shape_of;
use crate::cx::Cx;
use crate::objects::comm::{Communicator, derive_context};
use crate::objects::group::Group;
use crate::objects::participants::Participants;
use crate::p2p::failures::Obstacle;
use crate::p2p::request::{Operation, RequestSlot, Work};
use crate::sched::WorldRank;
use crate::sched::wire::Record;
use crate::sim::Sim;

/// Keeps agreements' numbers apart from those of a communicator's other collectives.
const AGREEMENTS: u64 = 1 << 40;
/// The votes are combined, and then all are told that the result stands.
const PHASES: u64 = 2;

/// What a member wants of an agreement.
#[derive(Clone, Copy)]
pub enum Purpose {
    Flag(Ptr<i32>),
    Shrink(Ptr<CommId>),
}

#[derive(Serialize, Deserialize)]
struct Vote {
    id: u64,
    member: u32,
    /// Of an intercommunicator.
    side: u8,
    flag: i32,
    /// How many of the communicator's failures the member has acknowledged.
    acknowledged: u32,
    entry: Time,
}

struct Decision {
    /// By side.
    flags: [i32; 2],
    failed: FxHashSet<WorldRank>,
    unacknowledged: Option<Obstacle>,
    shrunk: [OnceCell<Option<Rc<Communicator>>>; 2],
}

struct Ballot {
    /// A bit for each member.
    voted: Vec<u64>,
    votes: u32,
    flags: [i32; 2],
    acknowledged: u32,
    latest: Time,
    /// Known once a member here has voted.
    participants: Option<Rc<Participants>>,
    /// Members that have failed without voting.
    absent: u32,
    waiting: Vec<(RequestSlot, u32)>,
    decision: Rc<OnceCell<Decision>>,
}

impl Ballot {
    fn has_voted(&self, member: u32) -> bool {
        self.voted.get(member as usize / 64).is_some_and(|word| word >> (member % 64) & 1 == 1)
    }
}

#[derive(Default)]
pub struct Agreements(FxHashMap<u64, Ballot>);

impl Agreements {
    fn count(&mut self, vote: &Vote) -> &mut Ballot {
        let ballot = self.0.entry(vote.id).or_insert_with(|| Ballot {
            voted: Vec::new(),
            votes: 0,
            flags: [!0; 2],
            acknowledged: u32::MAX,
            latest: Time::ZERO,
            participants: None,
            absent: 0,
            waiting: Vec::new(),
            decision: Rc::default(),
        });
        let word = vote.member as usize / 64;
        ballot.voted.resize(ballot.voted.len().max(word + 1), 0);
        ballot.voted[word] |= 1 << (vote.member % 64);
        ballot.votes += 1;
        ballot.flags[usize::from(vote.side)] &= vote.flag;
        ballot.acknowledged = ballot.acknowledged.min(vote.acknowledged);
        ballot.latest = ballot.latest.max(vote.entry);
        ballot
    }
}

/// A member's part in an agreement.
struct Voter {
    id: u64,
    comm: CommId,
    shared: Rc<Communicator>,
    purpose: Purpose,
    decision: Rc<OnceCell<Decision>>,
}

impl Operation for Voter {
    fn finish(self: Box<Self>, cx: &mut Cx) -> MpiResult<Status> {
        let Voter { id, comm, shared, purpose, decision } = *self;
        let (decision, side) = (decision.get().expect("it is decided"), usize::from(shared.local_offset > 0));
        match purpose {
            Purpose::Flag(flag) => {
                flag.set(decision.flags[side ^ usize::from(shared.remote.is_some())])?;
                decision.unacknowledged.map_or(Ok(()), |obstacle| Err(obstacle.error()))?;
            }
            Purpose::Shrink(newcomm) => {
                let shrunk = decision.shrunk[side].get_or_init(|| survivors(id, &shared, &decision.failed));
                let place =
                    shrunk.as_ref().and_then(|it| Some((it.clone(), it.local.member_of(cx.world_rank())?)));
                if let Some((shrunk, rank)) = place {
                    let made = cx.objects.add_comm(shrunk, rank)?;
                    newcomm.set(cx.objects.inherit(comm, made).unwrap_or(made))?;
                }
            }
        }
        Ok(Status::of_bytes(0))
    }

    fn describe(&self, _: &Sim) -> String {
        "the rest of its communicator's ranks that have not failed".to_owned()
    }
}

/// `None` if a side of an intercommunicator has none.
fn survivors(context: u64, of: &Communicator, failed: &FxHashSet<WorldRank>) -> Option<Rc<Communicator>> {
    let alive = |group: &Group| {
        Some(group.iter().filter(|rank| !failed.contains(rank)).collect::<Group>())
            .filter(|it| !it.is_empty())
    };
    Some(match &of.remote {
        None => Communicator::intra(context, alive(&of.local)?),
        Some(remote) => Communicator::inter(context, alive(&of.local)?, alive(remote)?),
    })
}

impl Sim {
    /// The running rank votes. Gives its request.
    pub fn start_agreement(&mut self, comm: CommId, purpose: Purpose) -> MpiResult<RequestSlot> {
        let (shared, rank) = self.objects.comm(comm).map(|(shared, rank)| (shared.clone(), rank))?;
        let (kind, flag) = match purpose {
            Purpose::Flag(flag) => (AGREEMENTS, flag.get()?),
            Purpose::Shrink(newcomm) => (2 * AGREEMENTS, newcomm.set(CommId::Null).map(|()| 0)?),
        };
        let settings = self.objects.comm_settings_mut(comm)?;
        settings.agreements = settings.agreements.wrapping_add(1);
        let (id, member) = (
            derive_context(shared.context, kind + u64::from(settings.agreements)),
            shared.local_offset + rank,
        );
        let (side, acknowledged) = (u8::from(shared.local_offset > 0), settings.acknowledged);
        let vote = Vote { id, member, side, flag, acknowledged, entry: self.now() };
        self.thread_mut().streak = 0;

        let (share, participants) = (self.share, shared.participants.clone());
        for &instance in participants.presence(&share).instances.iter().filter(|it| **it != share.instance) {
            let bytes = postcard::to_stdvec(&vote).expect("a vote serialises");
            self.wire.post(instance, Record::Vote, &bytes, &[]);
        }
        let ballot = self.collectives.agreements.count(&vote);
        let voter = Voter { id, comm, shared, purpose, decision: ballot.decision.clone() };
        let request = self.p2p.new_request(comm, Work::Other(Box::new(voter)));
        ballot.waiting.push((request, member));
        if ballot.participants.replace(participants).is_none() {
            self.count_absent(id);
        }
        self.decide_if_due(id);
        Ok(request)
    }

    pub(crate) fn accept_vote(&mut self, bytes: &[u8]) {
        let vote: Vote = postcard::from_bytes(bytes).expect("instances run one program");
        self.collectives.agreements.count(&vote);
        self.decide_if_due(vote.id);
    }

    /// More failures have become known.
    pub fn agree_without_the_failed(&mut self) {
        for id in self.collectives.agreements.0.keys().copied().collect::<Vec<_>>() {
            self.count_absent(id);
            self.decide_if_due(id);
        }
    }

    fn count_absent(&mut self, id: u64) {
        let ballot = self.collectives.agreements.0.get_mut(&id).expect("it is open");
        let Some(Participants { group, .. }) = ballot.participants.as_deref() else { return };
        let is_absent = |failure: &&Obstacle| {
            failure
                .failed
                .and_then(|rank| group.member_of(rank))
                .is_some_and(|member| !ballot.has_voted(member))
        };
        let absent = self.p2p.failures.failures_in(group).iter().filter(is_absent);
        (ballot.absent, ballot.latest) = absent
            .fold((0, ballot.latest), |(count, latest), failure| (count + 1, latest.max(failure.since)));
    }

    fn decide_if_due(&mut self, id: u64) {
        let ballots = &mut self.collectives.agreements.0;
        let Ballot { votes, absent, participants, .. } = &ballots[&id];
        let Some(participants) = participants.clone().filter(|all| votes + absent == all.size()) else {
            return;
        };
        let Ballot { flags, acknowledged, latest, waiting, decision, .. } =
            ballots.remove(&id).expect("it is open");
        let failures = self.failures.failures_in(&participants.group);
        decision.get_or_init(|| Decision {
            flags,
            failed: failures.iter().filter_map(|failure| failure.failed).collect(),
            unacknowledged: failures.get(acknowledged as usize).copied(),
            shrunk: Default::default(),
        });
        let shape =
            shape_of(&participants, CollectiveKind::Allreduce, Flow::AllToAll, size_of::<i32>() as u64);
        let cost = self.machine.collective(&shape);
        for (request, member) in waiting {
            self.complete_request(request, latest + cost.wait(member) * PHASES);
        }
    }

    /// How long a revocation takes to reach all members.
    pub fn time_to_reach(&self, participants: &Participants) -> Time {
        self.machine.collective(&shape_of(participants, CollectiveKind::Barrier, Flow::AllToAll, 0)).wait(0)
    }
}
