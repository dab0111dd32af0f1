//! A run's result in plain words: what limits it, on which machine, how sure that is, and what would help.

use std::fmt;

use crate::Origin;
use crate::document::{Activity, Efficiency, Report, Statistics, Step};
use crate::machine::Machine;
use crate::table::{percent, printable, seconds, wrapped};

/// POP's threshold: an efficiency above this needs no attention.
pub const GOOD: f64 = 0.8;

/// Labelled sentences, which open a summary or a page.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    pub lines: Vec<(&'static str, String)>,
    /// Reasons to doubt it, each with its remedy and without a full stop.
    pub warnings: Vec<String>,
}

impl Verdict {
    pub fn add(&mut self, label: &'static str, sentence: impl Into<String>) {
        self.lines.push((label, sentence.into()));
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.lines.iter().map(|(label, _)| label.len() + 1).max().unwrap_or(0);
        for (label, sentence) in &self.lines {
            let mut label = format!("{label}:");
            for line in wrapped(&printable(sentence), 116 - width) {
                writeln!(out, "  {:width$} {line}", std::mem::take(&mut label))?;
            }
        }
        // Each on one line, for scripts to find.
        self.warnings.iter().try_for_each(|warning| writeln!(out, "throng: warning: {}", printable(warning)))
    }
}

impl Efficiency {
    /// None for a run that computes nothing.
    pub fn of(computation: &crate::document::Spread, run_seconds: f64) -> Option<Efficiency> {
        (computation.greatest > 0.0 && run_seconds > 0.0).then(|| Efficiency {
            parallel: computation.mean / run_seconds,
            load_balance: computation.mean / computation.greatest,
            communication: computation.greatest / run_seconds,
        })
    }
}

impl fmt::Display for Efficiency {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [parallel, balance, communication] =
            [self.parallel, self.load_balance, self.communication].map(|it| percent(it, 1.0));
        write!(out, "parallel {parallel} = load balance {balance} x communication {communication}")
    }
}

impl Report {
    /// The least and the greatest that an undisturbed run should take.
    pub fn likely_range(&self) -> (f64, f64) {
        let exactly = (self.simulated_seconds, self.simulated_seconds);
        self.trust.as_ref().map_or(exactly, |trust| (trust.least_seconds, trust.greatest_seconds))
    }

    /// From the spreads, because older reports do not store it.
    pub fn efficiency(&self) -> Option<Efficiency> {
        Efficiency::of(&self.statistics.as_ref()?.computation_seconds, self.attempt_seconds())
    }

    /// The time that the statistics cover: all of it, unless the job was restarted.
    fn attempt_seconds(&self) -> f64 {
        self.simulated_seconds - self.failures.as_ref().map_or(0.0, |failures| failures.last_start_seconds)
    }

    fn lost_seconds(&self) -> f64 {
        self.failures.as_ref().map_or(0.0, |failures| failures.lost_seconds)
    }
}

/// What most keeps a run from being faster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Computation,
    Imbalance,
    /// The ranks have equal work, but do not do it at the same time.
    Serialisation,
    Collectives,
    Latency,
    Bandwidth,
    Files,
    /// Work that had to be done again.
    Failures,
}

/// What a machine with storage makes of ordinary file calls.
const FILE_CALLS: [&str; 5] = ["open", "read", "write", "fsync", "change a folder"];

fn is_collective(call: &str) -> bool {
    let call = call.to_ascii_lowercase();
    let words = [
        "barrier", "bcast", "gather", "scatter", "alltoall", "reduce", "scan", "fence", "comm_", "create",
        "finalize",
    ];
    words.iter().any(|word| call.contains(word))
}

impl Limit {
    /// The limit, and the costliest step of the critical path that shows it.
    pub fn of(report: &Report) -> Option<(Limit, &Step)> {
        let statistics = report.statistics.as_ref()?;
        let steps = &statistics.critical_path.steps;
        let is_earlier = |step: &&Step| step.place.call == Origin::EARLIER_ATTEMPTS.name;
        let stored = statistics.storage().map_or(0.0, |(_, spread)| spread.mean) / report.attempt_seconds();
        if report.lost_seconds() / report.simulated_seconds > stored.max((1.0 - GOOD) / 2.0)
            && let Some(step) = steps.iter().find(is_earlier)
        {
            return Some((Limit::Failures, step));
        }
        let costliest = |activity| steps.iter().find(|step| step.activity == activity && !is_earlier(step));
        if let Some(found) = Limit::in_computation(report, statistics).zip(costliest(Activity::Computation)) {
            return Some(found);
        }
        let Some(step) = costliest(Activity::Communication) else {
            return Some((Limit::Computation, steps.first()?));
        };
        let mean_size = report.bytes as f64 / report.messages.max(1) as f64;
        let limit = match &step.place.call {
            call if call.starts_with("MPI_File") || FILE_CALLS.contains(&call.as_str()) => Limit::Files,
            call if is_collective(call) || report.messages == 0 => Limit::Collectives,
            _ if Machine(&report.machine).half_bandwidth_size().is_some_and(|size| mean_size > size) => {
                Limit::Bandwidth
            }
            _ => Limit::Latency,
        };
        Some((limit, step))
    }

