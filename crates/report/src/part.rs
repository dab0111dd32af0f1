//! What each instance hands in at the end, and how the parts become one report.

use std::ffi::OsString;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use throng_base::files;

use crate::collect::located::Located;
use crate::collect::path::{Last, Path};
use crate::collect::spread::Spread;
use crate::collect::timeline::Timeline;
use crate::collect::traffic::{Matrix, Sizes};
use crate::document::{FORMAT, Report, Statistics};
use crate::trust::Trust;
use crate::{Caveats, Ending, Error, ReportOptions, pulse, summary};

const PICOS_PER_SECOND: f64 = 1e12;

/// What the simulator knows about a run and the recorders do not.
#[derive(Clone, Debug)]
pub struct Facts {
    /// The program and its own arguments.
    pub command: Vec<OsString>,
    pub ranks: u32,
    pub instances: u32,
    pub machine: serde_json::Value,
    pub ending: Ending,
    pub exit_status: i32,
    pub failures: Option<crate::failures::Failures>,
    /// What the attempts before a restart took to simulate.
    pub earlier_wall: Duration,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Part {
    pub last: Last,
    pub wall: Duration,
    pub native_messages: u64,
    pub peak_memory_bytes: u64,
    pub computation: Spread,
    pub communication: Spread,
    pub waiting: Spread,
    pub storage: Spread,
    pub heap: Option<Spread>,
    pub account: throng_meter::Account,
    pub sites: Located,
    pub sizes: Sizes,
    pub messages_to_self: u64,
    pub matrix: Option<Matrix>,
    pub timeline: Option<Timeline>,
}

impl Part {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a part holds only sized collections")
    }

    fn merge(&mut self, other: Part) {
        if other.last.order() > self.last.order() {
            self.last = other.last;
        }
        self.wall = self.wall.max(other.wall);
        self.native_messages += other.native_messages;
        self.peak_memory_bytes += other.peak_memory_bytes;
        self.computation.merge(other.computation);
        self.communication.merge(other.communication);
        self.waiting.merge(other.waiting);
        self.storage.merge(other.storage);
        self.account.merge(other.account);
        self.sites.merge(other.sites);
        self.sizes.merge(&other.sizes);
        self.messages_to_self += other.messages_to_self;
        merge_optional(&mut self.heap, other.heap, Spread::merge);
        merge_optional(&mut self.matrix, other.matrix, |mine, theirs| mine.merge(&theirs));
        merge_optional(&mut self.timeline, other.timeline, Timeline::merge);
    }

    /// The ranks with the most of any part of their time.
    pub fn worst_ranks(&self) -> impl Iterator<Item = u32> {
        [&self.computation, &self.communication, &self.waiting].into_iter().flat_map(Spread::worst_ranks)
    }

    fn statistics(self, path: &Path, has_storage: bool) -> Statistics {
        let lines = self.sites.by_line(path);
        let (sites, sites_omitted) = lines.costliest();
        let computation_seconds = self.computation.describe(PICOS_PER_SECOND);
        let mut statistics = Statistics {
            efficiency: None,
            computation_seconds,
            communication_seconds: self.communication.describe(PICOS_PER_SECOND),
            waiting_seconds: self.waiting.describe(PICOS_PER_SECOND),
            storage_seconds: has_storage.then(|| self.storage.describe(PICOS_PER_SECOND)),
            critical_path: lines.critical_path(&self.last),
            calls: self.sites.calls(),
            sites,
            sites_omitted,
            message_sizes: self.sizes.describe(),
            matrix: self.matrix.map(|matrix| matrix.describe()).unwrap_or_default(),
            timeline: Default::default(),
        };
        if let Some(timeline) = self.timeline {
            statistics.critical_path.ranks = path.ranks();
            statistics.timeline = timeline.describe(&statistics, &self.sites, path, self.last.end);
        }
        statistics
    }

    fn report(self, facts: &Facts, path: &Path, with_statistics: bool) -> Report {
        let mut command = facts.command.iter().map(|word| word.to_string_lossy().into_owned());
        let traffic = self.sizes.total();
        let (account, messages_to_self) = (self.account, self.messages_to_self);
        let mut report = Report {
            format: FORMAT,
            program: command.next().unwrap_or_default(),
            arguments: command.collect(),
            ranks: facts.ranks,
            instances: facts.instances,
            partial: facts.ending != Ending::Finished,
            ending: facts.ending,
            exit_status: facts.exit_status,
            simulated_seconds: self.last.end.seconds(),
            wall_seconds: (self.wall + facts.earlier_wall).as_secs_f64(),
            messages: traffic.messages,
            bytes: traffic.bytes,
            native_messages: self.native_messages,
            peak_memory_bytes: self.peak_memory_bytes,
            machine: facts.machine.clone(),
            heap_bytes: self.heap.as_ref().map(|heap| heap.describe(1.0)),
            statistics: with_statistics
                .then(|| self.statistics(path, facts.machine.get("storage").is_some())),
            trust: None,
            replay_of: None,
            failures: facts.failures.clone(),
        };
        let efficiency = report.efficiency();
        report.statistics.iter_mut().for_each(|statistics| statistics.efficiency = efficiency);
        let mut trust = Trust::of(&report, &account);
        trust.warnings.extend(crate::trust::on_messages_to_self(&report, messages_to_self));
        Report { trust: Some(trust), ..report }
    }
}

fn merge_optional<T>(mine: &mut Option<T>, theirs: Option<T>, merge: impl FnOnce(&mut T, T)) {
    match (mine.as_mut(), theirs) {
        (Some(mine), Some(theirs)) => merge(mine, theirs),
        (None, theirs) => *mine = theirs,
        (Some(_), None) => {}
    }
}

/// Merges the instances' parts, prints the summary and writes the report, which is `kept` even if that fails. For instance 0.
pub fn publish(
    options: &ReportOptions,
    facts: &Facts,
    caveats: &Caveats,
    path: &Path,
    parts: &[Vec<u8>],
    kept: &mut Option<Report>,
) -> Result<(), Error> {
    let mut whole = Part::default();
    for part in parts {
        whole.merge(postcard::from_bytes(part)?);
    }
    let report = kept.insert(whole.report(facts, path, !options.no_statistics));
    caveats.add_to(report);
    pulse::show(&summary::text(report, options.detail()));
    if let Some(advice) = summary::advice_on_cores(report, options.detail()) {
        pulse::show(&advice);
    }
    if let Some(path) = &options.report {
        let json = serde_json::to_string_pretty(&report).map_err(std::io::Error::from)?;
        files::replace(path, (json + "\n").as_bytes())?;
    }
    Ok(())
}
