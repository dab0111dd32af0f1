//! The number formats that reductions work on, as they lie in packed bytes.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::ops::{Add, Mul, Sub};

use bytemuck::Pod;
use rustc_apfloat::Float;

/// A value with a place in packed bytes, which need not be aligned.
pub trait Stored: Copy {
    const SIZE: usize;
    fn load(bytes: &[u8]) -> Self;
    fn store(self, bytes: &mut [u8]);
}

/// A value with arithmetic and an order. Integers wrap.
pub trait Scalar: Stored + PartialOrd {
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn is_true(self) -> bool;
    fn from_truth(truth: bool) -> Self;
}

#[inline(always)]
fn store_plain<T: Pod>(value: T, bytes: &mut [u8]) {
    bytes.copy_from_slice(bytemuck::bytes_of(&value));
}

macro_rules! native_scalars {
    ($plus:ident, $times:ident: $($number:ty)*) => {$(
        impl Stored for $number {
            const SIZE: usize = size_of::<$number>();

            #[inline(always)]
            fn load(bytes: &[u8]) -> Self {
                bytemuck::pod_read_unaligned(bytes)
            }

            #[inline(always)]
            fn store(self, bytes: &mut [u8]) {
                store_plain(self, bytes);
            }
        }

        impl Scalar for $number {
            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.$plus(other)
            }

            #[inline(always)]
            fn times(self, other: Self) -> Self {
                self.$times(other)
            }

            #[inline(always)]
            fn is_true(self) -> bool {
                self != Self::default()
            }

            #[inline(always)]
            fn from_truth(truth: bool) -> Self {
                truth.into()
            }
        }
    )*};
}

native_scalars!(wrapping_add, wrapping_mul: i8 i16 i32 i64 i128 u8 u16 u32 u64 u128);
native_scalars!(add, mul: f32 f64);

/// A floating-point number that Rust lacks, computed in software with the hardware's rounding.
#[derive(Clone, Copy)]
pub struct Soft<F>(u128, PhantomData<F>);

impl<F: Float> Soft<F> {
    fn new(value: F) -> Self {
        Soft(value.to_bits(), PhantomData)
    }

    fn value(self) -> F {
        F::from_bits(self.0 & (u128::MAX >> (128 - F::BITS)))
    }
}

impl<F: Float> Stored for Soft<F> {
    const SIZE: usize = F::BITS.next_power_of_two() / 8;

    fn load(bytes: &[u8]) -> Self {
        let mut bits = [0; 16];
        bits[..Self::SIZE].copy_from_slice(bytes);
        Soft(u128::from_le_bytes(bits), PhantomData)
    }

    fn store(self, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self.0.to_le_bytes()[..Self::SIZE]);
    }
}

impl<F: Float> PartialEq for Soft<F> {
    fn eq(&self, other: &Self) -> bool {
        self.value() == other.value()
    }
}

impl<F: Float> PartialOrd for Soft<F> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.value().partial_cmp(&other.value())
    }
}

impl<F: Float> Sub for Soft<F> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Soft::new((self.value() - other.value()).value)
    }
}

impl<F: Float> Scalar for Soft<F> {
    fn plus(self, other: Self) -> Self {
        Soft::new((self.value() + other.value()).value)
    }

    fn times(self, other: Self) -> Self {
        Soft::new((self.value() * other.value()).value)
    }

    fn is_true(self) -> bool {
        !self.value().is_zero()
    }

    fn from_truth(truth: bool) -> Self {
        Soft::new(F::from_u128(truth.into()).value)
    }
}

/// A complex number, or a value with its index.
impl<A: Stored, B: Stored> Stored for (A, B) {
    const SIZE: usize = A::SIZE + B::SIZE;

    #[inline(always)]
    fn load(bytes: &[u8]) -> Self {
        (A::load(&bytes[..A::SIZE]), B::load(&bytes[A::SIZE..]))
    }

    #[inline(always)]
    fn store(self, bytes: &mut [u8]) {
        self.0.store(&mut bytes[..A::SIZE]);
        self.1.store(&mut bytes[A::SIZE..]);
    }
}
