//! The files that ranks have open. There may be more of them than the kernel allows one process.
//!
//! Each keeps its number, and near the limit several ranks are given the same one. They take turns on it as they
//! do on a stack: one rank's file is there, and the others' are closed, to be opened again where they were.

mod closed;
pub mod standard;

use std::collections::BTreeMap;
use std::ffi::{CStr, c_int};
use std::io;
use std::os::fd::{FromRawFd, OwnedFd};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use closed::Away;
use libc::FILE;

use crate::instance_cell::InstanceCell;
use crate::interpose::{input, streams};
use crate::program::world;
use crate::switch::extras;
use crate::switch::running::{self, NOBODY};
use crate::{Error, system};

/// Kept from the ranks, so that Throng can write its reports whatever they have opened.
const FOR_REPORTS: u64 = 16;

static LIMIT: AtomicUsize = AtomicUsize::new(0);

/// A descriptor's number. While it has users it is always open, so that the kernel gives it to nothing else.
#[derive(Clone, Copy)]
struct Slot {
    users: u32,
    /// The rank whose file is there.
    occupant: u32,
    /// That file must stay open: it is locked, say, or has no name.
    is_pinned: bool,
}

const UNUSED: Slot = Slot { users: 0, occupant: NOBODY, is_pinned: false };

struct Slots {
    all: Vec<Slot>,
    /// By rank and number.
    away: BTreeMap<(u32, c_int), Away>,
}

static SLOTS: InstanceCell<Slots> = InstanceCell::new(Slots { all: Vec::new(), away: BTreeMap::new() });

#[derive(Clone, Copy)]
struct Held {
    number: c_int,
    /// The same for descriptors that are copies of each other, and so share a position.
    description: u32,
}

/// One rank's.
#[derive(Default)]
pub struct Descriptors {
    rank: u32,
    held: Vec<Held>,
    descriptions: u32,
    /// Its streams. They are not in the C library's list, through which any rank could flush them.
    streams: Vec<*mut FILE>,
    pub standard: standard::Redirections,
}

pub fn set_up() -> Result<(), Error> {
    let most = system::limit(libc::RLIMIT_NOFILE).rlim_max;
    LIMIT.store(most.saturating_sub(FOR_REPORTS).min(c_int::MAX as u64) as usize, Relaxed);
    set_soft_limit(limit() as u64);
    standard::set_up().map_err(Error::system("copy the standard descriptors"))
}

fn set_soft_limit(files: u64) {
    let most = system::limit(libc::RLIMIT_NOFILE).rlim_max;
    // SAFETY: the limit is readable.
    unsafe {
        libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: files.min(most), rlim_max: most })
    };
}

pub fn limit() -> usize {
    LIMIT.load(Relaxed)
}

/// For when the run ends. Safe in a signal handler.
pub fn return_to_instance() {
    standard::restore();
    set_soft_limit(u64::MAX);
}

/// Says, once, that a call has failed for want of descriptors.
pub fn name_exhaustion() {
    static IS_NAMED: AtomicBool = AtomicBool::new(false);
    if system::errno() == libc::EMFILE && world().shares_process && !IS_NAMED.swap(true, Relaxed) {
        system::say(format_args!(
            "rank {} is out of descriptors: the ranks of an instance share {} for their pipes, sockets, and locked or \
             removed files; raise `ulimit -Hn`, or use more instances or --isolate",
            running::world_rank(running::index()),
            limit()
        ));
        system::set_errno(libc::EMFILE);
    }
}

/// Opens a file for Throng itself.
pub fn open_own(path: &CStr, flags: c_int) -> io::Result<OwnedFd> {
    // SAFETY: the path is terminated, and the new descriptor has no other owner.
    unsafe { Ok(OwnedFd::from_raw_fd(system::checked(libc::open(path.as_ptr(), flags | libc::O_CLOEXEC))?)) }
}

