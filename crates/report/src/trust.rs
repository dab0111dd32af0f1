//! How far to trust a run's time: a range, what was set aside as noise, and warnings with their remedies.
//!
//! It covers the measuring of computation. How well the machine's description fits the real one is another matter.

use serde::{Deserialize, Serialize};
use throng_meter::{Account, Differences};

use crate::document::{Activity, Report};
use crate::machine::Machine;
use crate::table::seconds;

/// The error of a span that was measured on a quiet core.
const MEASURING_ERROR: f64 = 0.04;
/// The share of a span that may be due to a shared core.
const SHARED_CORE: f64 = 0.42;
/// The error of what is taken off for a shared core.
const CORRECTION_ERROR: f64 = 0.12;
/// The error of a span that ran with cold caches, once its misses are taken off.
const COLD_ERROR: f64 = 0.2;
/// The host can stall a core for so many seconds, unseen by the kernel's clocks.
const UNSEEN_STALL: f64 = 3e-3;
/// Fewer messages are part of setting up, and not of a program's steps.
const MANY_MESSAGES: u64 = 32;
/// A doubt about less than this share of the time gets no warning.
const NOTABLE: f64 = 0.1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trust {
    /// The range in which the time of an undisturbed run should lie.
    pub least_seconds: f64,
    pub greatest_seconds: f64,
    /// Zero if no computation was measured, so that the time repeats exactly.
    pub passes: u32,
    /// Computation over all ranks, as the clock saw it in the last pass, times `cpu-scale`.
    pub measured_seconds: f64,
    /// The part of it that no rank was charged.
    pub set_aside_seconds: f64,
    /// About what the run would take if each span that stood out, and was set aside, were the program's own.
    pub with_outliers_seconds: f64,
    pub warnings: Vec<Warning>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Warning {
    pub kind: WarningKind,
    /// What is wrong, and the remedy.
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WarningKind {
    BusyHost,
    OneSpan,
    NoiseOrImbalance,
    PassesDiffer,
    Unfiltered,
    /// A replay kept choices that the program might make otherwise.
    RecordedOrder,
    /// A replay lacks something, or cannot move it to another machine.
    NotReplayed,
    /// Ranks shared their large blocks, which spoils the program's results.
    SharedAllocations,
    /// Many messages went from a rank to itself, at the price of any other.
    MessagesToSelf,
    /// One that a later Throng wrote.
    #[serde(other)]
    Other,
}

impl WarningKind {
    /// For a table's cell.
    pub fn name(self) -> &'static str {
        match self {
            WarningKind::BusyHost => "busy host",
            WarningKind::OneSpan => "one span",
            WarningKind::NoiseOrImbalance => "noise or imbalance",
            WarningKind::PassesDiffer => "passes differ",
            WarningKind::Unfiltered => "unfiltered",
            WarningKind::RecordedOrder => "recorded order",
            WarningKind::NotReplayed => "not replayed",
            WarningKind::SharedAllocations => "shared allocations",
            WarningKind::MessagesToSelf => "messages to self",
            WarningKind::Other => "other",
        }
    }
}

/// The part of a run's time that is measured computation, of which `charged` seconds were charged over all ranks.
fn measured_part(report: &Report, charged: f64) -> f64 {
    let Some(statistics) = report.statistics.as_ref().filter(|_| charged > 0.0) else {
        return charged.min(report.simulated_seconds);
    };
    let (computation, path) = (&statistics.computation_seconds, &statistics.critical_path);
    let steps = path.steps.iter().filter(|step| step.activity == Activity::Computation);
    let on_path = steps.map(|step| step.seconds).sum::<f64>().max(computation.greatest);
    // The rest of the computation was modelled, or slept.
    let measured = (charged / (computation.mean * f64::from(report.ranks))).min(1.0);
    (on_path * measured).min(report.simulated_seconds)
}

impl Trust {
    pub(crate) fn of(report: &Report, account: &Account) -> Trust {
        let in_seconds = |nanos: f64| nanos * 1e-9 * account.scale;
        let (doubts, charged) = (account.doubts, in_seconds(account.charged));
        let (simulated, at_stake) = (report.simulated_seconds, measured_part(report, charged));
        let share = |nanos: f64| (nanos / account.charged.max(1.0)).min(1.0);
        let lone = doubts.lone.filter(|_| account.passes == 1);
        let lone_seconds = lone.map_or(0.0, |span| in_seconds(span.nanos).min(at_stake));

        let inexact = at_stake * (MEASURING_ERROR + CORRECTION_ERROR * share(doubts.corrected));
        let shared_core =
            at_stake * SHARED_CORE * if account.unfiltered { 1.0 } else { share(doubts.uncorrected) };
        let shared_core = shared_core.max(in_seconds(doubts.shared_peaks).min(SHARED_CORE * at_stake));
        let left_cold = at_stake * COLD_ERROR * share(doubts.left_cold);
        let shared_heap = at_stake * share(doubts.shared_heap).min(0.5);
        // One span may be a stall through and through, if it is short or the host is seen to stall.
        let stalled = account.stalled / account.measured.max(1.0);
        let may_be_stall = stalled > NOTABLE || lone_seconds < UNSEEN_STALL * account.scale;
        let lone_doubt = lone_seconds * if may_be_stall { 1.0 } else { SHARED_CORE };
        let unexplained = in_seconds(doubts.unexplained_delay);
        let mut trust = Trust {
            least_seconds: (simulated - inexact + at_stake * account.drift.min(0.0)
                - shared_heap
                - left_cold
                - shared_core.max(lone_doubt))
            .max(simulated - at_stake),
            greatest_seconds: simulated
                + inexact
                + left_cold
                + at_stake * account.drift.max(0.0)
                + at_stake * share(doubts.evened) / 2.0
                + unexplained,
            passes: account.passes,
            measured_seconds: in_seconds(account.measured),
            set_aside_seconds: (in_seconds(account.measured) - charged).max(0.0),
            with_outliers_seconds: simulated + in_seconds(doubts.possible_delay),
            warnings: Vec::new(),
        };

        let is_notable = |doubt: f64| doubt > NOTABLE * simulated;
        let more_passes = format!("`--passes {}`", (2 * account.passes).max(4));
        if account.unfiltered && is_notable(at_stake) {
            let text = "the host's noise is in this time, and grows with the ranks; leave out `no-filter`";
            trust.warn(WarningKind::Unfiltered, text.to_owned());
        } else if is_notable(shared_core) || is_notable(at_stake * stalled) || is_notable(inexact) {
            let cause = if stalled > NOTABLE {
                format!("it gave this run's core to others for {:.0}% of the computation", 100.0 * stalled)
            } else {
                "another thread shared this run's core for much of the computation".to_owned()
            };
            let text =
                format!("the host was busy: {cause}; run again when it is quiet, or with {more_passes}");
            trust.warn(WarningKind::BusyHost, text);
        }
        if let Some(span) = lone.filter(|_| is_notable(SHARED_CORE * lone_seconds)) {
            let text = format!(
                "one span decides the result: {} of computation on rank {}, measured once and like no other; \
                 confirm it with {more_passes}",
                seconds(lone_seconds),
                span.rank
            );
            trust.warn(WarningKind::OneSpan, text);
        }
        if is_notable(2.0 * unexplained) {
            let passes = if account.passes == 1 {
                "one pass".to_owned()
            } else {
                format!("{} passes", account.passes)
            };
            let text = format!(
                "{passes} cannot tell noise from imbalance: slow spans that follow no rank were set aside, but they \
                 are more than noise explains, and would add about {}; settle it with {more_passes}",
                seconds(unexplained)
            );
            trust.warn(WarningKind::NoiseOrImbalance, text);
        } else if account.passes == 1 && is_notable(at_stake * share(doubts.undecidable)) {
            let text = format!(
                "with so many ranks for so few steps, one pass cannot tell noise from imbalance that moves from rank \
                 to rank; if the program has any, use {more_passes}"
            );
            trust.warn(WarningKind::NoiseOrImbalance, text);
        }
        if let Some(how) = how_passes_differ(account.differences, share(account.differences.unpaired)) {
            trust.warn(WarningKind::PassesDiffer, how);
        }
        trust
    }

    fn warn(&mut self, kind: WarningKind, text: String) {
        self.warnings.push(Warning { kind, text });
    }

    /// The range and the noise, in a sentence without its full stop.
    pub fn describe(&self) -> String {
        if self.passes == 0 {
            return "no computation was measured, so this time repeats exactly".to_owned();
        }
        let range =
            format!("likely between {} and {}", seconds(self.least_seconds), seconds(self.greatest_seconds));
        let noise = 100.0 * self.set_aside_seconds / self.measured_seconds.max(f64::MIN_POSITIVE);
        let noise = format!("{noise:.1}% of the measured computation was set aside as the host's noise");
        match self.passes {
            1 => format!("{range}; {noise}"),
            passes => format!("{range} after {passes} passes; {noise}"),
        }
    }
}

/// A real library only copies a message that a rank sends to itself, and no built-in network knows that.
pub(crate) fn on_messages_to_self(report: &Report, count: u64) -> Option<Warning> {
    let share = count as f64 / report.messages.max(1) as f64;
    let communicating = 1.0 - report.efficiency().map_or(0.0, |efficiency| efficiency.communication);
    let is_notable =
        share * communicating > NOTABLE && count >= MANY_MESSAGES && report.simulated_seconds > 0.0;
    (is_notable && !Machine(&report.machine).has_own_network()).then(|| Warning {
        kind: WarningKind::MessagesToSelf,
        text: format!(
            "{:.0}% of the messages went from a rank to itself, and were given the time of one to another rank; a real \
             library only copies them, so this time is too long; use enough ranks that none is its own neighbour",
            100.0 * share
        ),
    })
}

fn how_passes_differ(differences: Differences, unpaired: f64) -> Option<String> {
    let how = match differences {
        Differences { overflow: true, .. } => {
            let text = "the run has more spans than passes can keep, so its later ones were measured once; shorten it";
            return Some(text.to_owned());
        }
        Differences { calls: Some(rank), .. } => format!("rank {rank} made other calls"),
        Differences { messages: true, .. } => "its messages differed".to_owned(),
        Differences { work: true, .. } => "its work differed".to_owned(),
        Differences { output: true, .. } => "its output differed".to_owned(),
        _ if unpaired > NOTABLE / 2.0 => {
            format!("{:.0}% of the last pass's computation was new", 100.0 * unpaired)
        }
        _ => return None,
    };
    Some(format!(
        "the program behaves differently from pass to pass: {how}, so the passes did not all measure the same work; \
         fix its random seeds, and remove the files that one run leaves for the next"
    ))
}
