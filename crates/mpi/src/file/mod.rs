//! MPI-IO on the host's own files.
//!
//! A rank reads and writes as soon as it asks, which is right for accesses that the program has ordered
//! itself. What the standard leaves to timing, the shared pointer and atomic mode, goes through an
//! arbiter in virtual-time order.

mod access;
mod arbiter;
mod host;
mod lifetime;
mod representation;
mod storage;
mod together;
mod view;

use std::rc::Rc;

use rustc_hash::FxHashMap;
use throng_mpi_types::{AccessMode, CommId, FileId, MpiError, MpiResult, Status, mpi_error};

use crate::objects::table::Table;
use crate::p2p::request::RequestSlot;
use crate::sched::LocalRank;
use crate::sim::Sim;
pub use access::{Access, Direction, Start};
use arbiter::Arbiter;
pub use arbiter::Question;
pub use host::delete;
use host::{Descriptors, HostFile};
pub use representation::{Registered, Representation};
pub use storage::Demand;
pub use view::View;

/// One rank's handle on an open file.
#[derive(Clone)]
pub struct File {
    pub host: Rc<HostFile>,
    pub mode: AccessMode,
    /// A private copy of the communicator that opened it.
    pub comm: CommId,
    arbiter: Arbiter,
    pub view: Rc<View>,
    pub atomic: bool,
    /// Both pointers count the view's elementary types. Only the arbiter's shared one is used.
    pub pointer: u64,
    pub shared_pointer: u64,
    /// The split collective that has begun, and the bytes that it moved.
    split: Option<(Direction, u64)>,
}

#[derive(Default)]
pub struct Files {
    handles: Table<File>,
    descriptors: Descriptors,
    /// The view that every file starts with.
    bytes_view: Rc<View>,
    /// Arbiters' answers, by the request that waits for each.
    answers: FxHashMap<RequestSlot, Vec<u8>>,
    /// By owner and name.
    representations: FxHashMap<(LocalRank, String), Rc<Registered>>,
    pub storage: storage::Storage,
    /// A failure may ask when files were last saved.
    pub notes_saves: bool,
}

impl Files {
    pub fn discard_writes(&mut self, discards: bool) {
        self.descriptors.discard_writes(discards);
    }
}

/// Tells MPI's files from a rank's descriptors, which are not negative.
pub fn number_of(id: FileId) -> i64 {
    if let FileId::User(slot) = id { !i64::from(slot) } else { i64::MIN }
}

#[cold]
fn invalid(id: FileId) -> MpiError {
    match id {
        FileId::Null => mpi_error!(File, "invalid file: it is MPI_FILE_NULL"),
        _ => mpi_error!(File, "invalid file: it was closed, or never opened"),
    }
}

impl Sim {
    pub fn file(&mut self, id: FileId) -> MpiResult<&mut File> {
        let FileId::User(slot) = id else { return Err(invalid(id)) };
        self.files.handles.get_mut(self.current, slot).ok_or_else(|| invalid(id))
    }
}

impl File {
    pub fn check_random_access(&self) -> MpiResult<()> {
        if self.mode.sequential {
            return Err(mpi_error!(UnsupportedOperation, "the file was opened with MPI_MODE_SEQUENTIAL"));
        }
        Ok(())
    }

    pub fn check_allows(&self, direction: Direction) -> MpiResult<()> {
        match direction {
            Direction::Read if self.mode.write_only => {
                Err(mpi_error!(Access, "the file was opened write-only"))
            }
            Direction::Write if self.mode.read_only => {
                Err(mpi_error!(ReadOnly, "the file was opened read-only"))
            }
            _ => Ok(()),
        }
    }

    pub fn check_no_split(&self) -> MpiResult<()> {
        match self.split {
            Some(_) => Err(mpi_error!(Io, "a split collective on the file has begun and not ended")),
            None => Ok(()),
        }
    }

    pub fn begin_split(&mut self, direction: Direction, status: Status) {
        self.split = Some((direction, status.bytes));
    }

    pub fn end_split(&mut self, direction: Direction) -> MpiResult<Status> {
        let ended = self.split.take_if(|split| split.0 == direction).map(|split| Status::of_bytes(split.1));
        ended.ok_or_else(|| mpi_error!(Io, "no split collective of this kind has begun on the file"))
    }
}
