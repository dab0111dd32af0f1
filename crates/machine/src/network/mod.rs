//! What a message costs.

mod adaptive;
mod checked;
mod cluster;
mod protocol;
mod queues;

pub(crate) use checked::Checked;
pub(crate) use cluster::{Cluster, Contention, Fabric, Routing};
pub(crate) use protocol::{Protocol, Segment};
use throng_base::Time;
use throng_base::units::Bandwidth;

/// The cost of one message when nothing is in its way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct MessageCost {
    /// The sender is busy this long, and then the message departs.
    pub send_overhead: Time,
    /// The sender stays busy this long after the departure.
    pub send_tail: Time,
    /// From departure to arrival: of the data, or of the request to send in a rendezvous.
    pub flight: Time,
    /// The receiver is busy this long with a message that has arrived.
    pub receive_overhead: Time,
    /// The data waits for a matching receive; [`NetworkModel::rendezvous`] gives the rest of the cost.
    pub rendezvous: bool,
}

/// The end of a rendezvous, as spans from the moment when request and receive have met.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Rendezvous {
    pub sender_done: Time,
    pub receiver_done: Time,
}

/// A network. Ranks are numbered as in `MPI_COMM_WORLD`, and a rank may send to itself.
///
/// Every instance of a run has its own copy, so the `&self` methods must depend on their arguments alone.
pub trait NetworkModel {
    /// No `flight` or `sender_done` is shorter. It may be zero; more makes wildcards and polling faster.
    fn lookahead(&self) -> Time;

    fn message(&self, from: u32, to: u32, bytes: u64) -> MessageCost;

    /// By default a go-ahead travels back as an empty message, and the data follows in one more flight.
    fn rendezvous(&self, from: u32, to: u32, bytes: u64) -> Rendezvous {
        go_ahead_then_data(self, from, to, bytes)
    }

    /// Whether messages delay each other, so that [`NetworkModel::traverse`] must see them all.
    fn contended(&self) -> bool {
        false
    }

    /// The arrival of a message under contention. One copy of the model sees all, in order of departure.
    fn traverse(&mut self, from: u32, to: u32, bytes: u64, departure: Time) -> Time {
        departure + self.message(from, to, bytes).flight
    }
}

pub(crate) fn go_ahead_then_data(
    network: &(impl NetworkModel + ?Sized),
    from: u32,
    to: u32,
    bytes: u64,
) -> Rendezvous {
    let go_ahead = network.message(to, from, 0).flight;
    Rendezvous { sender_done: go_ahead, receiver_done: go_ahead + network.message(from, to, bytes).flight }
}

/// One non-blocking switch: latency + bytes / bandwidth between any two ranks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flat {
    pub latency: Time,
    pub bandwidth: Bandwidth,
}

impl NetworkModel for Flat {
    fn lookahead(&self) -> Time {
        self.latency
    }

    #[inline]
    fn message(&self, _from: u32, _to: u32, bytes: u64) -> MessageCost {
        MessageCost { flight: self.latency + self.bandwidth.transfer(bytes), ..MessageCost::default() }
    }
}
