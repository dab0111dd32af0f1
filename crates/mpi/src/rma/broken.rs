//! A window with a member that is known to have failed carries out no more orders: that one may hold its locks.

use throng_base::Time;

use super::protocol::{Answer, Order, Refusal, decode, encode};
use crate::p2p::service::ServiceMessage;
use crate::sched::{LocalRank, WorldRank};
use crate::sim::Sim;

impl Sim {
    /// Refuses an order to the current rank if it must. One to a dead rank is answered when its origin learns.
    #[cold]
    pub(super) fn refuses(&mut self, origin: WorldRank, order: &Order, now: Time) -> bool {
        let group = self.ordered_window(order.context).group.clone();
        let known =
            self.failures.failures_in(&group).first().and_then(|failure| Some((failure.failed?, now)));
        let detection = self.machine.reliability().detection;
        let own =
            self.failures.dead.get(&self.current).map(|died| (self.world_rank(), now.max(*died + detection)));
        known.or(own).inspect(|&(failed, time)| self.refuse(origin, order.ticket, failed, time)).is_some()
    }

    fn refuse(&mut self, origin: WorldRank, ticket: u32, failed: WorldRank, time: Time) {
        let answer = Answer { ticket, refusal: Some(Refusal::Failed(failed)), cause: None };
        self.answer_order(origin, encode(&answer, 0), 0, time);
    }

    /// Refuses the orders that wait for a lock on such a window.
    pub fn break_off_windows(&mut self, now: Time) {
        let owners: Vec<(LocalRank, _)> =
            self.rma.open.iter().map(|(owner, all)| (*owner, all.clone())).collect();
        for (owner, context) in owners.iter().flat_map(|(owner, all)| all.iter().map(|it| (*owner, it.0))) {
            self.turn_to(owner);
            let group = self.ordered_window(context).group.clone();
            let Some(failed) = self.failures.failures_in(&group).first().and_then(|it| it.failed) else {
                continue;
            };
            while let Some((claim, backlog)) =
                self.ordered_window(context).locks.iter_mut().find_map(|lock| lock.take_claim())
            {
                let ticket_of = |message: &ServiceMessage| decode::<Order>(&message.payload).0.ticket;
                for ticket in [claim.ticket].into_iter().chain(backlog.iter().map(ticket_of)) {
                    self.refuse(claim.origin, ticket, failed, now);
                }
            }
        }
    }
}
