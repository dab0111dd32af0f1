//! How the instances complete a collective between them.

use bytemuck::bytes_of;
use serde::{Deserialize, Serialize};
use throng_base::exit;
use throng_report::Trail;

use super::open::MemberRequest;
use super::open::{Contributions, Entries, OpenCollective, Signature};
use super::reduction_tree::ReductionTree;
use super::rows::Row;
use super::{Flow, Rows};
use crate::sched::WorldRank;
use crate::sched::wire::{Record, Wire, split_head};
use crate::sim::Sim;

/// Up to this many instances send to each other directly. More go through the first, in O(instances) messages.
const DIRECT: usize = 2;

#[derive(Serialize, Deserialize)]
struct PartHead {
    id: u64,
    signature: Signature,
    first_caller: WorldRank,
    entries: Entries,
    index: Vec<Row>,
}

fn post_part(wire: &mut Wire, instance: u32, collective: &OpenCollective, rows: &Rows) {
    let OpenCollective { id, first_caller, contributions: Contributions { entries, trail, .. }, .. } =
        *collective;
    let head = PartHead {
        id,
        signature: collective.signature.clone(),
        first_caller,
        entries,
        index: rows.index.clone(),
    };
    let head = postcard::to_extend(&head, bytes_of(&trail).to_vec()).expect("a header serialises");
    wire.post(instance, Record::CollectivePart, &head, &rows.bytes);
}

impl Sim {
    /// If not, the run fails: no result would mean anything.
    #[inline]
    pub(super) fn signatures_agree(&mut self, slot: u32, signature: &Signature, rank: WorldRank) -> bool {
        let OpenCollective { signature: known, first_caller, .. } = &*self.collectives.open[slot];
        if known == signature {
            return true;
        }
        let text = format!(
            "rank {rank}: mismatched collectives: it called {signature}, but rank {first_caller} called {known}"
        );
        self.ending.fail(rank, exit::FAILURE, text);
        false
    }

    pub(crate) fn accept_collective_part(&mut self, bytes: &[u8]) {
        let (trail, bytes) = split_head::<Trail>(bytes);
        let (head, data): (PartHead, _) =
            postcard::take_from_bytes(bytes).expect("instances run one program");
        let slot = self.collectives.find_or_open(head.id, &head.signature, head.first_caller);
        if self.signatures_agree(slot, &head.signature, head.first_caller) {
            let collective = &mut self.collectives.open[slot];
            collective.from_elsewhere.count(head.entries, &trail);
            collective.from_elsewhere.rows.append(&head.index, data);
            let held = data.len() as u64 + 4 * crate::sched::flow_control::BOOKKEEPING;
            collective.held += held;
            self.p2p.sched.budget.hold(held);
            self.move_collective_on(slot);
        }
    }

    /// Sends what is due, completes the collective if it can, and closes it if all are gone.
    #[inline(never)]
    pub(super) fn move_collective_on(&mut self, slot: u32) {
        let (collective, share) = (&mut *self.collectives.open[slot], self.p2p.sched.share);
        let Some(details) = &collective.details else { return };
        let (participants, personal, flow) =
            (details.participants.clone(), details.is_personal(), collective.signature.flow);
        let presence = participants.presence(&share);
        let others = presence.instances.iter().copied().filter(|instance| *instance != share.instance);
        // The one instance that collects everything, if there is one.
        let collector = match flow {
            Flow::ToRoot(root) => Some(share.instance_of(participants.group.world_rank(root))),
            Flow::AllToAll if presence.instances.len() > DIRECT && !personal => Some(presence.instances[0]),
            _ => None,
        };
        let collects = collector == Some(share.instance);
        let all_given = match flow {
            Flow::FromRoot(_) => collective.contributions.entries.members > 0,
            _ => collective.joined == presence.here,
        };
        if all_given && !collective.sent && !collective.complete {
            collective.sent = true;
            collective.tree.drain_into(&mut collective.contributions.rows);
            let (outgoing, nothing) = (std::mem::take(&mut collective.outgoing), Rows::default());
            for instance in others.clone().filter(|instance| collector.is_none_or(|only| only == *instance)) {
                let rows = if personal {
                    outgoing.get(instance as usize).unwrap_or(&nothing)
                } else {
                    &collective.contributions.rows
                };
                post_part(&mut self.p2p.sched.wire, instance, collective, rows);
            }
            if collector.is_some() && !collects {
                collective.contributions = Contributions::default();
                collective.complete = flow != Flow::AllToAll;
            }
        }
        if !collective.complete
            && collective.contributions.entries.members + collective.from_elsewhere.entries.members
                == participants.size()
        {
            collective.seal();
            if collects && flow == Flow::AllToAll {
                others.for_each(|instance| {
                    post_part(&mut self.p2p.sched.wire, instance, collective, &collective.contributions.rows)
                });
            }
            let (blocked, requests) =
                (std::mem::take(&mut collective.blocked), std::mem::take(&mut collective.requests));
            self.release(blocked);
            requests.into_iter().for_each(|request| self.complete_member(slot, request));
        }
        self.close_if_over(slot);
    }

    pub(super) fn complete_member(
        &mut self,
        slot: u32,
        MemberRequest { request, member, entry, is_timed }: MemberRequest,
    ) {
        let (collective, machine) = (&mut self.collectives.open[slot], &self.p2p.sched.machine);
        let done = match is_timed {
            true => collective.contributions.entries.last.0 + machine.lookahead(),
            false => collective.exit(machine, member, entry).0,
        };
        self.complete_request(request, done);
    }

    #[inline]
    pub(super) fn close_if_over(&mut self, slot: u32) {
        let collective = &self.collectives.open[slot];
        if collective.inside == 0
            && (collective.is_abandoned
                || collective.complete
                    && collective.joined
                        == collective.details().participants.presence(&self.p2p.sched.share).here)
        {
            self.p2p.budget.release(self.collectives.close(slot));
        }
    }
}

impl OpenCollective {
    /// Puts all contributions together.
    fn seal(&mut self) {
        self.complete = true;
        let elsewhere = std::mem::take(&mut self.from_elsewhere);
        if self.contributions.entries.members == 0 {
            self.contributions = elsewhere;
        } else if elsewhere.entries.members > 0 {
            self.contributions.count(elsewhere.entries, &elsewhere.trail);
            self.contributions.rows.append(&elsewhere.rows.index, &elsewhere.rows.bytes);
        }
        let details = self.details();
        match details.reducer {
            Some(reducer) if self.contributions.rows.index.len() > 1 => {
                self.contributions.rows = ReductionTree::merged(
                    details.participants.size(),
                    &self.contributions.rows,
                    |left, right| reducer.apply(left, right),
                );
            }
            _ => {
                let compact = !details.is_personal();
                self.contributions.rows.sort(compact);
                self.common_len = self.contributions.rows.common_len().filter(|_| compact);
            }
        }
    }
}
