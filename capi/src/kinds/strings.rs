//! Strings, with the limits that bound what is written into a program's buffers.

use crate::abi::*;

pub trait TextKind {
    /// The most bytes, without a terminator.
    fn longest(abi: Abi) -> usize;
}

macro_rules! text_kinds {
    ($($name:ident: |$abi:pat_param| $longest:expr;)*) => {$(
        pub struct $name;

        impl TextKind for $name {
            fn longest($abi: Abi) -> usize {
                $longest as usize
            }
        }
    )*};
}

text_kinds! {
    Text: |_| i32::MAX;
    ObjectName: |abi| MPI_MAX_OBJECT_NAME.of(abi) - 1;
    ErrorString: |abi| MPI_MAX_ERROR_STRING.of(abi) - 1;
    ProcessorName: |abi| MPI_MAX_PROCESSOR_NAME.of(abi) - 1;
    LibraryVersion: |abi| MPI_MAX_LIBRARY_VERSION_STRING.of(abi) - 1;
    Datarep: |abi| MPI_MAX_DATAREP_STRING.of(abi) - 1;
    // MPICH alone does not count the terminator in these two.
    InfoKey: |abi| MPI_MAX_INFO_KEY.of(abi) - i32::from(abi != Abi::Mpich);
    InfoValue: |abi| MPI_MAX_INFO_VAL.of(abi) - i32::from(abi != Abi::Mpich);
}
