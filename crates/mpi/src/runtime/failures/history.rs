//! What has failed in a job's attempts so far, and how much work that has cost.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use throng_base::Time;
use throng_report::failures::{Abort, Failure, Failures};

use super::Death;
use crate::runtime::run::all_gather;
use crate::sched::WorldRank;
use crate::sched::ending::Cause;
use crate::sim::Sim;

#[derive(Default, Serialize, Deserialize)]
pub struct History {
    /// When the present attempt began.
    pub start: Time,
    pub failures: Failures,
    /// What the earlier attempts took to simulate.
    pub wall: Duration,
}

/// One for each rank that failed alone, and one for each node.
fn failures(deaths: &mut [Death]) -> impl Iterator<Item = Failure> {
    deaths.sort_unstable();
    let together = deaths.chunk_by(|a, b| a.node.is_some() && (a.time, a.node) == (b.time, b.node));
    together.map(|deaths| Failure {
        seconds: deaths[0].time.seconds(),
        node: deaths[0].node,
        ranks: deaths.iter().map(|death| death.rank.0).collect(),
        abort: None,
    })
}

impl Sim {
    /// The attempt is over, on every instance. Gives the time of its abort, if a failure ended it.
    pub(crate) fn account_for_failures(&mut self) -> Option<Time> {
        if !self.agenda.is_in_use() {
            return None;
        }
        // Another ending may have come while the abort was on its way.
        let is_otherwise = self.ending.failure.as_ref().is_some_and(|it| it.cause != Cause::SimulatedLimit);
        let mine = (is_otherwise || !self.ending.stopping, self.files.storage.last_saved());
        let all = all_gather(&mut self.p2p.sched.wire.exchange, &mine);
        self.agenda.abort.take_if(|_| all.iter().any(|(is_otherwise, _)| *is_otherwise));
        self.end_the_dead();

        let agenda = &mut self.agenda;
        let earlier = agenda.history.failures.list.len();
        agenda.history.failures.list.extend(failures(&mut agenda.deaths));
        let abort = agenda.abort.take()?;
        // The last one that the ranks knew of.
        let known = (abort.time - agenda.detection).seconds();
        let blamed =
            agenda.history.failures.list[earlier..].iter_mut().rfind(|failure| failure.seconds <= known)?;
        let saved = all.iter().filter_map(|(_, saved)| *saved).min();
        blamed.abort = Some(Abort {
            seconds: abort.time.seconds(),
            lost_seconds: (abort.time - saved.unwrap_or(agenda.history.start)).seconds(),
            had_saved: saved.is_some(),
        });
        let by = abort.by.map(|(rank, cause)| format!("\nthrong: rank {rank}: {cause}"));
        let text = format!("{}{}", blamed.describe(), by.unwrap_or_default());
        self.ending.fail(WorldRank(0), abort.status, text);
        Some(abort.time)
    }
}
