//! Messages on a contended network.
//!
//! Links are shared by all ranks, so one instance, the keeper, times every message in order of departure. It sees only
//! their sizes. A message stays with its sender's instance until the keeper says when it arrives, so the copying and
//! matching, which are most of the work, go on in parallel.

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice, pod_collect_to_vec};
use throng_base::Time;
use throng_pdes::EventKey;

use super::matching::{Envelope, Message, MessageSlot};
use super::prefetch::prefetch_payload;
use super::{Event, P2p};
use crate::sched::WorldRank;
use crate::sched::time_queue::Parked;
use crate::sched::wire::Record;

const KEEPER: u32 = 0;
/// Another instance is told of so many arrivals at once, and delivers them while the keeper goes on.
const ARRIVALS_AT_ONCE: usize = 1 << 16;
/// How many messages ahead each stage of loading is.
const AHEAD: usize = 4;

/// What the keeper holds of a message. The rest is in its key.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Departure {
    to: WorldRank,
    /// On the sender's instance.
    slot: MessageSlot,
    bytes: u64,
}

/// A departure on its way to the keeper.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Notice {
    departure: Departure,
    time: Time,
    sequence: u64,
    from: WorldRank,
    padding: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Arrival {
    from: WorldRank,
    slot: MessageSlot,
    time: Time,
}

/// On the keeper, for each instance: the arrivals that it has not been told of.
#[derive(Default)]
pub struct Arrivals(Vec<Vec<Arrival>>);

impl P2p {
    /// Keeps a message of the running rank until its arrival time is known.
    #[inline(never)]
    pub(crate) fn enter_network(&mut self, envelope: &Envelope, payload: &[u8]) {
        self.sched.budget.spend(payload.len() as u64);
        let message = Message::new(envelope, payload);
        self.sched.budget.hold(message.weight());
        let slot = self.messages.insert(message);
        let &Envelope { from, to, departure: time, sequence, .. } = envelope;
        let departure = Departure { to, slot, bytes: envelope.bytes(payload) };
        let notice = Notice { departure, time, sequence, from, padding: 0 };
        match self.share.instance {
            KEEPER => self.park_departure(notice),
            _ => self.sched.wire.post(KEEPER, Record::Departure, bytes_of(&notice), &[]),
        }
    }

    pub(crate) fn park_departure(&mut self, Notice { departure, time, sequence, from, .. }: Notice) {
        let key = EventKey { time: time + self.time_queue.lookahead(), source: from.0, sequence };
        self.sched.time_queue.park(key, Parked::Event(Event::Departure(departure)));
    }

    /// Times a departure that was parked under `key`. [`Self::announce_arrivals`] must follow before the window closes.
    pub(crate) fn cross_network(&mut self, key: EventKey, Departure { to, slot, bytes }: Departure) {
        let (from, left) = (WorldRank(key.source), key.time - self.time_queue.lookahead());
        let time = self.sched.machine.traverse(from.0, to.0, bytes, left);
        let instance = self.share.instance_of(from);
        self.arrivals.0.resize_with(self.sched.share.instances as usize, Vec::new);
        let untold = &mut self.arrivals.0[instance as usize];
        untold.push(Arrival { from, slot, time });
        if instance != KEEPER && untold.len() == ARRIVALS_AT_ONCE {
            self.announce_to(instance);
        }
    }

    /// Has every message that has crossed delivered, the keeper's own last.
    #[inline]
    pub(crate) fn announce_arrivals(&mut self) {
        (0..self.arrivals.0.len() as u32).rev().for_each(|instance| self.announce_to(instance));
    }

    fn announce_to(&mut self, instance: u32) {
        let mut arrivals = std::mem::take(&mut self.arrivals.0[instance as usize]);
        if instance == KEEPER {
            self.deliver_arrivals(&mut arrivals);
        } else if !arrivals.is_empty() {
            self.sched.wire.post_at_once(instance, Record::Arrivals, cast_slice(&arrivals));
        }
        arrivals.clear();
        self.arrivals.0[instance as usize] = arrivals;
    }

    pub(crate) fn accept_arrivals(&mut self, bytes: &[u8]) {
        self.deliver_arrivals(&mut pod_collect_to_vec(bytes));
    }

    fn deliver_arrivals(&mut self, arrivals: &mut [Arrival]) {
        // Only one sender's messages have an order. Taken by sender, they lie together, and so do their receivers.
        arrivals.sort_by_key(|arrival| arrival.from);
        for (at, &Arrival { slot, time, .. }) in arrivals.iter().enumerate() {
            self.load_arrivals(&arrivals[at..]);
            let mut message = self.remove_message(slot);
            message.envelope.arrival = time;
            self.route(&message.envelope, &message.payload);
        }
    }

    /// Each stage reads only what the one before it has loaded.
    #[inline(always)]
    fn load_arrivals(&self, coming: &[Arrival]) {
        let Some(far) = coming.get(3 * AHEAD) else { return };
        self.messages.prefetch(far.slot);
        let [near, middle] = [AHEAD, 2 * AHEAD].map(|ahead| &self.messages[coming[ahead].slot]);
        prefetch_payload(middle);
        let receiver = |message: &Message| Some(&self.ranks[self.share.index_of(message.envelope.to)?]);
        receiver(middle).into_iter().for_each(|rank| throng_base::cache::prefetch(rank));
        receiver(near)
            .and_then(|rank| rank.mpi.posted.first())
            .into_iter()
            .for_each(|request| self.requests.prefetch(request));
    }
}
