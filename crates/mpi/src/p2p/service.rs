//! Messages that an instance handles for a rank, in virtual-time order, whatever that rank is doing.

use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_pdes::EventKey;

use crate::p2p::Event;
use crate::p2p::P2p;
use crate::sched::WorldRank;
use crate::sched::time_queue::Parked;
use crate::sched::wire::Record;

/// Its instance keeps what all ranks share: the network's queues, and the file system.
pub const KEEPER: WorldRank = WorldRank(0);

/// Who handles a service message.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Service {
    CancelReceive,
    CancelSend,
    CancelSendAnswer,
    Crossing,
    FileQuestion,
    FileAnswer,
    Partition,
    RmaOrder,
    RmaAnswer,
    RmaWatch,
    RmaWake,
    Rounds,
    Round,
    RoundsDone,
    StorageDemand,
    StorageAnswer,
}

#[derive(Serialize, Deserialize)]
pub struct ServiceMessage {
    pub service: Service,

    pub from: WorldRank,
    pub to: WorldRank,
    /// When it is handled. Unless `from` is `to`, at least the lookahead after its cause.
    pub time: Time,
    #[serde(skip)]
    pub payload: Vec<u8>,
}

impl P2p {
    /// Sends for `message.from`, a rank of this instance. Equal times keep their sending order.
    pub fn send_service(&mut self, message: ServiceMessage) {
        let sequence = self.next_sequence_of(message.from);
        self.pass_service_on(message, sequence);
    }

    pub(super) fn next_sequence_of(&mut self, sender: WorldRank) -> u64 {
        let sender = self.sched.share.index_of(sender).expect("the sender runs here");
        self.sched.ranks[sender].next_sequence()
    }

    #[inline]
    pub(super) fn pass_service_on(&mut self, message: ServiceMessage, sequence: u64) {
        self.sched.budget.spend(message.payload.len() as u64);
        if self.sched.share.index_of(message.to).is_some() {
            self.park_service(message, sequence);
        } else {
            let head = postcard::to_stdvec(&(&message, sequence)).expect("a header serialises");
            self.sched.wire.post(
                self.sched.share.instance_of(message.to),
                Record::Service,
                &head,
                &message.payload,
            );
        }
    }

    /// When `bytes` that leave `from` at `departure` reach `to`, without contention.
    pub fn service_arrival(&self, from: WorldRank, to: WorldRank, bytes: u64, departure: Time) -> Time {
        let cost = self.sched.machine.message(from.0, to.0, bytes);
        let handshake = if cost.rendezvous {
            self.sched.machine.rendezvous(from.0, to.0, bytes).receiver_done
        } else {
            Time::ZERO
        };
        departure + (cost.send_overhead + cost.flight + handshake).max(self.sched.machine.lookahead())
    }

    pub(crate) fn accept_service(&mut self, bytes: &[u8]) {
        let ((message, sequence), payload) =
            postcard::take_from_bytes(bytes).expect("instances run one program");
        self.park_service(ServiceMessage { payload: payload.to_vec(), ..message }, sequence);
    }

    fn park_service(&mut self, message: ServiceMessage, sequence: u64) {
        self.sched.budget.hold(message.payload.len() as u64 + crate::sched::flow_control::BOOKKEEPING);
        let key = EventKey { time: message.time, source: message.from.0, sequence };
        self.sched.time_queue.park(key, Parked::Event(Event::Service(Box::new(message))));
    }
}
