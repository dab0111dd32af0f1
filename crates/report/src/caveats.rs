//! What others than the meter have to say about a run's time.

use crate::document::Report;
use crate::trust::{Warning, WarningKind};

#[derive(Clone, Debug, Default)]
pub struct Caveats {
    /// The recording that the ranks followed.
    pub replay_of: Option<String>,
    pub warnings: Vec<Warning>,
    /// The seconds by which the range of the time reaches further down, and up.
    pub margins: [f64; 2],
}

impl Caveats {
    pub fn warn(&mut self, kind: WarningKind, text: String) {
        self.warnings.push(Warning { kind, text });
    }

    pub(crate) fn add_to(&self, report: &mut Report) {
        report.replay_of.clone_from(&self.replay_of);
        if let Some(trust) = &mut report.trust {
            trust.least_seconds = (trust.least_seconds - self.margins[0]).max(0.0);
            trust.greatest_seconds += self.margins[1];
            trust.warnings.extend(self.warnings.iter().cloned());
        }
    }
}
