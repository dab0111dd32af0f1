//! Point-to-point communication, and the requests that every nonblocking operation uses.

mod blocking;
pub mod buffered;
pub mod causes;
mod crossing;
mod endpoint;
pub mod failures;
pub mod interests;
pub mod matching;
mod network;
mod one_copy;
mod partitioned;
pub mod plain;
mod prefetch;
pub mod probe;
pub mod request;
pub mod route;
pub mod service;
mod threads;
pub mod transfer;

use std::ops::{Deref, DerefMut};

pub use self::blocking::Blocked;
use self::causes::Causes;
pub use self::endpoint::{Endpoint, Phase};
use self::matching::Messages;
use self::partitioned::Channels;
use self::probe::Probed;
use self::request::Requests;
use self::service::ServiceMessage;
use crate::objects::table::Table;
use crate::sched::Scheduler;

/// What waits in the time queue besides ranks.
pub enum Event {
    /// A message about to cross the contended network.
    Departure(network::Departure),
    Service(Box<ServiceMessage>),
}

/// The state of this layer. It holds the scheduler, and derefs to it.
pub struct P2p {
    pub(crate) sched: Scheduler<Endpoint, Event>,
    pub(crate) messages: Messages,
    pub(crate) requests: Requests,
    /// Messages taken by matched probes.
    pub(crate) probed: Table<Probed>,
    pub(crate) failures: failures::Failures,
    attached: buffered::Attachments,
    channels: Channels,
    crossings: crossing::Crossings,
    causes: Causes,
    thread_waits: threads::ThreadWaits,
    arrivals: network::Arrivals,
    never_cancels: bool,
    spacing: prefetch::Spacing,
}

impl P2p {
    pub(crate) fn new(sched: Scheduler<Endpoint, Event>) -> P2p {
        P2p {
            causes: Causes::new(&sched),
            sched,
            messages: Messages::default(),
            requests: Requests::default(),
            probed: Table::default(),
            attached: buffered::Attachments::default(),
            failures: Default::default(),
            channels: Channels::default(),
            crossings: Default::default(),
            thread_waits: Default::default(),
            arrivals: Default::default(),
            spacing: Default::default(),
            never_cancels: one_copy::never_cancels(),
        }
    }
}

impl Deref for P2p {
    type Target = Scheduler<Endpoint, Event>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.sched
    }
}

impl DerefMut for P2p {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.sched
    }
}
