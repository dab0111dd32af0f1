//! Starts a program as several instances, through the launcher of a native MPI.

use std::convert::Infallible;
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
use throng_transport::{EXPECTED_INSTANCES, Launched};

use super::run::part::is_variable_name;

/// Within one folder of `PATH`, MPICH's comes first: it starts sooner.
const LAUNCHERS: [&str; 4] = ["mpirun.mpich", "mpirun", "mpiexec", "mpirun.openmpi"];

/// Makes Open MPI start what was asked for, as MPICH does. Binding would put every run on the same cores.
const OPEN_MPI_DEFAULTS: [(&str, &str); 6] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ("PRTE_MCA_hwloc_default_binding_policy", "none"),
];

#[derive(clap::Args, Clone)]
pub struct Launch {
    /// Real processes that share the simulation
    #[arg(short = 'j', long, value_name = "P", default_value_t = 1, help_heading = "Instances")]
    #[arg(value_parser = throng_base::units::parse_positive)]
    pub instances: u32,

    /// What starts them, with any options of its own; `-n P` is added [default: an mpirun on PATH]
    #[arg(
        long,
        value_name = "COMMAND",
        env = "THRONG_LAUNCHER",
        hide_env = true,
        help_heading = "Instances"
    )]
    pub launcher: Option<String>,
}

/// A program to run, with its arguments and the variables that only it should see.
pub struct Invocation {
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
    pub variables: Vec<(OsString, OsString)>,
}

impl Launch {
    /// These options as the words of another `throng` command line.
    pub fn words(&self) -> Vec<String> {
        let launcher = self.launcher.iter().map(|launcher| format!("--launcher={launcher}"));
        launcher.chain([format!("--instances={}", self.instances)]).collect()
    }

    /// Replaces this process by the instances, which all run one invocation or each their own. It returns only if
    /// they cannot be started.
    pub fn become_instances(&self, mut invocations: Vec<Invocation>) -> Result<Infallible> {
        let mut command;
        if self.needs_launcher()? {
            command = self.launcher_command()?;
            let each = (self.instances as usize / invocations.len()).to_string();
            for (position, invocation) in invocations.into_iter().enumerate() {
                command.args((position > 0).then_some(":"));
                command.args(["-n", &each, "/bin/sh", "-c"]).arg(self.script(invocation));
            }
        } else {
            let instance = Launched::detect().map_or(0, |launched| launched.rank as usize);
            let invocation = invocations.swap_remove(instance % invocations.len());
            command = Command::new(invocation.program);
            command.args(invocation.arguments).envs(invocation.variables);
        }
        Err(command.exec()).with_context(|| format!("cannot start {}", command.get_program().display()))
    }

    /// For a subcommand that is itself the simulation: with `-j P` and no launcher yet, replaces this process
    /// by a launcher that runs the same command line P times. Returns in the processes that should do the work.
    pub fn spread_self(&self) -> Result<()> {
        if !self.needs_launcher()? {
            return Ok(());
        }
        let program = env::current_exe().context("cannot tell where throng is")?;
        let arguments = env::args_os().skip(1).collect();
        match self.become_instances(vec![Invocation { program, arguments, variables: Vec::new() }])? {}
    }

    fn needs_launcher(&self) -> Result<bool> {
        // Whether the launcher did its job is checked when the instances connect.
        if self.instances == 1 || env::var_os(EXPECTED_INSTANCES).is_some() {
            return Ok(false);
        }
        match Launched::detect() {
            None | Some(Launched { size: Some(1), .. }) => Ok(true),
            Some(launched) if launched.size.is_none_or(|size| size == self.instances) => Ok(false),
            Some(launched) => bail!("-j {} was given, but {launched}; give one or the other", self.instances),
        }
    }

    fn launcher_command(&self) -> Result<Command> {
        let mut words = self.launcher.iter().flat_map(|launcher| launcher.split_whitespace());
        let program = words.next().map(PathBuf::from).or_else(find_launcher).with_context(|| {
            format!(
                "{} instances need a native MPI, and no mpirun is on PATH; \
                 install one (on Debian, the package mpich) or name it with --launcher",
                self.instances
            )
        })?;
        let mut command = Command::new(program);
        command.args(words);
        command.envs(OPEN_MPI_DEFAULTS.into_iter().filter(|(name, _)| env::var_os(name).is_none()));
        Ok(command)
    }

    /// The invocation as one word. Launchers give `:` and empty arguments meanings of their own, must not be
    /// preloaded into, and do not all pass the environment on to other hosts.
    fn script(&self, invocation: Invocation) -> OsString {
        let is_ours = |name: &OsStr| name.as_bytes().starts_with(b"THRONG_") && is_variable_name(name);
        let expected = (EXPECTED_INSTANCES.into(), self.instances.to_string().into());
        let ours = env::vars_os().filter(|(name, _)| is_ours(name)).chain([expected]);
        let mut script = OsString::from("export");
        for (name, value) in ours.chain(invocation.variables) {
            script.extend([" ".into(), name, "=".into(), quoted(&value)]);
        }
        script.push("; exec");
        for word in [invocation.program.into()].into_iter().chain(invocation.arguments) {
            script.extend([" ".into(), quoted(&word)]);
        }
        script
    }
}

fn find_launcher() -> Option<PathBuf> {
    let path = env::var_os("PATH")?;
    env::split_paths(&path)
        .flat_map(|folder| LAUNCHERS.map(|name| folder.join(name)))
        .find(|path| path.is_file() && !is_stand_in(path))
}

/// Throng's own `mpiexec` may be on `PATH`.
fn is_stand_in(launcher: &Path) -> bool {
    launcher.canonicalize().is_ok_and(|target| target.file_name().is_some_and(|name| name == "throng"))
}

fn quoted(word: &OsStr) -> OsString {
    let pieces: Vec<_> = word.as_bytes().split(|&byte| byte == b'\'').collect();
    OsString::from_vec([b"'", pieces.join(&b"'\\''"[..]).as_slice(), b"'"].concat())
}
