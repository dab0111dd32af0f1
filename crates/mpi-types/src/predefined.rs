//! The predefined datatypes and operations.

use serde::{Deserialize, Serialize};

macro_rules! named {
    ($(#[$doc:meta])* $kind:ident { $($variant:ident $name:literal $($extension:literal)?)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[repr(u8)]
        pub enum $kind { $($variant),* }

        impl $kind {
            /// In order: `ALL[value as usize] == value`.
            pub const ALL: &[$kind] = &[$($kind::$variant),*];

            /// The standard's name for it.
            pub const fn name(self) -> &'static str {
                match self { $($kind::$variant => concat!("MPI", $($extension,)? "_", $name)),* }
            }
        }
    };
}

named! {
    /// A datatype that every program has.
    Predefined {
        Char "CHAR" SignedChar "SIGNED_CHAR" UnsignedChar "UNSIGNED_CHAR" Byte "BYTE" Wchar "WCHAR"
        Short "SHORT" UnsignedShort "UNSIGNED_SHORT" Int "INT" Unsigned "UNSIGNED"
        Long "LONG" UnsignedLong "UNSIGNED_LONG" LongLong "LONG_LONG_INT" UnsignedLongLong "UNSIGNED_LONG_LONG"
        Float "FLOAT" Double "DOUBLE" LongDouble "LONG_DOUBLE" Packed "PACKED" Lb "LB" Ub "UB"
        FloatInt "FLOAT_INT" DoubleInt "DOUBLE_INT" LongInt "LONG_INT" ShortInt "SHORT_INT" TwoInt "2INT"
        LongDoubleInt "LONG_DOUBLE_INT"
        Int8 "INT8_T" Int16 "INT16_T" Int32 "INT32_T" Int64 "INT64_T"
        Uint8 "UINT8_T" Uint16 "UINT16_T" Uint32 "UINT32_T" Uint64 "UINT64_T"
        CBool "C_BOOL" CFloatComplex "C_COMPLEX" CDoubleComplex "C_DOUBLE_COMPLEX"
        CLongDoubleComplex "C_LONG_DOUBLE_COMPLEX" Aint "AINT" Offset "OFFSET" Count "COUNT"
        CxxBool "CXX_BOOL" CxxFloatComplex "CXX_FLOAT_COMPLEX" CxxDoubleComplex "CXX_DOUBLE_COMPLEX"
        CxxLongDoubleComplex "CXX_LONG_DOUBLE_COMPLEX"
        Character "CHARACTER" Logical "LOGICAL" Integer "INTEGER" Real "REAL" DoublePrecision "DOUBLE_PRECISION"
        Complex "COMPLEX" DoubleComplex "DOUBLE_COMPLEX"
        TwoInteger "2INTEGER" TwoReal "2REAL" TwoDoublePrecision "2DOUBLE_PRECISION"
        Real4 "REAL4" Real8 "REAL8" Real16 "REAL16" Complex8 "COMPLEX8" Complex16 "COMPLEX16" Complex32 "COMPLEX32"
        Integer1 "INTEGER1" Integer2 "INTEGER2" Integer4 "INTEGER4" Integer8 "INTEGER8" Integer16 "INTEGER16"
        Logical1 "LOGICAL1" Logical2 "LOGICAL2" Logical4 "LOGICAL4" Logical8 "LOGICAL8" Logical16 "LOGICAL16"
        Real2 "REAL2" Complex4 "COMPLEX4" Float16 "C_FLOAT16" "X"
    }
}

named! {
    /// A reduction that every program has.
    BuiltinOp {
        Max "MAX" Min "MIN" Sum "SUM" Prod "PROD" Land "LAND" Band "BAND" Lor "LOR" Bor "BOR"
        Lxor "LXOR" Bxor "BXOR" Minloc "MINLOC" Maxloc "MAXLOC" Replace "REPLACE" NoOp "NO_OP"
    }
}
