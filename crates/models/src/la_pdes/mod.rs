//! La-pdes (Park, Eidenbenz, Santhi, Chapuis and Settlemyer, 2015): entities send messages on timers, and
//! compute over a list for each one that they receive.

mod options;

use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_pdes::{Arrival, Context, LpId, Model, Random, Rollback, Totals};

use crate::Parameters;
use crate::parameters::identity;
pub use options::{Options, Scenario};

const MESSAGE_DELAY: Time = Time::from_nanos(1_000_000_000);

/// The fields have the paper's names.
#[derive(Serialize)]
pub struct LaPdes {
    n_ent: u32,
    s_ent: u32,
    end_time: f64,
    p_receive: f64,
    p_send: f64,
    invert: bool,
    m_ent: u32,
    p_list: f64,
    q_avg: u32,
    ops_ent: u32,
    ops_sigma: f64,
    cache_friendliness: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entity {
    list: Vec<f64>,
    mean_operations: f64,
    mean_send_gap: f64,
    progress: Progress,
}

/// The part of an entity that events change.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The time of the last send event in the queue.
    planned_until: Time,
    sent: u64,
    received: u64,
    operations: u64,
    sum: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    Send,
    Receive,
}

/// The geometric distribution, cut off at `count` and scaled to sum to 1. A `skew` of 0 is uniform.
#[derive(Clone, Copy)]
struct Geometric {
    skew: f64,
    count: u32,
}

impl Geometric {
    /// The share of the indices below `index`, before scaling.
    fn below(self, index: u32) -> f64 {
        -(f64::from(index) * (-self.skew).ln_1p()).exp_m1()
    }

    /// An index's share, relative to the mean share.
    fn weight(self, index: u32) -> f64 {
        if self.skew == 0.0 {
            return 1.0;
        }
        f64::from(self.count) * self.skew * (1.0 - self.skew).powf(index.into()) / self.below(self.count)
    }

    fn draw(self, random: &mut Random) -> u32 {
        if self.skew == 0.0 {
            return random.below(self.count);
        }
        let index = (-random.uniform() * self.below(self.count)).ln_1p() / (-self.skew).ln_1p();
        (index as u32).min(self.count - 1)
    }
}

impl LaPdes {
    fn spread(&self, skew: f64) -> Geometric {
        Geometric { skew, count: self.n_ent }
    }

    /// Queues one more send event, unless it would fall after the end.
    fn plan_send(&self, entity: &mut Entity, cx: &mut Context<Event>) -> bool {
        let time = &mut entity.progress.planned_until;
        *time += Time::from_seconds(cx.random().exponential(entity.mean_send_gap));
        let in_time = time.seconds() < self.end_time;
        if in_time {
            cx.send_at(cx.lp(), cx.now().max(*time), Event::Send);
        }
        in_time
    }

    /// A sum of the leading elements of the list, each with a fresh random weight.
    fn compute(&self, entity: &mut Entity, random: &mut Random) {
        let mean = entity.mean_operations;
        let drawn = if self.ops_sigma > 0.0 { random.normal(mean, self.ops_sigma * mean) } else { mean };
        let active = ((self.cache_friendliness * entity.list.len() as f64) as usize).max(1);
        let Some(elements) = entity.list.get(..active) else { return };
        let operations = drawn.round() as usize;
        // As in the paper, each element has all its operations before the next is read.
        let (each, with_one_more) = (operations / active, operations % active);
        let mut sum = 0.0;
        for (index, element) in elements.iter().take(operations).enumerate() {
            (0..each + usize::from(index < with_one_more)).for_each(|_| sum += element * random.uniform());
        }
        entity.progress.sum += sum;
        entity.progress.operations += operations as u64;
    }
}

impl Model for LaPdes {
    type State = Entity;
    type Event = Event;
    /// The progress before the event. The list never changes, so it is not saved.
    type Note = Progress;

    const ROLLBACK: Rollback = Rollback::Reverse;

    fn lps(&self) -> u32 {
        self.n_ent
    }

    fn lookahead(&self) -> Time {
        MESSAGE_DELAY
    }

    fn start(&self, cx: &mut Context<Event>) -> Entity {
        let send_rank = if self.invert { self.n_ent - 1 - cx.lp() } else { cx.lp() };
        let send_weight = self.spread(self.p_send).weight(send_rank);
        let list_weight = self.spread(self.p_list).weight(cx.lp());
        let list_len = (f64::from(self.m_ent) * list_weight).round() as usize;
        let mut entity = Entity {
            list: (0..list_len).map(|_| cx.random().uniform()).collect(),
            mean_operations: f64::from(self.ops_ent) * list_weight,
            mean_send_gap: self.end_time / (f64::from(self.s_ent) * send_weight),
            progress: Progress::default(),
        };
        if entity.mean_send_gap.is_finite() {
            let queued = ((f64::from(self.q_avg) * send_weight).round() as u64).max(1);
            (0..queued).all(|_| self.plan_send(&mut entity, cx));
        }
        entity
    }

    fn handle(&self, entity: &mut Entity, event: &Event, cx: &mut Context<Event>) -> Progress {
        let before = entity.progress;
        match event {
            Event::Send => {
                let receiver = self.spread(self.p_receive).draw(cx.random());
                cx.send(receiver, MESSAGE_DELAY, Event::Receive);
                entity.progress.sent += 1;
                self.plan_send(entity, cx);
            }
            Event::Receive => {
                entity.progress.received += 1;
                self.compute(entity, cx.random());
            }
        }
        before
    }

    fn reverse(&self, entity: &mut Entity, _: &Event, before: Progress, _: Arrival) {
        entity.progress = before;
    }

    fn finish(&self, lp: LpId, entity: &Entity, totals: &mut Totals) {
        totals.add("messages_sent", entity.progress.sent);
        totals.add("messages_received", entity.progress.received);
        totals.add("operations", entity.progress.operations);
        totals.add("list_elements", entity.list.len() as u64);
        if lp == 0 {
            totals.add("sent_by_entity_0", entity.progress.sent);
            totals.add("received_by_entity_0", entity.progress.received);
        }
    }

    fn identity(&self) -> String {
        identity(Options::NAME, self)
    }

    fn event_type(&self, event: &Event) -> &'static str {
        match event {
            Event::Send => "send",
            Event::Receive => "receive",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_follow_the_weights_at_any_skew() {
        for skew in [0.0, 1e-17, 0.01, 0.5, 1.0] {
            let (spread, mut random, mut hits) = (Geometric { skew, count: 5 }, Random::new(1, 0), [0.0; 5]);
            (0..20_000).for_each(|_| hits[spread.draw(&mut random) as usize] += 5.0 / 20_000.0);
            for (index, seen) in (0..).zip(hits) {
                assert!((seen - spread.weight(index)).abs() < 0.06, "skew {skew}, index {index}: {seen}");
            }
        }
    }
}
