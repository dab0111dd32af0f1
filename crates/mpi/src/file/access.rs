//! Moving data between a rank's buffer and its view of a file.

use std::rc::Rc;

use throng_datatype::Datatype;
use throng_mpi_types::{Address, CommId, DatatypeId, FileId, MpiResult, Status, mpi_error};
use throng_process::Memory;

use super::host::checked_offset;
use super::{Demand, File, Question};
use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::p2p::request::{RequestSlot, Work};

/// Data that needs no conversion moves in pieces of this size, so that it is never held twice.
const PIECE: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Read,
    Write,
}

/// Where in the view an access begins.
#[derive(Clone, Copy)]
pub enum Start {
    At(i64),
    OwnPointer,
    SharedPointer,
    /// At the shared pointer, after the lower ranks of a collective call.
    InRankOrder,
}

/// One read or write, with its arguments checked.
pub struct Access {
    pub id: FileId,
    pub file: File,
    pub direction: Direction,
    start: Start,
    pub(super) address: Address,
    pub(super) datatype_id: DatatypeId,
    pub(super) datatype: Rc<Datatype>,
    pub(super) buffer: Buffer,
    pub(super) file_bytes: u64,
}

impl Access {
    pub fn new(
        cx: &mut Cx,
        id: FileId,
        (direction, start): (Direction, Start),
        (address, count, datatype_id): (Address, i64, DatatypeId),
    ) -> MpiResult<Box<Access>> {
        let file = cx.file(id)?.clone();
        let (buffer, datatype) = (
            cx.objects.buffer(address, count, datatype_id)?,
            cx.objects.types.committed(cx.current, datatype_id)?,
        );
        file.check_allows(direction)?;
        if matches!(start, Start::At(_) | Start::OwnPointer) {
            file.check_random_access()?;
        }
        if let Start::At(offset @ ..0) = start {
            return Err(mpi_error!(Arg, "the offset is negative: {offset}"));
        }
        let file_bytes = file.view.representation.typemap(cx, &datatype)?.bytes(count as u64)?;
        let etype_size = file.view.etype_size;
        if !file_bytes.is_multiple_of(etype_size) {
            return Err(mpi_error!(Io, "{file_bytes} bytes are not whole elementary types of {etype_size}"));
        }
        Ok(Box::new(Access {
            id,
            file,
            direction,
            start,
            address,
            datatype_id,
            datatype,
            buffer,
            file_bytes,
        }))
    }

    /// As [`Access::perform`], once every member has arrived. A write also ends together.
    pub fn perform_together(&self, cx: &mut Cx) -> MpiResult<Status> {
        self.file.check_no_split()?;
        if !matches!(self.start, Start::InRankOrder) {
            cx.synchronise(self.file.comm)?;
        }
        let result = self.perform(cx);
        if self.direction == Direction::Write {
            cx.synchronise(self.file.comm)?;
        }
        result
    }

    /// Data reaches a file when the storage has taken it, and leaves it as the call begins.
    pub fn perform(&self, cx: &mut Cx) -> MpiResult<Status> {
        if self.direction == Direction::Write && self.file_bytes > 0 {
            cx.use_storage(Demand::Transfer(self.file_bytes));
        }
        let (status, in_file) = self.move_data(cx)?;
        if self.direction == Direction::Read && in_file > 0 {
            cx.use_storage(Demand::Transfer(in_file));
        }
        Ok(status)
    }

    /// The data moves at once, and the request is done when the storage would be.
    pub fn start(&self, cx: &mut Cx) -> MpiResult<RequestSlot> {
        let ((status, in_file), now) = (self.move_data(cx)?, cx.now());
        let moved = cx.completed_request(CommId::Null, Work::Report(status), now);
        let stored = (in_file > 0).then(|| cx.ask_storage(Demand::Transfer(in_file))).flatten();
        Ok(stored.map_or(moved, |stored| cx.request_for_all(CommId::Null, vec![moved, stored])))
    }

    /// Also gives the bytes that moved in the file.
    fn move_data(&self, cx: &mut Cx) -> MpiResult<(Status, u64)> {
        if self.direction == Direction::Write {
            cx.note_written(super::number_of(self.id));
        }
        let view = &self.file.view;
        let etypes = self.file_bytes / view.etype_size;
        let offset = match self.start {
            Start::At(offset) => offset as u64,
            Start::OwnPointer => self.file.pointer,
            Start::SharedPointer if etypes == 0 => 0,
            Start::SharedPointer => cx.ask_arbiter(&self.file, Question::Advance(etypes), &[])?.0,
            Start::InRankOrder => cx.take_turn(self.id, etypes)?,
        };
        let position = view.position(offset)?;
        checked_offset((position as i64).checked_add(self.file_bytes as i64))?;
        let (in_file, in_memory) = match self.direction {
            _ if self.file_bytes == 0 => (0, 0),
            _ if view.representation.is_native() && !self.file.atomic => {
                self.copy(position).map(|len| (len, len))?
            }
            Direction::Read => self.read_whole(cx, position)?,
            Direction::Write => self.write_whole(cx, position)?,
        };
        if let Start::OwnPointer = self.start {
            cx.file(self.id)?.pointer = offset + in_file.div_ceil(view.etype_size);
        }
        Ok((Status::of_bytes(in_memory), in_file))
    }

    #[inline(never)]
    fn copy(&self, position: u64) -> MpiResult<u64> {
        let (tiling, host, memory) = (&self.file.view.tiling, &self.file.host, Memory::current());
        let (mut storage, mut done) = (vec![0; self.file_bytes.min(PIECE) as usize], 0);
        while done < self.file_bytes {
            let piece = &mut storage[..(self.file_bytes - done).min(PIECE) as usize];
            if self.direction == Direction::Write {
                self.datatype.pack_range(memory, self.address, done, piece);
                tiling.write(host, position + done, piece)?;
            } else {
                let found = tiling.read(host, position + done, piece)?;
                self.datatype.unpack_range(memory, self.address, done, &piece[..found]);
                if found < piece.len() {
                    return Ok(done + found as u64);
                }
            }
            done += piece.len() as u64;
        }
        Ok(done)
    }

    /// Returns the bytes moved in the file and in memory, as `write_whole` does.
    #[inline(never)]
    fn read_whole(&self, cx: &mut Cx, position: u64) -> MpiResult<(u64, u64)> {
        let question =
            Question::Read { tiling: self.file.view.tiling.clone(), position, len: self.file_bytes };
        let (len, found) = cx.ask_if_atomic(self.id, question, &[])?;
        Ok((len, self.file.view.representation.decode(cx, self, found)?))
    }

    #[inline(never)]
    fn write_whole(&self, cx: &mut Cx, position: u64) -> MpiResult<(u64, u64)> {
        let question = Question::Write { tiling: self.file.view.tiling.clone(), position };
        self.file
            .view
            .representation
            .encode(cx, self, |cx, bytes| cx.ask_if_atomic(self.id, question, bytes).map(drop))?;
        Ok((self.file_bytes, self.buffer.bytes()))
    }
}
