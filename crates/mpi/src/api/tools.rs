//! The tool information interface. Its calls return their errors, and reach no error handler.

use throng_mpi_types::{Address, ErrorCode, MpiResult, Ptr, ThreadLevel, ToolError};

use crate::cx::Cx;
use crate::objects::tools::Tool;

/// Does `work` if the interface is initialised.
fn answer(cx: &mut Cx, work: impl FnOnce(&mut Tool) -> Result<(), ToolError>) -> MpiResult<ErrorCode> {
    Ok(cx.objects.tool().and_then(work).map_or_else(ErrorCode::Tool, |()| ErrorCode::Success))
}

fn valid<T>(access: MpiResult<T>) -> Result<T, ToolError> {
    access.map_err(|_| ToolError::Invalid)
}

fn position(tool: &Tool, session: Address) -> Result<usize, ToolError> {
    tool.sessions.iter().position(|&open| open == session).ok_or(ToolError::InvalidSession)
}

pub fn t_init_thread(cx: &mut Cx, required: ThreadLevel, provided: Ptr<ThreadLevel>) -> MpiResult<ErrorCode> {
    cx.objects.start_tool();
    provided.offer(required).map(|()| ErrorCode::Success)
}

pub fn t_finalize(cx: &mut Cx) -> MpiResult<ErrorCode> {
    answer(cx, |tool| {
        tool.users -= 1;
        Ok(())
    })
}

pub fn t_get_num(cx: &mut Cx, num: Ptr<i32>) -> MpiResult<ErrorCode> {
    answer(cx, |_| valid(num.set(0)))
}

pub fn t_fail(cx: &mut Cx, error: ToolError) -> MpiResult<ErrorCode> {
    answer(cx, |_| Err(error))
}

pub fn t_pvar_session_create(cx: &mut Cx, session: Ptr<Address>) -> MpiResult<ErrorCode> {
    answer(cx, |tool| {
        tool.sessions_made += 1;
        let made = Address(tool.sessions_made);
        valid(session.set(made)).map(|()| tool.sessions.push(made))
    })
}

pub fn t_pvar_session_free(cx: &mut Cx, session: Ptr<Address>) -> MpiResult<ErrorCode> {
    answer(cx, |tool| {
        tool.sessions.remove(position(tool, valid(session.get())?)?);
        valid(session.set(Address::NULL))
    })
}

/// Starts, stops or resets all of a session's variables, which are none.
pub fn t_pvar_apply(cx: &mut Cx, session: Address, is_all_handles: bool) -> MpiResult<ErrorCode> {
    answer(cx, |tool| {
        position(tool, session).and(if is_all_handles { Ok(()) } else { Err(ToolError::InvalidHandle) })
    })
}
