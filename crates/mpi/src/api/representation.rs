//! What a binding for another language may ask about the sizes of types. Fortran's are gfortran's, and fixed.

use throng_mpi_types::{Address, InfoId, MpiError, MpiResult, Ptr, mpi_error};
use throng_process::Memory;

use crate::cx::Cx;
use crate::objects::info::Info;

const FORTRAN_SIZES: [(&str, &str); 4] = [
    ("mpi_logical_size", "4"),
    ("mpi_integer_size", "4"),
    ("mpi_real_size", "4"),
    ("mpi_double_precision_size", "8"),
];
const OPTIONAL_TYPES: &str = "logical1 logical2 logical4 logical8 logical16 integer1 integer2 integer4 integer8 \
    integer16 real2 real4 real8 real16 complex4 complex8 complex16 complex32 double_complex";

pub fn abi_get_info(cx: &mut Cx, info: Ptr<InfoId>) -> MpiResult<()> {
    let sizes = ["mpi_aint_size", "mpi_count_size", "mpi_offset_size"].map(|key| (key, "8"));
    info.set(cx.objects.new_info(Info::from_iter(sizes))?)
}

pub fn abi_get_fortran_info(cx: &mut Cx, info: Ptr<InfoId>) -> MpiResult<()> {
    let mut facts = Info::from_iter(FORTRAN_SIZES);
    OPTIONAL_TYPES.split(' ').for_each(|name| facts.set(&format!("mpi_{name}_supported"), "true"));
    info.set(cx.objects.new_info(facts)?)
}

pub fn abi_get_fortran_booleans(
    _: &mut Cx,
    logical_size: i32,
    logical_true: Address,
    logical_false: Address,
    is_set: Ptr<bool>,
) -> MpiResult<()> {
    if ![1, 2, 4, 8, 16].contains(&logical_size) {
        return Err(mpi_error!(Arg, "no logical has {logical_size} bytes"));
    }
    if logical_true == Address::NULL || logical_false == Address::NULL {
        return Err(mpi_error!(Arg, "a pointer argument is null"));
    }
    for (address, value) in [(logical_true, 1u128), (logical_false, 0)] {
        Memory::current().write(address, &value.to_le_bytes()[..logical_size as usize]);
    }
    is_set.set(true)
}

fn already_set() -> MpiError {
    mpi_error!(Abi, "Fortran's types are set already, to gfortran's")
}

pub fn abi_set_fortran_info(_: &mut Cx, _info: InfoId) -> MpiResult<()> {
    Err(already_set())
}

pub fn abi_set_fortran_booleans(_: &mut Cx, _size: i32, _true: Address, _false: Address) -> MpiResult<()> {
    Err(already_set())
}
