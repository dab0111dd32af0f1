//! What statistics, Fortran, other ABIs and detailed machines cost, each against the plain run.

use std::process::Command;

use throng_testkit::{Build, execute, median, repository, tempdir};

use crate::measure::{medians, throng};

/// The difference is smaller than a shared host's drift, so it takes many short runs, compared in pairs.
fn statistics() {
    let ring = || throng("ring", 1 << 17, "10");
    let ratio = |_| {
        let [with, without] = medians(1, [ring(), ring().option("no-statistics", "")]);
        with.seconds / without.seconds
    };
    println!("ring at 2^17 ranks, with statistics over without: {:.3}", median((0..201).map(ratio)));
}

pub fn statistics_and_fortran() {
    statistics();
    let ranks = 1 << 20;
    let fortran = Build::new("tests/programs/fortran/ring.f90").flag("-O2").finish();
    let runs = medians(7, [throng("ring", ranks, "10"), fortran.run(ranks).option("cpu-scale", 1)]);
    println!("{:<20}{:>9}{:>8}{:>14}", "ring, 2^20 ranks", "seconds", "ratio", "bytes a rank");
    for (name, run) in ["C", "Fortran"].iter().zip(&runs) {
        let (ratio, bytes) = (run.seconds / runs[0].seconds, run.bytes / f64::from(ranks));
        println!("{name:<20}{:>9.3}{ratio:>8.2}{bytes:>14.0}", run.seconds);
    }
}

/// At `cpu-scale` 0, where the calls themselves are nearly all of the time.
pub fn abis() {
    let folder = tempdir().unwrap();
    println!("{:<20}{:>10}{:>10}", "time over MPICH's ABI", "standard", "Open MPI");
    for (name, ranks, arguments) in
        [("pingpong", 2, "8 1000000"), ("ring", 4096, "500"), ("halo3d", 512, "200")]
    {
        let (source, object) =
            (format!("benches/workloads/{name}.c"), folder.path().join(name).with_extension("o"));
        let mut compiler = Command::new("mpicc.openmpi");
        execute(compiler.args(["-O2", "-c", "-o"]).arg(&object).arg(repository(&source))).expect_status(0);
        let builds = [Build::new(&source), Build::new(&source).flag("-mpi-abi"), Build::new(&object)];
        let programs = builds.map(|build| build.flag("-O2").finish());
        let [mpich, standard, open_mpi] =
            medians(15, programs.map(|program| program.run(ranks).args(arguments.split(' '))))
                .map(|run| run.seconds);
        println!("{name:<21}{:>10.2}{:>10.2}", standard / mpich, open_mpi / mpich);
    }
}

pub fn machines() {
    let cases = [
        ("default", "off"),
        ("torus", "off"),
        ("dragonfly", "off"),
        ("torus", "links"),
        ("dragonfly", "links"),
    ];
    let halo = |(machine, contention)| {
        throng("halo3d", 262_144, "10").option("machine", machine).option("contention", contention)
    };
    let runs = medians(1, cases.map(halo));
    println!("halo3d at 262,144 ranks\n{:<12}{:<12}{:>9}{:>8}", "machine", "contention", "seconds", "ratio");
    for ((machine, contention), run) in cases.iter().zip(&runs) {
        println!("{machine:<12}{contention:<12}{:>9.2}{:>8.2}", run.seconds, run.seconds / runs[0].seconds);
    }
}
