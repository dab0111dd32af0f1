//! Makes sure that a program's MPI calls reach the simulation, however it finds them.

mod lookup;

use std::{env, fs};

use throng_base::{exit, handover};
use throng_process::Program;

pub fn simulate(program: Program) -> i32 {
    if let Some(path) = env::var_os(handover::STARTED) {
        // A script may have gone to another host, where the file is not.
        let _ = fs::File::options().write(true).open(path).and_then(|file| file.set_len(1));
    }
    crate::abi::check_again();
    match env::var_os(handover::REPLAY) {
        Some(recording) => throng_mpi::replay(program, recording.as_ref()),
        None => throng_mpi::run(program, crate::abi::start_recording),
    }
}

/// Returns unless a script started this process, and it was not known to use MPI.
pub fn require_simulation() {
    if let Err(error) = throng_process::restart_bystander() {
        refuse(&format!("the program loads MPI late, and cannot be started again as the ranks: {error}"));
    }
}

/// Ends the run, because the program is not one that Throng can run.
pub fn refuse(reason: &str) -> ! {
    throng_mpi::exit_now(reason, exit::USAGE)
}
