//! One instance's run, from the program's entry to its exit status.

use std::ffi::OsString;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use throng_base::{Time, exit};
use throng_machine::Machine;
use throng_meter::{Ledger, Meter};
use throng_options::RunOptions;
use throng_process::{Config, Program};
use throng_report::trust::WarningKind;
use throng_report::{Ending, Facts, Recorder};
use throng_transport::Exchange;

use crate::cx::Cx;
use crate::p2p::Endpoint;
use crate::runtime::deadlock::Stuck;
use crate::runtime::failures::restart::{self, Attempt, Legacy};
use crate::runtime::failures::{Agenda, History};
use crate::runtime::memory;
use crate::runtime::passes::{self, Handover, Role};
use crate::runtime::recording::Transcript;
use crate::runtime::replayed::{self, Replayed, replayed};
use crate::sched::LocalRank;
use crate::sched::WorldRank;
use crate::sched::ending::{Cause, Failure, exit_now};
use crate::sched::placement::Share;
use crate::sched::rank::{Rank, State};
use crate::sim::Sim;

/// Where the ranks' calls come from.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// With the way to have the bindings call [`crate::recorded`].
    Program(fn()),
    Recording(&'a Path),
}

/// Runs the program as the options on its command line say. Every instance gives the same status.
pub fn run(program: Program, start_recording: fn()) -> i32 {
    run_from(program, Source::Program(start_recording))
}

pub fn run_from(program: Program, source: Source) -> i32 {
    std::panic::set_hook(Box::new(|panic| exit_now(&format!("internal error: {panic}"), exit::INTERNAL)));
    let mut exchange = match Exchange::connect() {
        Ok(exchange) => exchange,
        Err(error) => {
            eprintln!("throng: {error}");
            return exit::USAGE;
        }
    };
    let parsed =
        throng_options::from_program_line(program.arguments()).and_then(|(mut options, arguments)| {
            let Source::Recording(path) = source else { return Ok((options, arguments)) };
            let command =
                replayed::open(path, &mut options, &mut exchange).map_err(throng_options::Error::Usage)?;
            Ok((options, command))
        });
    let (mut options, arguments) = match parsed {
        Ok(parsed) => parsed,
        Err(error) => {
            if exchange.instance() == 0 {
                error.print();
            }
            exchange.finish();
            return error.status();
        }
    };
    exchange = match super::forks::spread(exchange, &options) {
        Ok(exchange) => exchange,
        Err(status) => return status,
    };
    let ranks = options.np.unwrap_or(exchange.instances());
    let share = match throng_base::handover::program_ranks() {
        counts if counts.len() == exchange.instances() as usize => {
            Share::of_programs(&counts, exchange.instance())
        }
        _ => Share::placed(ranks, &exchange, options.placement),
    };
    let (history, legacy) = match restart::attempts(&mut options, &mut exchange) {
        Ok(Attempt::Make(history, legacy)) => (Ok(history), legacy),
        Ok(Attempt::Over(status)) => {
            exchange.finish_with(status);
            return status;
        }
        Err(refusal) => (Err(refusal), None),
    };
    let is_attempt = options.failures.restarts > 0 && history.is_ok();
    if history.is_err() {
        options.meter.passes = 1;
    }
    let (ledger, handover) = match passes::rehearse(&mut options, share.count, &mut exchange) {
        Ok(Role::Perform(ledger)) => (Ok(ledger), None),
        Ok(Role::Rehearse(ledger, handover)) => (Ok(Some(ledger)), Some(handover)),
        Ok(Role::Exit(status)) => {
            exchange.finish();
            return status;
        }
        Err(refusal) => (Err(refusal), None),
    };
    let prepared =
        ledger.and_then(|ledger| prepare(program, &options, arguments.clone(), &share, ledger, history?));
    let refusal = agree_to_start(&mut exchange, &share, prepared.as_ref().err().cloned());
    let (Ok(Prepared { machine, meter, recorder, agenda, transcript }), None) = (prepared, &refusal) else {
        if share.instance == 0 {
            eprintln!("throng: {}", refusal.unwrap_or_default());
        }
        exchange.finish();
        return if is_attempt { throng_process::exit_instance(exit::USAGE) } else { exit::USAGE };
    };
    if !exchange.prints_with_first() {
        throng_process::start_relay();
    }
    super::any_thread::set_up(share);
    let mut cx = Cx::install(Sim::new(share, machine, meter, recorder, agenda, exchange));
    cx.start_agenda();
    cx.files.discard_writes(options.storage.discard_writes);
    cx.objects.arguments.clone_from(&arguments);
    if let (Source::Program(start_recording), Some(transcript), None) = (source, transcript, &handover) {
        cx.transcript = Some(transcript);
        start_recording();
    }
    match source {
        Source::Program(_) => throng_process::preempt::start(super::polling::on_tick),
        Source::Recording(_) => cx.collectives.may_be_hollow = true,
    }
    cx.schedule();
    let is_copy = is_attempt || handover.is_some();
    let status = cx.conclude(&options, &arguments, handover, legacy);
    // A copy must not run the exit handlers of the instance's native MPI.
    if is_copy { throng_process::exit_instance(status) } else { status }
}

