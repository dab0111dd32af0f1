//! From an exported name to its Rust function.
//!
//! Each name is a stub of a few instructions, generated from the API table. The stub of a `hot` row jumps to an
//! entry of its own. Every other goes through the trampoline to `throng_dispatch`, so that one small handler
//! serves a row in every language and width. All entries are `extern "C"`, which no panic unwinds through.

mod arguments;
mod local;
pub mod python;
mod row;

pub use arguments::Arguments;
pub use row::{Choice, Row};
use throng_mpi::{Cx, enter, recorded};
use throng_mpi_types::{Call, ErrorTarget, MpiResult, mpi_error};

use self::generated::ROWS;
use self::row::Returns;
use crate::abi;
use crate::fortran::sections;
use crate::kinds::{Dialect, Language, error_number};

#[allow(unsafe_op_in_unsafe_fn, reason = "one reason holds throughout: the table gives each argument's kind")]
#[allow(clippy::redundant_closure, reason = "calls without arguments are generated like the rest")]
mod generated {
    use throng_mpi::{Cx, api, recorded};
    use throng_mpi_types::{Call, MpiResult, ToolError};

    use super::row::{Choice, Object, Returns, Row, Target};
    use super::{Arguments, enter_for_code, enter_for_value, local, site_of, unsupported};
    use crate::abi::{self, Abi};
    use crate::kinds::*;

    include!(concat!(env!("OUT_DIR"), "/entries.rs"));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn throng_dispatch(arguments: Arguments) -> usize {
    let row = &ROWS[arguments.row()];
    // SAFETY: the stub's selector names the row and the dialect of the call that the program made.
    unsafe {
        let target = row.target.find(arguments.dialect(), |index| arguments.word(index));
        let call = row.large_call.as_ref().filter(|_| arguments.dialect().large).unwrap_or(&row.call);
        let code = enter(call, site_of(arguments.return_address()), target, move |cx| {
            let in_sections =
                arguments.dialect().language == Language::Fortran2008 && sections::any(row, arguments);
            let handle = move |cx: &mut Cx| {
                if in_sections { sections::call(cx, row, arguments) } else { (row.handler)(cx, arguments) }
            };
            let is_recorded_here = abi::is_recording() && !row.is_replayed;
            let result =
                if is_recorded_here { recorded::unreplayed(cx, arguments.row(), handle) } else { handle(cx) };
            result.inspect_err(|_| abi::check_again())
        });
        let code = error_number(code, abi::current());
        if row.returns == Returns::Error && arguments.dialect().language != Language::C {
            // `mpi_f08` passes null for an `ierror` that was left out.
            if let Some(ierror) = (arguments.word(row.parameters.into()) as *mut i32).as_mut() {
                *ierror = code;
            }
        }
        if row.returns == Returns::Value { arguments.given() } else { code as usize }
    }
}

#[inline(always)]
fn site_of(return_address: usize) -> usize {
    if abi::is_from_python() { python::site(return_address) } else { return_address }
}

/// `site` is the return address.
#[inline(always)]
fn enter_for_code(
    call: &'static Call,
    site: usize,
    dialect: Dialect,
    target: ErrorTarget,
    body: impl FnOnce(&mut Cx) -> MpiResult<()>,
) -> i32 {
    let code = enter(
        call,
        site,
        target,
        #[inline(always)]
        |cx| body(cx).inspect_err(|_| abi::check_again()),
    );
    error_number(code, dialect.abi)
}

#[inline(always)]
fn enter_for_value<T: Default>(
    call: &'static Call,
    site: usize,
    dialect: Dialect,
    target: ErrorTarget,
    body: impl FnOnce(&mut Cx) -> MpiResult<T>,
) -> T {
    let mut result = T::default();
    enter_for_code(call, site, dialect, target, |cx| body(cx).map(|value| result = value));
    result
}

fn unsupported(_: &mut Cx, arguments: Arguments) -> MpiResult<()> {
    let name = ROWS[arguments.row()].call.name;
    Err(mpi_error!(UnsupportedOperation, "Throng does not support {name}"))
}
