//! Conversions between the ABI and `throng_mpi_types`: one type for each kind in the table's `kinds.txt`.

mod addresses;
mod attributes;
mod callbacks;
mod choices;
mod handles;
mod numbers;
mod status;
mod strings;

use std::marker::PhantomData;

pub use addresses::*;
pub use attributes::*;
pub use callbacks::*;
pub use choices::*;
pub use handles::*;
pub use numbers::*;
pub use status::*;
pub use strings::*;
use throng_mpi_types::{Address, Codec, MpiResult, Ptr};

use crate::abi::{self, Abi};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Language {
    C,
    /// `mpif.h` and the `mpi` module.
    Fortran,
    Fortran2008,
}

/// Which of a function's entry points was called.
#[derive(Clone, Copy)]
pub struct Dialect {
    pub language: Language,
    pub large: bool,
    pub abi: Abi,
}

impl Dialect {
    #[inline(always)]
    pub fn c(abi: Abi) -> Dialect {
        Dialect { language: Language::C, large: false, abi }
    }
}

/// A kind that reaches the Rust function as a value.
pub trait ByValue {
    type Value;

    /// # Safety
    /// `word` is an argument of this kind, as the dialect passes it.
    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<Self::Value>;
}

/// A kind that reaches the Rust function as a pointer.
pub trait ByView {
    type Element: 'static;

    /// # Safety
    /// `word` is a pointer argument of this kind, as the dialect passes it.
    unsafe fn view(word: usize, dialect: Dialect) -> Ptr<Self::Element>;
}

/// A C integer type, which arrives in the low bits of a word.
pub trait Raw: Copy {
    fn from_word(word: usize) -> Self;
}

impl Raw for i32 {
    #[inline(always)]
    fn from_word(word: usize) -> i32 {
        word as i32
    }
}

impl Raw for i64 {
    #[inline(always)]
    fn from_word(word: usize) -> i64 {
        word as i64
    }
}

/// One way to store a value as an integer. C passes that by value, and Fortran by reference.
pub trait Encoding: Sized {
    type Raw: Raw;
    type Decoded: 'static;

    fn decode(raw: Self::Raw, abi: Abi) -> MpiResult<Self::Decoded>;
    fn encode(value: Self::Decoded, abi: Abi) -> MpiResult<Self::Raw>;
}

impl<E: Encoding> ByValue for E {
    type Value = E::Decoded;

    #[inline(always)]
    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<E::Decoded> {
        let raw = match dialect.language {
            Language::C => E::Raw::from_word(word),
            // SAFETY: Fortran passed the integer's address.
            _ => unsafe { (word as *const E::Raw).read_unaligned() },
        };
        E::decode(raw, dialect.abi)
    }
}

impl<E: Encoding> ByView for E {
    type Element = E::Decoded;

    #[inline(always)]
    unsafe fn view(word: usize, dialect: Dialect) -> Ptr<E::Decoded> {
        let codec = match dialect.abi {
            Abi::Mpich => const { &Codec { read: read::<E, true>, write: write::<E, true> } },
            _ => const { &Codec { read: read::<E, false>, write: write::<E, false> } },
        };
        // SAFETY: the word points to integers in this encoding.
        unsafe { Ptr::new(Address(word), codec) }
    }
}

/// A codec has a copy with MPICH's numbers compiled in.
#[inline(always)]
fn codec_abi<const MPICH: bool>() -> Abi {
    if MPICH { Abi::Mpich } else { abi::current() }
}

#[inline(always)]
unsafe fn read<E: Encoding, const MPICH: bool>(array: Address, index: usize) -> MpiResult<E::Decoded> {
    // SAFETY: the array has that element.
    E::decode(unsafe { (array.0 as *const E::Raw).add(index).read_unaligned() }, codec_abi::<MPICH>())
}

#[inline(always)]
unsafe fn write<E: Encoding, const MPICH: bool>(
    array: Address,
    index: usize,
    value: E::Decoded,
) -> MpiResult<()> {
    let raw = E::encode(value, codec_abi::<MPICH>())?;
    // SAFETY: the array has that element.
    unsafe { (array.0 as *mut E::Raw).add(index).write_unaligned(raw) };
    Ok(())
}

/// A question about a dialect, which chooses between two kinds.
pub trait Condition {
    fn holds(dialect: Dialect) -> bool;
}

macro_rules! conditions {
    ($($name:ident: |$dialect:ident| $holds:expr;)*) => {$(
        pub struct $name;

        impl $crate::kinds::Condition for $name {
            #[inline(always)]
            fn holds($dialect: $crate::kinds::Dialect) -> bool {
                $holds
            }
        }
    )*};
}
use conditions;

conditions! {
    IsSmall: |dialect| !dialect.large;
    IsC: |dialect| dialect.language == Language::C;
}

/// `A` in a function's ordinary form, `B` in its large-count twin.
pub type PerWidth<A, B> = Either<IsSmall, A, B>;
/// `A` in C, `B` in Fortran.
pub type PerLanguage<A, B> = Either<IsC, A, B>;

/// `A` where the condition holds, and otherwise `B`.
pub struct Either<If, A, B>(PhantomData<(If, A, B)>);

impl<If: Condition, A: ByValue, B: ByValue<Value = A::Value>> ByValue for Either<If, A, B> {
    type Value = A::Value;

    #[inline(always)]
    unsafe fn value(word: usize, dialect: Dialect) -> MpiResult<A::Value> {
        // SAFETY: in this dialect the argument is of the kind chosen.
        unsafe { if If::holds(dialect) { A::value(word, dialect) } else { B::value(word, dialect) } }
    }
}

impl<If: Condition, A: ByView, B: ByView<Element = A::Element>> ByView for Either<If, A, B> {
    type Element = A::Element;

    #[inline(always)]
    unsafe fn view(word: usize, dialect: Dialect) -> Ptr<A::Element> {
        // SAFETY: in this dialect the argument is of the kind chosen.
        unsafe { if If::holds(dialect) { A::view(word, dialect) } else { B::view(word, dialect) } }
    }
}

/// Declares encodings: after a name for the ABI, `Name: raw type => decoded type, |raw| decoded, |decoded| raw;`.
/// Either way may use `?`.
macro_rules! encodings {
    (in $abi:ident; $($(#[$doc:meta])* $name:ident: $raw_type:ty => $decoded:ty,
       |$raw:ident| $decode:expr, |$value:ident| $encode:expr;)*) => {$(
        $(#[$doc])*
        pub struct $name;

        #[allow(clippy::needless_question_mark, reason = "only some conversions can fail")]
        #[allow(unused_variables, reason = "only some differ between ABIs")]
        impl $crate::kinds::Encoding for $name {
            type Raw = $raw_type;
            type Decoded = $decoded;

            #[inline(always)]
            fn decode($raw: $raw_type, $abi: $crate::abi::Abi) -> throng_mpi_types::MpiResult<$decoded> {
                Ok($decode)
            }

            #[inline(always)]
            fn encode($value: $decoded, $abi: $crate::abi::Abi) -> throng_mpi_types::MpiResult<$raw_type> {
                Ok($encode)
            }
        }
    )*};
}
use encodings;
