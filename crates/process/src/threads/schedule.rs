//! Which of a rank's threads runs next, and what their computation costs on the rank's cores.

use throng_base::Time;

use super::lifetime::Life;
use super::preempt::Sighting;
use super::signals::{Signals, ThreadSignals};
use super::timers::Timers;

const SHORTEST_PAUSE: Time = Time::from_nanos(100);
const LONGEST_PAUSE: Time = Time::from_nanos(1_000_000);
/// A pause is this fraction of the wait so far, which bounds both the overshoot and the number of pauses.
const PAUSE_DIVISOR: u64 = 64;
/// A computation this long between two pauses shows that the thread is not merely waiting.
const REAL_WORK: Time = Time::from_nanos(20_000);
/// Where computation is free, a thread that synchronises this often at one instant may be waiting for a later one.
const STALLED: u32 = 10_000;

/// A thread's number in its rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThreadId(pub(super) usize);

impl ThreadId {
    pub const MAIN: ThreadId = ThreadId(0);

    pub fn number(self) -> usize {
        self.0
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum State {
    Ready,
    Waiting {
        key: usize,
        until: Time,
    },
    /// Waiting in an MPI call.
    InCall,
    Finished,
    /// The number may be given to a new thread.
    Vacant,
}

/// What ended a wait.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Woken {
    Thread,
    Timeout,
    Signal,
}

pub(crate) struct Thread {
    pub clock: Time,
    pub state: State,
    pub woken: Woken,
    /// Orders threads with equal clocks, and those that wait for one key.
    ticket: u64,
    pausing_since: Option<Time>,
    turns_at_one_instant: u32,
    pub life: Life,
    pub signals: ThreadSignals,
    pub sighting: Sighting,
}

pub(crate) struct Threads {
    pub all: Vec<Thread>,
    pub running: ThreadId,
    /// The one that initialised MPI.
    pub initial: ThreadId,
    pub has_switched: bool,
    /// Where the running thread is about to synchronise, or zero.
    pub place: usize,
    /// The parallel region or task that was started last.
    pub region: usize,
    pub signals: Signals,
    pub timers: Timers,
    core_count: usize,
    /// When each core that has been used is next free.
    cores: Vec<Time>,
    tickets: u64,
}

/// The first thing to happen, but for MPI calls that end.
#[derive(Clone, Copy)]
pub(super) struct Next {
    /// `None` for a timer.
    pub thread: Option<ThreadId>,
    pub time: Time,
    /// A call may end first, or the whole rank is idle until then.
    pub needs_the_world: bool,
}

impl Thread {
    pub fn new(clock: Time, life: Life, signals: ThreadSignals) -> Thread {
        Thread {
            clock,
            state: State::Ready,
            woken: Woken::Thread,
            ticket: 0,
            pausing_since: None,
            turns_at_one_instant: 0,
            life,
            signals,
            sighting: Sighting::default(),
        }
    }

    /// When it goes on by itself.
    fn due(&self) -> Time {
        match self.state {
            State::Ready => self.clock,
            State::Waiting { until, .. } => until.max(self.clock),
            State::InCall | State::Finished | State::Vacant => Time::NEVER,
        }
    }

    pub fn is_alive(&self) -> bool {
        !matches!(self.state, State::Finished | State::Vacant)
    }

    fn waits_for(&self, wanted: usize) -> bool {
        matches!(self.state, State::Waiting { key, .. } if key == wanted)
    }

    /// Ends its wait, if it has one.
    pub fn rouse(&mut self, time: Time, cause: Woken) {
        if let State::Waiting { until, .. } = self.state {
            (self.state, self.woken, self.clock) = (State::Ready, cause, self.clock.max(time.min(until)));
        }
    }
}

impl Threads {
    pub fn new(clock: Time, cores: u32) -> Threads {
        Threads {
            all: vec![Thread::new(clock, Life::default(), ThreadSignals::default())],
            running: ThreadId::MAIN,
            initial: ThreadId::MAIN,
            has_switched: false,
            place: 0,
            region: 0,
            signals: Signals::default(),
            timers: Timers::default(),
            core_count: cores as usize,
            cores: Vec::new(),
            tickets: 0,
        }
    }

    pub fn me(&mut self) -> &mut Thread {
        self.get(self.running)
    }

    pub fn get(&mut self, thread: ThreadId) -> &mut Thread {
        &mut self.all[thread.0]
    }

    pub fn find(&self, is_it: impl Fn(&Thread) -> bool) -> Option<ThreadId> {
        self.all.iter().position(is_it).map(ThreadId)
    }

    pub fn add(&mut self, mut thread: Thread) -> ThreadId {
        self.tickets += 1;
        thread.ticket = self.tickets;
        let id = self.find(|thread| thread.state == State::Vacant).unwrap_or(ThreadId(self.all.len()));
        if id.0 == self.all.len() {
            self.all.push(thread);
        } else {
            self.all[id.0] = thread;
        }
        id
    }

    pub fn others(&self) -> impl Iterator<Item = &Thread> {
        self.all.iter().enumerate().filter(|(id, _)| *id != self.running.0).map(|(_, thread)| thread)
    }

    pub fn others_may_run(&self) -> bool {
        self.others().any(|thread| thread.state == State::InCall || thread.due() != Time::NEVER)
    }

