//! Instances that are children of one process, joined by shared memory and by no launcher.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use throng_base::handover;

use crate::children::{self, Forked};
use crate::shared::Host;
use crate::{Exchange, system};

/// Each costs a few megabytes, and every collective visits them all.
const MOST: u32 = 16_384;

/// Adds what a user can do about it.
fn explained(error: io::Error) -> io::Error {
    io::Error::other(format!("{error}; check `ulimit -u` and `ulimit -v`"))
}

fn fork_with_segment(instances: u32, noun: &str) -> io::Result<(File, Forked<u32>)> {
    if instances > MOST {
        return Err(io::Error::other(format!("the most on one host is {MOST}")));
    }
    let segment = Host::create_segment(instances as usize).map_err(explained)?;
    Ok((segment, children::fork(instances, noun).map_err(explained)?))
}

impl Exchange {
    /// Makes `instances` copies of this process, which waits for them. Messages call each a `noun`.
    ///
    /// The caller has no other threads that its children will miss.
    pub fn fork(instances: u32, noun: &str) -> io::Result<Forked<Box<Exchange>>> {
        Ok(match fork_with_segment(instances, noun)? {
            (segment, Forked::Child(instance)) => {
                Forked::Child(Box::new(Exchange::seated(&segment, instance, instances).map_err(explained)?))
            }
            (_, Forked::Over(status)) => Forked::Over(status),
        })
    }

    /// One of `instances` that all share `segment`, and their output.
    pub(crate) fn seated(segment: &File, instance: u32, instances: u32) -> io::Result<Exchange> {
        let mut exchange = Exchange::new(instance, instances, None);
        let host = Host::join(segment, instances as usize, instance as usize)?;
        exchange.settle(Some(host), &Vec::from_iter(0..instances), &[0]);
        exchange.prints_with_first = true;
        Ok(exchange)
    }
}

/// The place of a child that runs another program before it joins the others.
pub struct Seat {
    pub instance: u32,
    instances: u32,
    /// The parent's descriptor, since a script may close the child's.
    segment: String,
}

impl Seat {
    /// As [`Exchange::fork`]. A child passes its seat on in [`handover::SEAT`], and [`Exchange::connect`] takes it.
    pub fn fork(instances: u32) -> io::Result<Forked<Seat>> {
        let parent = system::process_id();
        Ok(match fork_with_segment(instances, "instance")? {
            (segment, Forked::Child(instance)) => {
                let segment = format!("/proc/{parent}/fd/{}", segment.as_raw_fd());
                Forked::Child(Seat { instance, instances, segment })
            }
            (_, Forked::Over(status)) => Forked::Over(status),
        })
    }

    pub fn text(&self) -> String {
        format!("{} {} {}", self.instance, self.instances, self.segment)
    }

    fn parse(text: &str) -> Option<Seat> {
        let [instance, instances, segment] = Vec::from_iter(text.split(' ')).try_into().ok()?;
        let (instance, instances) = (instance.parse().ok()?, instances.parse().ok()?);
        (instance < instances && instances <= MOST).then(|| Seat {
            instance,
            instances,
            segment: segment.into(),
        })
    }

    /// Takes the seat that this process was given, if it was given one.
    pub(crate) fn take() -> Option<io::Result<Exchange>> {
        let text = handover::unless_in_rank(handover::SEAT)?;
        let seat =
            Seat::parse(&text).ok_or_else(|| io::Error::other(format!("{} is '{text}'", handover::SEAT)));
        Some(seat.and_then(|Seat { instance, instances, segment }| {
            Exchange::seated(&File::options().read(true).write(true).open(segment)?, instance, instances)
        }))
    }
}
