//! Taking turns: the ranks' table, their stacks, and what is exchanged when one follows another.

pub mod after_return;
pub mod context;
pub mod extras;
pub mod float_modes;
pub mod paused;
pub mod preempt;
pub mod ranks;
pub mod running;
pub mod stacks;
