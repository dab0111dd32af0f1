//! Taking turns: the ranks' table, their stacks, and what is exchanged when one follows another.

pub mod context;
pub mod extras;
pub mod float_modes;
pub mod ranks;
pub mod running;
pub mod stacks;
