//! A replay's collectives, which take the time of their data and move none.

use super::{Contribution, Delivery, Places, Plan};
use crate::objects::buffer::Buffer;

impl Places {
    fn buffers(&self) -> &[Buffer] {
        match self {
            Places::Even(whole) => std::slice::from_ref(whole),
            Places::Uneven(each) => each,
        }
    }

    fn empty(&mut self) {
        match self {
            Places::Even(whole) => *whole = Buffer::default(),
            Places::Uneven(each) => *each = each.iter().map(|_| Buffer::default()).collect(),
        }
    }
}

impl Plan {
    /// Replaces hollow buffers by empty ones.
    #[cold]
    pub(super) fn leave_out_hollow_data(&mut self) {
        let is_hollow = |places: &Places| places.buffers().iter().any(Buffer::is_hollow);
        match &mut self.give {
            Contribution::Block(data) | Contribution::Operand(data, _) if data.is_hollow() => {
                *data = Buffer::default()
            }
            Contribution::Pieces(places, _) if is_hollow(places) => places.empty(),
            _ => {}
        }
        match &mut self.take {
            Delivery::Each(places, _) if is_hollow(places) => places.empty(),
            // One that takes nothing may still skip what the others take.
            Delivery::Result { into, skip, .. } if into.is_hollow() || into.bytes() == 0 => {
                (*into, *skip) = (Buffer::default(), 0);
            }
            _ => {}
        }
    }
}
