//! The libraries that stand in for Open MPI's where it is not installed.
//!
//! The calls are in `libthrong.so`. What is here cannot be: a native Open MPI that carries messages between
//! instances would take these objects for its own, and MPICH's C++ library has other classes of the same names.

use std::collections::BTreeSet;

use crate::symbols::{self, Stub};
use crate::{constant_groups, fortran};

/// Handles that programs can refer to, but that name nothing in Throng.
const OTHER_OBJECTS: [&str; 4] =
    ["ompi_mpi_2cplex", "ompi_mpi_2dblcplex", "ompi_mpi_c_short_float_complex", "ompi_mpi_cxx_sfltcplex"];

/// x86-64 assembly, in place of `libmpi_cxx` and the Fortran libraries.
pub fn bindings_stand_in() -> String {
    let stubs: Vec<_> = cxx_members().into_iter().chain(comparisons()).chain(sizes()).collect();
    symbols::assembly(&stubs) + ".weak ompi_mpi_comm_null\n"
}

/// The same, in place of `libmpi`.
pub fn core_stand_in() -> String {
    let constants = constant_groups().iter().flat_map(|group| &group.constants);
    let objects: BTreeSet<_> =
        constants.filter_map(|constant| constant.open_mpi_object).chain(OTHER_OBJECTS).collect();
    // Only the addresses matter. The loader accepts objects that are smaller than a program's copies of them.
    let define = |name| format!(".globl {name}\n.type {name}, @object\n.size {name}, 8\n{name}: .zero 8\n");
    symbols::assembly(&callbacks())
        + ".bss\n.p2align 3\n"
        + &objects.into_iter().map(define).collect::<String>()
}

fn stub(names: impl IntoIterator<Item = impl Into<String>>, instructions: impl Into<String>) -> Stub {
    Stub { names: names.into_iter().map(Into::into).collect(), instructions: instructions.into() }
}

fn callbacks() -> [Stub; 3] {
    let names =
        |name: &str| ["", "COMM_", "TYPE_", "WIN_"].map(|object| format!("OMPI_C_MPI_{object}{name}_FN"));
    [
        stub(names("DUP"), "mov [r8], rcx\n mov dword ptr [r9], 1\n xor eax, eax\n ret"),
        stub(names("NULL_COPY"), "mov dword ptr [r9], 0\n xor eax, eax\n ret"),
        stub(names("NULL_DELETE"), "xor eax, eax\n ret"),
    ]
}

/// What every C++ file that includes Open MPI 4's `mpi.h` refers to. A class has its handle after its vtable.
fn cxx_members() -> [Stub; 4] {
    [
        stub(["_ZN3MPI4CommC2Ev"], "mov rax, [rip + ompi_mpi_comm_null@GOTPCREL]\n mov [rdi + 8], rax\n ret"),
        stub(["_ZN3MPI3Win4FreeEv"], "add rdi, 8\n jmp MPI_Win_free@PLT"),
        stub(["_ZN3MPI8Datatype4FreeEv"], "add rdi, 8\n jmp MPI_Type_free@PLT"),
        stub(["ompi_mpi_cxx_op_intercept"], "jmp ompi_op_set_cxx_callback@PLT"),
    ]
}

/// `==` and `/=` of `mpi_f08`.
fn comparisons() -> [Stub; 2] {
    [("eq", "sete"), ("ne", "setne")].map(|(operator, set)| {
        let name = |handle: &str| format!("__mpi_f08_types_MOD_o{}_op_{operator}", handle.to_lowercase());
        let instructions = format!("mov ecx, [rdi]\n xor eax, eax\n cmp ecx, [rsi]\n {set} al\n ret");
        stub(fortran::handles().map(name), instructions)
    })
}

/// `MPI_SIZEOF` has a procedure for each type and rank.
fn sizes() -> Vec<Stub> {
    let sized = |class: &'static str, parts: u32, bits: &'static [u32]| {
        bits.iter().map(move |bits| (format!("{class}{bits}"), parts * bits / 8))
    };
    let types = [("character".to_owned(), 1), ("logical".to_owned(), 4)]
        .into_iter()
        .chain(sized("int", 1, &[8, 16, 32, 64]))
        .chain(sized("real", 1, &[32, 64, 128]))
        .chain(sized("complex", 2, &[32, 64, 128]));
    let of_type = |(name, size): (String, u32)| {
        let shapes = (1..=15).map(|rank| format!("r{rank}")).chain(["scalar".into()]);
        let names =
            shapes.flat_map(|shape| ["", "p"].map(|prefix| format!("{prefix}mpi_sizeof_{name}_{shape}_")));
        stub(
            names,
            format!("mov dword ptr [rsi], {size}\n test rdx, rdx\n jz 1f\n mov dword ptr [rdx], 0\n1: ret"),
        )
    };
    types.map(of_type).collect()
}
