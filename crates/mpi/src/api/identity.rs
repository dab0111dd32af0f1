//! What machine a program finds itself on.

use throng_mpi_types::{MpiResult, Ptr, Text};

use crate::cx::Cx;

/// Names the simulated node, so that ranks with one name are those that share memory.
pub fn get_processor_name(cx: &mut Cx, name: Text, resultlen: Ptr<i32>) -> MpiResult<()> {
    resultlen.set(name.set(&format!("node{}", cx.machine.node_of(cx.world_rank().0)))? as i32)
}
