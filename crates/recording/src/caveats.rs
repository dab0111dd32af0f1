//! Where a replay may differ from a run of the program on the same machine.

use std::cmp::Reverse;
use std::path::Path;

use serde_json::Value;
use throng_base::units::rounded_size;
use throng_report::table::{count, counted};
use throng_report::trust::WarningKind;
use throng_report::{Caveats, Ending};

use crate::header::{Counts, Header, Origin};

/// Parts of a machine that have gone into the recorded computation, with their options.
pub const SETTLED: [(&str, &str); 4] = [
    ("/threads_per_rank", "threads-per-rank"),
    ("/memory", "memory-bandwidth"),
    ("/processor/clock", "cpu-clock"),
    ("/processor/frequency", "cpu-frequency"),
];

/// `MPI_Recv (12), MPI_Test (3)`.
fn listing(counts: &Counts) -> String {
    let mut calls: Vec<_> = counts.iter().collect();
    calls.sort_by_key(|(_, count)| Reverse(**count));
    calls.iter().map(|(call, calls)| format!("{call} ({})", count(**calls))).collect::<Vec<_>>().join(", ")
}

impl Header {
    /// What a replay at `cpu_scale` multiplies the recorded computation by.
    pub fn work_factor(&self, cpu_scale: f64) -> f64 {
        if self.cpu_scale > 0.0 { cpu_scale / self.cpu_scale } else { 1.0 }
    }

    /// What the user should hear as soon as the recording is made, and at each replay.
    fn omissions(&self) -> Vec<String> {
        let mut omissions = Vec::new();
        if !self.totals.fixed.is_empty() {
            omissions.push(format!(
                "calls that failed or cannot be made again take the time that they took when recorded, on any machine: {}",
                listing(&self.totals.fixed)
            ));
        }
        if self.totals.concurrent > 0 {
            omissions.push(format!(
                "a rank's calls are made one at a time, in the order in which they returned, although threads made {} \
                 while another of their rank was in one",
                counted(self.totals.concurrent, "call")
            ));
        }
        omissions
    }

    /// The lines that say that a recording of so many `bytes` has been made.
    pub fn announcement(&self, path: &Path, bytes: u64) -> String {
        let (calls, size) = (counted(self.totals.calls, "call"), rounded_size(bytes));
        let warnings: String =
            self.omissions().iter().map(|text| format!("throng: warning: in a replay, {text}\n")).collect();
        format!("throng: recorded {calls} in {} ({size})\n{warnings}", path.display())
    }

    /// For a replay of `file` on `machine`, as a report describes one.
    pub fn caveats(&self, file: &str, machine: &Value, cpu_scale: f64) -> Caveats {
        let mut caveats = Caveats { replay_of: Some(file.to_owned()), ..Caveats::default() };
        self.omissions().into_iter().for_each(|text| caveats.warn(WarningKind::NotReplayed, text));
        if self.ending != Ending::Finished {
            let text = format!(
                "the recorded run did not finish ({}), so this replay goes only as far as it went",
                self.ending
            );
            caveats.warn(WarningKind::NotReplayed, text);
        }
        let is_simulated = self.origin == Origin::Simulated;
        if !self.totals.choices.is_empty()
            && *machine != self.machine
            && (is_simulated || self.origin == Origin::Native)
        {
            let text = format!(
                "the recorded order may not hold on this machine: these calls had wildcards, polled or raced, and are \
                 replayed as they went then: {}; run the program itself to see it choose anew",
                listing(&self.totals.choices)
            );
            caveats.warn(WarningKind::RecordedOrder, text);
        }
        if self.cpu_scale == 0.0 && cpu_scale > 0.0 {
            let text = "the recording was made at `cpu-scale` 0 and holds no measured computation; record it again \
                        without that, or replay it at `cpu-scale` 0";
            caveats.warn(WarningKind::NotReplayed, text.to_owned());
        }
        for (pointer, option) in SETTLED {
            let (then, now) = (self.machine.pointer(pointer), machine.pointer(pointer));
            if then != now && (is_simulated || now.is_some_and(|now| now != "wall")) {
                let text = format!(
                    "`{option}` is part of the recorded computation, so a replay cannot change it; record with it"
                );
                caveats.warn(WarningKind::NotReplayed, text);
            }
        }
        if self.totals.choices.contains_key("MPI_Comm_split_type") {
            let [then, now] = [&self.machine, machine]
                .map(|machine| ["ranks_per_node", "placement"].map(|key| machine.get(key)));
            if is_simulated && then != now {
                let text = "MPI_Comm_split_type gives the groups of the recorded run, whose ranks shared nodes in another way";
                caveats.warn(WarningKind::RecordedOrder, text.to_owned());
            }
        }
        if let (Some(trust), Some(seconds), true) = (&self.trust, self.seconds, cpu_scale > 0.0) {
            let factor = self.work_factor(cpu_scale);
            caveats.margins =
                [seconds - trust.least_seconds, trust.greatest_seconds - seconds].map(|it| it * factor);
            for warning in &trust.warnings {
                caveats.warn(warning.kind, format!("in the recorded run, {}", warning.text));
            }
        }
        caveats
    }
}
