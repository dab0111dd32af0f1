//! Which rank runs next, and what is safe in virtual time.

pub mod flow_control;
pub mod livelock;
pub mod observe;
pub mod placement;
pub mod rank;
pub mod rank_table;
pub mod ready;
pub mod time_queue;
pub mod wire;