/// The running rank's.
pub fn with<R>(work: impl FnOnce(&mut Descriptors) -> R) -> R {
    extras::with(|extras| {
        let own = extras.swapped().descriptors.get_or_insert_default();
        own.rank = running::index();
        work(own)
    })
}

/// The running rank's, if it has ever opened a file.
pub fn if_any<R>(work: impl FnOnce(&mut Descriptors) -> R) -> Option<R> {
    extras::exist()
        .then(|| extras::with(|extras| extras.swapped.as_mut()?.descriptors.as_deref_mut().map(work)))?
}

/// Whether this number is some rank's. Throng's own work inside this module is told no.
pub fn is_held(number: c_int) -> bool {
    SLOTS.try_with(|slots| slots.all.get(number as usize).is_some_and(|slot| slot.users > 0)) == Some(true)
}

/// Keeps the running rank's file open for good.
pub fn pin(number: c_int) {
    SLOTS.with(|slots| {
        slots.all.get_mut(number as usize).into_iter().for_each(|slot| slot.is_pinned = slot.users > 0)
    });
}

impl Slots {
    fn at(&mut self, number: c_int) -> &mut Slot {
        self.all.resize(self.all.len().max(number as usize + 1), UNUSED);
        &mut self.all[number as usize]
    }

    /// Lets the number be overwritten. False if that would take another descriptor, and `must` is not set.
    fn vacate(&mut self, number: c_int, must: bool) -> bool {
        let Slot { occupant, is_pinned, .. } = *self.at(number);
        if occupant != NOBODY {
            let away = if is_pinned { None } else { Away::closed(number) };
            self.at(number).is_pinned = away.is_none();
            let Some(away) = away.or_else(|| must.then(|| Away::moved(number))) else { return false };
            self.away.insert((occupant, number), away);
        }
        let slot = self.at(number);
        (slot.occupant, slot.is_pinned) = (NOBODY, false);
        true
    }

    fn occupy(&mut self, number: c_int, rank: u32) {
        let slot = self.at(number);
        (slot.users, slot.occupant) = (slot.users + 1, rank);
    }
}

impl Descriptors {
    pub fn enter(&mut self) {
        SLOTS.with(|slots| {
            for held in &self.held {
                if slots.at(held.number).occupant == self.rank {
                    continue;
                }
                slots.vacate(held.number, true);
                let is_here = |other: &&Held| slots.all[other.number as usize].occupant == self.rank;
                let twin =
                    self.held.iter().filter(is_here).find(|other| other.description == held.description);
                let away = slots.away.remove(&(self.rank, held.number)).expect("a file is in place or away");
                let is_pinned = away.bring_back(held.number, twin.map(|twin| twin.number), self.rank);
                let slot = slots.at(held.number);
                (slot.occupant, slot.is_pinned) = (self.rank, is_pinned);
            }
        });
        self.standard.apply();
    }

    pub fn holds(&self, number: c_int) -> bool {
        self.held.iter().any(|held| held.number == number)
    }

    fn record(&mut self, number: c_int, copy_of: Option<c_int>) {
        let original = self.held.iter().find(|held| Some(held.number) == copy_of).copied();
        self.descriptions += 1;
        self.held.retain(|held| held.number != number);
        self.held
            .push(Held { number, description: original.map_or(self.descriptions, |held| held.description) });
    }

    /// Takes a new descriptor for the rank, and gives the number that it is to have.
    pub fn adopt(&mut self, fd: c_int, copy_of: Option<c_int>) -> c_int {
        // The kernel gives out the lowest free number, so a high one means that few are left.
        let crowded = (limit() - limit() / 4) as c_int;
        let number = SLOTS.with(|slots| {
            let is_shareable = |number: &c_int| {
                slots.at(*number).users > 0 && !self.holds(*number) && slots.vacate(*number, false)
            };
            let shared = if fd >= crowded { (0..crowded).rev().find(is_shareable) } else { None };
            shared.inspect(|&number| closed::move_onto(fd, number));
            slots.occupy(shared.unwrap_or(fd), self.rank);
            shared.unwrap_or(fd)
        });
        self.record(number, copy_of);
        number
    }

