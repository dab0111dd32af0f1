//! Ranks that die, and how the others learn of it. docs/failures.md gives the rules that a program sees.
//!
//! Every instance has the same *agenda*: the planned failures, and the news that is on its way. No window reaches
//! beyond its next item, so an item finds that all before it has happened and nothing after. For that, ranks stop
//! running ahead at the *horizon*: the first planned failure, or the start if the program may revoke or kill.

mod death;
mod history;
pub mod restart;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use throng_base::{Time, exit};
use throng_machine::{FailureOptions, FailurePlan, Machine, PlannedFailure, Victims};
use throng_pdes::EventKey;

pub use self::death::killed;
pub use self::history::History;
use crate::objects::comm::Communicator;
use crate::p2p::Phase;
use crate::p2p::failures::Revocation;
use crate::sched::rank::State;
use crate::sched::wire::Record;
use crate::sched::{LocalRank, WorldRank};
use crate::sim::Sim;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Item {
    /// All ranks learn that this one has failed.
    Notice(WorldRank),
    /// All members learn that the communicator of this context is revoked.
    Revocation(u64),
    /// Every rank has got as far as the abort.
    Stop,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Death {
    time: Time,
    /// If it failed whole.
    node: Option<u32>,
    rank: WorldRank,
}

/// The end of a job that did not survive a failure. The earliest counts.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Abort {
    time: Time,
    /// The rank that gave up, and why, unless the failure alone ended the job.
    by: Option<(WorldRank, String)>,
    status: i32,
}

/// What one instance tells all. Each takes effect no sooner than the next window.
#[derive(Serialize, Deserialize)]
enum News {
    Died(Vec<Death>),
    Revoked {
        context: u64,
        arrival: Time,
    },
    /// A rank has set an error handler that returns.
    Tolerant,
    Aborted(Abort),
}

pub struct Agenda {
    /// From this time on, calls are made with care: it is the horizon, or the time limit.
    pub care_from: Time,
    horizon: Time,
    /// The program was known from its start to use ULFM.
    expects_ulfm: bool,
    plan: FailurePlan,
    items: BTreeSet<(Time, Item)>,
    /// The least time that news takes.
    step: Time,
    detection: Time,
    time_limit: Time,
    is_tolerant: bool,
    deaths: Vec<Death>,
    abort: Option<Abort>,
    pub history: History,
}

/// Libraries that only offer the calls, as MPI's own Fortran bindings do, do not count.
fn program_uses_ulfm() -> bool {
    let is_call = |name: &str| {
        name.trim_start_matches(['p', 'P']).get(..10).is_some_and(|it| it.eq_ignore_ascii_case("mpix_comm_"))
    };
    let files = throng_process::loaded_files();
    files.iter().any(|file| !file.name().starts_with("libmpi") && file.imports().any(is_call))
}

impl Agenda {
    pub fn new(
        options: &FailureOptions,
        machine: &Machine,
        ranks: u32,
        time_limit: Time,
        history: History,
    ) -> Result<Agenda, String> {
        let mut plan = machine.failure_plan(&options.fail, ranks).map_err(|error| error.to_string())?;
        while plan.take_before(history.start).is_some() {}
        let expects_ulfm = options.ulfm || program_uses_ulfm();
        let horizon = if expects_ulfm { Time::ZERO } else { plan.next_time() };
        let step = machine.lookahead().max(Time::from_picos(1));
        Ok(Agenda {
            care_from: horizon.min(time_limit),
            horizon,
            expects_ulfm,
            plan,
            items: BTreeSet::new(),
            step,
            detection: machine.reliability().detection.max(step),
            time_limit,
            is_tolerant: false,
            deaths: Vec::new(),
            abort: None,
            history,
        })
    }

    /// Whether anything may fail in this run.
    #[inline]
    pub fn is_in_use(&self) -> bool {
        self.horizon != Time::NEVER
    }

    pub fn plans_failures(&self) -> bool {
        self.plan.next_time() != Time::NEVER
    }

    fn next_news(&self) -> Time {
        self.items.first().map_or(Time::NEVER, |(time, _)| *time)
    }

    fn within_limit(&self, time: Time) -> Time {
        if time > self.time_limit { Time::NEVER } else { time }
    }

    pub fn next_time(&self) -> Time {
        if self.is_in_use() {
            self.within_limit(self.next_news().min(self.plan.next_time()))
        } else {
            Time::NEVER
        }
    }

    /// It goes before all else that happens at its time.
    pub fn next_key(&self) -> EventKey {
        match self.next_time() {
            Time::NEVER => EventKey::NEVER,
            time => EventKey { time, source: 0, sequence: 0 },
        }
    }

    /// Random failures never end, so they must not keep a run that is over or deadlocked going.
    pub fn is_lively(&self) -> bool {
        self.is_in_use() && self.within_limit(self.next_news().min(self.plan.next_given())) != Time::NEVER
    }
}

impl Sim {
    /// Before any rank runs.
    pub(crate) fn start_agenda(&mut self) {
        let (start, first) = (self.agenda.history.start, self.agenda.next_time());
        self.time_queue.close_window_at(first);
        self.files.notes_saves = self.agenda.is_in_use();
        if start > Time::ZERO {
            for index in (0..self.share.count).map(LocalRank) {
                let rank = &mut self.p2p.sched.ranks[index];
                rank.thread.clock = start;
                self.p2p.sched.recorder.restarted(&mut rank.trail, start);
            }
        }
    }

