//! The public fields of a status, for languages that cannot reach them.

use throng_mpi_types::{ErrorCode, MpiResult, Peer, Ptr, Status, Tag};

use crate::cx::Cx;

pub fn status_get_source(_: &mut Cx, status: Ptr<Status>, source: Ptr<Peer>) -> MpiResult<()> {
    source.set(status.get()?.source)
}

pub fn status_get_tag(_: &mut Cx, status: Ptr<Status>, tag: Ptr<Tag>) -> MpiResult<()> {
    tag.set(status.get()?.tag)
}

pub fn status_get_error(_: &mut Cx, status: Ptr<Status>, error: Ptr<ErrorCode>) -> MpiResult<()> {
    error.set(status.get()?.error.unwrap_or_default())
}

pub fn status_set_source(_: &mut Cx, status: Ptr<Status>, source: Peer) -> MpiResult<()> {
    status.set(Status { source, error: None, ..status.get()? })
}

pub fn status_set_tag(_: &mut Cx, status: Ptr<Status>, tag: Tag) -> MpiResult<()> {
    status.set(Status { tag, error: None, ..status.get()? })
}

pub fn status_set_error(_: &mut Cx, status: Ptr<Status>, error: ErrorCode) -> MpiResult<()> {
    status.set(Status { error: Some(error), ..status.get()? })
}
