//! Notes a stretch of a streak of idle calls, and finds the cycle in it.

use std::time::Duration;

use smallvec::SmallVec;
use throng_base::{Time, wall};
use throng_loops::{Callee, Output, Reading, Source};
use throng_mpi_types::{Address, Call};
use throng_process::TimeCall;

use super::one_sided::{OneSided, Part};
use super::{FIRST_LOOK, Finding, Poll};
use crate::cx::Cx;
use crate::p2p::interests::Question;

const FEWEST_RECORDS: u32 = 6;
const MOST_RECORDS: u32 = 4096;
/// With more measured work than this for each call, a loop is not worth following.
const REAL_WORK: Time = Time::from_nanos(1000);
/// A streak of this length that is still going on after so much wall time is pointed out.
const VERY_LONG: u32 = 1 << 16;
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Record {
    pub entry: &'static Call,
    pub call: throng_loops::Call,
    pub question: Option<Question>,
    pub one_sided: Option<OneSided>,
}

impl Record {
    /// What is left of a round trip depends on the measured span before it.
    pub fn is_like(&self, call: &throng_loops::Call) -> bool {
        let own = &self.call;
        (own.callee, &own.outputs) == (call.callee, &call.outputs)
            && (own.cost == call.cost || self.one_sided.is_some())
    }

    /// How good a place it is to park at. The wait is charged to this call's site, and no lock must be held.
    fn fitness(&self) -> impl Ord + use<> {
        let part = self.one_sided.map(|call| call.part);
        let is_mpi = matches!(self.call.callee, Callee::ReturningTo(_));
        (part == Some(Part::Unlock), part == Some(Part::Flush), self.question.is_some(), is_mpi)
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Record) -> bool {
        self.is_like(&other.call) && self.question == other.question && self.one_sided == other.one_sided
    }
}

pub(super) struct Recording {
    pub records: Vec<Record>,
    pub wanted: usize,
    pub started: Time,
    /// The call that the rank is in, and where that returns to. `None` in the one that started the recording.
    pub current: Option<(&'static Call, usize)>,
    /// How many records there were when that call began.
    before: usize,
    /// Once the cycle has been examined, with its calls: the next turn is recorded to confirm this.
    pub finding: Option<(Finding, Vec<throng_loops::Call>)>,
}

/// The length of the shortest cycle that the records go round at least twice.
fn period<T: PartialEq>(records: &[T]) -> Option<usize> {
    (1..=records.len() / 2).find(|&period| records[period..] == records[..records.len() - period])
}

impl Recording {
    pub fn sends_orders(&self) -> bool {
        self.records.iter().any(|record| record.one_sided.is_some())
    }

    /// Keeps only the last cycle, once it ends with the fittest call.
    fn cut_to_cycle(&mut self) -> Option<bool> {
        let cycle = self.records.len() - period(&self.records)?;
        if self.records[cycle..].iter().map(Record::fitness).max() > self.records.last().map(Record::fitness)
        {
            return Some(false);
        }
        self.records.drain(..cycle);
        Some(true)
    }
}

impl Cx {
    #[cold]
    pub(super) fn start_recording(&mut self) {
        let (rank, streak, started) = (self.current, self.thread().streak, self.now());
        let poller = self.pollers.of(rank);
        if streak < 2 * FIRST_LOOK {
            poller.endless = None;
        }
        if poller.endless.is_some() || self.thread().is_recorded {
            return;
        }
        self.warn_if_very_long();
        let wanted = (streak / 4).clamp(FEWEST_RECORDS, MOST_RECORDS) as usize;
        let records = Vec::with_capacity(wanted.min(16));
        self.pollers.of(rank).recording =
            Some(Box::new(Recording { records, wanted, started, current: None, before: 0, finding: None }));
        self.thread_mut().is_recorded = true;
    }

    fn warn_if_very_long(&mut self) {
        let (rank, streak) = (self.current, self.thread().streak);
        if streak < VERY_LONG || self.pollers.has_warned {
            return;
        }
        let (now, since) = (wall::now(), &mut self.pollers.of(rank).long_since);
        if streak < 2 * VERY_LONG {
            *since = now;
        } else if now - *since > PATIENCE {
            let (seconds, call) = ((now - *since).as_secs(), self.thread().call_name());
            self.point_out(rank, format_args!(
                "has gone round {call} for {seconds} s of wall time without communicating, in a loop that \
                 works or may end by itself"
            ));
        }
    }

    pub(super) fn recording(&mut self) -> Option<&mut Recording> {
        let rank = self.current;
        self.pollers.of(rank).recording.as_deref_mut()
    }

