//! Starts a program as several instances: by itself on this host, or through the launcher of a native MPI.

use std::convert::Infallible;
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
use throng_base::handover;
use throng_transport::{EXPECTED_INSTANCES, Exchange, Forked, Launched, Seat};

use super::run::part::is_variable_name;

/// Within one folder of `PATH`, MPICH's comes first: it starts sooner.
const LAUNCHERS: [&str; 4] = ["mpirun.mpich", "mpirun", "mpiexec", "mpirun.openmpi"];

/// Makes Open MPI start what was asked for, as MPICH does. Binding would put every run on the same cores.
pub const OPEN_MPI_DEFAULTS: [(&str, &str); 6] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ("PRTE_MCA_hwloc_default_binding_policy", "none"),
];

/// With one of these, an `mpirun` starts its processes on hosts that a batch system or the user has named.
const HOST_LISTS: [&str; 8] = [
    "PBS_NODEFILE",
    "PE_HOSTFILE",
    "LSB_MCPU_HOSTS",
    "COBALT_NODEFILE",
    "HYDRA_HOST_FILE",
    "I_MPI_HYDRA_HOST_FILE",
    "OMPI_MCA_orte_default_hostfile",
    "PRTE_MCA_prte_default_hostfile",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Instances {
    /// One for each core that this process may use.
    Auto,
    Exactly(u32),
}

fn parse_instances(text: &str) -> Result<Instances, String> {
    match text {
        "auto" => Ok(Instances::Auto),
        _ => (throng_base::units::parse_positive(text).map(Instances::Exactly))
            .map_err(|error| format!("{error}; give a number, or auto")),
    }
}

/// Who starts the instances.
enum Starter {
    /// There is to be one, or this process is already one of several.
    Nobody,
    Throng,
    Launcher,
}

#[derive(clap::Args, Clone)]
pub struct Launch {
    /// Real processes that share the simulation, or `auto` for one on each core
    #[arg(short = 'j', long, value_name = "P", default_value = "1", help_heading = "Instances")]
    #[arg(value_parser = parse_instances)]
    pub instances: Instances,

    /// An mpirun that starts them, as on several hosts, with any options of its own; `-n P` is added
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

impl Invocation {
    fn command(self) -> Command {
        let mut command = Command::new(self.program);
        // Those of a `throng run` whose script has started this one.
        command.env_remove(handover::FORKS).env_remove(handover::SEAT);
        command.args(self.arguments).envs(self.variables);
        command
    }
}

impl Launch {
    /// These options as the words of another `throng` command line.
    pub fn words(&self) -> Vec<String> {
        let launcher = self.launcher.iter().map(|launcher| format!("--launcher={launcher}"));
        let instances = match self.instances {
            Instances::Auto => "auto".to_owned(),
            Instances::Exactly(count) => count.to_string(),
        };
        launcher.chain([format!("--instances={instances}")]).collect()
    }

    /// How many instances the run has, whoever starts them.
    pub fn count(&self) -> u32 {
        let launched = Launched::detect().and_then(|launched| launched.size).filter(|&size| size > 1);
        match self.instances {
            Instances::Auto => launched.unwrap_or_else(throng_base::cores::usable),
            Instances::Exactly(1) => launched.unwrap_or(1),
            Instances::Exactly(count) => count,
        }
    }

    /// Keeps `auto` from starting instances that would have no rank.
    pub fn fit_to(&mut self, ranks: u32) {
        if self.instances == Instances::Auto && ranks < self.count() {
            self.instances = Instances::Exactly(if Launched::detect().is_some() { 1 } else { ranks });
        }
    }

    /// Replaces this process by the instances, which all run one invocation or each their own. It returns only if
    /// they cannot be started.
    pub fn become_instances(&self, mut invocations: Vec<Invocation>) -> Result<Infallible> {
        let mut command = match self.starter()? {
            Starter::Launcher => {
                let mut command = self.launcher_command()?;
                let each = (self.count() as usize / invocations.len()).to_string();
                for (position, invocation) in invocations.into_iter().enumerate() {
                    command.args((position > 0).then_some(":"));
                    command.args(["-n", &each, "/bin/sh", "-c"]).arg(self.script(invocation));
                }
                command
            }
            // The simulation forks once it is loaded, so that a script in front of it runs once.
            Starter::Throng if invocations.len() == 1 => {
                let mut command = invocations.swap_remove(0).command();
                command.env(handover::FORKS, self.count().to_string());
                command
            }
            Starter::Throng => match Seat::fork(self.count()).with_context(|| self.cannot_start())? {
                Forked::Over(status) => std::process::exit(status),
                Forked::Child(seat) => {
                    let mut command = invocations.swap_remove(seat.instance as usize).command();
                    command.env(handover::SEAT, seat.text());
                    command
                }
            },
            Starter::Nobody => {
                let instance = Launched::detect().map_or(0, |launched| launched.rank as usize);
                invocations.swap_remove(instance % invocations.len()).command()
            }
        };
        Err(command.exec()).with_context(|| format!("cannot start {}", command.get_program().display()))
    }

    /// For a subcommand that is itself the simulation, and has started no thread. Returns in the processes that
    /// should do the work, which are copies of this one or what a launcher makes of its command line.
    pub fn spread_self(&self) -> Result<Exchange> {
        match self.starter()? {
            Starter::Nobody => Ok(Exchange::connect()?),
            Starter::Throng => {
                match Exchange::fork(self.count(), "instance").with_context(|| self.cannot_start())? {
                    Forked::Child(exchange) => Ok(*exchange),
                    Forked::Over(status) => std::process::exit(status),
                }
            }
            Starter::Launcher => {
                let program = env::current_exe().context("cannot tell where throng is")?;
                let arguments = env::args_os().skip(1).collect();
                match self.become_instances(vec![Invocation { program, arguments, variables: Vec::new() }])? {}
            }
        }
    }

    fn cannot_start(&self) -> String {
        format!("cannot start {} instances", self.count())
    }

    fn starter(&self) -> Result<Starter> {
        let count = self.count();
        // Whether the launcher did its job is checked when the instances connect.
        if count == 1 || env::var_os(EXPECTED_INSTANCES).is_some() {
            return Ok(Starter::Nobody);
        }
        match Launched::detect() {
            None | Some(Launched { size: Some(1), .. }) if self.wants_launcher() => Ok(Starter::Launcher),
            None | Some(Launched { size: Some(1), .. }) => Ok(Starter::Throng),
            Some(launched) if launched.size.is_none_or(|size| size == count) => Ok(Starter::Nobody),
            Some(launched) => bail!("-j {count} was given, but {launched}; give one or the other"),
        }
    }

    fn wants_launcher(&self) -> bool {
        self.launcher.as_ref().is_some_and(|launcher| !launcher.trim().is_empty())
            || env::var_os("THRONG_TRANSPORT").is_some_and(|transport| transport == "native")
            || (self.instances != Instances::Auto && has_other_hosts() && find_launcher().is_some())
    }

    fn launcher_command(&self) -> Result<Command> {
        let mut words = self.launcher.iter().flat_map(|launcher| launcher.split_whitespace());
        let program = words.next().map(PathBuf::from).or_else(find_launcher).with_context(|| {
            "THRONG_TRANSPORT=native needs a native MPI, and no mpirun is on PATH; \
             install one (on Debian, the package mpich) or name it with --launcher"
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
        let expected = (EXPECTED_INSTANCES.into(), self.count().to_string().into());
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

fn has_other_hosts() -> bool {
    let is_several = |name| env::var(name).ok().and_then(|count| count.parse::<u32>().ok()) > Some(1);
    is_several("SLURM_JOB_NUM_NODES") || HOST_LISTS.iter().any(|name| env::var_os(name).is_some())
}

fn find_launcher() -> Option<PathBuf> {
    let path = env::var_os("PATH")?;
    env::split_paths(&path)
        .flat_map(|folder| LAUNCHERS.map(|name| folder.join(name)))
        .find(|path| path.is_file() && !is_stand_in(path))
}

/// Throng's own `mpiexec` may be on `PATH`.
pub fn is_stand_in(launcher: &Path) -> bool {
    launcher.canonicalize().is_ok_and(|target| target.file_name().is_some_and(|name| name == "throng"))
}

fn quoted(word: &OsStr) -> OsString {
    let pieces: Vec<_> = word.as_bytes().split(|&byte| byte == b'\'').collect();
    OsString::from_vec([b"'", pieces.join(&b"'\\''"[..]).as_slice(), b"'"].concat())
}
