//! The other instances, each reached by the best link there is to it.

use std::time::Duration;

use throng_base::exit;

use crate::message::{Inbox, Outgoing};
use crate::native::Native;
use crate::patience::Patience;
use crate::shared::Host;
use crate::system;

/// Bounds on a sleep that may end without anybody waking it: native MPI wakes nobody, nor does a reader.
const SHORTEST_NAP: Duration = Duration::from_micros(10);
const LONGEST_NAP: Duration = Duration::from_millis(2);
const LONG_SLEEP: Duration = Duration::from_millis(500);
/// A launcher normally ends the job when a process dies, and knows its status. It gets this long to do so.
const GRACE: Duration = Duration::from_secs(2);
const OUTPUT_GRACE: Duration = Duration::from_secs(1);

pub struct Peers {
    instance: u32,
    pub inbox: Inbox,
    pub host: Option<Host>,
    /// For each instance, its number on this host if it shares memory with this one.
    members: Vec<Option<u32>>,
    native: Option<Native>,
    /// Whether any frame can come by native MPI. If not, it is left alone until the end.
    native_in_use: bool,
    patience: Patience,
}

impl Peers {
    pub fn new(instance: u32, instances: u32, native: Option<Native>) -> Peers {
        Peers {
            instance,
            inbox: Inbox::new(instances),
            host: None,
            members: vec![None; instances as usize],
            native_in_use: native.is_some(),
            native,
            patience: Patience::default(),
        }
    }

    /// From now on the `neighbours`, which include this instance, are reached through shared memory.
    pub fn share_memory(&mut self, host: Host, neighbours: &[u32]) {
        // Nothing may be left that needs this process to call native MPI again.
        self.wait_natively(|native| native.world.all_sent());
        for (member, &instance) in neighbours.iter().enumerate() {
            self.members[instance as usize] = Some(member as u32);
        }
        self.native_in_use = neighbours.len() < self.members.len();
        self.host = Some(host);
    }

    pub fn are_on_one_host(&self) -> bool {
        self.host.is_some() && !self.native_in_use
    }

    /// While the link is full this keeps receiving, so instances that flood each other all make progress.
    pub fn send(&mut self, to: u32, mut message: Outgoing) {
        while !message.is_sent() {
            let sent = match (self.members[to as usize], &self.host, &mut self.native) {
                (Some(member), Some(host), _) => host.try_send(member as usize, self.instance, &mut message),
                (_, _, Some(native)) => native.try_send(to, &mut message),
                _ => panic!("there is no link to instance {to}"),
            };
            if sent {
                self.patience.reset();
            } else if !self.receive() {
                self.pause(false, |_| false);
            }
        }
    }

    /// Moves at most one frame from each link to the inbox, and says whether there was any.
    #[inline]
    pub fn receive(&mut self) -> bool {
        let mut any = self.host.as_mut().is_some_and(|host| host.try_receive(&mut self.inbox));
        if self.native_in_use {
            any |= self.native.as_mut().is_some_and(|native| native.try_receive(&mut self.inbox));
        }
        if any {
            self.patience.reset();
        }
        any
    }

    #[inline]
    pub fn note_progress(&mut self) {
        self.patience.reset();
    }

    /// Lets some time pass, and says whether it slept. `will_be_woken` promises that what the caller waits
    /// for, if it comes through shared memory, is a frame or makes `ready` true, and comes with a wake-up.
    #[inline]
    pub fn pause(&mut self, will_be_woken: bool, ready: impl FnOnce(&Host) -> bool) -> bool {
        let Some(waited) = self.patience.pause() else { return false };
        let nap = (waited / 8).clamp(SHORTEST_NAP, LONGEST_NAP);
        match &self.host {
            Some(host) => {
                host.sleep(if will_be_woken && !self.native_in_use { LONG_SLEEP } else { nap }, ready)
            }
            None => system::sleep(nap),
        }
        if waited > LONG_SLEEP {
            self.check_neighbours();
        }
        true
    }

    #[cold]
    fn check_neighbours(&mut self) {
        // A neighbour may still be waiting for native MPI here to acknowledge a frame from before sharing.
        if let Some(native) = &mut self.native {
            native.try_receive(&mut self.inbox);
        }
        let Some(member) = self.host.as_ref().and_then(Host::lost_member) else { return };
        let instance = self.members.iter().position(|&known| known == Some(member as u32)).unwrap_or(member);
        assert!(
            !self.host.as_ref().is_some_and(|host| host.has_panicked(member)),
            "instance {instance} panicked"
        );
        system::sleep(GRACE);
        eprintln!("throng: instance {instance} has died");
        self.abort(exit::FAILURE)
    }

    /// Waits until `done` holds, receiving meanwhile.
    fn wait_natively(&mut self, mut done: impl FnMut(&mut Native) -> bool) {
        self.patience.reset();
        while self.native.as_mut().is_some_and(|native| !done(native)) {
            if !self.receive() {
                self.pause(false, |_| false);
            }
        }
    }

    /// An instance enters the barrier once all its frames are matched, and receives until all have entered.
    /// So nobody is left sending to one that has gone, and native MPI ends with nothing in flight.
    pub fn finish(&mut self) {
        self.native_in_use = self.native.is_some();
        for peer in 0..self.members.len() as u32 {
            self.wait_natively(|native| native.try_confirm(peer));
        }
        self.wait_natively(|native| native.world.all_sent());
        if let Some(native) = &mut self.native {
            native.world.enter_barrier();
        }
        self.wait_natively(|native| native.world.barrier_passed());
        if let Some(native) = self.native.take() {
            native.world.finalize();
        }
    }

    pub fn uses_native(&self) -> bool {
        self.native_in_use
    }

    pub fn has_launcher(&self) -> bool {
        self.native.is_some()
    }

    pub fn abort(&mut self, status: i32) -> ! {
        if let Some(native) = &self.native {
            let_output_drain();
            native.world.abort(status);
        }
        system::exit_now(status)
    }
}

/// Makes `status` the launcher's, for an instance that is about to exit and cannot reach its exchange.
pub fn announce_abort(status: i32) {
    if crate::Launched::detect().is_some_and(|launched| launched.size != Some(1)) {
        let_output_drain();
        throng_bridge::announce_abort(status);
    }
}

/// A launcher that is told to abort stops forwarding output.
pub fn let_output_drain() {
    let deadline = system::now() + OUTPUT_GRACE;
    loop {
        system::sleep(LONGEST_NAP);
        if !system::output_is_unread() || system::now() > deadline {
            break;
        }
    }
}
