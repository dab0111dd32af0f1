//! The state of one instance: that of each layer.

use std::ops::{Deref, DerefMut};

use throng_machine::Machine;
use throng_meter::Meter;
use throng_report::Recorder;
use throng_transport::Exchange;

use crate::collective::Collectives;
use crate::file::Files;
use crate::objects::Objects;
use crate::p2p::P2p;
use crate::rma::Rma;
use crate::runtime::failures::Agenda;
use crate::runtime::gaps::Gaps;
use crate::runtime::marks::{Samples, SharedBlocks};
use crate::runtime::polling::Pollers;
use crate::runtime::recording::Transcript;
use crate::sched::placement::Share;
use crate::sched::{LocalRank, Scheduler};

/// It derefs to the point-to-point layer, and that to the scheduler: all that is above uses those two.
pub struct Sim {
    pub(crate) p2p: P2p,
    pub objects: Objects,
    pub(crate) collectives: Collectives,
    pub(crate) rma: Rma,
    pub(crate) files: Files,
    pub(crate) pollers: Pollers,
    pub(crate) agenda: Agenda,
    pub(crate) shared_blocks: SharedBlocks,
    pub(crate) samples: Samples,
    pub(crate) meter: Meter,
    pub(crate) gaps: Gaps,
    pub(crate) transcript: Option<Box<Transcript>>,
}

impl Sim {
    pub(crate) fn new(
        share: Share,
        machine: Machine,
        meter: Meter,
        recorder: Recorder,
        agenda: Agenda,
        exchange: Exchange,
    ) -> Sim {
        Sim {
            p2p: P2p::new(Scheduler::new(share, machine, recorder, exchange)),
            objects: Objects::new(share.ranks),
            collectives: Collectives::default(),
            rma: Rma::default(),
            files: Files::default(),
            pollers: Pollers::default(),
            shared_blocks: SharedBlocks::default(),
            samples: Samples::default(),
            meter,
            gaps: Gaps::default(),
            transcript: None,
            agenda,
        }
    }

    /// Makes this the running rank.
    #[inline(always)]
    pub(crate) fn turn_to(&mut self, index: LocalRank) {
        self.p2p.choose(index);
        self.objects.act_for(index, self.p2p.world_rank());
    }
}

impl Deref for Sim {
    type Target = P2p;

    #[inline(always)]
    fn deref(&self) -> &P2p {
        &self.p2p
    }
}

impl DerefMut for Sim {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut P2p {
        &mut self.p2p
    }
}
