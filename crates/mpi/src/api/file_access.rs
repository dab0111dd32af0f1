//! Reading and writing files: each way to place an access, in each way to wait for it.

use throng_mpi_types::{Address, CommId, DatatypeId, FileId, MpiResult, Ptr, RequestId, Status};

use crate::cx::Cx;
use crate::file::Direction::{self, Read, Write};
use crate::file::{Access, Start};
use crate::p2p::request;

fn alone(cx: &mut Cx, access: &Access, status: Ptr<Status>) -> MpiResult<()> {
    status.offer(access.perform(cx)?)
}

fn together(cx: &mut Cx, access: &Access, status: Ptr<Status>) -> MpiResult<()> {
    status.offer(access.perform_together(cx)?)
}

fn start_alone(cx: &mut Cx, access: &Access, request: Ptr<RequestId>) -> MpiResult<()> {
    request.set(RequestId::Null)?;
    request.set(request::handle(access.start(cx)?)?)
}

/// The request completes when every member has made its access.
fn start_together(cx: &mut Cx, access: &Access, request: Ptr<RequestId>) -> MpiResult<()> {
    request.set(RequestId::Null)?;
    let own = access.start(cx);
    crate::api::ibarrier(cx, access.file.comm, request)?;
    let others = cx.request_slot(request.get()?)?.expect("the barrier has a request");
    request.set(RequestId::Null)?;
    let own = own.inspect_err(|_| cx.detach(others))?;
    request.set(request::handle(cx.request_for_all(CommId::Null, vec![own, others]))?)
}

/// A split collective does all its work when it begins, which the standard allows.
fn begin(cx: &mut Cx, access: &Access) -> MpiResult<()> {
    let status = access.perform_together(cx)?;
    cx.file(access.id)?.begin_split(access.direction, status);
    Ok(())
}

macro_rules! accesses {
    ($($read:ident $write:ident ($($offset:ident)?) $start:expr => $finish:ident ($($out:ident: $result:ty)?);)*) => {$(
        accesses!(@one $read Read ($($offset)?) $start => $finish ($($out: $result)?));
        accesses!(@one $write Write ($($offset)?) $start => $finish ($($out: $result)?));
    )*};
    (@one $name:ident $direction:ident ($($offset:ident)?) $start:expr => $finish:ident ($($out:ident: $result:ty)?)) => {
        pub fn $name(
            cx: &mut Cx,
            file: FileId,
            $($offset: i64,)?
            buffer: Address,
            count: i64,
            datatype: DatatypeId,
            $($out: Ptr<$result>)?
        ) -> MpiResult<()> {
            let access = Access::new(cx, file, ($direction, $start), (buffer, count, datatype))?;
            $finish(cx, &access, $($out)?)
        }
    };
}

accesses! {
    file_read_at file_write_at (offset) Start::At(offset) => alone(status: Status);
    file_read_at_all file_write_at_all (offset) Start::At(offset) => together(status: Status);
    file_iread_at file_iwrite_at (offset) Start::At(offset) => start_alone(request: RequestId);
    file_iread_at_all file_iwrite_at_all (offset) Start::At(offset) => start_together(request: RequestId);
    file_read_at_all_begin file_write_at_all_begin (offset) Start::At(offset) => begin();

    file_read file_write () Start::OwnPointer => alone(status: Status);
    file_read_all file_write_all () Start::OwnPointer => together(status: Status);
    file_iread file_iwrite () Start::OwnPointer => start_alone(request: RequestId);
    file_iread_all file_iwrite_all () Start::OwnPointer => start_together(request: RequestId);
    file_read_all_begin file_write_all_begin () Start::OwnPointer => begin();

    file_read_shared file_write_shared () Start::SharedPointer => alone(status: Status);
    file_iread_shared file_iwrite_shared () Start::SharedPointer => start_alone(request: RequestId);
    file_read_ordered file_write_ordered () Start::InRankOrder => together(status: Status);
    file_read_ordered_begin file_write_ordered_begin () Start::InRankOrder => begin();
}

fn end(cx: &mut Cx, file: FileId, direction: Direction, status: Ptr<Status>) -> MpiResult<()> {
    status.offer(cx.file(file)?.end_split(direction)?)
}

pub fn file_read_all_end(cx: &mut Cx, fh: FileId, _: Address, status: Ptr<Status>) -> MpiResult<()> {
    end(cx, fh, Read, status)
}

pub fn file_write_all_end(cx: &mut Cx, fh: FileId, _: Address, status: Ptr<Status>) -> MpiResult<()> {
    end(cx, fh, Write, status)
}
