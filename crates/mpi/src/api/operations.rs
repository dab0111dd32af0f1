//! Operations that the program defines, and reducing within one rank.

use throng_mpi_types::{Address, DatatypeId, MpiResult, OpId, Ptr, UserFunction, mpi_error};
use throng_process::Memory;

use crate::cx::Cx;
use crate::objects::reduction::Reduction;

pub fn op_create(cx: &mut Cx, function: UserFunction, commutes: bool, op: Ptr<OpId>) -> MpiResult<()> {
    if function.is_null() {
        return Err(mpi_error!(Arg, "the operation's function is null"));
    }
    let owner = cx.current;
    op.set(cx.ops.create(owner, function, commutes)?)
}

pub fn op_free(cx: &mut Cx, op: Ptr<OpId>) -> MpiResult<()> {
    let owner = cx.current;
    cx.ops.free(owner, op.get()?)?;
    op.set(OpId::Null)
}

pub fn op_commutative(cx: &mut Cx, op: OpId, commutes: Ptr<bool>) -> MpiResult<()> {
    commutes.set(cx.ops.get(cx.current, op)?.commutes())
}

pub fn reduce_local(
    cx: &mut Cx,
    input: Address,
    inout: Address,
    count: i64,
    datatype: DatatypeId,
    op: OpId,
) -> MpiResult<()> {
    let reduction = cx.reduction(op, datatype)?;
    let (left, right) = (cx.buffer(input, count, datatype)?, cx.buffer(inout, count, datatype)?);
    if input == inout && left.bytes() != 0 {
        return Err(mpi_error!(Buffer, "the two buffers are the same"));
    }
    match reduction {
        Reduction::User(user) => user.call(cx, input, inout, count),
        Reduction::Builtin(reducer) => {
            let mut result = Vec::new();
            right.pack(&mut result);
            left.with_bytes(|input| reducer.apply(input, &mut result));
            right.unpack(Memory::current(), &result);
            Ok(())
        }
    }
}
