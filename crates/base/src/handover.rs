//! What `throng run` leaves in the environment for the library, when other programs may stand between the two.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Set for a rank's children, to which the launcher's variables do not apply.
pub const IN_RANK: &str = "SIMULATED_BY_THRONG";

/// The options, for a program whose command line is not ours to write.
pub const WORDS: &str = "THRONG_FORWARDED";
/// Set for a program that becomes the ranks although it is not linked to MPI.
pub const TAKE_OVER: &str = "THRONG_TAKE_OVER";
/// The process id of a `throng` that waits for a script.
pub const SUPERVISOR: &str = "THRONG_SUPERVISOR";
/// A file to which a simulation writes as it starts.
pub const STARTED: &str = "THRONG_STARTED";
/// For `a : b`, the ranks of each program. Each has an instance.
pub const PROGRAMS: &str = "THRONG_PROGRAMS";
/// For `a : b`, how one program's instance reaches the others.
pub const SEAT: &str = "THRONG_SEAT";
/// The number of instances into which a simulation is to fork.
pub const FORKS: &str = "THRONG_FORKS";
/// The recording that the ranks follow, in place of the program.
pub const REPLAY: &str = "THRONG_REPLAY";

pub const ALL: [&str; 8] = [WORDS, TAKE_OVER, SUPERVISOR, STARTED, PROGRAMS, SEAT, FORKS, REPLAY];

/// ASCII's unit separator.
const SEPARATOR: &str = "\x1f";

pub fn join(words: &[OsString]) -> OsString {
    words.join(OsStr::new(SEPARATOR))
}

pub fn words() -> Vec<OsString> {
    let joined = std::env::var_os(WORDS).unwrap_or_default();
    let words = joined.as_bytes().split(|byte| SEPARATOR.as_bytes().contains(byte));
    words.filter(|word| !word.is_empty()).map(|word| OsStr::from_bytes(word).to_owned()).collect()
}

/// A variable that was meant for this simulation, and not for the one whose rank started it.
pub fn unless_in_rank(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty() && std::env::var_os(IN_RANK).is_none())
}

/// Empty for a run of one program.
pub fn program_ranks() -> Vec<u32> {
    std::env::var(PROGRAMS).unwrap_or_default().split(',').filter_map(|ranks| ranks.parse().ok()).collect()
}

/// Whether the program is an interpreter, which is taken to load MPI later.
pub fn is_interpreter(program: &Path) -> bool {
    let name = program.file_name().unwrap_or_default().as_bytes();
    let is_version = |rest: &[u8]| rest.iter().all(|byte| byte.is_ascii_digit() || b".dt".contains(byte));
    [&b"python"[..], b"pypy"].iter().any(|start| name.strip_prefix(*start).is_some_and(is_version))
}
