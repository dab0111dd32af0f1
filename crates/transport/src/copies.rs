//! Joins copies of the instances, made by `fork`, through shared memory of their own. They cannot use native MPI.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use crate::shared::Host;
use crate::{Exchange, system};

/// What one instance's copy needs to reach the others.
pub struct Link {
    instance: u32,
    instances: u32,
    segment: Option<File>,
}

impl Exchange {
    /// All must call it. Unless all share memory, all get `None`.
    pub fn link_for_copies(&mut self) -> Option<Link> {
        let (instance, instances) = (self.instance(), self.instances());
        if instances == 1 {
            return Some(Link { instance, instances, segment: None });
        }
        let made = (instance == 0).then(|| Host::create_segment(instances as usize)).and_then(Result::ok);
        let path =
            made.as_ref().map(|file| format!("/proc/{}/fd/{}", system::process_id(), file.as_raw_fd()));
        let path = self.all_gather(path.unwrap_or_default().into_bytes()).swap_remove(0);
        let open = || File::options().read(true).write(true).open(&*String::from_utf8_lossy(&path)).ok();
        let segment = self.shares_memory_with_all().then(open).flatten();
        let all_have = self.all_gather(vec![segment.is_some().into()]).iter().all(|has| has == &[1]);
        all_have.then_some(Link { instance, instances, segment })
    }
}

impl Link {
    /// In a copy that prints where its instance, with this exchange, would.
    pub fn join_in_place_of(self, instance: &Exchange) -> io::Result<Exchange> {
        let mut exchange = self.join()?;
        exchange.prints_with_first = instance.prints_with_first;
        Ok(exchange)
    }

    /// In the copy.
    pub fn join(self) -> io::Result<Exchange> {
        // Each copy's output is kept by its own instance.
        let seated = |segment| Exchange::seated(&segment, self.instance, self.instances);
        self.segment.map_or_else(|| Ok(Exchange::alone()), seated)
    }
}
