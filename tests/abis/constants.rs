//! The table's numbers against the installed headers.

use std::fs;

use throng_api::{Abi, constant_groups};

use crate::Bench;

/// The installed headers are older than the table, but have at least this many of its constants.
const LEAST_COMPARED: usize = 240;

/// What changes from one release to the next of an ABI.
fn is_stable(stem: &str, abi: Abi) -> bool {
    !(stem.ends_with("VERSION") || abi == Abi::Mpich && stem == "INTEGER16")
}

fn has_word(text: &str, word: &str) -> bool {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').any(|other| other == word)
}

#[test]
fn c_has_the_values_of_the_installed_headers() {
    for (abi, compiler) in [(Abi::Mpich, "mpicc.mpich"), (Abi::OpenMpi, "mpicc.openmpi -std=c99")] {
        let bench = Bench::new();
        let header = bench.output(&format!("echo '#include <mpi.h>' | {compiler} -E -dD -x c -"));
        let mut checks = Vec::new();
        for group in constant_groups().iter().filter(|group| group.in_c()) {
            let declared = group.declared(abi).filter(|constant| is_stable(constant.stem, abi));
            for constant in declared.filter(|constant| has_word(&header, &constant.name())) {
                let (name, value) = (constant.name(), constant.value(abi).unwrap());
                checks.push(match constant.open_mpi_object.filter(|_| abi == Abi::OpenMpi) {
                    Some(object) => format!("if ((void *){name} != (void *)&{object}) puts(\"{name}\");\n"),
                    None => format!("if ((long){name} != {value}) puts(\"{name}\");\n"),
                });
            }
        }
        assert!(checks.len() >= LEAST_COMPARED, "{abi}: {}", checks.len());
        let source =
            format!("#include <mpi.h>\n#include <stdio.h>\nint main(void) {{\n{}}}\n", checks.concat());
        fs::write(bench.at("values.c"), source).unwrap();
        assert_eq!(bench.output(&format!("{compiler} values.c && ./a.out")), "", "{abi}");
    }
}

#[test]
fn fortran_has_the_values_of_the_installed_headers() {
    for (abi, compiler) in [(Abi::Mpich, "mpif90.mpich"), (Abi::OpenMpi, "mpif90.openmpi")] {
        let bench = Bench::new();
        fs::write(bench.at("names.f90"), "include 'mpif.h'\nend\n").unwrap();
        let header = bench.output(&format!("{compiler} -fsyntax-only -fdump-fortran-original names.f90"));
        let mut checks = Vec::new();
        for group in constant_groups().iter().filter(|group| group.in_fortran()) {
            let declared = group.declared(abi).filter(|constant| is_stable(constant.stem, abi));
            for constant in declared.filter(|constant| has_word(&header, &constant.name().to_lowercase())) {
                let (name, value) = (constant.name(), group.fortran_value(constant, abi).unwrap());
                checks.push(format!("if ({name} /= {value}) print *, '{name}'\n"));
            }
        }
        assert!(checks.len() >= LEAST_COMPARED, "{abi}: {}", checks.len());
        fs::write(bench.at("values.f90"), format!("include 'mpif.h'\n{}end\n", checks.concat())).unwrap();
        assert_eq!(bench.output(&format!("{compiler} values.f90 && ./a.out")), "", "{abi}");
    }
}

/// The standard keeps the numbers below 4096 for predefined handles, and gives each kind a range.
#[test]
fn the_standard_abi_has_the_standards_layout() {
    let bench = Bench::new();
    let facts =
        "sizeof(MPI_Status) == 32 && sizeof(MPI_Comm) == 8 && MPI_ABI_VERSION == 1 && MPI_PROC_NULL == -3";
    let source = format!(
        "#include <mpi.h>\nint main(void) {{ return !({facts} && (long)MPI_COMM_WORLD == 0x101); }}\n"
    );
    fs::write(bench.at("facts.c"), source).unwrap();
    bench.output("throng cc -mpi-abi -std=c89 -Wall -pedantic -Werror -c facts.c && cc facts.o && ./a.out");
    for group in constant_groups().iter().filter(|group| group.kind.is_handle()) {
        let range = if group.kind.name == "datatype" { 0x200..0x300 } else { 0x20..0x200 };
        assert!(
            group
                .declared(Abi::Standard)
                .all(|constant| range.contains(&constant.value(Abi::Standard).unwrap()))
        );
    }
}
