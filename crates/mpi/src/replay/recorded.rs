//! What the bindings call in a recorded run, in place of the functions of [`crate::api`].

use throng_base::Time;
use throng_mpi_types::*;
use throng_recording::Course;
use throng_recording::words::Word;

use super::arguments::Handle;
use super::lent::Lent;
use super::note::{Done, snapshot};
use super::replayed::CALLS;
use crate::api;
use crate::cx::Cx;

/// Makes a call, of that row of the table, whose arguments are not kept.
#[inline(never)]
pub fn unreplayed<T>(cx: &mut Cx, row: usize, body: impl FnOnce(&mut Cx) -> MpiResult<T>) -> MpiResult<T> {
    // A few calls are allowed on threads that are no rank's.
    if !throng_process::on_rank_thread() {
        return body(cx);
    }
    let (row, call) = (&CALLS[row], cx.open_call(&CALLS[row].call));
    let result = body(cx);
    match cx.modelled_work() {
        _ if call.is_nested && row.is_local => {}
        work if work > Time::ZERO && row.replay.is_some() => {
            cx.close_call(call, Course::Replayed, &[Word::Number(work.picos() as i64)]);
        }
        _ => cx.close_call(call, if row.is_local { Course::Local } else { Course::Fixed }, &[]),
    }
    result
}

/// The bindings give the program another request than the call that they have just made.
pub fn replace_request(cx: &mut Cx, old: RequestId, new: RequestId) {
    let rank = cx.current.0;
    cx.transcript.iter_mut().for_each(|transcript| transcript.scribe.rename(rank, old.key(), new.key()));
}

pub use self::generated::*;

#[allow(clippy::too_many_arguments, reason = "the standard fixes these signatures")]
#[allow(clippy::undocumented_unsafe_blocks, reason = "each `Lent` is a local that outlives its pointer")]
mod generated {
    use super::*;

    include!(concat!(env!("OUT_DIR"), "/recorded.rs"));
}
