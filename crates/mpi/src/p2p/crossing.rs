//! Service messages that carry a program's data, and so take part in contention.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use throng_base::Time;

use super::P2p;
use super::service::{KEEPER, Service, ServiceMessage};
use crate::sched::WorldRank;

/// What the keeper of the network needs besides the message, which has its time in an empty network.
#[derive(Serialize, Deserialize)]
struct Crossing {
    message: ServiceMessage,
    sequence: u64,
    bytes: u64,
}

/// On the keeper: when the latest such message between two ranks arrives, while that may lie ahead.
#[derive(Default)]
pub struct Crossings {
    latest: FxHashMap<(WorldRank, WorldRank), Time>,
    kept: usize,
}

impl P2p {
    /// As `send_service`, for a message of so many `bytes` that is sent at `sent`.
    #[inline]
    pub fn send_across(&mut self, message: ServiceMessage, bytes: u64, sent: Time) {
        if self.machine.contended() {
            self.send_by_keeper(message, bytes, sent)
        } else {
            self.send_service(message)
        }
    }

    #[inline(never)]
    fn send_by_keeper(&mut self, mut message: ServiceMessage, bytes: u64, sent: Time) {
        let (from, overhead) =
            (message.from, self.machine.message(message.from.0, message.to.0, bytes).send_overhead);
        let (data, sequence) = (std::mem::take(&mut message.payload), self.next_sequence_of(from));
        let mut payload =
            postcard::to_stdvec(&Crossing { message, sequence, bytes }).expect("a header serialises");
        payload.extend(data);
        let time = sent + overhead + self.time_queue.lookahead();
        self.send_service(ServiceMessage { service: Service::Crossing, from, to: KEEPER, time, payload });
    }

    pub(crate) fn serve_crossing(&mut self, carrier: &ServiceMessage) {
        let (Crossing { message, sequence, bytes }, data) =
            postcard::take_from_bytes(&carrier.payload).expect("instances run one program");
        let (from, to, departure) = (message.from, message.to, carrier.time - self.time_queue.lookahead());
        let alone = departure + self.machine.message(from.0, to.0, bytes).flight;
        let delayed = message.time + (self.sched.machine.traverse(from.0, to.0, bytes, departure) - alone);
        let Crossings { latest, kept } = &mut self.crossings;
        // One-sided operations must not overtake each other.
        let time = *latest.entry((from, to)).and_modify(|it| *it = delayed.max(*it)).or_insert(delayed);
        if latest.len() > 2 * *kept + 1024 {
            latest.retain(|_, arrival| *arrival > departure);
            *kept = latest.len();
        }
        self.pass_service_on(ServiceMessage { time, payload: data.to_vec(), ..message }, sequence);
    }
}
