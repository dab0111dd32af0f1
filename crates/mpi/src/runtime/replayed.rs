//! What differs in a run whose ranks follow a recording.

use std::ffi::OsString;
use std::path::Path;
use std::sync::OnceLock;

use throng_base::Time;
use throng_machine::Machine;
use throng_options::RunOptions;
use throng_recording::Recording;
use throng_report::{Ending, Recorder};
use throng_transport::Exchange;

use crate::cx::Cx;
use crate::sim::Sim;

pub struct Replayed {
    pub recording: Recording,
    name: String,
}

static REPLAYED: OnceLock<Replayed> = OnceLock::new();

pub fn replayed() -> Option<&'static Replayed> {
    REPLAYED.get()
}

/// Opens the recording, and sets the options that it decides. Gives the recorded command. All instances succeed, or none.
pub fn open(path: &Path, options: &mut RunOptions, exchange: &mut Exchange) -> Result<Vec<OsString>, String> {
    let recording = Recording::open(path).map_err(|error| format!("{error:#}"));
    let failures = exchange.all_gather(recording.as_ref().err().cloned().unwrap_or_default().into());
    if let Some(failure) = failures.iter().find(|failure| !failure.is_empty()) {
        return Err(String::from_utf8_lossy(failure).into());
    }
    let recording = recording?;
    let (ranks, name) = (recording.header.ranks, path.display().to_string());
    if let Some(given) = options.np.replace(ranks).filter(|given| *given != ranks) {
        return Err(format!(
            "{name} has {ranks} ranks, and cannot be replayed with {given}; `throng sweep --extrapolate` predicts other sizes"
        ));
    }
    (options.meter.passes, options.report.heap, options.report.record) = (1, false, None);
    let replayed = REPLAYED.get_or_init(|| Replayed { recording, name });
    Ok(replayed.recording.header.command.iter().map(OsString::from).collect())
}

impl Replayed {
    pub fn introduce_to(&self, recorder: &mut Recorder, machine: &Machine) {
        let header = &self.recording.header;
        recorder.name_sites(header.places.clone());
        recorder.caveats = header.caveats(&self.name, &machine.describe(), machine.cpu_scale());
    }

    /// How the recorded run ended, if it left ranks waiting for calls that were never made.
    pub fn early_ending(&self) -> Option<Ending> {
        Some(self.recording.header.ending).filter(|ending| *ending != Ending::Finished)
    }
}

impl Sim {
    /// Moves the running rank's clock over recorded computation, and a pause.
    #[inline]
    pub(crate) fn pass_time(&mut self, work: Time, pause: Time) -> Time {
        let span = if work > Time::ZERO { self.span_of(work) } else { work } + pause;
        self.thread_mut().clock += span;
        span
    }
}

impl Cx {
    /// A replay has no loops of the program's to look at.
    #[inline(always)]
    pub(crate) fn forget_streak(&mut self) {
        if self.thread().streak > 1 {
            self.run_every_turn();
        }
    }
}
