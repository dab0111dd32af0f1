//! Collectives. They send no messages between ranks, unless the run asks for that.
//!
//! The members on an instance *join* a collective and leave their contributions there. Instances then swap
//! what they have collected, once each. Every member takes its own result as it *leaves*, at a time that
//! the machine's cost model gives. So a collective costs O(ranks) in all.

mod agreement;
mod background;
mod broken;
pub mod construct;
mod exchange;
mod hollow;
mod join;
mod leave;
mod messages;
mod open;
mod participation;
mod plan;
mod reduction_tree;
mod rows;

use crate::objects::participants::Participants;
use crate::objects::reduction::Reduction;
pub use agreement::Purpose;
pub use join::Pending;
pub use open::Collectives;
pub use participation::Participation;
pub use plan::{Contribution, Delivery, Flow, Places, Plan, Scope};
pub use rows::Rows;
