//! Predicts a parallel simulation's run from the profile of a sequential one, after PDES² (Perumalla,
//! Fujimoto, Thakare, Pande and others, 2005).

mod owners;
mod partition;
mod replay;
mod results;
mod scheme;
pub mod sheet;
mod stored;
mod times;
mod trace;
mod traffic;
mod workload;

use std::time::Instant;

use anyhow::Result;
use rustc_hash::FxHashMap;
use throng_machine::{Description, Machine};
pub use throng_pdes::profile::Profile;

pub use partition::Partition;
use replay::{Account, Replay};
pub use results::{Prediction, Report, event_types};
pub use scheme::{Bound, Conservative, Pep, Scheme, Window};
pub use stored::{parse_profile, read_profile};
pub use times::{HostTime, ModelTime, PredictedTime};
use traffic::Traffic;
use workload::Workload;

/// By default, windows are sampled once CPUs times windows would exceed this, within these limits.
const CPU_WINDOWS: u64 = 10_000_000;
const SIMULATED_WINDOWS: std::ops::RangeInclusive<u64> = 128..=200_000;

/// Everything about a prediction but the number of CPUs.
pub struct Study<'a> {
    pub profile: &'a Profile,
    pub machine: &'a Description,
    pub scheme: &'a dyn Scheme,
    pub partition: &'a Partition,
    pub lookahead: ModelTime,
    /// How many times larger than the profiled model the predicted one is. By default, once for each CPU.
    pub copies: Option<u32>,
    pub most_windows: Option<u64>,
    pub seed: u64,
}

impl<'a> Study<'a> {
    pub fn report(&self, cpu_counts: &[u32]) -> Result<Report<'a>> {
        let predictions = cpu_counts.iter().map(|&cpus| self.predict(cpus)).collect::<Result<Vec<_>>>()?;
        let only = predictions.first().filter(|_| predictions.len() == 1);
        Ok(Report {
            format: results::FORMAT,
            model: self.profile.model.clone(),
            scheme: self.scheme.name().into(),
            partition: self.partition.name().into(),
            lookahead: self.lookahead,
            predicted_seconds: only.map(|only| only.predicted_seconds),
            events: only.map(|only| only.events),
            predictions,
            profile: Some(self.profile),
        })
    }

    fn predict(&self, cpus: u32) -> Result<Prediction> {
        let (began, copies) = (Instant::now(), self.copies.unwrap_or(cpus));
        let machine = Machine::described(self.machine, cpus)?;
        let (distinct, choices) = self.workloads(copies, cpus)?;
        let workloads: Vec<_> = choices.into_iter().map(|choice| &distinct[choice]).collect();
        let memory: Vec<u64> = workloads.iter().map(|workload| workload.peak_bytes as u64).collect();
        let affordable =
            (CPU_WINDOWS / u64::from(cpus)).clamp(*SIMULATED_WINDOWS.start(), *SIMULATED_WINDOWS.end());
        let replay = Replay::new(self.profile, &machine, workloads, self.seed);
        let run = replay.run(self.scheme, self.most_windows.unwrap_or(affordable));

        let sum = |figure: fn(&Account) -> f64| run.accounts.iter().map(figure).sum::<f64>();
        let mean = |seconds: f64| PredictedTime(seconds / f64::from(cpus));
        let ratio = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let (events, computing) = (sum(|cpu| cpu.events), mean(sum(|cpu| cpu.computing.0)));
        let blocked = |cpu: &Account| (run.wall - cpu.computing - cpu.communicating).max(PredictedTime::ZERO);
        let cpu_blocked_seconds: Vec<_> = run.accounts.iter().map(blocked).collect();
        Ok(Prediction {
            cpus,
            copies,
            predicted_seconds: run.wall,
            events: events.round() as u64,
            events_per_second: ratio(events, run.wall.0),
            remote_share: ratio(sum(|cpu| cpu.remote_events), events),
            windows: run.windows.round() as u64,
            simulated_windows: run.simulated_windows,
            computing_seconds: computing,
            communicating_seconds: mean(sum(|cpu| cpu.communicating.0)),
            blocked_seconds: mean(cpu_blocked_seconds.iter().map(|blocked| blocked.0).sum()),
            imbalance: run.accounts.iter().map(|cpu| ratio(cpu.computing.0, computing.0)).fold(1.0, f64::max),
            memory_bytes: memory.iter().fold(0, |sum: u64, bytes| sum.saturating_add(*bytes)),
            peak_cpu_memory_bytes: memory.into_iter().max().unwrap_or(0),
            predictor_seconds: began.elapsed().into(),
            machine: machine.describe(),
            cpu_events: run.accounts.iter().map(|cpu| cpu.events.round() as u64).collect(),
            cpu_blocked_seconds,
        })
    }

    /// The distinct workloads, and which one each CPU has.
    fn workloads(&self, copies: u32, cpus: u32) -> Result<(Vec<Workload>, Vec<usize>)> {
        let (traffic, all_clusters) =
            (Traffic::of(self.profile), f64::from(self.profile.clusters()) * f64::from(copies));
        let (mut distinct, mut known) = (Vec::new(), FxHashMap::default());
        let choose = |holding| {
            *known.entry(holding).or_insert_with_key(|holding| {
                distinct.push(Workload::new(self.profile, holding, traffic.outflow(holding, all_clusters)));
                distinct.len() - 1
            })
        };
        let choices = self.partition.holdings(self.profile, copies, cpus)?.map(choose).collect();
        Ok((distinct, choices))
    }
}
