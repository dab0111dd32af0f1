//! Operations that the program defines, and reducing within one rank.

use throng_mpi_types::{Address, DatatypeId, MpiResult, OpId, Ptr, UserFunction, mpi_error};
use throng_process::Memory;

use crate::cx::Cx;
use crate::objects::reduction::Reduction;

pub fn op_create(cx: &mut Cx, user_fn: UserFunction, commute: bool, op: Ptr<OpId>) -> MpiResult<()> {
    if user_fn.is_null() {
        return Err(mpi_error!(Arg, "the operation's function is null"));
    }
    let owner = cx.current;
    op.set(cx.objects.ops.create(owner, user_fn, commute)?)
}

pub fn op_free(cx: &mut Cx, op: Ptr<OpId>) -> MpiResult<()> {
    let owner = cx.current;
    cx.objects.ops.free(owner, op.get()?)?;
    op.set(OpId::Null)
}

pub fn op_commutative(cx: &mut Cx, op: OpId, commute: Ptr<bool>) -> MpiResult<()> {
    commute.set(cx.objects.ops.get(cx.current, op)?.commutes())
}

pub fn reduce_local(
    cx: &mut Cx,
    inbuf: Address,
    inoutbuf: Address,
    count: i64,
    datatype: DatatypeId,
    op: OpId,
) -> MpiResult<()> {
    let reduction = cx.objects.reduction(op, datatype)?;
    let (left, right) =
        (cx.objects.buffer(inbuf, count, datatype)?, cx.objects.buffer(inoutbuf, count, datatype)?);
    if inbuf == inoutbuf && left.bytes() != 0 {
        return Err(mpi_error!(Buffer, "the two buffers are the same"));
    }
    match reduction {
        Reduction::User(user) => user.call(cx, inbuf, inoutbuf, count),
        Reduction::Builtin(reducer) => {
            let mut result = Vec::new();
            right.pack(&mut result);
            left.with_bytes(|inbuf| reducer.apply(inbuf, &mut result));
            right.unpack(Memory::current(), &result);
            Ok(())
        }
    }
}
