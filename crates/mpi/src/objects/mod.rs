//! The objects that a program has handles to. Nothing here sends a message or moves a clock.

pub mod allocation;
pub mod attribute;
pub mod buffer;
pub mod comm;
pub mod errhandler;
pub mod error_codes;
pub mod group;
pub mod hollow;
pub mod info;
pub mod participants;
pub mod reduction;
pub mod session;
pub mod shared_values;
pub mod table;
pub mod tools;
pub mod topology;
pub mod types;

use std::ffi::OsString;
use std::rc::Rc;

use throng_mpi_types::ErrorTarget;

use self::comm::{CommSettings, Communicator, Membership};
use self::table::Table;
use crate::sched::{LocalRank, WorldRank};

/// The objects of all the ranks of an instance. The methods act for one of them, the owner.
pub struct Objects {
    owner: LocalRank,
    owner_in_world: WorldRank,
    /// By rank, up to the last that has any.
    settings: Vec<Option<Box<Settings>>>,
    /// Set by a failing call whose object is not among its arguments, as when a request fails.
    pub error_target: Option<ErrorTarget>,
    /// The program's command line, without Throng's options.
    pub(crate) arguments: Vec<OsString>,
    pub(crate) world: Rc<Communicator>,
    pub(crate) comms: Table<Membership>,
    pub(crate) communicators: comm::Communicators,
    pub(crate) groups: group::handles::Groups,
    pub types: types::Types,
    pub(crate) ops: types::Ops,
    pub(crate) allocations: allocation::Allocations,
    topologies: topology::Topologies,
    infos: info::Infos,
    attributes: attribute::Attributes,
    errhandlers: errhandler::Errhandlers,
    error_codes: error_codes::ErrorCodes,
    tools: tools::Tools,
    sessions: Table<session::Session>,
}

/// What few ranks use, allocated by the first use.
#[derive(Default)]
struct Settings {
    world: Option<Box<CommSettings>>,
    /// The slot of `MPI_COMM_SELF` in the communicator table.
    alone: Option<u32>,
    sessions: u32,
}

impl Objects {
    pub(crate) fn new(ranks: u32) -> Objects {
        Objects {
            owner: LocalRank(0),
            owner_in_world: WorldRank(0),
            settings: Vec::new(),
            error_target: None,
            arguments: Vec::new(),
            world: Communicator::world(ranks),
            comms: Table::default(),
            communicators: Default::default(),
            groups: Default::default(),
            types: Default::default(),
            ops: Default::default(),
            allocations: Default::default(),
            topologies: Default::default(),
            infos: Default::default(),
            attributes: Default::default(),
            errhandlers: Default::default(),
            error_codes: Default::default(),
            tools: tools::Tools::default(),
            sessions: Table::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn act_for(&mut self, owner: LocalRank, owner_in_world: WorldRank) {
        (self.owner, self.owner_in_world) = (owner, owner_in_world);
    }

    #[inline(always)]
    pub(crate) fn owner(&self) -> LocalRank {
        self.owner
    }

    #[inline(always)]
    pub(crate) fn world_rank(&self) -> WorldRank {
        self.owner_in_world
    }

    fn settings(&self) -> Option<&Settings> {
        self.settings.get(self.owner.0 as usize)?.as_deref()
    }

    fn settings_mut(&mut self) -> &mut Settings {
        let at = self.owner.0 as usize;
        self.settings.resize_with(self.settings.len().max(at + 1), || None);
        self.settings[at].get_or_insert_default()
    }
}
