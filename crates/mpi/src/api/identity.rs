//! What machine a program finds itself on.

use throng_mpi_types::{MpiResult, Ptr, Text};

use crate::cx::Cx;

pub(super) fn report(text: &str, into: Text, resultlen: Ptr<i32>) -> MpiResult<()> {
    resultlen.set(into.set(text, text.len())? as i32)
}

/// Names the simulated node, so that ranks with one name are those that share memory.
pub fn get_processor_name(cx: &mut Cx, name: Text, resultlen: Ptr<i32>) -> MpiResult<()> {
    report(&format!("node{}", cx.machine.node_of(cx.world_rank().0)), name, resultlen)
}
