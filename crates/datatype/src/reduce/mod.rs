//! The built-in operations, on packed bytes.

mod number;

use std::ops::Sub;

use rustc_apfloat::ieee::{Half, Quad, X87DoubleExtended};
use throng_mpi_types::{BuiltinOp, Predefined};

use crate::element::{self, Float, Format};
use number::{Scalar, Soft, Stored};

type Kernel = fn(&[u8], &mut [u8]);

/// One operation on one predefined type.
#[derive(Clone, Copy, Debug)]
pub struct Reducer {
    kernel: Kernel,
    exact: bool,
    op: BuiltinOp,
}

macro_rules! for_float {
    ($float:expr, $kernels:ident, $op:expr) => {
        match $float {
            Float::Half => $kernels::<Soft<Half>>($op),
            Float::Single => $kernels::<f32>($op),
            Float::Double => $kernels::<f64>($op),
            Float::Extended => $kernels::<Soft<X87DoubleExtended>>($op),
            Float::Quad => $kernels::<Soft<Quad>>($op),
        }
    };
}

impl Reducer {
    /// `None` if the operation is not defined for the type. As in MPICH, characters count as
    /// integers, and the logical operations take any integer or real.
    #[inline]
    pub fn new(op: BuiltinOp, element: Predefined) -> Option<Reducer> {
        use BuiltinOp::*;
        let format = element::format(element);
        let kernel = match (op, format) {
            (Replace, _) => |input: &[u8], inout: &mut [u8]| inout.copy_from_slice(input),
            (NoOp, _) => |_: &[u8], _: &mut [u8]| {},
            _ if matches!(element, Predefined::Wchar | Predefined::Packed) => return None,
            (Band | Bor | Bxor, Format::Signed(_) | Format::Unsigned(_) | Format::Raw) => bitwise(op)?,
            (Max | Min, Format::Signed(1)) => ordered::<i8>(op)?,
            (Max | Min, Format::Signed(2)) => ordered::<i16>(op)?,
            (Max | Min, Format::Signed(4)) => ordered::<i32>(op)?,
            (Max | Min, Format::Signed(8)) => ordered::<i64>(op)?,
            (Max | Min, Format::Signed(_)) => ordered::<i128>(op)?,
            (Land | Lor | Lxor, Format::Truth(width))
            | (_, Format::Signed(width) | Format::Unsigned(width)) => match width {
                1 => scalar::<u8>(op)?,
                2 => scalar::<u16>(op)?,
                4 => scalar::<u32>(op)?,
                8 => scalar::<u64>(op)?,
                _ => scalar::<u128>(op)?,
            },
            (_, Format::Float(float)) => for_float!(float, scalar, op)?,
            (_, Format::Complex(float)) => for_float!(float, complex, op)?,
            (_, Format::Pair(value, index)) => pair(op, element::format(value), element::format(index))?,
            _ => return None,
        };
        let values = if let Format::Pair(value, _) = format { element::format(value) } else { format };
        let exact = !matches!(op, Replace | NoOp) && !matches!(values, Format::Float(_) | Format::Complex(_));
        Some(Reducer { kernel, exact, op })
    }

    /// `inout[i] = input[i] op inout[i]`. Both have the same length.
    #[inline]
    pub fn apply(self, input: &[u8], inout: &mut [u8]) {
        debug_assert_eq!(input.len(), inout.len());
        (self.kernel)(input, inout);
    }

    /// Whether every order of combining gives the same bits.
    #[inline]
    pub fn is_exact(self) -> bool {
        self.exact
    }

    #[inline]
    pub fn op(self) -> BuiltinOp {
        self.op
    }
}

#[inline(always)]
fn combine<T: Stored>(input: &[u8], inout: &mut [u8], op: impl Fn(T, T) -> T) {
    for (left, right) in input.chunks_exact(T::SIZE).zip(inout.chunks_exact_mut(T::SIZE)) {
        op(T::load(left), T::load(right)).store(right);
    }
}

macro_rules! kernel {
    ($number:ty, $op:expr) => {
        Some(|input, inout| combine::<$number>(input, inout, $op))
    };
}

fn bitwise(op: BuiltinOp) -> Option<Kernel> {
    match op {
        BuiltinOp::Band => kernel!(u8, |a, b| a & b),
        BuiltinOp::Bor => kernel!(u8, |a, b| a | b),
        BuiltinOp::Bxor => kernel!(u8, |a, b| a ^ b),
        _ => None,
    }
}

fn ordered<T: Scalar>(op: BuiltinOp) -> Option<Kernel> {
    match op {
        BuiltinOp::Max => kernel!(T, |a, b| if b > a { b } else { a }),
        BuiltinOp::Min => kernel!(T, |a, b| if b < a { b } else { a }),
        _ => None,
    }
}

fn scalar<T: Scalar>(op: BuiltinOp) -> Option<Kernel> {
    match op {
        BuiltinOp::Sum => kernel!(T, T::plus),
        BuiltinOp::Prod => kernel!(T, T::times),
        BuiltinOp::Land => kernel!(T, |a, b| T::from_truth(a.is_true() & b.is_true())),
        BuiltinOp::Lor => kernel!(T, |a, b| T::from_truth(a.is_true() | b.is_true())),
        BuiltinOp::Lxor => kernel!(T, |a, b| T::from_truth(a.is_true() ^ b.is_true())),
        _ => ordered::<T>(op),
    }
}

fn complex<T: Scalar + Sub<Output = T>>(op: BuiltinOp) -> Option<Kernel> {
    match op {
        BuiltinOp::Sum => scalar::<T>(op),
        BuiltinOp::Prod => {
            kernel!((T, T), |(a, b), (c, d)| (a.times(c) - b.times(d), a.times(d).plus(b.times(c))))
        }
        _ => None,
    }
}

fn pair(op: BuiltinOp, value: Format, index: Format) -> Option<Kernel> {
    fn with_int<T: Scalar>(op: BuiltinOp) -> Option<Kernel> {
        located::<T, i32>(op)
    }
    match (value, index) {
        (_, Format::Float(Float::Single)) => located::<f32, f32>(op),
        (_, Format::Float(_)) => located::<f64, f64>(op),
        (Format::Float(float), _) => for_float!(float, with_int, op),
        (Format::Signed(2), _) => with_int::<i16>(op),
        (Format::Signed(4), _) => with_int::<i32>(op),
        _ => with_int::<i64>(op),
    }
}

/// Of equal values, the one with the lower index wins.
fn located<V: Scalar, I: Scalar>(op: BuiltinOp) -> Option<Kernel> {
    match op {
        BuiltinOp::Maxloc => {
            kernel!((V, I), |a, b| if a.0 > b.0 || (a.0 == b.0 && a.1 < b.1) { a } else { b })
        }
        BuiltinOp::Minloc => {
            kernel!((V, I), |a, b| if a.0 < b.0 || (a.0 == b.0 && a.1 < b.1) { a } else { b })
        }
        _ => None,
    }
}