    pub(super) fn stop_recording(&mut self) -> Option<Box<Recording>> {
        let rank = self.current;
        self.thread_mut().is_recorded = false;
        self.pollers.of(rank).recording.take()
    }

    /// A rank that is being recorded enters a call.
    pub(in crate::runtime) fn recorded_call_begins(&mut self, call: &'static Call, site: usize) {
        if let Some(recording) = self.recording() {
            (recording.current, recording.before) = (Some((call, site)), recording.records.len());
        }
    }

    fn record(&mut self, describe: impl FnOnce(u64) -> throng_loops::Call, question: Option<Question>) {
        if let Some(recording @ &mut Recording { current: Some((call, site)), .. }) = self.recording() {
            recording.records.push(Record {
                entry: call,
                call: describe(site as u64),
                question,
                one_sided: None,
            });
        }
    }

    #[inline(never)]
    pub(super) fn record_poll(
        &mut self,
        Poll { cost, arguments, results }: Poll,
        question: Option<Question>,
    ) {
        // The values are filled in as the call returns.
        let stored =
            |at: Address| Output::Stored { address: at.0 as u64, width: 4, source: Source::Fixed(0) };
        let outputs = results.into_iter().filter(|at| *at != Address::NULL).map(stored).collect();
        let call = |site| throng_loops::Call {
            callee: Callee::ReturningTo(site),
            arguments,
            pointee: 4,
            cost,
            outputs,
        };
        self.record(call, question);
    }

    /// For a call that asks what never changes, such as a rank. It may be part of a loop that waits.
    #[inline(always)]
    pub fn queried(&mut self, result: Address) {
        if self.thread().is_recorded {
            self.record_poll(Poll { cost: Time::ZERO, arguments: 1, results: [result, Address::NULL] }, None);
        }
    }

    /// For a clock read or a sleep: of libc, or else `MPI_Wtime`.
    #[inline(never)]
    pub(in crate::runtime) fn record_time_call(&mut self, libc: Option<&TimeCall>, cost: Time) {
        let call = |site| match libc {
            Some(&TimeCall { function, arguments, pointee, outputs }) => {
                let outputs = outputs.into_iter().flatten().collect();
                throng_loops::Call { callee: Callee::Function(function), arguments, pointee, cost, outputs }
            }
            None => {
                let outputs = SmallVec::from_slice(&[Output::Returned(Reading::Seconds)]);
                throng_loops::Call {
                    callee: Callee::ReturningTo(site),
                    arguments: 0,
                    pointee: 0,
                    cost,
                    outputs,
                }
            }
        };
        if libc.is_none_or(|libc| libc.function != 0) {
            self.record(call, None);
        }
    }

    /// A rank that is being recorded leaves a call. Says how it got in, if its loop is to be looked at now.
    pub(in crate::runtime) fn recorded_call_ends(&mut self) -> Option<throng_process::Route> {
        let is_due = self.finish_record();
        if is_due.is_none() {
            self.stop_recording();
        }
        is_due?.then_some(())?;
        let recording = self.recording()?;
        let (Callee::ReturningTo(address) | Callee::Function(address)) =
            recording.records.last()?.call.callee;
        Some((address, recording.current?.0.id))
    }

    /// Whether there are enough records. `None` if this is no loop that waits.
    fn finish_record(&mut self) -> Option<bool> {
        let (now, has_streak) = (self.now(), self.thread().streak >= FIRST_LOOK);
        let recording = self.recording().filter(|_| has_streak)?;
        if recording.current.is_none() {
            return Some(false);
        }
        let [record] = &mut recording.records[recording.before..] else { return None };
        if let Callee::ReturningTo(_) = record.call.callee {
            for output in &mut record.call.outputs {
                if let Output::Stored { address, width, source } = output {
                    *source = Source::Fixed(throng_process::peek(*address, *width)?);
                }
            }
        }
        if recording.records.len() < recording.wanted {
            return Some(false);
        } else if recording.finding.is_some() {
            return Some(true);
        }
        let allowed = recording
            .records
            .iter()
            .fold(recording.started, |end, record| end + record.call.cost + REAL_WORK);
        if now > allowed { None } else { recording.cut_to_cycle() }
    }
}

#[cfg(test)]
mod tests {
    use super::period;

    #[test]
    fn a_period_is_the_shortest_that_is_seen_twice() {
        assert_eq!(period(b"aaaa"), Some(1));
        assert_eq!(period(b"abaabaab"), Some(3));
        assert_eq!(period(b"abcab"), None);
        assert_eq!(period(b"xabababab"), None);
    }
}
