//! What each predefined datatype holds, on a 64-bit Linux machine.

use throng_mpi_types::Predefined;

/// The number format of a value. Integers and truth values carry their width in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Signed(u8),
    Unsigned(u8),
    Truth(u8),
    /// Bytes with no meaning as a number.
    Raw,
    Float(Float),
    Complex(Float),
    /// A value and its index, for `MPI_MINLOC` and `MPI_MAXLOC`.
    Pair(Predefined, Predefined),
    /// `MPI_LB` and `MPI_UB`.
    Marker,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Float {
    Half,
    Single,
    Double,
    /// The x87's 80 bits, stored in 16 bytes.
    Extended,
    Quad,
}

const LONG_DOUBLE: Float = if cfg!(target_arch = "x86_64") { Float::Extended } else { Float::Quad };

impl Float {
    pub const fn size(self) -> u64 {
        match self {
            Float::Half => 2,
            Float::Single => 4,
            Float::Double => 8,
            Float::Extended | Float::Quad => 16,
        }
    }
}

pub const fn format(element: Predefined) -> Format {
    use Predefined::*;
    match element {
        Char if std::ffi::c_char::MIN == 0 => Format::Unsigned(1),
        Char | SignedChar | Int8 | Integer1 | Character => Format::Signed(1),
        Short | Int16 | Integer2 => Format::Signed(2),
        Int | Int32 | Integer | Integer4 => Format::Signed(4),
        Long | LongLong | Int64 | Integer8 | Aint | Offset | Count => Format::Signed(8),
        Integer16 => Format::Signed(16),
        UnsignedChar | Uint8 => Format::Unsigned(1),
        UnsignedShort | Uint16 => Format::Unsigned(2),
        Unsigned | Uint32 | Wchar => Format::Unsigned(4),
        UnsignedLong | UnsignedLongLong | Uint64 => Format::Unsigned(8),
        CBool | CxxBool | Logical1 => Format::Truth(1),
        Logical2 => Format::Truth(2),
        Logical | Logical4 => Format::Truth(4),
        Logical8 => Format::Truth(8),
        Logical16 => Format::Truth(16),
        Byte | Packed => Format::Raw,
        Real2 | Float16 => Format::Float(self::Float::Half),
        Complex4 => Format::Complex(self::Float::Half),
        Float | Real | Real4 => Format::Float(self::Float::Single),
        Double | DoublePrecision | Real8 => Format::Float(self::Float::Double),
        LongDouble => Format::Float(LONG_DOUBLE),
        Real16 => Format::Float(self::Float::Quad),
        CFloatComplex | CxxFloatComplex | Complex | Complex8 => Format::Complex(self::Float::Single),
        CDoubleComplex | CxxDoubleComplex | DoubleComplex | Complex16 => Format::Complex(self::Float::Double),
        CLongDoubleComplex | CxxLongDoubleComplex => Format::Complex(LONG_DOUBLE),
        Complex32 => Format::Complex(self::Float::Quad),
        FloatInt => Format::Pair(Float, Int),
        DoubleInt => Format::Pair(Double, Int),
        LongInt => Format::Pair(Long, Int),
        ShortInt => Format::Pair(Short, Int),
        TwoInt => Format::Pair(Int, Int),
        LongDoubleInt => Format::Pair(LongDouble, Int),
        TwoInteger => Format::Pair(Integer, Integer),
        TwoReal => Format::Pair(Real, Real),
        TwoDoublePrecision => Format::Pair(DoublePrecision, DoublePrecision),
        Lb | Ub => Format::Marker,
    }
}

pub fn named_pair(value: Predefined, index: Predefined) -> Option<Predefined> {
    Predefined::ALL.iter().copied().find(|&pair| format(pair) == Format::Pair(value, index))
}

/// The bytes of data in one element, without a pair's padding.
pub const fn size(element: Predefined) -> u64 {
    match format(element) {
        Format::Signed(width) | Format::Unsigned(width) | Format::Truth(width) => width as u64,
        Format::Raw => 1,
        Format::Float(float) => float.size(),
        Format::Complex(float) => 2 * float.size(),
        Format::Pair(value, index) => size(value) + size(index),
        Format::Marker => 0,
    }
}

pub fn alignment(element: Predefined) -> u64 {
    match format(element) {
        Format::Complex(float) => float.size(),
        Format::Pair(value, index) => alignment(value).max(alignment(index)),
        _ => size(element).max(1),
    }
}

/// The size of a predefined type that is one run of bytes. `None` for a padded pair or a marker.
#[inline]
pub fn predefined_size(element: Predefined) -> Option<u64> {
    static SIZES: [u8; 256] = {
        let mut sizes = [0; 256];
        let mut index = 0;
        while index < Predefined::ALL.len() {
            let element = Predefined::ALL[index];
            sizes[index] = match format(element) {
                Format::Pair(value, index) if size(value) != size(index) => 0,
                _ => size(element) as u8,
            };
            index += 1;
        }
        sizes
    };
    Some(u64::from(SIZES[element as usize])).filter(|&size| size != 0)
}
