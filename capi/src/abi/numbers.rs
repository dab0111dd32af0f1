//! Each ABI's numbers, generated from the API table.

#![allow(dead_code, reason = "many constants matter only to the headers")]

use std::ffi::CStr;

use throng_api::Abi;
use throng_mpi_types::{
    BuiltinOp, Combiner, Comparison, Distribution, ErrorClass, LockType, Order, Predefined, SplitType,
    ThreadLevel, ToolError, TopologyKind, TypeClass, Whence, WindowFlavor,
};

/// The value of a constant that an ABI lacks.
pub const ABSENT: i32 = i32::MIN + 1;

#[derive(Clone, Copy)]
pub struct Constant(&'static [i32; Abi::ALL.len()]);

impl Constant {
    #[inline(always)]
    pub const fn of(self, abi: Abi) -> i32 {
        self.0[abi as usize]
    }

    /// For the constants that C casts to pointers.
    #[inline(always)]
    pub const fn address(self, abi: Abi) -> usize {
        self.of(abi) as usize
    }
}

/// An enum whose every variant is a constant.
pub trait Numbered: Copy + 'static {
    const CONSTANTS: &[(Constant, Self)];

    fn number(self, abi: Abi) -> i32;
    fn from_number(number: i32, abi: Abi) -> Option<Self>;
}

macro_rules! numbered {
    ($name:ident: $($variant:ident = $constant:ident [$($abi:ident $number:literal),*],)*) => {
        impl Numbered for $name {
            const CONSTANTS: &[(Constant, Self)] = &[$(($constant, $name::$variant)),*];

            #[inline]
            fn number(self, abi: Abi) -> i32 {
                match self { $($name::$variant => $constant),* }.of(abi)
            }

            #[inline]
            fn from_number(number: i32, abi: Abi) -> Option<Self> {
                match (abi, number) { $($((Abi::$abi, $number))|* => Some($name::$variant),)* _ => None }
            }
        }
    };
}

macro_rules! handle_kinds {
    ($($kind:ident)*) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        #[repr(u8)]
        pub enum HandleKind { $($kind),* }

        pub const HANDLE_KINDS: usize = [$(HandleKind::$kind),*].len();
    };
}

include!(concat!(env!("OUT_DIR"), "/abi.rs"));
