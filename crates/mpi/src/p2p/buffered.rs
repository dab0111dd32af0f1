//! Buffered sends, and the room that they take in the buffers that a rank attaches.
//!
//! The data never goes through the program's buffer. A message that leaves at once takes no room. Any other is sent
//! synchronously behind the program's back, and holds its room until that send is done.

use rustc_hash::FxHashMap;
use throng_base::Time;
use throng_mpi_types::{Address, CommId, MpiResult, SessionId, mpi_error};

use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::p2p::P2p;
use crate::p2p::request::RequestSlot;
use crate::p2p::route::Route;
use crate::p2p::transfer::SendMode;
use crate::sched::LocalRank;

/// MPI libraries hold back a larger message until it is received, whatever the machine's eager limit.
const MOST_SENT_AT_ONCE: u64 = 64 << 10;

/// What a buffer is attached to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holder {
    Process,
    Comm(CommId),
    Session(SessionId),
}

struct Held {
    send: RequestSlot,
    sequence: u64,
    bytes: u64,
}

struct Attachment {
    holder: Holder,
    /// `None` for `MPI_BUFFER_AUTOMATIC`, which is never full.
    address: Option<Address>,
    size: u64,
    held: Vec<Held>,
    used: u64,
}

#[derive(Default)]
pub struct Attachments(FxHashMap<LocalRank, Vec<Attachment>>);

impl Attachment {
    fn has_room(&self, bytes: u64) -> bool {
        self.address.is_none() || self.used + bytes <= self.size
    }
}

impl P2p {
    fn attachments(&mut self) -> &mut [Attachment] {
        self.attached.0.get_mut(&self.sched.current).map_or(&mut [], Vec::as_mut_slice)
    }

    fn attachment(&mut self, holder: Holder) -> Option<&mut Attachment> {
        self.attachments().iter_mut().find(|attachment| attachment.holder == holder)
    }

    pub fn attach_buffer(&mut self, holder: Holder, address: Option<Address>, size: u64) -> MpiResult<()> {
        if self.attachment(holder).is_some() {
            return Err(mpi_error!(Buffer, "a buffer is attached already"));
        }
        let attachment =
            Attachment { holder, address, size: address.map_or(0, |_| size), held: Vec::new(), used: 0 };
        self.attached.0.entry(self.sched.current).or_default().push(attachment);
        Ok(())
    }

    /// A request that is done when all that is in the buffer now has been sent.
    pub fn flush_buffer(&mut self, holder: Holder) -> RequestSlot {
        let held = self.attachment(holder).map(|attachment| {
            attachment.used = 0;
            attachment.held.drain(..).map(|held| held.send).collect()
        });
        self.request_for_all(CommId::Null, held.unwrap_or_default())
    }

    /// The position of a buffer with room for a message on this communicator. One of its own excludes the others.
    fn find_room(&mut self, comm: CommId, bytes: u64) -> MpiResult<usize> {
        let has_own = self.attachment(Holder::Comm(comm)).is_some();
        let serves = |attachment: &Attachment| match attachment.holder {
            Holder::Comm(owner) => owner == comm,
            Holder::Session(_) => !has_own && matches!(comm, CommId::User(_)),
            Holder::Process => !has_own,
        };
        let all = self.attachments();
        all.iter().position(|attachment| serves(attachment) && attachment.has_room(bytes)).ok_or_else(|| {
            match all.iter().find(|attachment| serves(attachment)) {
                None => mpi_error!(Buffer, "no buffer is attached for buffered sends"),
                Some(&Attachment { size, used: 0, .. }) => {
                    mpi_error!(Buffer, "the message has {bytes} bytes, the attached buffer {size}")
                }
                Some(&Attachment { size, used, .. }) => mpi_error!(
                    Buffer,
                    "the message has {bytes} bytes, and {used} of the attached buffer's {size} hold messages that \
                     have not been received"
                ),
            }
        })
    }

    /// Gives back the room of the running rank's messages that are known to have been sent by now.
    fn release_sent(&mut self) {
        let (now, mut sent) = (self.now(), Vec::new());
        for attachment in self.attached.0.get_mut(&self.sched.current).into_iter().flatten() {
            for held in attachment.held.extract_if(.., |held| self.requests[held.send].done_by(now)) {
                attachment.used -= held.bytes;
                sent.push(held.send);
            }
        }
        sent.into_iter().for_each(|send| self.detach(send));
    }

    /// A cancelled message will never be matched, so its send ends here.
    pub(crate) fn release_withdrawn(&mut self, sequence: u64, time: Time) {
        let mut held = self.attachments().iter().flat_map(|attachment| &attachment.held);
        if let Some(send) = held.find(|held| held.sequence == sequence).map(|held| held.send) {
            self.complete_request(send, time);
        }
    }
}

impl Cx {
    pub fn send_buffered(&mut self, comm: CommId, route: Route, buffer: &Buffer) -> MpiResult<()> {
        let bytes = buffer.bytes();
        let position = self.find_room(comm, bytes).or_else(|_| {
            // Only an error depends on when the receivers get there, so only it must wait for them.
            self.catch_up();
            self.release_sent();
            self.find_room(comm, bytes)
        })?;
        let mode = if bytes > MOST_SENT_AT_ONCE { SendMode::Synchronous } else { SendMode::Standard };
        let Some(send) = self.send(comm, route, buffer, mode) else { return Ok(()) };
        let (send, sequence) = (self.vetted(send), self.rank().sequence);
        let attachment = &mut self.attachments()[position];
        attachment.used += bytes;
        attachment.held.push(Held { send, sequence, bytes });
        if attachment.address.is_none() && attachment.held.len().is_power_of_two() {
            self.release_sent();
        }
        Ok(())
    }

    /// Waits for the buffer's messages, and gives its address and size if one was attached.
    pub fn detach_buffer(&mut self, holder: Holder) -> MpiResult<Option<(Option<Address>, u64)>> {
        let Some(&mut Attachment { address, size, .. }) = self.attachment(holder) else { return Ok(None) };
        let flush = self.flush_buffer(holder);
        // It can only fail for a message whose receiver has, and the buffer is free all the same.
        if self.wait(flush).is_err() {
            self.objects.error_target = None;
        }
        let owner = self.current;
        if let Some(all) = self.attached.0.get_mut(&owner) {
            all.retain(|attachment| attachment.holder != holder);
        }
        Ok(Some((address, size)))
    }
}