    /// Whether there is no timer, and every other thread waits without a deadline for some other key.
    pub fn is_undisturbed(&self, key: usize) -> bool {
        self.timers.next_expiry() == Time::NEVER
            && !self.others_may_run()
            && !self.others().any(|thread| thread.waits_for(key))
    }

    pub fn next_event(&self) -> Time {
        let soonest =
            |thread: &Thread| if thread.state == State::InCall { thread.clock } else { thread.due() };
        self.others().map(soonest).fold(self.timers.next_expiry(), Time::min)
    }

    pub fn others_are_alive(&self) -> bool {
        self.others().any(Thread::is_alive)
    }

    /// The running thread has computed for `span`, on the first core to be free.
    pub fn charge(&mut self, span: Time) {
        if span == Time::ZERO {
            return;
        }
        let mut start = self.me().clock;
        if self.all.len() > self.core_count {
            self.cores.resize(self.core_count, Time::ZERO);
            // Of the free cores, the one freed last leaves the others to threads that are earlier.
            let core = self
                .cores
                .iter_mut()
                .min_by_key(|free| (**free > start, free.picos().abs_diff(start.picos())));
            let core = core.expect("a rank has a core");
            start = start.max(*core);
            *core = start + span;
        }
        let me = self.me();
        (me.clock, me.turns_at_one_instant) = (start + span, 0);
        me.pausing_since.take_if(|_| span > REAL_WORK);
    }

    pub fn set_state(&mut self, state: State) {
        self.tickets += 1;
        let ticket = self.tickets;
        let me = self.me();
        (me.state, me.ticket, me.woken, me.sighting) = (state, ticket, Woken::Thread, Sighting::default());
    }

    pub fn block(&mut self, key: usize, until: Time) {
        self.set_state(State::Waiting { key, until });
        let me = self.me();
        (me.pausing_since, me.turns_at_one_instant) = (None, 0);
    }

    /// Blocks for a short while, and says how long.
    pub fn pause(&mut self, key: usize, until: Time) -> Time {
        let me = self.me();
        let (now, since) = (me.clock, *me.pausing_since.get_or_insert(me.clock));
        let step = ((now - since) / PAUSE_DIVISOR).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.set_state(State::Waiting { key, until: until.min(now + step) });
        step
    }

    /// Whether the running thread keeps time from reaching something that lies ahead.
    pub fn is_stalled(&mut self) -> bool {
        let me = self.me();
        me.turns_at_one_instant = me.turns_at_one_instant.saturating_add(1);
        let (now, turns) = (me.clock, me.turns_at_one_instant);
        let lies_ahead = |time: Time| now < time && time != Time::NEVER;
        turns > STALLED
            && (lies_ahead(self.timers.next_expiry())
                || self.others().any(|thread| thread.state == State::InCall || lies_ahead(thread.due())))
    }

    pub(super) fn next(&self) -> Next {
        let (id, first) = self
            .all
            .iter()
            .enumerate()
            .min_by_key(|(_, thread)| (thread.due(), thread.ticket))
            .expect("there is main");
        let is_idle = first.state != State::Ready;
        let needs_the_world = is_idle || self.all.iter().any(|thread| thread.state == State::InCall);
        match self.timers.next_expiry() {
            time if time <= first.due() => Next { thread: None, time, needs_the_world },
            _ => Next { thread: Some(ThreadId(id)), time: first.due(), needs_the_world },
        }
    }

    pub fn start_turn(&mut self, thread: ThreadId, time: Time) {
        self.has_switched |= thread != self.running;
        self.get(thread).rouse(time, Woken::Timeout);
    }

    pub fn end_call_wait(&mut self, thread: ThreadId, time: Time) {
        let thread = self.get(thread);
        (thread.state, thread.clock) = (State::Ready, thread.clock.max(time));
    }

    pub fn wake(&mut self, key: usize, most: usize) -> usize {
        let (now, mut woken) = (self.me().clock, 0);
        while woken < most
            && let Some(first) =
                self.all.iter_mut().filter(|thread| thread.waits_for(key)).min_by_key(|thread| thread.ticket)
        {
            first.rouse(now, Woken::Thread);
            woken += 1;
        }
        woken
    }

    /// How many threads wait for this key, and when the last of them began to.
    pub fn waiters(&self, key: usize) -> (usize, Time) {
        let waiters = self.all.iter().filter(|thread| thread.waits_for(key));
        waiters.fold((0, Time::ZERO), |(count, last), thread| (count + 1, last.max(thread.clock)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whatever the order of the spans, work is never lost, and no core idles while a thread waits for one.
    #[test]
    fn equal_threads_take_as_many_rounds_as_the_cores_need() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..200 {
            let (cores, rounds, spans) = (random.u32(1..9), random.u64(1..5), random.u64(1..20));
            let span = Time::from_nanos(random.u64(1..1000));
            let mut threads = Threads::new(Time::ZERO, cores);
            for _ in 1..u64::from(cores) * rounds {
                threads.add(Thread::new(Time::ZERO, Life::default(), ThreadSignals::default()));
            }
            let mut left = vec![spans; threads.all.len()];
            while let Some(thread) = threads.next().thread {
                threads.running = thread;
                threads.charge(span);
                left[thread.0] -= 1;
                threads.set_state(if left[thread.0] == 0 { State::Finished } else { State::Ready });
            }
            assert_eq!(threads.all.iter().map(|thread| thread.clock).max(), Some(span * (spans * rounds)));
        }
    }
}
