//! What all commands do alike: they lose no file, take the same numbers, and show each other's files.

use std::fs::{self, File};
use std::path::Path;

use throng_testkit::{Outcome, TempDir, execute, repository, tempdir, throng};

use crate::{program, throng_in};

fn desk() -> TempDir {
    let folder = tempdir().unwrap();
    let samples = ["report/samples/run-1.json", "samples/cells-v1.profile", "samples/phold-v1.checkpoint"];
    for (sample, name) in samples.iter().zip(["run.json", "profile", "saved"]) {
        fs::copy(repository(format!("tests/{sample}")), folder.path().join(name)).unwrap();
    }
    fs::copy(repository("examples/hello.c"), folder.path().join("hello.c")).unwrap();
    fs::copy(program("exchange.c").path(), folder.path().join("app")).unwrap();
    for (name, text) in
        [("m.toml", "latency = '2us'"), ("m.json", "{\"latency\": \"2us\"}"), ("rank-0.out", "0\n1\n")]
    {
        fs::write(folder.path().join(name), text).unwrap();
    }
    std::os::unix::fs::symlink("m.toml", folder.path().join("link")).unwrap();
    folder
}

fn attempt(folder: &TempDir, line: &str) -> Outcome {
    throng_in(folder.path(), &Vec::from_iter(line.split(' ')))
}

fn contents(folder: &Path) -> Vec<Vec<u8>> {
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

#[test]
fn no_output_replaces_an_input_the_program_or_another_output() {
    let folder = desk();
    let before = contents(folder.path());
    for line in [
        "run --report hello.c hello.c",
        "run --trace ./app app 1 0",
        "run --machine m.toml --report link ./app 1 0",
        "run --report new --trace ./new ./app 1 0",
        "run --report run.json ./app 1 0 --input=run.json",
        "run --output-dir . ./app 1 0 rank-0.out",
        "sweep -n 1 --machine m.json -o m --restart ./app 1 0",
        "sweep -n 1 --trace sweep.csv ./app 1 0",
        "model phold --report new --checkpoint new",
        "model phold --report new --profile ./new",
        "model phold --lps 4 --start-events 2 --restart saved --report saved",
        "predict profile --cpus 2 --machine m.toml --page m.toml",
        "predict profile --cpus 2 --partition rank-0.out --report rank-0.out",
        "predict profile --cpus 2 --report new --page new",
        "report run.json run.json -o ./run.json",
    ] {
        attempt(&folder, line).expect_status(2).expect_stderr(&["replace"]);
    }
    attempt(&folder, "sweep -n 1,2 --trace t.json ./app 1 0")
        .expect_status(2)
        .expect_stderr(&["several runs"]);
    let mut linked = std::process::Command::new(folder.path().join("app"));
    linked.current_dir(&folder).env("THRONG_REPORT", "app").env_remove("LD_LIBRARY_PATH").args(["1", "0"]);
    execute(&mut linked).expect_status(2).expect_stderr(&["replace"]);
    let mut redirected = throng();
    redirected
        .current_dir(&folder)
        .args(["report", "run.json", "-o", "saved"])
        .stderr(std::process::Stdio::null());
    let appended = File::options().append(true).open(folder.path().join("saved")).unwrap();
    assert_eq!(redirected.stdout(appended).status().unwrap().code(), Some(2));
    assert!(contents(folder.path()) == before, "a file was changed or made");

    attempt(&folder, "model phold --lps 4 --start-events 2 --restart saved --checkpoint saved")
        .expect_status(0);
    attempt(&folder, "run --report /dev/null --trace /dev/null ./app 1 0").expect_status(0);
}

#[test]
fn a_huge_file_is_refused_without_being_read() {
    let folder = desk();
    File::create(folder.path().join("huge")).unwrap().set_len(1 << 40).unwrap();
    for line in [
        "report huge",
        "predict huge --cpus 2",
        "predict profile --cpus 2 --partition huge",
        "run --machine huge ./app 1 0",
    ] {
        attempt(&folder, line).expect_status(2).expect_stderr(&["huge", "too large (1.0 TiB): the limit is"]);
    }
    attempt(&folder, "model phold --restart huge")
        .expect_status(2)
        .expect_stderr(&["not a Throng checkpoint"]);
}

#[test]
fn counts_have_the_same_spellings_everywhere() {
    let folder = desk();
    for options in ["-n 1k", "-n 1e3", "-n 10^3", "-np 1000", "--cpu-scale 0 -j 1e0 --quiet -np=1,000"] {
        let outcome = attempt(&folder, &format!("run {options} ./app 1 0")).expect_status(0);
        assert_eq!(outcome.stdout, "exchanged on 1000 ranks\n");
    }
    let swept = attempt(&folder, "sweep -np 2^1 ./app 1 0 -np").expect_status(0).stdout;
    assert!(swept.contains("./app 1 0 -np"), "{swept}");
    assert!(
        attempt(&folder, "machine torus -np 1k --route 0 5e2").expect_status(0).stdout.contains("rank 500")
    );
    attempt(&folder, "run -n 2^31 ./app").expect_status(2).expect_stderr(&["2147483647"]);
}

#[test]
fn the_help_keeps_its_placeholders() {
    let folder = desk();
    assert!(attempt(&folder, "sweep --help").expect_status(0).stdout.contains("{n} is the number of ranks"));
    attempt(&folder, "manual pages").expect_status(0);
    assert!(
        fs::read_to_string(folder.path().join("pages/throng-sweep.1")).unwrap().contains("{n} is the number")
    );
}

#[test]
fn report_shows_every_file_of_throngs_and_names_any_other() {
    let folder = desk();
    attempt(&folder, "model phold --lps 4 --end 3 --report model.json").expect_status(0);
    attempt(&folder, "predict profile --cpus 2,8 --machine torus --report prediction.json").expect_status(0);
    for sample in ["trace-1.json", "sweep-1.csv"] {
        fs::copy(repository(format!("tests/report/samples/{sample}")), folder.path().join(sample)).unwrap();
    }
    for sample in ["phold-v1.report", "cells-v1.prediction"] {
        fs::copy(repository(format!("tests/samples/{sample}")), folder.path().join(sample)).unwrap();
    }
    for (file, phrase) in [
        ("phold-v1.report", "A run of the model phold"),
        ("cells-v1.prediction", "A 3-D torus"),
        ("model.json", "A run of the model phold"),
        ("prediction.json", "A 3-D torus"),
        ("profile", "An event profile of cells"),
        ("saved", "A checkpoint of phold"),
        ("trace-1.json", "MPI_Recv"),
        ("sweep-1.csv", "failed"),
        ("m.toml", "one switch (2us"),
        ("m.json", "one switch (2us"),
    ] {
        let text = attempt(&folder, &format!("report {file}")).expect_status(0).stdout;
        attempt(&folder, &format!("report {file} -o page.html")).expect_status(0);
        let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
        assert!(text.contains(phrase) && page.contains(phrase), "{file}: {text}");
        assert!(!text.contains("{\"") && !page.contains("{&quot;"), "{file} shows raw JSON");
    }
    for (file, kind) in [
        ("app", "a program"),
        ("hello.c", "source code"),
        ("page.html", "a web page"),
        ("rank-0.out", "text"),
    ] {
        attempt(&folder, &format!("report {file}"))
            .expect_status(2)
            .expect_stderr(&[file, &format!("it is {kind}")]);
    }
}
