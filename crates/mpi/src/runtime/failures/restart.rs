//! Starts an aborted job again. Each attempt runs in a copy of the instance, made before any rank has started.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use throng_base::{Time, exit, wall};
use throng_options::RunOptions;
use throng_process::rehearsal::{self, Input};
use throng_transport::Exchange;

use super::History;
use crate::sched::ending::exit_now;
use crate::sim::Sim;

/// What this process is to do.
pub enum Attempt {
    /// Run the program, and leave its history there if it may start again.
    Make(History, Option<Legacy>),
    /// The last attempt has ended with this status.
    Over(i32),
}

/// Where an aborted attempt leaves its history for the next.
pub struct Legacy(File);

impl Legacy {
    fn leave(mut self, history: &History) -> io::Result<()> {
        self.0.write_all(&postcard::to_stdvec(history).expect("plain data serialises"))
    }
}

/// Returns in each copy, which gets an `exchange` of its own, and then in this process.
pub fn attempts(options: &mut RunOptions, exchange: &mut Exchange) -> Result<Attempt, String> {
    let mut history = History::default();
    if options.failures.restarts == 0 {
        return Ok(Attempt::Make(history, None));
    }
    if options.meter.passes > 1 {
        return Err(
            "`restarts` needs `passes` 1: a later pass would start from an earlier one's files".into()
        );
    }
    let failure = |error: io::Error| format!("cannot restart the job: {error}");
    let mut input = Input::keep().map_err(failure)?;
    loop {
        let (began, mut legacy) = (wall::now(), tempfile::tempfile().map_err(failure)?);
        let link = exchange.link_for_copies().ok_or("`restarts` needs all instances on one host")?;
        let Some(status) = rehearsal::attempt(&mut input).map_err(failure)? else {
            let own = link.join_in_place_of(exchange).map_err(failure)?;
            // The instance's own exchange lives on in the instance.
            std::mem::forget(std::mem::replace(exchange, own));
            let may_restart = history.failures.restarts < options.failures.restarts;
            return Ok(Attempt::Make(history, may_restart.then_some(Legacy(legacy))));
        };
        let mut bytes = Vec::new();
        legacy.rewind().and_then(|()| legacy.read_to_end(&mut bytes)).map_err(failure)?;
        let statuses = exchange.all_gather(vec![status as u8]);
        let status = statuses.iter().map(|status| i32::from(status[0])).find(|status| *status != 0);
        match postcard::from_bytes(&bytes) {
            Ok(left) if status.is_none() => history = left,
            _ => return Ok(Attempt::Over(status.unwrap_or(0))),
        }
        options.process.appends_output = true;
        history.wall += wall::now() - began;
        if let Some(limit) = &mut options.report.wall_limit {
            *limit = limit.saturating_sub(wall::now() - began);
        }
    }
}

impl Sim {
    /// Ends an attempt that was `aborted` then, so that the next one starts. Gives its status.
    pub(crate) fn restart(&mut self, aborted: Time, legacy: Legacy) -> i32 {
        let mut history = std::mem::take(&mut self.agenda.history);
        history.start = aborted + self.machine.reliability().restart;
        history.failures.restarts += 1;
        let left = legacy.leave(&history);
        // What the ranks have printed must come before the next attempt's lines.
        self.wire.exchange.all_gather(Vec::new());
        self.wire.exchange.finish();
        left.map_or_else(|error| exit_now(&format!("cannot restart the job: {error}"), exit::FAILURE), |()| 0)
    }
}
