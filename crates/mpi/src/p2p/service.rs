//! Messages that an instance handles for a rank, in virtual-time order, whatever that rank is doing.

use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_pdes::EventKey;

use crate::sched::time_queue::Parked;
use crate::sched::wire::Record;
use crate::sim::Sim;

/// Who handles a service message.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Service {
    CancelReceive,
    CancelSend,
    CancelSendAnswer,
    FileQuestion,
    FileAnswer,
    Partition,
    RmaOrder,
    RmaAnswer,
}

#[derive(Serialize, Deserialize)]
pub struct ServiceMessage {
    pub service: Service,
    /// World ranks.
    pub from: u32,
    pub to: u32,
    /// When it is handled. Unless `from` is `to`, at least the lookahead after its cause.
    pub time: Time,
    #[serde(skip)]
    pub payload: Vec<u8>,
}

impl Sim {
    /// Sends for `message.from`, a rank of this instance. Equal times keep their sending order.
    pub fn send_service(&mut self, message: ServiceMessage) {
        let sender = self.share.index_of(message.from).expect("the sender runs here");
        let sequence = self.ranks[sender as usize].next_sequence();
        self.budget.spend(message.payload.len() as u64);
        if self.share.index_of(message.to).is_some() {
            self.park_service(message, sequence);
        } else {
            let head = postcard::to_stdvec(&(&message, sequence)).expect("a header serialises");
            self.wire.post(self.share.instance_of(message.to), Record::Service, &head, &message.payload);
        }
    }

    /// When `bytes` that leave `from` at `departure` reach `to`, without contention.
    pub fn service_arrival(&self, from: u32, to: u32, bytes: u64, departure: Time) -> Time {
        let cost = self.machine.message(from, to, bytes);
        let handshake =
            if cost.rendezvous { self.machine.rendezvous(from, to, bytes).receiver_done } else { Time::ZERO };
        departure + (cost.send_overhead + cost.flight + handshake).max(self.machine.lookahead())
    }

    pub(crate) fn accept_service(&mut self, bytes: &[u8]) {
        let ((message, sequence), payload) =
            postcard::take_from_bytes(bytes).expect("instances run one program");
        self.park_service(ServiceMessage { payload: payload.to_vec(), ..message }, sequence);
    }

    fn park_service(&mut self, message: ServiceMessage, sequence: u64) {
        self.livelock.expect(message.time);
        self.budget.hold(message.payload.len() as u64 + crate::sched::flow_control::BOOKKEEPING);
        let key = EventKey { time: message.time, source: message.from, sequence };
        self.time_queue.park(key, Parked::Service(Box::new(message)));
    }

    /// Runs in the scheduler as a window opens, with `current` set to the addressee, which is suspended.
    pub(crate) fn serve(&mut self, message: ServiceMessage) {
        self.budget.release(message.payload.len() as u64 + crate::sched::flow_control::BOOKKEEPING);
        self.turn_to(self.share.index_of(message.to).expect("the addressee runs here"));
        match message.service {
            Service::CancelReceive => self.serve_cancel_receive(&message),
            Service::CancelSend => self.serve_cancel_send(&message),
            Service::CancelSendAnswer => self.serve_cancel_answer(&message),
            Service::RmaOrder => self.serve_rma_order(message),
            Service::RmaAnswer => self.serve_rma_answer(&message),
            Service::FileQuestion => self.serve_file_question(&message),
            Service::FileAnswer => self.serve_file_answer(message),
            Service::Partition => self.serve_partition(&message),
        }
    }
}
