//! The functions of the C library and the language runtimes that Throng replaces.
//!
//! Those under `interpose!` are exported by libthrong.so, and so replaced for every caller. Those under `rebind!`
//! are replaced only for the program's own objects and the language runtimes: see [`binding`].
//!
//! Each has the contract of the function that it is named after: its pointers are the program's, and are
//! used as that function would use them. Each passes the call on when it does not come from a rank.
#![allow(clippy::missing_safety_doc, reason = "the contract is stated once, above")]

/// Defines a replacement, which runs its body if the condition holds and otherwise calls `name::real`.
macro_rules! interpose {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?, if $condition:expr => $body:block)*) => {$(
        $(#[$doc])*
        #[allow(unused_unsafe, non_snake_case)]
        pub unsafe extern "C" fn $name($($argument: $kind),*) $(-> $result)? {
            // SAFETY: the caller keeps the contract of the function that this one replaces.
            unsafe { if $condition $body else { $name::real($($argument),*) } }
        }

        #[allow(non_snake_case, unused_imports, clippy::too_many_arguments)]
        pub(crate) mod $name {
            use super::*;

            pub static NEXT: crate::interpose::NextSymbol = crate::interpose::NextSymbol::new(concat!(stringify!($name), "\0"));

            pub unsafe fn real($($argument: $kind),*) $(-> $result)? {
                type Function = unsafe extern "C" fn($($kind),*) $(-> $result)?;
                // SAFETY: a function of this name has this type.
                unsafe { std::mem::transmute::<usize, Function>(NEXT.address())($($argument),*) }
            }
        }
    )*};
}

/// As `interpose!`, and lists the replacements in `REBOUND`. After `|` come other names of the same function.
macro_rules! rebind {
    ($($(#[$doc:meta])* fn $name:ident $(| $alias:ident)* ($($argument:ident: $kind:ty),*) $(-> $result:ty)?, if $condition:expr => $body:block)*) => {
        interpose! { $($(#[$doc])* fn $name($($argument: $kind),*) $(-> $result)?, if $condition => $body)* }

        pub(super) const REBOUND: crate::interpose::binding::Table =
            &[$((stringify!($name), $name as *const ()), $((stringify!($alias), $name as *const ()),)*)*];
    };
}

/// Rust cannot define a variadic function. This builds the `va_list` that the x86-64 ABI describes, after
/// `$named` parameters, and passes it to `$target` in the next register.
macro_rules! variadic {
    ($($name:ident($named:literal, $register:literal) => $target:ident;)*) => {$(
        #[unsafe(naked)]
        pub unsafe extern "C" fn $name() {
            std::arch::naked_asm!(
                "sub rsp, 200",
                "mov [rsp + 8], rsi; mov [rsp + 16], rdx; mov [rsp + 24], rcx",
                "mov [rsp + 32], r8; mov [rsp + 40], r9",
                ".irp n, 0, 1, 2, 3, 4, 5, 6, 7",
                "movaps [rsp + 48 + 16 * \\n], xmm\\n",
                ".endr",
                "mov dword ptr [rsp + 176], {used}",
                "mov dword ptr [rsp + 180], 48",
                "lea rax, [rsp + 208]; mov [rsp + 184], rax; mov [rsp + 192], rsp",
                concat!("lea ", $register, ", [rsp + 176]"),
                "call {target}",
                "add rsp, 200",
                "ret",
                used = const 8 * $named,
                target = sym $target,
            )
        }
    )*};
}

pub(crate) mod affinity;
pub(crate) mod binding;
mod c11_threads;
pub mod children;
mod cxx;
mod deadlines;
pub(crate) mod devices;
pub mod directory;
pub mod entry;
pub(crate) mod environment;
pub mod exit;
pub(crate) mod files;
pub mod fortran;
mod futex;
pub mod getopt;
pub(crate) mod identity;
pub mod input;
pub mod keys;
pub mod libraries;
pub(crate) mod locale;
mod locks;
mod mappings;
mod next;
mod openmp;
mod polling;
pub mod random;
pub(crate) mod sanitizer;
mod signals;
pub(crate) mod statics;
pub mod storage;
pub mod streams;
pub mod strtok;
pub mod threads;
pub mod time;
mod timers;
pub(crate) mod unsupported;
pub mod wide;

use std::ffi::c_int;
use std::io;

pub use next::{NextSymbol, notify_and_forward};

use crate::system;

pub(crate) fn set_up(hooks: crate::Hooks) {
    time::set_up(hooks);
    exit::set_up();
    children::set_up();
    fortran::set_up();
    sanitizer::set_up();
    environment::set_up();
    binding::give_allocator_real_time();
}

/// The C convention for failure: -1, with the cause in `errno`.
fn or_minus_one<T: From<i8>>(result: io::Result<T>) -> T {
    result.unwrap_or_else(|error| fail(error.raw_os_error().unwrap_or(libc::EIO)))
}

fn fail<T: From<i8>>(code: c_int) -> T {
    system::set_errno(code);
    T::from(-1)
}
