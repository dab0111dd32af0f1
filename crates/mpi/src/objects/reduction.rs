//! An operation applied to vectors of one datatype.

use std::rc::Rc;

use throng_datatype::{Datatype, Reducer};
use throng_mpi_types::{
    Address, BuiltinOp, DatatypeId, MpiResult, OpId, Predefined, UserFunction, mpi_error,
};
use throng_process::Memory;

use crate::cx::Cx;
use crate::objects::Objects;
use crate::objects::types::Op;

/// It stays valid after the program has freed the operation or the datatype.
#[derive(Clone)]
pub enum Reduction {
    Builtin(Reducer),
    User(Rc<UserReduction>),
}

/// Good only in the rank that named the function.
pub struct UserReduction {
    function: UserFunction,
    commutes: bool,
    id: DatatypeId,
    datatype: Rc<Datatype>,
}

impl Objects {
    /// Checks that the running rank's operation can reduce its datatype.
    #[inline(never)]
    pub fn reduction(&self, op: OpId, id: DatatypeId) -> MpiResult<Reduction> {
        match (self.ops.get(self.owner, op)?, id) {
            (Op::Builtin(op), DatatypeId::Predefined(element)) => builtin(op, Some(element)),
            (Op::Builtin(op), _) => builtin(op, self.types.committed(self.owner, id)?.uniform_element()),
            (Op::User { function, commutes }, _) => {
                let datatype = self.types.committed(self.owner, id)?;
                Ok(Reduction::User(Rc::new(UserReduction { function, commutes, id, datatype })))
            }
        }
    }
}

fn builtin(op: BuiltinOp, element: Option<Predefined>) -> MpiResult<Reduction> {
    if matches!(op, BuiltinOp::Replace | BuiltinOp::NoOp) {
        return Err(mpi_error!(Op, "{} is only for one-sided communication", op.name()));
    }
    element.and_then(|element| Reducer::new(op, element)).map(Reduction::Builtin).ok_or_else(|| {
        let datatype = element.map_or("a datatype that mixes kinds of element", Predefined::name);
        mpi_error!(Op, "{} is not defined for {datatype}", op.name())
    })
}

impl Reduction {
    pub fn commutes(&self) -> bool {
        match self {
            Reduction::Builtin(_) => true,
            Reduction::User(user) => user.commutes,
        }
    }

    /// `inout = input op inout`, on packed vectors of equal length.
    pub fn apply(&self, cx: &mut Cx, input: &[u8], inout: &mut [u8]) -> MpiResult<()> {
        match self {
            Reduction::Builtin(reducer) => reducer.apply(input, inout),
            Reduction::User(_) if inout.is_empty() => {}
            Reduction::User(user) => {
                let count = inout.len() as u64 / user.datatype.size();
                let left = Unpacked::new(&user.datatype, count, input)?;
                let right = Unpacked::new(&user.datatype, count, inout)?;
                user.call(cx, left.address, right.address, count as i64)?;
                user.datatype.pack_range(Memory::current(), right.address, 0, inout);
            }
        }
        Ok(())
    }
}

impl UserReduction {
    /// Calls the function on two buffers that are laid out as the datatype says.
    pub fn call(&self, cx: &mut Cx, input: Address, inout: Address, count: i64) -> MpiResult<()> {
        let owner = cx.current;
        // The function may look at its datatype, whose handle a nonblocking collective can outlive.
        let freed = !cx.objects.types.get(owner, self.id).is_ok_and(|known| known == self.datatype);
        let id =
            if freed { cx.objects.types.handle_to(owner, self.datatype.clone(), true)? } else { self.id };
        // Most functions take their count as an int.
        for start in (0..count).step_by(i32::MAX as usize) {
            let (skip, len) = (start * self.datatype.extent(), (count - start).min(i32::MAX.into()));
            cx.call_back(self.function, (input.offset(skip), inout.offset(skip), len, id));
        }
        if freed {
            cx.objects.types.free(owner, id);
        }
        Ok(())
    }
}

/// A vector laid out and aligned as the program would have it.
struct Unpacked {
    address: Address,
    _storage: Vec<u128>,
}

impl Unpacked {
    fn new(datatype: &Datatype, count: u64, packed: &[u8]) -> MpiResult<Unpacked> {
        const WORD: i64 = size_of::<u128>() as i64;
        let span = datatype.span(count)?;
        // A function that assigns whole structures also touches the last one's padding.
        let padding = (datatype.ub() - datatype.true_ub()).clamp(0, 4096);
        let start = span.start.div_euclid(WORD) * WORD;
        let bytes = span.end + padding - start;
        let mut storage =
            bytemuck::allocation::try_zeroed_vec::<u128>((bytes / WORD + 1) as usize).map_err(|()| {
                mpi_error!(NoMem, "no memory for the {bytes} bytes that the reduction's vector spans")
            })?;
        let address = Address(storage.as_mut_ptr() as usize).offset(-start);
        datatype.unpack_range(Memory::current(), address, 0, packed);
        Ok(Unpacked { address, _storage: storage })
    }
}