    /// The run's time is the mean rank's computation and three losses, of which this picks the greatest.
    fn in_computation(report: &Report, statistics: &Statistics) -> Option<Limit> {
        if report.efficiency()?.parallel >= GOOD {
            return Some(Limit::Computation);
        }
        let path = &statistics.critical_path;
        let computing = path.steps.iter().filter(|step| step.activity == Activity::Computation);
        let listed = (report.simulated_seconds - path.other_seconds).max(f64::MIN_POSITIVE);
        let on_path = computing.map(|step| step.seconds).sum::<f64>() / listed * report.simulated_seconds;
        let spread = &statistics.computation_seconds;
        let (imbalance, serialisation) = (spread.greatest - spread.mean, on_path - spread.greatest);
        let limit = if imbalance >= serialisation { Limit::Imbalance } else { Limit::Serialisation };
        (imbalance.max(serialisation) > report.attempt_seconds() - on_path).then_some(limit)
    }

    pub fn name(self) -> &'static str {
        match self {
            Limit::Computation => "computation",
            Limit::Imbalance => "load imbalance",
            Limit::Serialisation => "serialisation",
            Limit::Collectives => "collective communication",
            Limit::Latency => "message latency",
            Limit::Bandwidth => "network bandwidth",
            Limit::Files => "file access",
            Limit::Failures => "failures",
        }
    }

    pub fn remedy(self) -> &'static str {
        match self {
            Limit::Computation => "Faster code there, or more ranks. A faster network would gain little.",
            Limit::Imbalance => "Share that work more evenly. A faster network would gain little.",
            Limit::Serialisation => {
                "Let ranks work at the same time: shorten chains of dependence, even out each step, or synchronise less."
            }
            Limit::Collectives => {
                "Fewer, smaller or non-blocking collectives, more work for each rank, or a faster network."
            }
            Limit::Latency => {
                "Fewer and larger messages, overlapping them with computation, or a lower latency."
            }
            Limit::Bandwidth => "Sending less data, overlapping it with computation, or more bandwidth.",
            Limit::Files => "Fewer, larger or collective file accesses, or faster storage.",
            Limit::Failures => "More frequent checkpoints, or fewer or more reliable nodes.",
        }
    }
}

fn evidence(limit: Limit, step: &Step, report: &Report) -> String {
    let spread = report.statistics.as_ref().map(|statistics| &statistics.computation_seconds);
    let detail = match (limit, spread.and_then(|spread| Some((spread.worst.first()?, spread.mean)))) {
        (Limit::Imbalance, Some((worst, mean))) => {
            format!(": rank {} computes {:.1} times as long as the mean", worst.rank, worst.value / mean)
        }
        (Limit::Failures, _) => {
            return format!(
                "Failures. {} of the time is work that was lost.",
                percent(report.lost_seconds(), report.simulated_seconds)
            );
        }
        (Limit::Serialisation, _) => ": ranks wait for each other in turn".to_owned(),
        _ => String::new(),
    };
    let (name, share) = (limit.name(), percent(step.seconds, report.attempt_seconds()));
    format!("{}{}{detail}. {share} of the critical path is {step}.", name[..1].to_uppercase(), &name[1..])
}

/// How far the time can be trusted.
pub fn certainty(report: &Report) -> String {
    let measuring = match (&report.trust, Machine(&report.machine).cpu_scale()) {
        (Some(trust), _) if report.replay_of.is_some() && trust.least_seconds < trust.greatest_seconds => {
            let (least, greatest) = (seconds(trust.least_seconds), seconds(trust.greatest_seconds));
            format!("a replay, whose recorded computation puts the time between {least} and {greatest}")
        }
        _ if report.replay_of.is_some() => {
            "a replay, which takes the recorded computation as it is".to_owned()
        }
        (Some(trust), _) => trust.describe(),
        (None, 0.0) => "no computation was measured, so this time repeats exactly".to_owned(),
        (None, _) => "computation was measured once, with the host's noise in it".to_owned(),
    };
    match report.partial {
        true => format!("the run did not finish, so this covers only its start; {measuring}."),
        false => measuring + ".",
    }
}

pub fn warnings(report: &Report) -> Vec<String> {
    let unsteady = Machine(&report.machine).warning();
    report
        .trust
        .iter()
        .flat_map(|trust| &trust.warnings)
        .map(|warning| warning.text.clone())
        .chain(unsteady)
        .collect()
}

pub fn of_run(report: &Report) -> Verdict {
    let mut verdict = Verdict { warnings: warnings(report), ..Verdict::default() };
    if report.simulated_seconds == 0.0 {
        return verdict;
    }
    let limit = Limit::of(report);
    if let Some((limit, step)) = limit {
        verdict.add("limit", evidence(limit, step, report));
    }
    verdict.add("machine", Machine(&report.machine).in_words());
    verdict.add("certainty", certainty(report));
    if let Some((limit, _)) = limit {
        verdict.add("would help", limit.remedy());
    }
    if let Some(efficiency) = report.efficiency() {
        verdict.add("efficiency", efficiency.to_string());
    }
    verdict
}
