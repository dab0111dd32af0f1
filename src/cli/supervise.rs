//! Runs a script, and fails if no simulation started inside it. The script runs once, however many ranks there are.

use std::ffi::OsString;
use std::io::Read;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::{env, fs, io};

use anyhow::{Context, Result, bail};
use throng_base::handover;

use super::launch::Invocation;
use super::run::part::assignment;

/// Launchers' variables by which a script tells the ranks apart.
const RANK_VARIABLES: [&str; 7] = [
    "OMPI_COMM_WORLD_RANK",
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "MPI_LOCALRANKID",
    "SLURM_PROCID",
    "SLURM_LOCALID",
];
const RELAYED: [i32; 6] =
    [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT, libc::SIGUSR1, libc::SIGUSR2];
const MOST_SCRIPT_BYTES: u64 = 1 << 20;

/// Run a script for `throng run`
#[derive(clap::Args)]
#[command(hide = true)]
pub struct Arguments {
    /// NAME=VALUE, for the script alone
    #[arg(long)]
    set: Vec<OsString>,
    program: PathBuf,
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

/// The invocation of `throng` that supervises this one.
pub fn around(Invocation { program, arguments, variables }: Invocation) -> Result<Invocation> {
    warn_of_rank_variables(&program, &arguments);
    let set = variables.into_iter().map(|(name, value)| ["--set".into(), name, value].join("=".as_ref()));
    let arguments =
        ["supervise".into()].into_iter().chain(set).chain(["--".into(), program.into()]).chain(arguments);
    let throng = env::current_exe().context("cannot tell where throng is")?;
    Ok(Invocation { program: throng, arguments: arguments.collect(), variables: Vec::new() })
}

/// The script is the program, or a shell's first argument, or is on the command line itself.
fn warn_of_rank_variables(program: &Path, arguments: &[OsString]) {
    let text_of = |path: &Path| {
        let mut text = String::new();
        fs::File::open(path).ok()?.take(MOST_SCRIPT_BYTES).read_to_string(&mut text).ok().map(|_| text)
    };
    let files = [program].into_iter().chain(arguments.first().map(Path::new)).filter(|path| path.is_file());
    let words = arguments.iter().map(|word| word.to_string_lossy().into_owned());
    let texts: Vec<_> = files.filter_map(text_of).chain(words).collect();
    if let Some(name) = RANK_VARIABLES.iter().find(|name| texts.iter().any(|text| text.contains(*name))) {
        eprintln!(
            "throng: warning: the script reads {name}, but it runs once for all the ranks, so they all get what it \
             does for one; to give ranks different programs or arguments, use `a : b`"
        );
    }
}

pub fn run(Arguments { set, program, arguments }: Arguments) -> Result<i32> {
    let started = tempfile::NamedTempFile::new().context("cannot make a temporary file")?;
    let mut command = Command::new(&program);
    command.args(arguments).envs(set.iter().filter_map(|word| assignment(word)));
    command.env(handover::SUPERVISOR, std::process::id().to_string()).env(handover::STARTED, started.path());
    let status =
        relay_signals(&mut command).with_context(|| format!("cannot start {}", program.display()))?;
    if status.success() && started.as_file().metadata()?.len() == 0 {
        bail!(
            "{} is not an MPI program and started none under Throng, so it ran once and nothing was simulated; \
             if it did start one, it must pass on LD_PRELOAD and the THRONG_ variables",
            program.display()
        );
    }
    Ok(status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0)))
}

/// Runs the command to its end, passing on the signals that other processes send to this one.
fn relay_signals(command: &mut Command) -> io::Result<ExitStatus> {
    // SAFETY: plain calls with valid pointers. Those in the child are safe after a fork.
    let (mut child, awaited): (Child, _) = unsafe {
        let (mut awaited, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        for signal in RELAYED.into_iter().chain([libc::SIGCHLD]) {
            libc::sigaddset(&mut awaited, signal);
        }
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        libc::sigprocmask(libc::SIG_BLOCK, &awaited, &mut before);
        command.pre_exec(move || {
            libc::sigprocmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            Ok(())
        });
        (command.spawn()?, awaited)
    };
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        // SAFETY: valid pointers, and the child has not been waited for, so the id is still its own.
        unsafe {
            let mut sent: libc::siginfo_t = std::mem::zeroed();
            let signal = libc::sigwaitinfo(&awaited, &mut sent);
            // The terminal sends its signals to the child too.
            if signal > 0 && signal != libc::SIGCHLD && sent.si_code != libc::SI_KERNEL {
                libc::kill(child.id() as i32, signal);
            }
        }
    }
}
