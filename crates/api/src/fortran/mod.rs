//! `mpif.h` and the source of the Fortran modules.

mod interface;
pub(crate) mod supplied;

use crate::{Abi, Kind, Width, constant_groups, functions, handle_kinds};

pub fn mpif_h(abi: Abi) -> String {
    include_str!("../../../../fortran/mpif.h.in").replace("@DECLARATIONS@", &declarations(abi))
}

pub fn modules(abi: Abi) -> String {
    let (public, private) =
        ("integer(c_int) :: MPI_SOURCE, MPI_TAG, MPI_ERROR", "integer(c_int), private ::");
    let status = match abi {
        Abi::Standard => format!("{public}\n    {private} MPI_internal(5)"),
        _ => format!("{private} count_lo, count_hi_and_cancelled\n    {public}"),
    };
    include_str!("../../../../fortran/modules.f90.in")
        .replace("@STATUS@", &status)
        .replace("@HANDLES@", &handles().map(handle).collect::<String>())
        .replace("@DECLARATIONS@", &declarations(abi))
        .replace("@INTERFACES@", &interface::of_mpi_module())
        .replace("@F08_CONSTANTS@", &constants(abi, f08_constant))
        .replace("@EXTENSIONS@", &extensions(abi))
        .replace("@CALLBACKS@", &callbacks())
        .replace("@F08_INTERFACES@", &interface::of_f08_module())
}

/// The names that Open MPI has in modules of their own.
fn extensions(abi: Abi) -> String {
    let calls = functions().iter().map(|function| function.generic_name());
    let constants = constant_groups().iter().flat_map(|group| group.declared(abi)).map(|it| it.name());
    calls.chain(constants).filter(|name| name.starts_with("MPIX_")).collect::<Vec<_>>().join(", &\n    ")
}

pub(crate) fn handles() -> impl Iterator<Item = &'static str> {
    handle_kinds().map(|kind| kind.c(Width::Small))
}

/// What `mpif.h` and the `mpi` module share. It is valid in both source forms.
fn declarations(abi: Abi) -> String {
    let constant = |kind: &Kind, name: &str, value: i32| {
        let integer = if kind.name == "offset" { "INTEGER(KIND=8)" } else { "INTEGER" };
        format!("      {integer} {name}\n      PARAMETER ({name}={value})\n")
    };
    include_str!("../../../../fortran/declarations.h.in").replace("@CONSTANTS@", &constants(abi, constant))
}

fn constants(abi: Abi, declare: impl Fn(&Kind, &str, i32) -> String) -> String {
    let mut text = String::new();
    for group in constant_groups().iter().filter(|group| group.in_fortran()) {
        for constant in group.declared(abi) {
            text += &declare(
                group.kind,
                &constant.name(),
                group.fortran_value(constant, abi).unwrap_or_default(),
            );
        }
    }
    text
}

fn f08_constant(kind: &Kind, name: &str, value: i32) -> String {
    let c = kind.c(Width::Small);
    match kind.name {
        _ if kind.is_handle() => format!("  type({c}), parameter :: {name} = {c}({value})\n"),
        "offset" => format!("  integer(8), parameter :: {name} = {value}\n"),
        _ => format!("  integer, parameter :: {name} = {value}\n"),
    }
}

fn handle(name: &str) -> String {
    let mut text =
        format!("  type, bind(C), public :: {name}\n    integer(c_int) :: MPI_VAL\n  end type\n\n");
    for (operator, suffix) in [("==", "eq"), ("/=", "neq")] {
        text += &format!(
            "  interface operator({operator})
    elemental logical function throng_{name}_{suffix}(left, right)
      import
      type({name}), intent(in) :: left, right
    end function
  end interface\n\n"
        );
    }
    text
}

/// The abstract interfaces that differ only in a type.
fn callbacks() -> String {
    let mut text = String::new();
    let mut add = |name: String, arguments: &str, declarations: &[&str]| {
        let declarations = declarations.join("\n      ");
        text += &format!(
            "    subroutine {name}({arguments})\n      import\n      {declarations}\n    end subroutine\n\n"
        );
    };
    for (suffix, count) in [("", "integer"), ("_c", "integer(MPI_COUNT_KIND)")] {
        let datatype = "type(MPI_Datatype) :: datatype";
        add(
            format!("MPI_User_function{suffix}"),
            "invec, inoutvec, len, datatype",
            &["type(c_ptr), value :: invec, inoutvec", &format!("{count} :: len"), datatype],
        );
        add(
            format!("MPI_Datarep_conversion_function{suffix}"),
            "userbuf, datatype, count, filebuf, position, extra_state, ierror",
            &[
                "type(c_ptr), value :: userbuf, filebuf",
                datatype,
                &format!("{count} :: count"),
                "integer(MPI_OFFSET_KIND) :: position",
                "integer(MPI_ADDRESS_KIND) :: extra_state",
                "integer :: ierror",
            ],
        );
    }
    for object in ["Comm", "File", "Session", "Win"] {
        let handle = format!("type(MPI_{object}) :: handle");
        add(
            format!("MPI_{object}_errhandler_function"),
            "handle, error_code",
            &[&handle, "integer :: error_code"],
        );
    }
    for (object, handle) in [("Comm", "Comm"), ("Type", "Datatype"), ("Win", "Win")] {
        let (handle, integers) = (format!("type(MPI_{handle}) :: handle"), "integer :: keyval, ierror");
        add(
            format!("MPI_{object}_copy_attr_function"),
            "handle, keyval, extra_state, value_in, value_out, flag, ierror",
            &[
                &handle,
                integers,
                "integer(MPI_ADDRESS_KIND) :: extra_state, value_in, value_out",
                "logical :: flag",
            ],
        );
        add(
            format!("MPI_{object}_delete_attr_function"),
            "handle, keyval, attribute_val, extra_state, ierror",
            &[&handle, integers, "integer(MPI_ADDRESS_KIND) :: attribute_val, extra_state"],
        );
    }
    text
}