pub(super) fn all_gather<T: Serialize + DeserializeOwned>(exchange: &mut Exchange, mine: &T) -> Vec<T> {
    let all = exchange.all_gather(postcard::to_stdvec(mine).expect("plain data serialises"));
    all.iter().map(|bytes| postcard::from_bytes(bytes).expect("instances run one program")).collect()
}

/// Why `ranks` ranks cannot fit in `free` bytes, if they cannot.
fn memory_refusal(ranks: u64, free: impl FnOnce() -> Option<u64>) -> Option<String> {
    /// These take less than the library itself, and less time to run than asking the kernel does.
    const FEW: u64 = 32_768;
    if ranks <= FEW { None } else { memory::refusal(ranks, size_of::<Rank<Endpoint>>() as u64, free()?) }
}

struct Prepared {
    machine: Machine,
    meter: Meter,
    recorder: Recorder,
    agenda: Agenda,
    transcript: Option<Box<Transcript>>,
}

fn prepare(
    program: Program,
    options: &RunOptions,
    arguments: Vec<OsString>,
    share: &Share,
    ledger: Option<Ledger>,
    history: History,
) -> Result<Prepared, String> {
    let mut machine = Machine::new(&options.machine, share.ranks).map_err(|error| error.to_string())?;
    machine.on_fault(|fault| exit_now(fault, exit::FAILURE));
    if share.instance == 0 {
        options.check_files(&arguments).map_err(|error| error.to_string())?;
    }
    let mut measuring = machine.measuring();
    if replayed().is_some() {
        measuring.scale = 0.0;
    }
    let meter = Meter::new(&measuring, &options.meter, share.ranks, share.count, share.instances, ledger)?;
    let recorder = Recorder::new(&options.report, share.ranks, share.instance, share.instances);
    let mut recorder = recorder.map_err(|error| error.to_string())?;
    replayed().into_iter().for_each(|replayed| replayed.introduce_to(&mut recorder, &machine));
    let transcribe = |path| Transcript::new(path, share, measuring.scale).map(Box::new);
    let transcript = options.report.record.as_deref().map(transcribe).transpose();
    let transcript = transcript.map_err(|error| format!("cannot record: {error}"))?;
    let agenda = Agenda::new(&options.failures, &machine, share.ranks, recorder.pulse.time_limit, history)?;
    if replayed().is_some() && (agenda.plans_failures() || agenda.history.start > Time::ZERO) {
        let text = "a replay has neither the program's error handlers nor its checkpoints: a failure aborts it, and \
                    it restarts from the beginning; run the program itself if it has either";
        recorder.caveats.warn(WarningKind::NotReplayed, text.into());
    }
    if transcript.is_some() && agenda.plans_failures() {
        return Err(
            "a run with failures cannot be recorded: record one without, and give them to the replay".into(),
        );
    }
    super::files::watch(&machine, &options.storage, agenda.is_in_use())?;
    if share.instance == 0 && agenda.history.start == Time::ZERO {
        machine.note_on_omissions().into_iter().for_each(|note| eprintln!("throng: {note}"));
        if replayed().is_some() && machine.storage().is_some() {
            eprintln!(
                "throng: warning: the machine's storage has no effect: a recording keeps the time that files took"
            );
        }
    }
    let fits = || {
        let free = || memory::free_on_host().into_iter().chain(memory::free_in_process()).min();
        memory_refusal(share.count.into(), free).map_or(Ok(()), Err)
    };
    fits()?;
    let (count, numbering) = (share.count, share.numbering);
    let config = Config {
        ranks: share.ranks,
        threads_per_rank: machine.threads_per_rank(),
        measures_computation: measuring.scale > 0.0,
        count,
        numbering,
        arguments,
        options: options.process.clone(),
        hooks: crate::runtime::clock::hooks(),
    };
    throng_process::start(program, config).map_err(|error| error.to_string())?;
    fits()?;
    if meter.filters() && count > 1 {
        throng_process::sharing::start(count);
    }
    if let Some(memory) = machine.memory().filter(|_| meter.samples_traffic()) {
        throng_process::sharing::traffic::set_up(memory.cache_bytes().saturating_mul(count.into()))
            .map_err(|error| format!("cannot model the memory's bandwidth on this host: {error}"))?;
    }
    if options.report.heap {
        throng_process::heap::start(count);
    }
    if replayed().is_none() && count > 1 {
        throng_process::large_blocks::start(options.process.share_allocations, meter.filters());
    }
    if let Some(size) = options.process.share_allocations {
        recorder.caveats.warn(WarningKind::SharedAllocations, memory::void_results(size));
    }
    if let Some(limit) = options.report.wall_limit {
        throng_process::cutoff::after(limit);
    }
    Ok(Prepared { machine, meter, recorder, agenda, transcript })
}

