//! Requests for operations that the program itself carries out.

use throng_mpi_types::{
    Address, ErrorCode, GrequestCancelFunction, GrequestFreeFunction, GrequestQueryFunction, MpiError,
    MpiResult, Status,
};

use super::Finished;
use crate::cx::Cx;

#[derive(Clone, Copy)]
pub struct Generalized {
    pub query: GrequestQueryFunction,
    pub free: GrequestFreeFunction,
    pub cancel: GrequestCancelFunction,
    pub state: Address,
    /// The program freed the request before completing it.
    pub freed: bool,
}

fn outcome(code: ErrorCode, function: &str) -> MpiResult<()> {
    match code {
        ErrorCode::Success => Ok(()),
        _ => Err(MpiError::with_code(
            code,
            format_args!("the generalised request's {function} function failed"),
        )),
    }
}

impl Generalized {
    pub fn query(self, cx: &mut Cx) -> Finished {
        let (code, status) = cx.call_back(self.query, self.state);
        (Status { error: None, ..status }, outcome(code, "query"))
    }

    pub fn free(self, cx: &mut Cx) -> MpiResult<()> {
        outcome(cx.call_back(self.free, self.state), "free")
    }

    pub fn cancel(self, cx: &mut Cx, complete: bool) -> MpiResult<()> {
        outcome(cx.call_back(self.cancel, (self.state, complete)), "cancel")
    }

    pub fn finish(self, cx: &mut Cx) -> Finished {
        let (status, queried) = self.query(cx);
        (status, queried.and(self.free(cx)))
    }
}
