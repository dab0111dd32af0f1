//! Binaries of every ABI, programs that load MPI late, scripts, and the stand-in for `mpiexec`.

mod binaries;
mod constants;
mod launching;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use throng_testkit::*;

/// A folder in which shell lines run with Throng on `PATH`, and the test programs under `$PROGRAMS`.
struct Bench(TempDir);

impl Bench {
    fn new() -> Bench {
        Bench(tempdir().unwrap())
    }

    fn at(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn shell(&self, line: &str) -> Outcome {
        let path = std::env::var("PATH").unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-ec", line]).current_dir(&self.0).env_remove("LD_LIBRARY_PATH");
        shell.env("PATH", format!("{}:{path}", profile_folder().display()));
        // Shared, so that the standard ABI's Fortran modules are compiled once.
        shell.env("XDG_DATA_HOME", profile_folder().join("data"));
        shell
            .env("PROGRAMS", repository("tests/programs"))
            .envs([("THRONG_QUIET", "1"), ("THRONG_CPU_SCALE", "0")]);
        shell.envs(["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"].map(|name| (name, "1")));
        execute(&mut shell)
    }

    #[track_caller]
    fn output(&self, line: &str) -> String {
        self.shell(line).expect_status(0).stdout
    }

    #[track_caller]
    fn lines(&self, line: &str) -> Vec<String> {
        self.shell(line).expect_status(0).sorted_lines().into_iter().map(str::to_owned).collect()
    }

    /// Makes a binary ask for libraries of other names, each as long as the old.
    fn rename_libraries(&self, binary: impl AsRef<Path>, renamed: &[(&str, &str)]) {
        let path = self.0.path().join(binary);
        let mut bytes = fs::read(&path).unwrap();
        for (old, new) in renamed {
            let at = bytes.windows(old.len()).position(|window| window == old.as_bytes()).expect(old);
            bytes[at..][..old.len()].fill(0);
            bytes[at..][..new.len()].copy_from_slice(new.as_bytes());
        }
        fs::write(path, bytes).unwrap();
    }
}