    /// `dup2`, or whatever `copy` does, onto a number that other ranks may have too.
    pub fn copy_onto(&mut self, from: c_int, to: c_int, copy: impl FnOnce() -> c_int) -> c_int {
        let is_own = self.holds(to);
        let result = SLOTS.with(|slots| {
            if !is_own {
                slots.vacate(to, true);
            }
            let result = copy();
            if result >= 0 && !is_own {
                slots.occupy(to, self.rank);
            }
            result
        });
        if result >= 0 {
            self.record(to, Some(from));
        }
        result
    }

    /// Ends the rank's use of a number, and says whether other ranks still have it.
    fn give_up(&mut self, number: c_int) -> bool {
        self.held.retain(|held| held.number != number);
        SLOTS.with(|slots| {
            let slot = slots.at(number);
            *slot = Slot { users: slot.users - 1, ..UNUSED };
            slot.users > 0
        })
    }

    /// Leaves the rank's file at a number that is no rank's, for the caller to close.
    pub fn disown(&mut self, number: c_int) -> c_int {
        if !self.give_up(number) {
            return number;
        }
        let copy = closed::spare_copy(number);
        closed::fill(number);
        copy
    }

    pub fn close(&mut self, number: c_int) -> c_int {
        // SAFETY: the descriptor is the rank's.
        unsafe { streams::close::real(self.disown(number)) }
    }

    /// # Safety
    /// The stream is open, and this rank's until [`Descriptors::forget_stream`].
    pub unsafe fn keep_stream(&mut self, stream: *mut FILE) {
        // SAFETY: as the caller promised.
        unsafe { _IO_un_link(stream) };
        self.forget_stream(stream);
        self.streams.push(stream);
    }

    /// The C library has closed a stream and its descriptor by itself.
    pub fn lose(&mut self, number: c_int, stream: *mut FILE) {
        self.forget_stream(stream);
        if self.holds(number) && self.give_up(number) {
            closed::fill(number);
        }
    }

    pub fn forget_stream(&mut self, stream: *mut FILE) {
        self.streams.retain(|&known| known != stream);
    }

    pub fn streams(&self) -> Vec<*mut FILE> {
        self.streams.clone()
    }

    /// In the child of a `fork`, which ends as an ordinary process.
    pub fn return_streams(&mut self) {
        // SAFETY: the streams are open.
        self.streams.drain(..).for_each(|stream| unsafe { _IO_link_in(stream) });
    }

    /// The rank's files are in place, and it never runs again.
    pub fn close_all(&mut self) {
        standard::restore();
        for stream in self.streams.drain(..) {
            // SAFETY: the stream is open. A rank alone in its process may have left it in `stdout`.
            unsafe {
                libc::fflush(stream);
                (*stream.cast::<input::File>()).fd = -1;
                if world().shares_process {
                    streams::fclose::real(stream);
                }
            }
        }
        while let Some(&Held { number, .. }) = self.held.last() {
            self.close(number);
        }
    }

    /// Empties the streams' buffers, if the rank of this number in the world `is_chosen`.
    pub fn purge_if(&mut self, is_chosen: &dyn Fn(u32) -> bool) {
        if is_chosen(running::world_rank(self.rank)) {
            // SAFETY: the streams are open.
            self.streams.iter().for_each(|&stream| unsafe { input::__fpurge(stream.cast()) });
        }
    }

    /// Whether the rank has written something that has yet to reach its file.
    pub fn has_unwritten_data(&self) -> bool {
        // SAFETY: the streams are open.
        self.streams.iter().any(|&stream| unsafe { __fpending(stream) } != 0)
    }
}

unsafe extern "C" {
    fn _IO_un_link(stream: *mut FILE);
    fn _IO_link_in(stream: *mut FILE);
    fn __fpending(stream: *mut FILE) -> usize;
}
