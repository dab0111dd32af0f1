//! Programs built for Open MPI and for the standard ABI.

use std::fs;

use crate::Bench;

const OPEN_MPI: &str = "mpirun.openmpi --oversubscribe --mca mpi_yield_when_idle 1 -n 3";

#[test]
fn every_abi_gives_what_real_open_mpi_does() {
    let bench = Bench::new();
    bench.output("mpicc.openmpi $PROGRAMS/abis/crossing.c -o open");
    let expected = bench.lines(&format!("{OPEN_MPI} ./open"));
    assert!(
        expected.len() > 40 && expected.iter().all(|line| line.contains("put") || !line.ends_with(" 0")),
        "{expected:?}"
    );
    bench.output("throng cc $PROGRAMS/abis/crossing.c -o ours; throng cc -mpi-abi $PROGRAMS/abis/crossing.c -o standard");
    for run in ["./open", "./ours", "./standard", "-j 2 ./open", "-j 2 --launcher mpirun.openmpi ./open"] {
        assert_eq!(bench.lines(&format!("throng run -n 3 {run}")), expected, "{run}");
    }
    assert_eq!(bench.lines("./standard -sim-np 3"), expected);
    let needed = bench.output("readelf -d standard");
    assert!(needed.contains("[libmpi_abi.so.1]") && !needed.contains("[libthrong"), "{needed}");
}

#[test]
fn our_programs_give_the_same_under_each_abi() {
    let bench = Bench::new();
    let c = ["throng cc", "throng cc -mpi-abi", "mpicc.openmpi"];
    let fortran = ["throng fc", "throng fc -mpi-abi", "mpif90.openmpi -fallow-argument-mismatch"];
    for (source, compilers) in [
        ("comms/misuse.c", &c[..]),
        ("comms/objects.c", &c[..2]),
        ("rma/misuse.c", &c),
        ("io/accesses.c", &c),
        ("fortran/fixed_form.f", &fortran),
        ("fortran/callbacks.f90", &fortran),
        ("abis/modern.f90", &fortran),
    ] {
        let run =
            |compiler| bench.lines(&format!("{compiler} -w $PROGRAMS/{source} && throng run -n 2 ./a.out"));
        let expected = run(compilers[0]);
        assert!(!expected.is_empty());
        compilers[1..].iter().for_each(|compiler| assert_eq!(run(compiler), expected, "{compiler} {source}"));
    }
}

#[test]
fn objects_compiled_for_open_mpi_relink() {
    let bench = Bench::new();
    for (compiler, linker, source) in
        [("cc", "cc", "sum.c"), ("cxx", "cxx", "sum.cpp"), ("f90", "fc", "sum.f90")]
    {
        bench.output(&format!("mpi{compiler}.openmpi -c $PROGRAMS/bindings/{source} -o sum.o"));
        assert_eq!(
            bench.output(&format!("throng {linker} sum.o -lmpi && ./a.out -sim-np 100")),
            "sum 4950\n"
        );
    }
    bench.output("mpicc.openmpi -c $PROGRAMS/bindings/sum.c && ar rcs libsum.a sum.o && throng cc -L. -lsum");
    assert_eq!(bench.output("throng run -n 100 -j 2 --launcher mpirun.openmpi ./a.out"), "sum 4950\n");
    bench
        .shell("throng cc -mpi-abi sum.o")
        .expect_status(2)
        .expect_stderr(&["sum.o was compiled for Open MPI"]);
}

/// A loader that searches only a folder of the C libraries finds no MPI.
#[test]
fn the_mpi_of_a_binary_need_not_be_installed() {
    let bench = Bench::new();
    let bare = "-Wl,-z,nodefaultlib,-rpath,$PWD/runtime,--disable-new-dtags";
    bench.output(
        "mkdir runtime; for name in libc.so.6 libm.so.6 libgcc_s.so.1 libstdc++.so.6 libgfortran.so.5 libquadmath.so.0
         do ln -s $(gcc -print-file-name=$name) runtime; done",
    );
    let run = |compiler: &str, source: &str| {
        bench.output(&format!("{compiler} $PROGRAMS/{source} {bare}"));
        assert!(bench.output("ldd a.out").contains("not found"));
        bench.lines("throng run -n 3 ./a.out")
    };
    let expected = bench.lines("throng run -n 3 $PROGRAMS/abis/crossing.c");
    assert_eq!(run("mpicc.openmpi", "abis/crossing.c"), expected);
    assert_eq!(run("mpicxx.openmpi", "bindings/sum.cpp"), ["sum 3"]);
    assert_eq!(run("mpif90.openmpi", "abis/modern.f90")[0], "0 3 2 2 7 8  T T");

    bench.output("mpicc.mpich $PROGRAMS/bindings/sum.c");
    bench.rename_libraries("a.out", &[("libmpich.so.12", "libmpi.so.12")]);
    assert_eq!(bench.output("throng run -n 100 -j 2 ./a.out"), "sum 4950\n");
}

#[test]
fn a_program_that_mixes_two_abis_is_refused() {
    let bench = Bench::new();
    let part = "#include <mpi.h>\nvoid meet(void) { MPI_Barrier(MPI_COMM_WORLD); }\n";
    fs::write(bench.at("part.c"), part).unwrap();
    let start = "#include <dlfcn.h>\n#include <mpi.h>\nint main(void) { MPI_Init(0, 0);";
    let meet = "((void (*)(void))dlsym(dlopen(\"./part.so\", RTLD_NOW), \"meet\"))();";
    fs::write(bench.at("late.c"), format!("{start} {meet} return MPI_Finalize(); }}\n")).unwrap();
    bench.output("mpicc.openmpi -shared -fPIC part.c -o part.so; throng cc late.c -o late");
    bench.output("mpicc.mpich $PROGRAMS/bindings/sum.c -Wl,--no-as-needed ./part.so -o linked");
    for line in ["throng run -n 2 ./linked", "throng check linked", "./late -sim-np 2"] {
        let outcome = bench.shell(line).expect_status(2);
        outcome.expect_stderr(&["built for MPICH's ABI", "part.so for Open MPI's ABI", "cannot mix"]);
    }
}

#[test]
fn check_knows_each_abi_and_weak_references() {
    let bench = Bench::new();
    for (compiler, abi) in [("mpicc.openmpi", "Open MPI's ABI"), ("throng cc -mpi-abi", "the standard ABI")] {
        let text = bench.output(&format!("{compiler} $PROGRAMS/bindings/sum.c && throng check a.out"));
        assert!(text.contains(abi) && text.contains("supports them all"), "{text}");
    }
    fs::write(bench.at("weak.h"), "#pragma weak MPI_Comm_spawn\n#pragma weak MPI_Open_port\n").unwrap();
    let text = bench.output(
        "throng cc -include weak.h -c $PROGRAMS/bindings/unsupported.c && throng check unsupported.o",
    );
    assert!(text.contains("weak references to") && text.contains("  MPI_Comm_spawn, in"), "{text}");

    // The pipe's reader has gone before `throng` starts.
    let closed = bench.shell("mkfifo pipe; true < pipe & exec > pipe; wait; throng check a.out");
    assert_eq!(closed.expect_status(0).stderr, "");
}
