//! The functions of the C library and the language runtimes that Throng replaces. libthrong.so exports them.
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

        #[allow(non_snake_case, unused_imports)]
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

pub mod children;
pub mod directory;
pub mod entry;
pub mod exit;
pub mod fortran;
pub mod getopt;
pub mod input;
pub mod keys;
pub mod libraries;
mod next;
pub(crate) mod openmp;
pub mod random;
pub mod streams;
pub mod strtok;
pub mod time;
pub mod wide;

pub use next::{NextSymbol, notify_and_forward};

use crate::{Hooks, system};

pub(crate) fn set_up(hooks: Hooks) {
    time::set_up(hooks);
    exit::set_up();
    children::set_up();
    fortran::set_up();
    // The ranks' open files all count against one process.
    let files = system::limit(libc::RLIMIT_NOFILE).rlim_max;
    // SAFETY: the limit is readable.
    unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: files, rlim_max: files }) };
}

/// The C convention for failure: -1, with the cause in `errno`.
fn or_minus_one<T: From<i8>>(result: std::io::Result<T>) -> T {
    result.unwrap_or_else(|error| {
        system::set_errno(error.raw_os_error().unwrap_or(libc::EIO));
        T::from(-1)
    })
}
