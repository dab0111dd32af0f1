//! Runs the program several times. Each pass but the last is a rehearsal, which only measures.

use std::fs::File;
use std::hash::BuildHasher;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use rustc_hash::FxBuildHasher;
use throng_base::{exit, wall};
use throng_meter::{Ledger, Pass};
use throng_options::RunOptions;
use throng_process::rehearsal::{self, Input, Rehearsed, Side};
use throng_transport::Exchange;

/// What this process is to do.
pub enum Role {
    /// Run the program for the user, with what any rehearsals have measured.
    Perform(Option<Ledger>),
    /// Run it unseen, and pass on what was measured.
    Rehearse(Ledger, Handover),
    /// A rehearsal did not finish. It has been shown in place of the run.
    Exit(i32),
}

/// Where a rehearsal leaves its ledger.
pub struct Handover(File);

impl Handover {
    /// `schedule` sums up the times at which the ranks ended.
    pub fn write(self, ledger: &Ledger, schedule: u64) -> io::Result<()> {
        let mut out = BufWriter::new(self.0);
        out.write_all(&schedule.to_ne_bytes())?;
        ledger.write(&mut out)?;
        out.flush()
    }
}

/// Returns in this process and in each copy that rehearses. A copy gets an `exchange` of its own. The time that
/// rehearsals take comes off the wall limit.
pub fn rehearse(options: &mut RunOptions, ranks_here: u32, exchange: &mut Exchange) -> Result<Role, String> {
    let passes = options.meter.passes;
    if passes == 1 || options.machine.description().is_ok_and(|machine| machine.measuring().scale == 0.0) {
        return Ok(Role::Perform(None));
    }
    let failure = |error: io::Error| format!("cannot make several passes: {error}");
    let (mut input, mut ledger) = (Input::keep().map_err(failure)?, Ledger::new(ranks_here));
    let mut first = None;
    for pass in 1..passes {
        let (began, mut handover) = (wall::now(), tempfile::tempfile().map_err(failure)?);
        let link = exchange.link_for_copies().ok_or(
            "several passes need all instances on one host, joined by shared memory; use `passes` 1, or one host",
        )?;
        let mut rehearsed = match rehearsal::rehearse(&mut input).map_err(failure)? {
            Side::Waited(rehearsed) => rehearsed,
            Side::Rehearsing => {
                // The instance's own exchange lives on in the instance.
                std::mem::forget(std::mem::replace(exchange, link.join().map_err(failure)?));
                return Ok(Role::Rehearse(ledger, Handover(handover)));
            }
        };
        let statuses = exchange.all_gather(vec![rehearsed.status as u8]);
        if let Some(status) = statuses.iter().map(|status| i32::from(status[0])).find(|status| *status != 0) {
            show(&mut rehearsed).map_err(failure)?;
            return Ok(Role::Exit(explained(status, rehearsed.status, pass)));
        }
        let next = if pass + 1 == passes { Pass::Last } else { Pass::Middle };
        let schedule = take_over(&mut handover, &mut ledger, next).map_err(failure)?;
        let output = digest(rehearsed.output).map_err(failure)?;
        let (first_schedule, first_output) = *first.get_or_insert((schedule, output));
        ledger.differences.messages |= schedule != first_schedule;
        ledger.differences.output |= output != first_output;
        if let Some(limit) = &mut options.report.wall_limit {
            *limit = limit.saturating_sub(wall::now() - began);
        }
    }
    input.rewind().map_err(failure)?;
    Ok(Role::Perform(Some(ledger)))
}

fn take_over(handover: &mut File, ledger: &mut Ledger, next: Pass) -> io::Result<u64> {
    handover.rewind()?;
    let (mut source, mut schedule) = (BufReader::new(handover), [0; 8]);
    source.read_exact(&mut schedule)?;
    ledger.read(&mut source, next).map(|()| u64::from_ne_bytes(schedule))
}

/// The same for the same lines in any order, since the order in which ranks print is not part of a schedule.
fn digest(output: File) -> io::Result<u64> {
    BufReader::new(output)
        .split(b'\n')
        .try_fold(0u64, |sum, line| Ok(sum.wrapping_add(FxBuildHasher.hash_one(line?))))
}

fn show(rehearsed: &mut Rehearsed) -> io::Result<()> {
    io::copy(&mut rehearsed.output, &mut io::stdout())?;
    io::stdout().flush()?;
    io::copy(&mut rehearsed.errors, &mut io::stderr()).map(drop)
}

/// The run's `status`, after saying why if this instance's copy was killed and could not.
fn explained(status: i32, here: i32, pass: u32) -> i32 {
    if here == 128 + libc::SIGKILL {
        eprintln!("throng: pass {pass} was killed, perhaps for want of memory");
    } else if here != 0 && here != exit::USAGE {
        eprintln!("throng: the run ended in pass {pass}, and made no more");
    }
    status
}
