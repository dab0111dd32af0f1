//! Packing into the program's own buffers, natively or as external32.

use throng_mpi_types::{Address, CommId, DatatypeId, MpiResult, Ptr, Text, mpi_error};
use throng_process::Memory;

use crate::cx::Cx;
use crate::objects::buffer::Buffer;

/// The next `len` bytes of a packed buffer. Moves the position past them.
fn claim(packed: Address, size: i64, position: Ptr<i64>, len: u64) -> MpiResult<Address> {
    let at = position.get()?;
    if size < 0 {
        return Err(mpi_error!(Count, "the packed buffer's size is negative: {size}"));
    }
    if len == 0 {
        return Ok(packed);
    }
    if packed == Address::NULL || packed == Address::IN_PLACE {
        return Err(mpi_error!(Arg, "the packed buffer is null or MPI_IN_PLACE"));
    }
    if !(0..=size).contains(&at) || len > (size - at) as u64 {
        return Err(mpi_error!(Arg, "{len} bytes from position {at} do not fit a packed buffer of {size}"));
    }
    position.set(at + len as i64)?;
    Ok(packed.offset(at))
}

fn append(bytes: &[u8], packed: Address, size: i64, position: Ptr<i64>) -> MpiResult<()> {
    let to = claim(packed, size, position, bytes.len() as u64)?;
    if !bytes.is_empty() {
        Memory::current().write(to, bytes);
    }
    Ok(())
}

fn array_size(count: i64, size: u64) -> MpiResult<i64> {
    let bytes = count.checked_mul(size as i64).filter(|_| count >= 0);
    bytes.ok_or_else(|| mpi_error!(Count, "invalid count {count}: it is negative or too large"))
}

fn check_external32(representation: Text) -> MpiResult<()> {
    match representation.get()? {
        name if name.trim_start() == "external32" => Ok(()),
        name => Err(mpi_error!(UnsupportedDatarep, "the representation is \"{name}\", not \"external32\"")),
    }
}

pub fn pack(
    cx: &mut Cx,
    from: Address,
    count: i64,
    datatype: DatatypeId,
    packed: Address,
    size: i64,
    position: Ptr<i64>,
    comm: CommId,
) -> MpiResult<()> {
    cx.comm(comm)?;
    cx.buffer(from, count, datatype)?.with_bytes(|bytes| append(bytes, packed, size, position))
}

pub fn unpack(
    cx: &mut Cx,
    packed: Address,
    size: i64,
    position: Ptr<i64>,
    to: Address,
    count: i64,
    datatype: DatatypeId,
    comm: CommId,
) -> MpiResult<()> {
    cx.comm(comm)?;
    let buffer = cx.buffer(to, count, datatype)?;
    let source = Buffer::of_bytes(claim(packed, size, position, buffer.bytes())?, buffer.bytes());
    source.with_bytes(|bytes| buffer.unpack(Memory::current(), bytes));
    Ok(())
}

pub fn pack_size(
    cx: &mut Cx,
    count: i64,
    datatype: DatatypeId,
    comm: CommId,
    size: Ptr<i64>,
) -> MpiResult<()> {
    cx.comm(comm)?;
    size.set(array_size(count, cx.types.get(cx.current, datatype)?.size())?)
}

pub fn pack_external(
    cx: &mut Cx,
    representation: Text,
    from: Address,
    count: i64,
    datatype: DatatypeId,
    packed: Address,
    size: i64,
    position: Ptr<i64>,
) -> MpiResult<()> {
    check_external32(representation)?;
    let (buffer, datatype) = (cx.buffer(from, count, datatype)?, cx.types.get(cx.current, datatype)?);
    append(&buffer.with_bytes(|bytes| datatype.to_external32(bytes))?, packed, size, position)
}

pub fn unpack_external(
    cx: &mut Cx,
    representation: Text,
    packed: Address,
    size: i64,
    position: Ptr<i64>,
    to: Address,
    count: i64,
    datatype: DatatypeId,
) -> MpiResult<()> {
    check_external32(representation)?;
    let (buffer, datatype) = (cx.buffer(to, count, datatype)?, cx.types.get(cx.current, datatype)?);
    let len = array_size(count, datatype.external32_size())? as u64;
    let source = Buffer::of_bytes(claim(packed, size, position, len)?, len);
    buffer.unpack(Memory::current(), &source.with_bytes(|bytes| datatype.from_external32(bytes))?);
    Ok(())
}

pub fn pack_external_size(
    cx: &mut Cx,
    representation: Text,
    count: i64,
    datatype: DatatypeId,
    size: Ptr<i64>,
) -> MpiResult<()> {
    check_external32(representation)?;
    size.set(array_size(count, cx.types.get(cx.current, datatype)?.external32_size())?)
}
