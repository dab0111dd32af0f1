//! Fortran's procedures that need no simulation. The table's generator gives them their exported names.

use super::descriptor::Descriptor;
use crate::kinds::SUCCESS;

/// An argument that is not looked at.
type Unused = usize;

#[unsafe(no_mangle)]
extern "C" fn throng_fortran_dup(
    _: Unused,
    _: Unused,
    _: Unused,
    value: *const i64,
    copy: *mut i64,
    flag: &mut i32,
    ierror: &mut i32,
) {
    // SAFETY: both point to address-sized integers, perhaps the same one.
    unsafe { *copy = *value };
    (*flag, *ierror) = (1, SUCCESS);
}

#[unsafe(no_mangle)]
extern "C" fn throng_fortran_old_dup(
    _: Unused,
    _: Unused,
    _: Unused,
    value: *const i32,
    copy: *mut i32,
    flag: &mut i32,
    ierror: &mut i32,
) {
    // SAFETY: both point to default integers, perhaps the same one.
    unsafe { *copy = *value };
    (*flag, *ierror) = (1, SUCCESS);
}

#[unsafe(no_mangle)]
extern "C" fn throng_fortran_null_copy(
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    flag: &mut i32,
    ierror: &mut i32,
) {
    (*flag, *ierror) = (0, SUCCESS);
}

#[unsafe(no_mangle)]
extern "C" fn throng_fortran_null_delete(_: Unused, _: Unused, _: Unused, _: Unused, ierror: &mut i32) {
    *ierror = SUCCESS;
}

#[unsafe(no_mangle)]
extern "C" fn throng_fortran_null_conversion(
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    ierror: &mut i32,
) {
    *ierror = crate::kinds::NO_CONVERSION;
}

#[unsafe(no_mangle)]
extern "C" fn throng_fortran_equal(left: &i32, right: &i32) -> i32 {
    (left == right).into()
}

#[unsafe(no_mangle)]
extern "C" fn throng_fortran_unequal(left: &i32, right: &i32) -> i32 {
    (left != right).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn throng_fortran_sizeof(variable: usize, size: &mut i32, ierror: Option<&mut i32>) {
    // SAFETY: the interface passes the variable by descriptor.
    *size = unsafe { Descriptor::at(variable) }.element_bytes() as i32;
    if let Some(ierror) = ierror {
        *ierror = SUCCESS;
    }
}