    fn tell_all(&mut self, news: News) {
        let (bytes, here) = (postcard::to_stdvec(&news).expect("news serialises"), self.share.instance);
        for instance in (0..self.share.instances).filter(|instance| *instance != here) {
            self.wire.post(instance, Record::News, &bytes, &[]);
        }
        self.hear(news);
    }

    pub(crate) fn accept_news(&mut self, bytes: &[u8]) {
        self.hear(postcard::from_bytes(bytes).expect("instances run one program"));
    }

    fn hear(&mut self, news: News) {
        let agenda = &mut self.agenda;
        match news {
            News::Died(deaths) => {
                agenda
                    .items
                    .extend(deaths.iter().map(|it| (it.time + agenda.detection, Item::Notice(it.rank))));
                agenda.deaths.extend(deaths);
            }
            News::Revoked { context, arrival } => self.expect_revocation(context, arrival),
            News::Tolerant => agenda.is_tolerant = true,
            News::Aborted(abort) if agenda.abort.as_ref().is_none_or(|known| abort < *known) => {
                agenda.items.retain(|(_, item)| *item != Item::Stop);
                agenda.items.insert((abort.time, Item::Stop));
                agenda.abort = Some(abort);
            }
            News::Aborted(_) => {}
        }
    }

    fn expect_revocation(&mut self, context: u64, arrival: Time) {
        let fresh = || Revocation { arrival: Time::NEVER, revokers: Some(Default::default()) };
        let known = &mut self.p2p.failures.revocations.entry(context).or_insert_with(fresh).arrival;
        if arrival < *known {
            self.agenda.items.remove(&(std::mem::replace(known, arrival), Item::Revocation(context)));
            self.agenda.items.insert((arrival, Item::Revocation(context)));
        }
        if std::mem::take(&mut self.agenda.horizon) != Time::ZERO && self.share.instance == 0 {
            throng_process::as_host(|| {
                eprintln!(
                    "throng: note: a communicator was revoked while ranks ran ahead of each other, so some may \
                     learn of it late; give the `ulfm` option for right times"
                );
            });
        }
        self.agenda.care_from = Time::ZERO;
    }

    /// The running rank knows at once, and the other members once a message can have reached them all.
    pub(crate) fn revoke(&mut self, comm: &Communicator) {
        let (me, now, context) = (self.current, self.now(), comm.context);
        self.failures.begin();
        let known = self.failures.revocations.get(&context).map_or(Time::NEVER, |it| it.arrival);
        if now + self.agenda.step < known {
            let arrival = now + self.time_to_reach(&comm.participants).max(self.agenda.step);
            if arrival < known {
                self.tell_all(News::Revoked { context, arrival });
            }
        }
        if let Some(revokers) =
            self.failures.revocations.get_mut(&context).and_then(|it| it.revokers.as_mut())
        {
            revokers.insert(me);
        }
    }

    /// The running rank has set an error handler that returns, so a failure need not end the job.
    #[inline]
    pub(crate) fn tolerate_failures(&mut self) {
        if self.agenda.is_in_use() && !self.agenda.is_tolerant {
            self.tell_all(News::Tolerant);
        }
    }

    /// Carries out what is on the agenda for `now`. No rank is running, on any instance.
    #[cold]
    pub(crate) fn follow_agenda(&mut self, now: Time) {
        let mut due = Vec::new();
        while self.agenda.next_news() == now {
            due.extend(self.agenda.items.pop_first().map(|(_, item)| item));
        }
        if due.contains(&Item::Stop) {
            return self.ending.stop();
        }
        for item in &due {
            match *item {
                Item::Notice(rank) => self.failures.learn(rank, now),
                Item::Revocation(context) => {
                    self.failures.revocations.insert(context, Revocation { arrival: now, revokers: None });
                }
                Item::Stop => {}
            }
        }
        let failed = self.failures.count_known();
        if failed > 0 && (!self.agenda.is_tolerant || failed == self.share.ranks as usize) {
            self.agenda.abort = Some(Abort { time: now, by: None, status: exit::FAILURE });
            return self.ending.stop();
        }
        while let Some(failure) = self.agenda.plan.take_before(now + Time::from_picos(1)) {
            self.strike(&failure);
        }
        if !due.is_empty() {
            self.failures.begin();
            let awaited = self.awaited_requests();
            self.break_off_transfers(now);
            self.break_off_collectives(now);
            self.break_off_windows(now);
            self.agree_without_the_failed();
            self.interrupt_waits(&awaited);
        }
    }

    /// A rank that has left MPI has done its work, and no longer counts.
    fn strike(&mut self, &PlannedFailure { time, ref victims }: &PlannedFailure) {
        let mut deaths = Vec::new();
        for index in (0..self.share.count).map(LocalRank) {
            let rank = self.share.world_rank(index);
            let node = match victims {
                Victims::Ranks(ranks) if ranks.contains(&rank.0) => None,
                Victims::Nodes(nodes) if nodes.contains(&self.machine.node_of(rank.0)) => {
                    Some(self.machine.node_of(rank.0))
                }
                _ => continue,
            };
            let victim = &self.ranks[index];
            let has_left = victim.thread.state == State::Done || victim.mpi.phase == Phase::Finalized;
            if !has_left && !self.failures.dead.contains_key(&index) {
                self.stop_receiving(index, time);
                self.wake_loop_of(index, time);
                deaths.push(Death { time, node, rank });
            }
        }
        if !deaths.is_empty() {
            self.tell_all(News::Died(deaths));
        }
    }
}