/// Why the run cannot start, if any instance knows of a reason.
fn agree_to_start(exchange: &mut Exchange, share: &Share, mine: Option<String>) -> Option<String> {
    if share.instances == 1 {
        return mine;
    }
    let host = memory::host_name();
    let all = all_gather(exchange, &(host.clone(), share.count, share.ranks));
    let on_host = all.iter().filter(|other| other.0 == host).map(|other| u64::from(other.1)).sum();
    let mine = mine.or_else(|| memory_refusal(on_host, memory::free_on_host));
    let differs = all.iter().any(|other| other.2 != share.ranks);
    let mine =
        mine.or_else(|| differs.then(|| "the instances were given different numbers of ranks".to_owned()));
    all_gather(exchange, &mine).into_iter().flatten().next()
}

/// How the run ended on one instance.
#[derive(Serialize, Deserialize)]
struct Outcome {
    failure: Option<Failure>,
    stuck: Stuck,
    left_open: Option<(WorldRank, String)>,
}

/// The status, the report's word for it, and what to tell the user.
fn verdict(outcomes: Vec<Outcome>, ranks: u32) -> (i32, Ending, String) {
    let failure = outcomes.iter().filter_map(|outcome| outcome.failure.clone()).min();
    let left_open = outcomes.iter().filter_map(|outcome| outcome.left_open.clone()).min();
    let mut stuck = Stuck::default();
    outcomes.into_iter().for_each(|outcome| stuck.merge(outcome.stuck));
    if let Some(Failure { cause, status, text, .. }) = failure {
        return match cause {
            Cause::Interrupted => (status, Ending::Interrupted, text),
            Cause::SimulatedLimit => (status, Ending::TimeLimit, text),
            Cause::WallLimit => (status, Ending::WallLimit, text),
            Cause::Exit if stuck.count() > 0 => {
                (status, Ending::Failed, format!("{text}\nthrong: {}", stuck.describe(ranks)))
            }
            Cause::Fatal | Cause::Exit => (status, Ending::Failed, text),
        };
    }
    if let Some(ending) = replayed().and_then(Replayed::early_ending) {
        return (0, ending, String::new());
    }
    match left_open {
        _ if stuck.count() > 0 => (exit::DEADLOCK, Ending::Deadlock, stuck.describe(ranks)),
        Some((rank, call)) => {
            let text = format!(
                "rank {rank}: mismatched collectives: it called {call}, but not every other member did"
            );
            (exit::FAILURE, Ending::Failed, text)
        }
        None => (0, Ending::Finished, String::new()),
    }
}

