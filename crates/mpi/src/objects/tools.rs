//! Each rank's use of the tool information interface, which has no variables, events or categories.

use rustc_hash::FxHashMap;
use throng_mpi_types::{Address, ToolError};

use crate::objects::Objects;
use crate::sched::LocalRank;

#[derive(Default)]
pub struct Tool {
    /// Calls of `MPI_T_init_thread` that have not been finalised.
    pub users: u32,
    pub sessions: Vec<Address>,
    pub sessions_made: usize,
}

pub type Tools = FxHashMap<LocalRank, Tool>;

impl Objects {
    pub fn start_tool(&mut self) {
        self.tools.entry(self.owner).or_default().users += 1;
    }

    pub fn tool(&mut self) -> Result<&mut Tool, ToolError> {
        self.tools.get_mut(&self.owner).filter(|tool| tool.users > 0).ok_or(ToolError::NotInitialized)
    }
}
