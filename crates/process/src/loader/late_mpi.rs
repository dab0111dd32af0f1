//! Programs that are not linked to MPI, but may load it.
//!
//! `throng run` preloads the library into interpreters, and into scripts and all that they start. Of those, the one
//! that the user named becomes the ranks at once if it is an interpreter. Any other is a bystander and runs as
//! usual, unless it calls MPI after all: then it starts again, as the ranks.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, parent_id};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::{env, fs, io};

use throng_base::handover;

/// Where this process began, if it is a bystander.
static BYSTANDER_FOLDER: OnceLock<PathBuf> = OnceLock::new();

/// The process as it was started. The C library may not know this yet, and the program may have changed it.
struct Start {
    line: Vec<u8>,
    environment: Vec<u8>,
}

impl Start {
    fn read() -> io::Result<Start> {
        Ok(Start { line: fs::read("/proc/self/cmdline")?, environment: fs::read("/proc/self/environ")? })
    }

    fn words(&self) -> impl Iterator<Item = &OsStr> {
        self.line.strip_suffix(b"\0").unwrap_or(&self.line).split(|&byte| byte == 0).map(OsStr::from_bytes)
    }

    fn variables(&self) -> impl Iterator<Item = (&OsStr, &OsStr)> {
        self.environment.split(|&byte| byte == 0).filter_map(|entry| {
            let mut halves = entry.splitn(2, |&byte| byte == b'=').map(OsStr::from_bytes);
            halves.next().zip(halves.next())
        })
    }

    fn variable(&self, name: &str) -> Option<&OsStr> {
        self.variables().find(|(other, _)| *other == name).map(|(_, value)| value)
    }
}

pub(super) fn becomes_ranks() -> bool {
    let Ok(start) = Start::read() else { return false };
    if start.variable(handover::TAKE_OVER).is_some() {
        return true;
    }
    let Some(supervisor) = start.variable(handover::SUPERVISOR) else { return false };
    // Only the script's own process has that parent: it is the interpreter, or has replaced itself by it.
    let is_interpreter = start.words().next().map(Path::new).is_some_and(handover::is_interpreter);
    if is_interpreter && *supervisor == *parent_id().to_string() {
        return true;
    }
    BYSTANDER_FOLDER.get_or_init(|| env::current_dir().unwrap_or_default());
    false
}

/// For the first MPI call. It returns if this process is no bystander, or cannot start again.
pub fn restart_bystander() -> io::Result<()> {
    let Some(folder) = BYSTANDER_FOLDER.get() else { return Ok(()) };
    let start = Start::read()?;
    let name = start.words().next().unwrap_or_default();
    eprintln!(
        "throng: {} loads MPI late, so it starts again as the ranks; what it did before that happens once too often",
        name.display()
    );
    let mut command = Command::new(env::current_exe()?);
    command.arg0(name).args(start.words().skip(1)).env_clear().envs(start.variables());
    Err(command.env(handover::TAKE_OVER, "1").current_dir(folder).exec())
}
