//! Records a run: tells the scribe what each rank does between calls and in them, and writes the file at the end.

use std::io;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use throng_base::{Time, files};
use throng_mpi_types::Call;
use throng_process::threads::{self, ThreadId};
use throng_recording::words::Word;
use throng_recording::{Assembly, Course, Entry, Gap, Header, Part, Scribe};
use throng_report::document::Place;
use throng_transport::Exchange;

use crate::sched::LocalRank;
use crate::sched::placement::Share;
use crate::sim::Sim;

/// How much of a rank's time the recording has accounted for.
#[derive(Clone, Copy, Default)]
struct Account {
    until: Time,
    /// The computation since then, before and after the processor's model.
    work: Time,
    charged: Time,
    /// The thread that is in a call.
    caller: Option<ThreadId>,
    has_threads: bool,
    has_ended: bool,
}

impl Account {
    /// Whatever else moved the clock was a sleep, or turns of a loop that were left out.
    fn settle(&mut self, now: Time) -> Gap {
        let Account { until, work, charged, has_threads, .. } = *self;
        (self.until, self.work, self.charged) = (now, Time::ZERO, Time::ZERO);
        // Threads work side by side, so only the time that they took together means anything.
        if has_threads {
            Gap { work: now - until, pause: Time::ZERO }
        } else {
            Gap { work, pause: now - until - charged }
        }
    }
}

pub struct Transcript {
    path: PathBuf,
    pub scribe: Scribe,
    accounts: Vec<Account>,
    /// By the site that the statistics know and the function, which differs for a call from a callback.
    numbers: FxHashMap<(u32, u16), u32>,
    sites: Vec<(u32, &'static str)>,
    /// Kept for its capacity.
    pub words: Vec<Word>,
}

/// A call that has begun.
pub struct OpenCall {
    site: u32,
    gap: Gap,
    entered: Time,
    /// It comes from a callback of another call.
    pub is_nested: bool,
}

impl Transcript {
    pub fn new(path: &Path, share: &Share, cpu_scale: f64) -> io::Result<Transcript> {
        let path = std::path::absolute(path)?;
        let ranks = (0..share.count).map(|index| share.world_rank(LocalRank(index)).0).collect();
        Ok(Transcript {
            scribe: Scribe::new(share.instance, ranks, cpu_scale, path.parent())?,
            path,
            accounts: vec![Account::default(); share.count as usize],
            numbers: FxHashMap::default(),
            sites: Vec::new(),
            words: Vec::new(),
        })
    }

    #[cold]
    pub fn worked(&mut self, rank: LocalRank, work: Time, charged: Time) {
        let account = &mut self.accounts[rank.0 as usize];
        (account.work, account.charged) = (account.work + work, account.charged + charged);
        account.has_threads |= threads::active();
    }

    #[cold]
    pub fn end_rank(&mut self, rank: LocalRank, now: Time) {
        let account = &mut self.accounts[rank.0 as usize];
        if !std::mem::replace(&mut account.has_ended, true) {
            let gap = if account.caller.is_some() { Gap::default() } else { account.settle(now) };
            self.scribe.end(rank.0, gap);
        }
    }

    /// Every instance calls this. The first gives the `header`, writes the file, and has a line for the user.
    fn write(self, places: &[Place], header: Option<Header>, exchange: &mut Exchange) -> io::Result<String> {
        let place =
            |&(site, call): &(u32, &str)| Place { call: call.to_owned(), ..places[site as usize].clone() };
        let (part, mut blocks) = self.scribe.finish(self.sites.iter().map(place).collect());
        let counts = exchange.all_gather(blocks.len().to_le_bytes().into());
        let rounds =
            counts.iter().filter_map(|bytes| bytes.first_chunk().copied()).map(usize::from_le_bytes).max();
        let parts =
            exchange.gather(postcard::to_stdvec(&part).expect("a part serialises")).unwrap_or_default();
        // A block ends with whether it could be read. If not, it is the reason.
        let mut gathered = (0..rounds.unwrap_or(0)).flat_map(|_| {
            let block = blocks.next().unwrap_or(Ok(Vec::new()));
            let is_whole = block.is_ok();
            let mut block = block.unwrap_or_else(|error| error.to_string().into());
            block.push(is_whole.into());
            exchange.gather(block).unwrap_or_default()
        });
        let mut note = String::new();
        let written = header.map_or(Ok(()), |header| {
            files::replace_with(&self.path, |file| {
                let parts =
                    parts.iter().map(|part| postcard::from_bytes(part)).collect::<Result<Vec<Part>, _>>();
                let mut assembly = Assembly::begin(file, header, &parts.map_err(io::Error::other)?)?;
                for mut block in &mut gathered {
                    match block.pop() {
                        Some(1) => assembly.add(&block)?,
                        _ => return Err(io::Error::other(String::from_utf8_lossy(&block))),
                    }
                }
                let (header, bytes) = assembly.finish()?;
                note = header.announcement(&self.path, bytes);
                Ok(())
            })
        });
        // Every instance takes part in every round, even once writing has failed.
        gathered.for_each(drop);
        written.map(|()| note)
    }
}

impl Sim {
    pub(crate) fn transcript(&mut self) -> &mut Transcript {
        self.transcript.as_mut().expect("only a recorded run gets here")
    }

    pub(crate) fn open_call(&mut self, call: &'static Call) -> OpenCall {
        let (rank, entered) = (self.current, self.now());
        let known = self.rank().tally.site().unwrap_or_default();
        let Transcript { accounts, numbers, sites, scribe, .. } = self.transcript();
        let site = *numbers.entry((known, call.id)).or_insert_with(|| {
            sites.push((known, call.name));
            sites.len() as u32 - 1
        });
        let (account, thread) = (&mut accounts[rank.0 as usize], threads::current());
        let earlier = account.caller.replace(thread);
        let is_nested = earlier == Some(thread);
        if earlier.is_some() && !is_nested {
            scribe.note_concurrency();
        }
        let gap = if is_nested { Gap::default() } else { account.settle(entered) };
        OpenCall { site, gap, entered, is_nested }
    }

    /// The computation that the open call has modelled.
    pub(crate) fn modelled_work(&mut self) -> Time {
        let rank = self.current;
        if threads::active() { Time::ZERO } else { self.transcript().accounts[rank.0 as usize].work }
    }

    pub(crate) fn close_call(&mut self, call: OpenCall, course: Course, words: &[Word]) {
        let (rank, now) = (self.current, self.now());
        let Transcript { accounts, scribe, .. } = self.transcript();
        if !call.is_nested {
            accounts[rank.0 as usize] = Account { until: now, ..Account::default() };
        }
        scribe.note(
            rank.0,
            Entry { site: call.site, gap: call.gap, duration: now - call.entered, course, words },
        );
    }

    /// Every instance calls this, once the run is reported.
    pub(super) fn write_recording(&mut self, is_quiet: bool) -> io::Result<()> {
        let Some(mut transcript) = self.transcript.take() else { return Ok(()) };
        self.ranks.iter().for_each(|(index, rank)| transcript.end_rank(index, rank.thread.clock));
        let sched = &mut self.p2p.sched;
        let header =
            sched.recorder.published().map(|report| Header::of_run(report, sched.machine.cpu_scale()));
        let note = transcript.write(&sched.recorder.places(), header, &mut sched.wire.exchange)?;
        if !is_quiet {
            eprint!("{note}");
        }
        Ok(())
    }
}
