//! Which receive takes which message.
//!
//! A receive from a named source takes that source's first fitting message, whenever either turns up,
//! so it is matched at once. A wildcard takes the fitting message that arrives first in virtual time,
//! so it is *held* until that time is safe, along with any later receive that competes with it.

mod arrivals;
mod by_pattern;
mod decide;
mod deliver;
mod index;
mod list;
mod mailbox;
mod message;
mod steps;

use throng_base::Time;

use by_pattern::ReceivesByPattern;
pub use decide::Grant;
use index::MessageIndex;
pub use list::{Linked, List};
pub use message::{ANY, Envelope, Message, MessageSlot, Messages, Pattern};

use crate::p2p::interests::Interests;
use crate::sched::time_queue::Step;

/// What only a rank with long queues or time-dependent calls needs.
#[derive(Default)]
pub struct Matcher {
    /// Replaces the rank's `unexpected` list while that is long.
    index: Option<Box<MessageIndex>>,
    /// Replaces the rank's `posted` list while that is long.
    posted: ReceivesByPattern,
    held: ReceivesByPattern,
    /// When the last held receive was matched.
    pub decided: Time,
    /// When a rank that waits for any request goes on.
    pub alarm: Time,
    pub probe: Pattern,
    /// Without lookahead: an instant at which an answer came only after the rank's turn to poll.
    pub missed: Option<Time>,
    /// While the rank waits for the first of several things.
    pub interests: Option<Box<Interests>>,
    /// The rank's entry in the time queue.
    parked: Option<Step>,
    changed: bool,
}

impl Matcher {
    #[inline]
    pub fn holds_receives(&self) -> bool {
        !self.held.is_empty()
    }
}
