//! LogGP parameters, piecewise by message size.

use serde::Serialize;
use throng_base::Time;
use throng_base::units::Bandwidth;

use super::MessageCost;
use crate::description::written;

/// The parameters for messages from one size upward.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Segment {
    #[serde(serialize_with = "written::some_size", skip_serializing_if = "Option::is_none")]
    pub from: Option<u64>,
    #[serde(serialize_with = "written::time")]
    pub latency: Time,
    #[serde(serialize_with = "written::rate")]
    pub bandwidth: Bandwidth,
    #[serde(serialize_with = "written::time")]
    pub send_overhead: Time,
    #[serde(serialize_with = "written::time")]
    pub send_tail: Time,
    #[serde(serialize_with = "written::rate")]
    pub send_copy: Bandwidth,
    #[serde(serialize_with = "written::time")]
    pub receive_overhead: Time,
    #[serde(serialize_with = "written::rate")]
    pub receive_copy: Bandwidth,
}

impl Segment {
    pub const fn plain(latency: Time, bandwidth: Bandwidth) -> Segment {
        Segment {
            from: None,
            latency,
            bandwidth,
            send_overhead: Time::ZERO,
            send_tail: Time::ZERO,
            send_copy: Bandwidth::INFINITE,
            receive_overhead: Time::ZERO,
            receive_copy: Bandwidth::INFINITE,
        }
    }

    #[inline]
    pub fn cost(&self, bytes: u64, flight: Time, rendezvous: bool) -> MessageCost {
        MessageCost {
            send_overhead: self.send_overhead,
            send_tail: self.send_tail + self.send_copy.transfer(bytes),
            flight,
            receive_overhead: self.receive_overhead + self.receive_copy.transfer(bytes),
            rendezvous,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Protocol {
    #[serde(flatten)]
    pub smallest: Segment,
    /// Larger messages wait for their receive.
    #[serde(serialize_with = "written::some_size", skip_serializing_if = "Option::is_none")]
    pub eager_limit: Option<u64>,
    /// How many times slower the measured host was in its slow state than in its fast one. It changes no cost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spread: Option<f64>,
    /// In rising order of size.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sizes: Vec<Segment>,
}

impl Default for Protocol {
    fn default() -> Protocol {
        Protocol::plain(Time::from_nanos(1000), Bandwidth::from_bytes_per_second(12.5e9))
    }
}

impl Protocol {
    pub fn plain(latency: Time, bandwidth: Bandwidth) -> Protocol {
        Protocol {
            smallest: Segment::plain(latency, bandwidth),
            eager_limit: None,
            spread: None,
            sizes: Vec::new(),
        }
    }

    #[inline]
    pub fn segment(&self, bytes: u64) -> &Segment {
        let reached = self.sizes.partition_point(|segment| segment.from <= Some(bytes));
        self.sizes[..reached].last().unwrap_or(&self.smallest)
    }

    pub fn segments_mut(&mut self) -> impl Iterator<Item = &mut Segment> {
        std::iter::once(&mut self.smallest).chain(&mut self.sizes)
    }

    #[inline]
    pub fn is_rendezvous(&self, bytes: u64) -> bool {
        self.eager_limit.is_some_and(|limit| bytes > limit)
    }

    pub fn least_latency(&self) -> Time {
        self.sizes.iter().map(|segment| segment.latency).fold(self.smallest.latency, Time::min)
    }
}
