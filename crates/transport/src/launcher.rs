//! Tells from the environment whether a launcher started this process, and which.

use std::fmt;

use throng_bridge::Family::{self, Mpich, OpenMpi};
use throng_bridge::Job;

use crate::Error;

/// The variable in which `throng` tells the processes that it launches how many there should be.
pub const EXPECTED_INSTANCES: &str = "THRONG_LAUNCHED";

/// What a launcher leaves in the environment.
struct Signs {
    launcher: &'static str,
    /// Its presence identifies the launcher.
    mark: &'static str,
    rank: &'static str,
    size: &'static str,
    /// The libraries that it can start, the likeliest first.
    families: &'static [Family],
}

const fn signs(launcher: &'static str, names: [&'static str; 3], families: &'static [Family]) -> Signs {
    Signs { launcher, mark: names[0], rank: names[1], size: names[2], families }
}

const PLAIN_SRUN: &str = "Slurm's srun";

/// An `mpirun` inside a Slurm job passes on Slurm's variables too, so its own come first.
const LAUNCHERS: [Signs; 5] = [
    signs(
        "Open MPI's mpirun",
        ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"],
        &[OpenMpi],
    ),
    signs("a PMI launcher (MPICH's mpirun)", ["PMI_RANK", "PMI_RANK", "PMI_SIZE"], &[Mpich]),
    signs("a PMI launcher (MPICH's mpirun)", ["PMI_PORT", "PMI_ID", "PMI_SIZE"], &[Mpich]),
    signs("a PMIx launcher", ["PMIX_RANK", "PMIX_RANK", "SLURM_STEP_NUM_TASKS"], &[OpenMpi, Mpich]),
    signs(PLAIN_SRUN, ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"], &[Mpich, OpenMpi]),
];

/// This process's place in a launcher's job.
#[derive(Clone, Copy, Debug)]
pub struct Launched {
    launcher: &'static str,
    pub rank: u32,
    /// Not every launcher says.
    pub size: Option<u32>,
    families: &'static [Family],
}

impl Launched {
    pub fn detect() -> Option<Launched> {
        Launched::from_variables(|name| std::env::var(name).ok())
    }

    /// Whether a task of a Slurm step started this process on its own account, so that the step's other tasks
    /// will not come: a shell on a terminal, or any task of a step that has no means of joining its tasks.
    fn is_inside_task(&self, variable: impl Fn(&str) -> Option<String>) -> bool {
        // Under `throng run`, a script's process stands for the `throng` that the task is.
        let ours =
            variable(throng_base::handover::SUPERVISOR).unwrap_or_else(|| std::process::id().to_string());
        let under_mpirun =
            ["OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"].iter().any(|name| variable(name).is_some());
        let is_task = variable("SLURM_TASK_PID") == Some(ours)
            || variable(EXPECTED_INSTANCES).is_some()
            || under_mpirun;
        !is_task && (variable("SLURM_PTY_PORT").is_some() || self.launcher == PLAIN_SRUN)
    }

    fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Option<Launched> {
        // A rank's children have a launcher's variables, but no launcher.
        if variable(throng_base::handover::IN_RANK).is_some() {
            return None;
        }
        let signs = LAUNCHERS.iter().find(|signs| variable(signs.mark).is_some())?;
        let number = |name| variable(name)?.parse().ok();
        let (rank, size) = (number(signs.rank).unwrap_or(0), number(signs.size));
        let launched = Launched { launcher: signs.launcher, rank, size, families: signs.families };
        Some(launched).filter(|launched| !launched.is_inside_task(&variable))
    }

    /// Starts the native MPI that belongs to the launcher, and checks that it joined the launcher's job.
    pub fn join(self) -> Result<Job, Error> {
        let libraries = match std::env::var_os("THRONG_MPI_LIBRARY").filter(|path| !path.is_empty()) {
            Some(chosen) => vec![chosen],
            None => self.families.iter().flat_map(|family| family.libraries()).map(Into::into).collect(),
        };
        let mut causes = Vec::new();
        for library in libraries {
            match Job::start(&library) {
                Ok(job) => return self.check(job, &library.to_string_lossy()),
                Err(cause) => causes.push(cause.to_string()),
            }
        }
        Err(Error::NoLibrary { launched: self, causes: causes.join("; ") })
    }

    /// Under a foreign launcher an MPI library takes each process for a job of one.
    fn check(self, job: Job, library: &str) -> Result<Job, Error> {
        let (family, size) = (job.family(), job.size());
        if job.rank() == self.rank && self.size.is_none_or(|expected| expected == size) {
            return Ok(job);
        }
        if size == 1 {
            job.finish();
        }
        Err(Error::Mismatch { launched: self, library: library.to_owned(), family, size })
    }
}

impl fmt::Display for Launched {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.size {
            Some(size) => write!(out, "{} started {size} instances", self.launcher),
            None => write!(out, "{} started this process as instance {}", self.launcher, self.rank),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn detect(variables: &str) -> Option<(u32, Option<u32>, Family)> {
        let find = |name: &str| {
            let mut pairs = variables.split(' ').filter_map(|pair| pair.split_once('='));
            pairs.find(|pair| pair.0 == name).map(|pair| pair.1.to_owned())
        };
        Launched::from_variables(find).map(|found| (found.rank, found.size, found.families[0]))
    }

    #[test]
    fn a_batch_script_is_not_a_launch() {
        assert_eq!(detect("SLURM_NTASKS=8 SLURM_PROCID=0"), None);
    }

    #[test]
    fn a_shell_inside_a_step_is_not_a_launch() {
        let shell = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_TASK_PID=1";
        assert_eq!(detect(shell), None);
        let with_pmi = format!("{shell} PMI_RANK=0 PMI_SIZE=4");
        assert_eq!(detect(&with_pmi), Some((0, Some(4), Mpich)));
        assert_eq!(detect(&format!("{with_pmi} SLURM_PTY_PORT=7")), None);
        assert_eq!(
            detect(&format!("{with_pmi} SLURM_PTY_PORT=7 MPI_LOCALNRANKS=4")),
            Some((0, Some(4), Mpich))
        );
    }

    #[test]
    fn mpirun_wins_over_the_slurm_step_that_holds_it() {
        let step = &format!("SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=1 SLURM_TASK_PID={}", std::process::id());
        assert_eq!(detect(step), Some((1, Some(2), Mpich)));
        assert_eq!(detect(&format!("{step} PMIX_RANK=1")), Some((1, Some(2), OpenMpi)));
        assert_eq!(detect(&format!("{step} PMI_RANK=5 PMI_SIZE=8")), Some((5, Some(8), Mpich)));
        let open_mpi = format!("{step} PMIX_RANK=5 OMPI_COMM_WORLD_RANK=5 OMPI_COMM_WORLD_SIZE=8");
        assert_eq!(detect(&open_mpi), Some((5, Some(8), OpenMpi)));
    }
}
