//! A call's arguments, as the trampoline lays them out.

use throng_mpi_types::{Address, ErrorCode, MpiResult, Ptr, Text};

use crate::abi;
use crate::kinds::{ByValue, ByView, Dialect, Language, TextKind, error_number};

const REGISTERS: usize = 6;

/// Points at the selector. Above it lie the argument registers, the return address and the other arguments.
///
/// Arguments are numbered as in C. Every method that takes a number requires that the call has such an
/// argument, of the kind asked for, which is what generating the callers from the table ensures.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Arguments(*mut usize);

/// What a function may return in place of an error code.
pub trait Bits {
    fn bits(self) -> usize;
}

impl Bits for f64 {
    fn bits(self) -> usize {
        self.to_bits() as usize
    }
}

impl Bits for i64 {
    fn bits(self) -> usize {
        self as usize
    }
}

impl Bits for i32 {
    fn bits(self) -> usize {
        self as usize
    }
}

impl Bits for ErrorCode {
    fn bits(self) -> usize {
        error_number(self, abi::current()) as usize
    }
}

impl Arguments {
    #[inline(always)]
    fn selector(self) -> usize {
        // SAFETY: only the trampoline makes an `Arguments`, and its frame outlives the call.
        unsafe { *self.0 }
    }

    #[inline(always)]
    pub fn row(self) -> usize {
        self.selector() & 0xffff
    }

    #[inline(always)]
    pub fn dialect(self) -> Dialect {
        let language = match self.selector() >> 16 & 0xf {
            0 => Language::C,
            1 => Language::Fortran,
            _ => Language::Fortran2008,
        };
        Dialect { language, large: self.selector() >> 20 & 1 == 1, abi: abi::current() }
    }

    #[inline(always)]
    pub fn return_address(self) -> usize {
        // SAFETY: as in `selector`.
        unsafe { *self.0.add(1 + REGISTERS) }
    }

    /// Fortran lacks the leading `argc` and `argv`; asking for those gives some other word.
    #[inline(always)]
    fn place(self, index: usize) -> *mut usize {
        let index = index.saturating_sub(self.selector() >> 24);
        self.0.wrapping_add(1 + index + usize::from(index >= REGISTERS))
    }

    #[inline(always)]
    pub unsafe fn word(self, index: usize) -> usize {
        // SAFETY: the call has this argument.
        unsafe { *self.place(index) }
    }

    /// Argument slots belong to the callee, so the caller never sees this.
    pub unsafe fn replace(self, index: usize, word: usize) {
        // SAFETY: the call has this argument.
        unsafe { *self.place(index) = word }
    }

    #[inline(never)]
    pub unsafe fn value<K: ByValue>(self, index: usize) -> MpiResult<K::Value> {
        // SAFETY: the argument is of this kind.
        unsafe { K::value(self.word(index), self.dialect()) }
    }

    #[inline(never)]
    pub unsafe fn view<K: ByView>(self, index: usize) -> Ptr<K::Element> {
        // SAFETY: the argument is of this kind.
        unsafe { K::view(self.word(index), self.dialect()) }
    }

    /// Fortran passes a string's length after all the declared arguments.
    #[inline(never)]
    pub unsafe fn text<K: TextKind>(self, index: usize, length_index: usize) -> Text {
        // SAFETY: the argument is a string, in the caller's language.
        unsafe {
            let (address, dialect) = (Address(self.word(index)), self.dialect());
            match dialect.language {
                Language::C => Text::terminated(address, K::longest(dialect.abi)),
                _ => Text::padded(address, self.word(length_index), K::longest(dialect.abi)),
            }
        }
    }

    /// Keeps a function's value in the first register's slot, for `given`.
    pub fn give(self, result: MpiResult<impl Bits>) -> MpiResult<()> {
        // SAFETY: the trampoline saves every argument register, used or not.
        result.map(|value| unsafe { *self.0.add(1) = value.bits() })
    }

    pub fn given(self) -> usize {
        // SAFETY: as in `give`.
        unsafe { *self.0.add(1) }
    }
}
