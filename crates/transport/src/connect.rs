//! Joins the launcher's job, and finds out which instances can share memory.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;

use throng_bridge::World;

use crate::native::Native;
use crate::shared::Host;
use crate::{EXPECTED_INSTANCES, Error, Exchange, Launched, Seat, console, system};

impl Exchange {
    /// Joins the other processes of the launcher that started this one, if one did. All must call it.
    pub fn connect() -> Result<Exchange, Error> {
        let share = match std::env::var_os("THRONG_TRANSPORT").unwrap_or_default().to_string_lossy().as_ref()
        {
            "" | "shared" => true,
            "native" => false,
            other => return Err(Error::UnknownTransport(other.to_owned())),
        };
        if let Some(seated) = Seat::take() {
            return seated.map_err(Error::Seat);
        }
        let Some(launched) = Launched::detect().filter(|launched| launched.size != Some(1)) else {
            warn_of_other_tasks();
            let expected = std::env::var(EXPECTED_INSTANCES);
            return expected
                .map_or_else(|_| Ok(Exchange::alone()), |count| Err(Error::UnknownLauncher(count)));
        };
        let native = Native { world: World::new(launched.join()?) };
        let mut exchange = Exchange::new(native.world.rank(), native.world.size(), Some(native));
        // An instance that must not share says that it is alone on its host.
        let place = share.then(host_identity).and_then(Result::ok);
        exchange.find_neighbours(place.unwrap_or_else(|| exchange.instance().to_string()));
        Ok(exchange)
    }

    /// Runs `work` as several instances on threads of this process, joined by shared memory. For tests.
    pub fn in_threads<R: Send>(instances: u32, work: impl Fn(Exchange) -> R + Sync) -> Vec<R> {
        let everyone: Vec<u32> = (0..instances).collect();
        let segment = Host::create_segment(everyone.len()).expect("cannot create shared memory");
        let run = |instance: u32| {
            let host =
                Host::join(&segment, everyone.len(), instance as usize).expect("cannot map shared memory");
            let mut exchange = Exchange::new(instance, instances, None);
            exchange.settle(Some(host), &everyone, &[0]);
            work(exchange)
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..instances).map(|instance| scope.spawn(move || run(instance))).collect();
            let results = threads.into_iter().map(|thread| thread.join());
            results.map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
        })
    }

    /// Each host's leader makes a segment, and the others open it through the leader's `/proc` entry.
    /// If any instance cannot, all keep to native MPI.
    fn find_neighbours(&mut self, place: String) {
        let places = self.all_gather(place.clone().into_bytes());
        let everyone = 0..self.instances();
        let neighbours: Vec<u32> =
            everyone.clone().filter(|&other| places[other as usize] == place.as_bytes()).collect();
        let mut seen = HashSet::new();
        let leaders: Vec<u32> = everyone.filter(|&other| seen.insert(&places[other as usize])).collect();
        if leaders.len() == places.len() {
            return;
        }

        let first_process = &self.all_gather(system::process_id().to_string().into_bytes())[0];
        if neighbours[0] == 0 && self.instance() != 0 {
            self.prints_with_first = console::adopt(&String::from_utf8_lossy(first_process));
        }

        let me = neighbours.iter().position(|&other| other == self.instance()).unwrap_or_default();
        let segment = (me == 0).then(|| Host::create_segment(neighbours.len())).and_then(Result::ok);
        let path =
            segment.as_ref().map(|file| format!("/proc/{}/fd/{}", system::process_id(), file.as_raw_fd()));
        let paths = self.all_gather(path.unwrap_or_default().into_bytes());
        let file = File::options()
            .read(true)
            .write(true)
            .open(&*String::from_utf8_lossy(&paths[neighbours[0] as usize]));
        let host = file.and_then(|file| Host::join(&file, neighbours.len(), me)).ok();

        if self.all_gather(vec![host.is_some().into()]).iter().all(|joined| joined == &[1]) {
            self.settle(host.filter(|_| neighbours.len() > 1), &neighbours, &leaders);
        }
    }
}

/// Each of a Slurm step's tasks may be running the same script.
fn warn_of_other_tasks() {
    let tasks = std::env::var("SLURM_STEP_NUM_TASKS").ok().and_then(|tasks| tasks.parse::<u32>().ok());
    if let (Some(tasks @ 2..), None, None) = (tasks, std::env::var_os("SLURM_PTY_PORT"), Launched::detect()) {
        eprintln!(
            "throng: this run is alone in one of a Slurm step's {tasks} tasks; \
             to make the tasks its instances, give srun --mpi=pmi2 or --mpi=pmix"
        );
    }
}

/// Equal for two processes only if they run on one kernel and see the same processes and the same network.
fn host_identity() -> io::Result<String> {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id")?;
    let (processes, network) = (fs::read_link("/proc/self/ns/pid")?, fs::read_link("/proc/self/ns/net")?);
    Ok(format!("{boot} {} {}", processes.display(), network.display()))
}