impl Sim {
    fn conclude(
        &mut self,
        options: &RunOptions,
        arguments: &[OsString],
        handover: Option<Handover>,
        legacy: Option<Legacy>,
    ) -> i32 {
        self.all_stopped();
        self.recorder.pulse.stop();
        throng_process::cutoff::cancel();
        let aborted = self.account_for_failures();
        throng_process::flush_all();
        if let (Some(aborted), Some(legacy)) = (aborted, legacy) {
            return self.restart(aborted, legacy);
        }
        if self.ending.unfinished > 0 && !self.ending.stopping && self.ending.failure.is_none() {
            self.look_for_the_end_of_time();
        }
        if let Some(failure) =
            self.ending.failure.as_mut().filter(|_| throng_process::large_blocks::has_run_out())
        {
            failure.text += &memory::blocks_to_share("\nthrong: the program was refused memory; ");
        }
        let deadlocked = self.ending.unfinished > 0 && !self.ending.stopping;
        let stuck = if deadlocked { self.stuck_ranks() } else { Stuck::default() };
        let left_open = self.collectives.left_open().filter(|_| !self.failures.any());
        let mine = Outcome { failure: self.ending.failure.take(), stuck, left_open };
        let (mut status, ending, text) =
            verdict(all_gather(&mut self.wire.exchange, &mine), self.share.ranks);
        let (account, ledger) = self.meter.finish(throng_process::sharing::blocks_freed());
        if let (0, Some(handover), Some(ledger)) = (status, handover, ledger) {
            let schedule =
                self.ranks.iter().fold(0u64, |sum, (_, rank)| sum.wrapping_add(rank.thread.clock.picos()));
            let written = handover.write(&ledger, schedule);
            self.wire.exchange.finish();
            return written.map_or_else(
                |error| exit_now(&format!("cannot keep a pass: {error}"), exit::FAILURE),
                |()| 0,
            );
        }
        self.recorder.measured(account);
        if self.ending.unfinished > 0 {
            for index in (0..self.share.count).map(LocalRank) {
                if self.ranks[index].thread.state != State::Done {
                    self.observe_end(index);
                }
            }
        }
        let Share { ranks, instance, instances, .. } = self.share;
        if instance == 0 && !text.is_empty() {
            eprintln!("throng: {text}");
        }
        let (command, machine) = (arguments.to_vec(), self.machine.describe());
        let History { start, failures, wall: earlier_wall, .. } = std::mem::take(&mut self.agenda.history);
        let failures = failures.summed(start.seconds());
        let facts =
            Facts { command, ranks, instances, machine, ending, exit_status: status, failures, earlier_wall };
        if let Err(error) =
            self.p2p.sched.recorder.conclude(&options.report, facts, &mut self.p2p.sched.wire.exchange)
        {
            eprintln!("throng: {error}");
            status = if status == 0 { exit::FAILURE } else { status };
        }
        if let Err(error) = self.write_recording(options.report.quiet) {
            eprintln!("throng: {error}");
            status = if status == 0 { exit::FAILURE } else { status };
        }
        // No instance may exit, and so have the launcher end the others, before the report is written.
        let status = all_gather(&mut self.wire.exchange, &status)[0];
        self.wire.exchange.finish_with(status);
        status
    }
}
