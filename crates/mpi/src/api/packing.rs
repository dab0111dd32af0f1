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
    inbuf: Address,
    incount: i64,
    datatype: DatatypeId,
    outbuf: Address,
    outsize: i64,
    position: Ptr<i64>,
    comm: CommId,
) -> MpiResult<()> {
    cx.objects.comm(comm)?;
    cx.objects.buffer(inbuf, incount, datatype)?.with_bytes(|bytes| append(bytes, outbuf, outsize, position))
}

pub fn unpack(
    cx: &mut Cx,
    inbuf: Address,
    insize: i64,
    position: Ptr<i64>,
    outbuf: Address,
    outcount: i64,
    datatype: DatatypeId,
    comm: CommId,
) -> MpiResult<()> {
    cx.objects.comm(comm)?;
    let buffer = cx.objects.buffer(outbuf, outcount, datatype)?;
    let source = Buffer::of_bytes(claim(inbuf, insize, position, buffer.bytes())?, buffer.bytes());
    source.with_bytes(|bytes| buffer.unpack(Memory::current(), bytes));
    Ok(())
}

pub fn pack_size(
    cx: &mut Cx,
    incount: i64,
    datatype: DatatypeId,
    comm: CommId,
    size: Ptr<Option<i64>>,
) -> MpiResult<()> {
    cx.objects.comm(comm)?;
    size.set(Some(array_size(incount, cx.objects.types.get(cx.current, datatype)?.size())?))
}

pub fn pack_external(
    cx: &mut Cx,
    datarep: Text,
    inbuf: Address,
    incount: i64,
    datatype: DatatypeId,
    outbuf: Address,
    outsize: i64,
    position: Ptr<i64>,
) -> MpiResult<()> {
    check_external32(datarep)?;
    let (buffer, datatype) =
        (cx.objects.buffer(inbuf, incount, datatype)?, cx.objects.types.get(cx.current, datatype)?);
    append(&buffer.with_bytes(|bytes| datatype.to_external32(bytes))?, outbuf, outsize, position)
}

pub fn unpack_external(
    cx: &mut Cx,
    datarep: Text,
    inbuf: Address,
    insize: i64,
    position: Ptr<i64>,
    outbuf: Address,
    outcount: i64,
    datatype: DatatypeId,
) -> MpiResult<()> {
    check_external32(datarep)?;
    let (buffer, datatype) =
        (cx.objects.buffer(outbuf, outcount, datatype)?, cx.objects.types.get(cx.current, datatype)?);
    let len = array_size(outcount, datatype.external32_size())? as u64;
    let source = Buffer::of_bytes(claim(inbuf, insize, position, len)?, len);
    buffer.unpack(Memory::current(), &source.with_bytes(|bytes| datatype.from_external32(bytes))?);
    Ok(())
}

pub fn pack_external_size(
    cx: &mut Cx,
    datarep: Text,
    incount: i64,
    datatype: DatatypeId,
    size: Ptr<i64>,
) -> MpiResult<()> {
    check_external32(datarep)?;
    size.set(array_size(incount, cx.objects.types.get(cx.current, datatype)?.external32_size())?)
}
