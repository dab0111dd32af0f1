//! Collectives on a communicator that was revoked, or has a member that is known to have failed.

use throng_base::Time;
use throng_mpi_types::MpiError;

use super::open::MemberRequest;
use super::{Participation, Pending};
use crate::cx::Cx;
use crate::p2p::failures::{Obstacle, broken};
use crate::sim::Sim;

impl Cx {
    #[cold]
    pub(super) fn obstacle_to_joining(&mut self, participation: &Participation) -> Option<Obstacle> {
        let me = self.current;
        // It died while it waited for an earlier step of this call.
        if self.failures.dead.contains_key(&me) {
            self.halt();
        }
        self.failures.obstacle_to_all(participation.context, &participation.participants.group, Some(me))
    }
}

impl Sim {
    /// A member gives up a collective that it has joined.
    #[cold]
    pub(super) fn give_up(&mut self, pending: &Pending, obstacle: Obstacle) -> MpiError {
        self.observe_wait_until(obstacle.since);
        self.advance_to(obstacle.since);
        self.collectives.open[pending.collective].inside -= 1;
        self.close_if_over(pending.collective);
        obstacle.error()
    }

    /// Those who wait in such a collective fail. One that is complete still gives its members their results.
    pub fn break_off_collectives(&mut self, now: Time) {
        for slot in self.collectives.open.iter().map(|(slot, _)| slot).collect::<Vec<_>>() {
            let collective = &mut self.collectives.open[slot];
            let Some(details) = collective.details.as_ref().filter(|_| !collective.is_abandoned) else {
                continue;
            };
            let obstacle =
                self.p2p.failures.obstacle_to_all(details.context, &details.participants.group, None);
            let Some(obstacle) = obstacle.map(|obstacle| Obstacle { since: now, ..obstacle }) else {
                continue;
            };
            collective.is_abandoned = true;
            collective.obstacle = (!collective.complete).then_some(obstacle);
            let (blocked, requests) =
                (std::mem::take(&mut collective.blocked), std::mem::take(&mut collective.requests));
            self.release(blocked);
            for MemberRequest { request, entry, .. } in requests {
                // A thread's blocking call has a request only to wait on, and leaves by itself.
                if let work @ crate::p2p::request::Work::Collective(_) = &mut self.p2p.requests[request].work
                {
                    *work = broken(obstacle);
                    self.collectives.open[slot].inside -= 1;
                }
                self.complete_request(request, now.max(entry));
            }
            self.close_if_over(slot);
        }
    }
}
