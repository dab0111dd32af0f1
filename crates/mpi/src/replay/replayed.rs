//! Makes recorded calls again.

use throng_base::Time;
use throng_mpi_types::*;

use super::Row;
use super::arguments::{BYTE, all_bytes, element_of_size, label, no_status, scratch, window_size, zeros};
use super::lent::Lent;
use super::script::Script;
use crate::api;
use crate::cx::Cx;
use crate::objects::hollow;

/// Every wait and every test that succeeded: a wait for the requests that it found done.
fn complete_requests(cx: &mut Cx, script: &mut Script) -> MpiResult<()> {
    let requests = script.requests()?;
    let (count, requests) = (requests.len() as i32, Lent::new(requests));
    // SAFETY: `requests` outlives the call.
    let requests = unsafe { requests.ptr() };
    if count == 1 {
        api::wait(cx, requests, no_status())
    } else {
        api::waitall(cx, count, requests, no_status())
    }
}

/// The same, for a call that leaves its requests as they are.
fn await_requests(cx: &mut Cx, script: &mut Script) -> MpiResult<()> {
    for request in script.requests()? {
        if let Some(slot) = cx.active_request(request)? {
            cx.mark(slot);
            cx.wait_for_marked();
            let done = cx.requests[slot].done;
            cx.observe_wait_until(done);
            cx.advance_to(done);
        }
    }
    Ok(())
}

/// `throng_compute`, and a sampled region that was not run, whose time was measured like any computation.
fn model_computation(cx: &mut Cx, script: &mut Script) -> MpiResult<()> {
    let work = Time::from_picos(script.number::<i64>()? as u64);
    let was_measured = cx.thread().call_name() != "throng_compute";
    cx.pass_time(if was_measured { script.stage.scaled(work) } else { work }, Time::ZERO);
    Ok(())
}

pub use self::generated::CALLS;

#[allow(clippy::undocumented_unsafe_blocks, reason = "each `Lent` is a local that outlives its pointer")]
mod generated {
    use super::*;

    include!(concat!(env!("OUT_DIR"), "/replayed.rs"));
}
