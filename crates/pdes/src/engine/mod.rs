//! Runs a [`Model`]: sets it up, lets a scheduler advance it, and migrates and saves it in the pauses.

mod agenda;
mod check;
mod checkpoint;
mod conservative;
mod kernel;
mod layout;
mod meter;
mod migration;
mod optimistic;
mod post;
mod profiler;
mod results;

use std::time::Instant;

use throng_base::Time;
use throng_base::files::Uses;
use throng_transport::Exchange;

use crate::{Error, Mapping, Model, Outcome, Settings, SyncMode};
pub use agenda::interrupt;
use agenda::{Agenda, Pause};
pub use checkpoint::{Saved, describe_checkpoint};
use conservative::Windows;
use kernel::Kernel;
use layout::Layout;
use optimistic::TimeWarp;
use profiler::Profiler;

const GROUPS_PER_INSTANCE: u32 = 256;

/// Both methods are collective.
trait Scheduler<M: Model> {
    /// Processes events until the instances agree to pause. Nothing is in flight when it returns.
    fn advance(&mut self, kernel: &mut Kernel<M>, agenda: &Agenda) -> Pause;

    /// After a pause, leaves only committed states and the events that they have yet to process. Returns a
    /// time that all committed events precede.
    fn settle(&mut self, kernel: &mut Kernel<M>) -> Time;
}

/// Processes all events before `end`.
///
/// Under `mpirun` every process makes this call, once, and together they run one simulation.
pub fn run<M: Model>(model: &mut M, end: Time, settings: &Settings) -> Result<Outcome, Error> {
    let mut exchange = Exchange::connect().map_err(|error| Error::Host(error.to_string()))?;
    let outcome = run_on(&mut exchange, model, end, settings);
    exchange.finish();
    outcome
}

/// As [`run`], between instances that are already connected.
pub fn run_on<M: Model>(
    exchange: &mut Exchange,
    model: &mut M,
    end: Time,
    settings: &Settings,
) -> Result<Outcome, Error> {
    let began = Instant::now();
    let several = exchange.instances() > 1;
    let sync = settings.sync.unwrap_or(if several { SyncMode::Conservative } else { SyncMode::Sequential });
    if settings.profile.is_some() && (several || sync != SyncMode::Sequential) {
        return Err(Error::Usage("--profile needs a sequential run on one instance".to_owned()));
    }
    let migrates = settings.migrate && several && sync.is_parallel();
    let layout = lay_out(model, settings, sync, exchange.instances())?;
    let mut kernel = Kernel::new(model, layout, exchange, migrates);
    set_up(&mut kernel, end, settings)?;

    let setup = began.elapsed();
    let (agenda, lookahead) = (Agenda::new(end, settings, migrates), kernel.lookahead);
    let mut profiler = settings.profile.as_ref().map(|path| (Profiler::new(kernel.model), path));
    let stopped_at = match sync {
        SyncMode::Sequential if let Some((profiler, _)) = &mut profiler => {
            let execute = |kernel: &mut Kernel<M>, key, letter| profiler.execute(kernel, key, letter);
            drive(&mut kernel, Windows::new(Time::NEVER, execute), agenda, settings)
        }
        SyncMode::Optimistic => drive(&mut kernel, TimeWarp::new(settings, lookahead), agenda, settings),
        SyncMode::Check => drive(&mut kernel, Windows::new(Time::NEVER, check::execute), agenda, settings),
        SyncMode::Sequential | SyncMode::Conservative => {
            let width = if sync.is_parallel() { lookahead } else { Time::NEVER };
            let execute = |kernel: &mut Kernel<M>, key, letter| kernel.execute(key, letter);
            drive(&mut kernel, Windows::new(width, execute), agenda, settings)
        }
    }?;
    let wall = began.elapsed() - setup;
    profiler.map_or(Ok(()), |(profiler, path)| profiler.write(&kernel, path))?;
    Ok(results::gather(&mut kernel, sync, setup, wall, stopped_at))
}

fn lay_out<M: Model>(
    model: &M,
    settings: &Settings,
    sync: SyncMode,
    instances: u32,
) -> Result<Layout, Error> {
    if model.lps() == 0 || model.cluster_size() == 0 {
        return Err(Error::Model("a model's `lps` and `cluster_size` must be at least 1".to_owned()));
    }
    let groups = settings.groups.unwrap_or(GROUPS_PER_INSTANCE.saturating_mul(instances)).max(1);
    let mapping = if sync.is_parallel() { settings.mapping } else { Mapping::First };
    Ok(Layout::new(model.lps(), model.cluster_size(), groups, mapping, instances))
}

fn set_up<M: Model>(kernel: &mut Kernel<M>, end: Time, settings: &Settings) -> Result<(), Error> {
    let writable = if kernel.instance == 0 { settings.check_files(Uses::default()) } else { Ok(()) };
    kernel.post.agree(writable)?;
    if let Some(path) = &settings.restart {
        return checkpoint::restore(kernel, path, settings.seed, end);
    }
    kernel.populate(settings.seed);
    kernel.meet([0; 4]);
    kernel.agree_on_faults()
}

/// Gives the time reached, if the run was interrupted.
fn drive<M: Model>(
    kernel: &mut Kernel<M>,
    mut scheduler: impl Scheduler<M>,
    mut agenda: Agenda,
    settings: &Settings,
) -> Result<Option<Time>, Error> {
    loop {
        let pause = scheduler.advance(kernel, &agenda);
        let ends = pause.finished || pause.interrupted;
        let owners = if pause.balance && !ends { migration::propose(kernel) } else { None };
        let saves = settings.checkpoint.as_ref().filter(|_| pause.checkpoint || ends);
        if ends || pause.fault || owners.is_some() || saves.is_some() {
            let reached = scheduler.settle(kernel).min(agenda.end);
            kernel.agree_on_faults()?;
            if let Some(path) = saves {
                checkpoint::write(kernel, path, settings.seed, reached)?;
                agenda.checkpoint.restart();
            }
            if ends {
                return Ok((!pause.finished).then_some(reached));
            }
        }
        if let Some(owners) = owners {
            migration::carry_out(kernel, owners);
        }
        if pause.balance {
            agenda.balance.restart();
        }
    }
}
