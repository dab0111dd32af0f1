//! Fortran's `MPI_IN_PLACE` and its kin: variables that are known by their addresses.
//!
//! They have MPICH's names and layouts, so that what was compiled against its `mpif.h` and modules works too, and
//! Open MPI's names beside those.
//! A program has its own copy of each, to which the dynamic linker binds the references here.

#![allow(non_upper_case_globals, reason = "the ABI names them")]

use throng_mpi_types::Address;

use crate::abi::Abi;
use crate::kinds::MpichStatus;

#[repr(C)]
struct FirstCommon {
    bottom: i32,
    in_place: i32,
    status_ignore: MpichStatus,
}

#[repr(C)]
struct SecondCommon {
    statuses_ignore: MpichStatus,
    errcodes_ignore: i32,
}

macro_rules! variables {
    ($($name:ident: $type:ty;)*) => {$(
        #[unsafe(no_mangle)]
        // SAFETY: they hold only integers.
        static mut $name: $type = unsafe { std::mem::zeroed() };
    )*};
}

variables! {
    mpipriv1_: FirstCommon;
    mpipriv2_: SecondCommon;
    mpiprivc_: [u8; 2];
    mpifcmb5_: i32;
    mpifcmb9_: i32;
    mpifcmba_: i32;
    MPIR_F08_MPI_BUFFER_AUTOMATIC: i32;
    MPIR_F08_MPI_BOTTOM: i32;
    MPIR_F08_MPI_IN_PLACE: i32;
    MPIR_F08_MPI_STATUS_IGNORE_OBJ: MpichStatus;
    MPIR_F08_MPI_STATUSES_IGNORE_OBJ: MpichStatus;
    __mpi_f08_link_constants_MOD_mpi_unweighted: i32;
    __mpi_f08_link_constants_MOD_mpi_weights_empty: i32;
    __mpi_f08_link_constants_MOD_mpi_errcodes_ignore: i32;
    __mpi_f08_link_constants_MOD_mpi_argv_null: u8;
    __mpi_f08_link_constants_MOD_mpi_argvs_null: u8;
    // No larger than any program's copy, of which the loader would complain.
    mpi_fortran_bottom_: i32;
    mpi_fortran_in_place_: i32;
    mpi_fortran_status_ignore_: i32;
    mpi_fortran_statuses_ignore_: i32;
    mpi_fortran_unweighted_: i32;
    mpi_fortran_weights_empty_: i32;
    mpi_fortran_errcodes_ignore_: i32;
    mpi_fortran_argv_null_: u8;
    mpi_fortran_argvs_null_: u8;
}

#[unsafe(no_mangle)]
// SAFETY: only the address is taken.
static mut MPI_F_STATUS_IGNORE: *mut MpichStatus = unsafe { &raw mut mpipriv1_.status_ignore };
#[unsafe(no_mangle)]
static mut MPI_F_STATUSES_IGNORE: *mut SecondCommon = &raw mut mpipriv2_;
#[unsafe(no_mangle)]
static mut MPI_F08_STATUS_IGNORE: *mut MpichStatus = &raw mut MPIR_F08_MPI_STATUS_IGNORE_OBJ;
#[unsafe(no_mangle)]
static mut MPI_F08_STATUSES_IGNORE: *mut MpichStatus = &raw mut MPIR_F08_MPI_STATUSES_IGNORE_OBJ;

/// Points C's names for the ignored statuses at this ABI's variables.
pub fn publish(abi: Abi) {
    if abi == Abi::OpenMpi {
        let (one, many) = (&raw mut mpi_fortran_status_ignore_, &raw mut mpi_fortran_statuses_ignore_);
        // SAFETY: called once, from within the program's first MPI call.
        unsafe {
            (MPI_F_STATUS_IGNORE, MPI_F_STATUSES_IGNORE) = (one.cast(), many.cast());
            (MPI_F08_STATUS_IGNORE, MPI_F08_STATUSES_IGNORE) = (one.cast(), many.cast());
        }
    }
}

/// Whether the word is the address of one of these variables, or of a field of the first common block.
macro_rules! is_one_of {
    ($word:expr, $($variable:ident $(.$field:ident)?),*) => {
        $($word == &raw const $variable as usize $(+ std::mem::offset_of!(FirstCommon, $field))?)||*
    };
}

#[inline]
pub fn buffer(word: usize) -> Address {
    if is_one_of!(word, mpipriv1_.bottom, MPIR_F08_MPI_BOTTOM, mpi_fortran_bottom_) {
        Address::NULL
    } else if is_one_of!(word, mpipriv1_.in_place, MPIR_F08_MPI_IN_PLACE, mpi_fortran_in_place_) {
        Address::IN_PLACE
    } else {
        Address(word)
    }
}

#[inline]
pub fn ignores_status(word: usize) -> bool {
    is_one_of!(
        word,
        mpipriv1_.status_ignore,
        mpipriv2_,
        MPIR_F08_MPI_STATUS_IGNORE_OBJ,
        MPIR_F08_MPI_STATUSES_IGNORE_OBJ,
        mpi_fortran_status_ignore_,
        mpi_fortran_statuses_ignore_
    )
}

pub fn is_unweighted(word: usize) -> bool {
    is_one_of!(word, mpifcmb5_, __mpi_f08_link_constants_MOD_mpi_unweighted, mpi_fortran_unweighted_)
}

pub fn is_empty_weights(word: usize) -> bool {
    is_one_of!(word, mpifcmb9_, __mpi_f08_link_constants_MOD_mpi_weights_empty, mpi_fortran_weights_empty_)
}

pub fn is_automatic(word: usize) -> bool {
    is_one_of!(word, mpifcmba_, MPIR_F08_MPI_BUFFER_AUTOMATIC)
}

pub fn automatic_in_f08() -> usize {
    &raw const MPIR_F08_MPI_BUFFER_AUTOMATIC as usize
}
