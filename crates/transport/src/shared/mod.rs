//! The link between instances on one host: a segment of shared memory with a seat for each.

mod ballot;
mod pool;

use std::fs::File;
use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, fence};
use std::time::Duration;

use memmap2::MmapRaw;

use self::ballot::Ballot;
use self::pool::Pool;
use crate::message::{Inbox, Outgoing};
use crate::{Tally, system};

/// Stands for the process of a member that panicked.
const GONE: u32 = u32::MAX;
/// And for that of one that nobody needs any more.
const LEFT: u32 = u32::MAX - 1;

/// Atomics and cells of plain bytes only, so any contents are valid. It starts as zeroes.
#[repr(C, align(128))]
struct Seat {
    /// 1 while the member sleeps, or is about to.
    asleep: AtomicU32,
    process: AtomicU32,
    /// Rounds alternate between the two: nobody is two rounds ahead of a reader.
    votes: [Ballot; 2],
    /// The result over all hosts. Only the first seat's is used.
    result: Ballot,
    pool: Pool,
}

/// One member's view of its host. Members are numbered from 0, in the order of their instances.
pub struct Host {
    segment: MmapRaw,
    members: usize,
    me: usize,
}

impl Host {
    pub fn create_segment(members: usize) -> io::Result<File> {
        let file = system::memory_file()?;
        file.set_len((members * size_of::<Seat>()) as u64)?;
        Ok(file)
    }

    /// Takes seat `me` in a file from [`Host::create_segment`].
    pub fn join(file: &File, members: usize, me: usize) -> io::Result<Host> {
        let segment = MmapRaw::map_raw(file)?;
        if segment.len() != members * size_of::<Seat>() {
            return Err(io::Error::other("the segment has another size"));
        }
        let host = Host { segment, members, me };
        match host.seats()[me].process.compare_exchange(0, system::process_id(), SeqCst, SeqCst) {
            Ok(_) => Ok(host),
            Err(_) => Err(io::Error::other("the seat is taken")),
        }
    }

    #[inline]
    fn seats(&self) -> &[Seat] {
        // SAFETY: `join` checked the length, a mapping is aligned to a page, and any bytes are a valid seat.
        unsafe { std::slice::from_raw_parts(self.segment.as_ptr().cast(), self.members) }
    }

    pub fn is_leader(&self) -> bool {
        self.me == 0
    }

    pub fn try_send(&self, member: usize, from: u32, message: &mut Outgoing) -> bool {
        let seat = &self.seats()[member];
        let sent = seat.pool.try_write(from, |frame| message.fill(frame));
        if sent {
            fence(SeqCst);
            wake(seat);
        }
        sent
    }

    #[inline]
    pub fn try_receive(&mut self, inbox: &mut Inbox) -> bool {
        // SAFETY: `join` gives a seat to one `Host`, which is borrowed exclusively here.
        unsafe { self.seats()[self.me].pool.try_read(|from, frame| inbox.accept(from, frame)) }
    }

    fn ballots(&self, round: u64) -> impl Iterator<Item = &Ballot> {
        self.seats().iter().map(move |seat| &seat.votes[round as usize % 2])
    }

    /// The last member to vote wakes those that wait for the count: all, or only the leader.
    pub fn vote(&self, round: u64, tally: &Tally, all_count: bool) {
        self.seats()[self.me].votes[round as usize % 2].write(round, tally);
        fence(SeqCst);
        if self.all_voted(round) {
            self.seats().iter().take(if all_count { self.members } else { 1 }).for_each(wake);
        }
    }

    #[inline]
    pub fn all_voted(&self, round: u64) -> bool {
        self.ballots(round).all(|ballot| ballot.is_cast(round))
    }

    /// The host's tally, once every member has voted.
    #[inline]
    pub fn count(&self, round: u64) -> Option<Tally> {
        let mut votes = self.ballots(round).map(|ballot| ballot.read(round));
        let first = votes.next()??;
        votes.try_fold(first, |mut total, vote| {
            total.merge(&vote?);
            Some(total)
        })
    }

    pub fn announce(&self, round: u64, result: &Tally) {
        self.seats()[0].result.write(round, result);
        fence(SeqCst);
        self.seats().iter().for_each(wake);
    }

    pub fn announced(&self, round: u64) -> Option<Tally> {
        self.seats()[0].result.read(round)
    }

    /// Sleeps until woken, unless a frame is waiting or `ready` holds.
    ///
    /// A waker writes its news, fences and reads `asleep`; this writes `asleep`, fences and reads the news.
    /// So at least one of the two sees the other, and no wake-up is lost.
    pub fn sleep(&self, limit: Duration, ready: impl FnOnce(&Host) -> bool) {
        let seat = &self.seats()[self.me];
        seat.asleep.store(1, Relaxed);
        fence(SeqCst);
        if !seat.pool.has_frame() && !ready(self) {
            system::sleep_on(&seat.asleep, limit);
        }
        seat.asleep.store(0, Relaxed);
    }

    /// From now on this member's process may end.
    pub fn leave(&self) {
        self.seats()[self.me].process.store(LEFT, SeqCst);
    }

    /// Whether a member that is a thread has panicked.
    pub fn has_panicked(&self, member: usize) -> bool {
        self.seats()[member].process.load(Relaxed) == GONE
    }

    /// A member whose process has ended too soon.
    pub fn lost_member(&self) -> Option<usize> {
        self.seats().iter().position(|seat| match seat.process.load(Relaxed) {
            0 | LEFT => false,
            GONE => true,
            process => !system::process_exists(process) && seat.process.load(SeqCst) != LEFT,
        })
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.seats()[self.me].process.store(GONE, Relaxed);
        }
    }
}

#[inline]
fn wake(seat: &Seat) {
    if seat.asleep.load(Relaxed) == 1 && seat.asleep.swap(0, Relaxed) == 1 {
        system::wake(&seat.asleep);
    }
}
