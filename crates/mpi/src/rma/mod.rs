//! One-sided communication.
//!
//! Every operation and lock is an *order*: a service message that the target's instance carries out in
//! virtual-time order, and answers. An origin knows only the targets that it has touched in this epoch,
//! and a target resolves its own displacements, so a window costs a rank the same at any size.

mod broken;
mod causes;
mod exposed;
mod locks;
mod origin;
mod protocol;
mod segment;
mod target;
mod watchers;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use throng_base::Time;
use throng_mpi_types::{Address, CommId, MpiResult, WinId};

pub use exposed::{Exposed, Exposure, Flavor};
pub use locks::Hold;
pub use origin::{Access, AllLocks, Completion, Origin, Outcome};
pub use protocol::{Action, Place};
pub use segment::Segment;
pub use watchers::RemoteWord;

use crate::collective::Plan;
use crate::cx::Cx;
use crate::objects::errhandler::invalid_window;
use crate::objects::group::Group;
use crate::objects::info::Info;
use crate::objects::table::Table;
use crate::p2p::request::RequestSlot;
use crate::sched::LocalRank;
use crate::sim::Sim;
use crate::slab::Slab;

/// One rank's part of a window.
pub struct Window {
    /// A private copy of the communicator, for the window's own collectives and messages.
    pub comm: CommId,
    pub group: Group,
    context: u64,
    pub exposed: Exposed,
    pub origin: Origin,
    /// By `Hold::lock`.
    locks: [locks::Lock; 2],
    /// From `MPI_Win_post` on: the request that is done when all origins have completed.
    pub exposure: Option<RequestSlot>,
    /// When an order last changed this rank's memory.
    pub last_written: Time,
    causes: Option<Box<causes::Causes>>,

    pub name: Box<str>,
    pub hints: Option<Box<Info>>,
}

#[derive(Default)]
pub struct Rma {
    /// Boxed, because the program may keep pointers to a window's predefined attributes.
    windows: Table<Box<Window>>,
    /// By owner, the context and the slot of each of its windows. No list is empty.
    open: FxHashMap<LocalRank, SmallVec<[(u64, u32); 1]>>,
    unanswered: Slab<origin::Ticket>,
    /// By the rank that has them. No list is empty.
    watched: FxHashMap<LocalRank, Vec<watchers::Watched>>,
}

impl Sim {
    /// Orders may come as soon as the other members know that this has been done.
    pub fn add_window(
        &mut self,
        comm: CommId,
        exposed: Exposed,
        hints: Option<Box<Info>>,
    ) -> MpiResult<WinId> {
        let (shared, _) = self.objects.comm(comm)?;
        let (group, context) = (shared.local.clone(), shared.context);
        let window = Window {
            comm,
            group,
            context,
            exposed,
            origin: Origin::default(),
            locks: Default::default(),
            exposure: None,
            last_written: Time::ZERO,
            causes: None,

            name: Box::default(),
            hints,
        };
        let slot = self.rma.windows.insert(self.current, Box::new(window))?;
        self.rma.open.entry(self.current).or_default().push((context, slot));
        self.objects.window_created(WinId::User(slot));
        self.note_sharing();
        Ok(WinId::User(slot))
    }

    pub fn window(&mut self, id: WinId) -> MpiResult<&mut Window> {
        let WinId::User(slot) = id else { return Err(invalid_window(id)) };
        self.rma.windows.get_mut(self.current, slot).map(Box::as_mut).ok_or_else(|| invalid_window(id))
    }

    fn own_windows(&self) -> impl Iterator<Item = &Window> {
        let slots = self.rma.open.get(&self.current).into_iter().flatten();
        slots.filter_map(|(_, slot)| self.rma.windows.get(self.current, *slot)).map(Box::as_ref)
    }

    pub fn has_windows(&self) -> bool {
        self.own_windows().next().is_some()
    }

    /// Who can change this byte of the running rank's.
    pub fn exposure(&self, address: Address) -> Exposure {
        self.own_windows().map(|window| window.exposed.exposure(address)).max().unwrap_or(Exposure::Private)
    }

    /// The running rank has waited, with no call that would notice, for what was written to its windows.
    pub fn observe_window_writes(&mut self) {
        for (_, slot) in self.rma.open.get(&self.current).cloned().unwrap_or_default() {
            let causes = self.window(WinId::User(slot)).ok().and_then(|window| window.causes.as_mut());
            if let Some((cause, time)) = causes.and_then(|causes| causes.unseen_write()) {
                self.observe_cause(&cause, time);
            }
        }
    }

    fn note_sharing(&mut self) {
        let is_shared =
            |window: &Window| matches!(window.exposed.flavor, Flavor::Shared(_)) && window.group.size() > 1;
        let shares_memory = self.own_windows().any(is_shared);
        self.thread_mut().shares_memory = shares_memory;
    }

    fn window_slot(&self, context: u64) -> u32 {
        let found = self.rma.open[&self.current].iter().rfind(|window| window.0 == context);
        found.expect("a window outlives its orders").1
    }

    pub fn remove_window(&mut self, id: WinId) -> MpiResult<()> {
        let &mut Window { comm, context, .. } = self.window(id)?;
        let slot = self.window_slot(context);
        let open = self.rma.open.entry(self.p2p.current).or_default();
        open.retain(|window| window.1 != slot);
        if open.is_empty() {
            self.rma.open.remove(&self.p2p.current);
        }
        self.rma.windows.remove(self.current, slot);
        self.objects.window_freed(id);
        self.note_sharing();
        self.objects.release_comm(comm);
        Ok(())
    }
}

impl Cx {
    /// In `MPI_Finalize`: a rank's memory must stay while others may reach it through a window not freed.
    #[inline]
    pub fn outlive_open_windows(&mut self) -> MpiResult<()> {
        if self.rma.open.is_empty() { Ok(()) } else { self.wait_for_window_members() }
    }

    #[inline(never)]
    fn wait_for_window_members(&mut self) -> MpiResult<()> {
        let mut barriers = Vec::new();
        for (_, slot) in self.rma.open.get(&self.current).cloned().unwrap_or_default() {
            let comm = self.window(WinId::User(slot))?.comm;
            let participation = self.next_collective(comm)?;
            barriers.push(self.start_collective(comm, &participation, "MPI_Finalize", Plan::BARRIER));
        }
        let waited = barriers.into_iter().try_for_each(|barrier| self.wait(barrier).map(drop));
        // `MPI_Finalize` succeeds whatever has failed.
        waited.or_else(|error| {
            if self.failures.any() {
                self.objects.error_target = None;
                Ok(())
            } else {
                Err(error)
            }
        })
    }
}
