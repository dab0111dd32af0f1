//! What machine a program finds itself on.

use throng_mpi_types::{InfoId, MpiResult, Ptr, Text};

use super::comm_constructors::NODE_NAMES;
use crate::cx::Cx;
use crate::objects::info::Info;

/// Names the simulated node, so that ranks with one name are those that share memory.
pub fn get_processor_name(_: &mut Cx, name: Text, resultlen: Ptr<i32>) -> MpiResult<()> {
    resultlen.set(name.set(&throng_process::host_name())? as i32)
}

/// A rank is bound to its node, and the machine has no smaller parts.
pub fn get_hw_resource_info(cx: &mut Cx, hw_info: Ptr<InfoId>) -> MpiResult<()> {
    hw_info.set(cx.objects.new_info(Info::from_iter([(NODE_NAMES[0], "true")]))?)
}
