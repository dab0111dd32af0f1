//! The state of one instance.

use std::rc::Rc;

use throng_base::Time;
use throng_machine::Machine;
use throng_mpi_types::ErrorTarget;
use throng_report::Recorder;
use throng_transport::Exchange;

use crate::collective::Collectives;
use crate::objects::comm::{Communicator, Membership};
use crate::objects::table::{Slab, Table};
use crate::objects::types::{Ops, Types};
use crate::p2p::matching::Message;
use crate::p2p::request::Request;
use crate::runtime::ending::Ending;
use crate::sched::flow_control::Budget;
use crate::sched::livelock::Livelock;
use crate::sched::placement::Share;
use crate::sched::rank::Rank;
use crate::sched::rank_table::RankTable;
use crate::sched::ready::ReadyQueue;
use crate::sched::time_queue::TimeQueue;
use crate::sched::wire::Wire;

pub struct Sim {
    /// The local index of the running rank.
    pub current: u32,
    current_in_world: u32,
    pub share: Share,
    pub(crate) ranks: RankTable,
    pub machine: Machine,
    pub recorder: Recorder,
    pub(crate) ready: ReadyQueue,
    pub(crate) time_queue: TimeQueue,
    pub(crate) wire: Wire,
    pub(crate) budget: Budget,
    pub(crate) livelock: Livelock,
    pub(crate) ending: Ending,
    pub(crate) messages: Slab<Message>,
    pub(crate) requests: Slab<Request>,
    pub(crate) collectives: Collectives,
    /// Set by a failing call whose object is not among its arguments, as when a request fails.
    pub error_target: Option<ErrorTarget>,
    pub world: Rc<Communicator>,
    pub comms: Table<Membership>,
    /// Messages taken by matched probes.
    pub(crate) probed: Table<crate::p2p::probe::Probed>,
    pub(crate) channels: crate::p2p::partitioned::Channels,
    pub(crate) shared_blocks: crate::runtime::marks::SharedBlocks,
    pub(crate) samples: crate::runtime::marks::Samples,
    /// The program's command line, without Throng's options.
    pub(crate) arguments: Vec<std::ffi::OsString>,
    pub(crate) groups: crate::objects::group::handles::Groups,
    pub(crate) communicators: crate::collective::construct::Communicators,
    pub(crate) topologies: crate::objects::topology::Topologies,
    pub(crate) infos: crate::objects::info::Infos,
    pub(crate) attributes: crate::objects::attribute::Attributes,
    pub(crate) errhandlers: crate::objects::errhandler::Errhandlers,
    pub(crate) error_codes: crate::objects::error_codes::ErrorCodes,
    pub(crate) sessions: Table<crate::objects::session::Session>,
    pub(crate) rma: crate::rma::Rma,
    pub(crate) allocations: crate::objects::allocation::Allocations,
    pub types: Types,
    pub ops: Ops,
    pub(crate) files: crate::file::Files,
}

impl Sim {
    pub(crate) fn new(share: Share, machine: Machine, recorder: Recorder, exchange: Exchange) -> Sim {
        Sim {
            current: 0,
            current_in_world: share.world_rank(0),
            share,
            ranks: RankTable::new(share.count),
            time_queue: TimeQueue::new(&machine),
            machine,
            recorder,
            ready: ReadyQueue::new(share.count),
            wire: Wire::new(exchange),
            budget: Budget::default(),
            livelock: Livelock::default(),
            ending: Ending::new(share.count),
            messages: Slab::default(),
            requests: Slab::default(),
            collectives: Collectives::default(),
            error_target: None,
            world: Communicator::world(share.ranks),
            comms: Table::default(),
            probed: Table::default(),
            channels: Default::default(),
            shared_blocks: Default::default(),
            samples: Default::default(),
            arguments: Vec::new(),
            groups: Default::default(),
            communicators: Default::default(),
            topologies: Default::default(),
            infos: Default::default(),
            attributes: Default::default(),
            errhandlers: Default::default(),
            error_codes: Default::default(),
            sessions: Default::default(),
            rma: Default::default(),
            allocations: Default::default(),
            types: Types::default(),
            ops: Ops::default(),
            files: Default::default(),
        }
    }

    /// Makes this the running rank.
    #[inline(always)]
    pub(crate) fn turn_to(&mut self, index: u32) {
        (self.current, self.current_in_world) = (index, self.share.world_rank(index));
        self.ranks.choose(index);
    }

    /// The running rank.
    #[inline(always)]
    pub fn rank(&self) -> &Rank {
        self.ranks.running()
    }

    #[inline(always)]
    pub fn rank_mut(&mut self) -> &mut Rank {
        self.ranks.running_mut()
    }

    /// The running rank's number in the world.
    #[inline(always)]
    pub fn world_rank(&self) -> u32 {
        self.current_in_world
    }

    /// The running rank's clock.
    #[inline(always)]
    pub fn now(&self) -> Time {
        self.rank().clock
    }

    /// Moves the running rank's clock on to `time`, if that is later.
    #[inline(always)]
    pub fn advance_to(&mut self, time: Time) {
        let rank = self.rank_mut();
        rank.clock = rank.clock.max(time);
    }
}
