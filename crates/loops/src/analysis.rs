//! From turns on paper to a verdict.
//!
//! A first turn shows which places change. A second, with each of those marked as an input, shows what depends
//! on what. A place that only ever gains a constant is a *counter*. Any other is *derived*, and must be
//! computed afresh in each turn: if it carries its old value on, the loop works.
//!
//! If no branch depends on an input, every turn is like this one. Otherwise each such branch compares values
//! that move one way, so if it comes out alike in this turn and in a far one, it does in all between.

use std::ops::Range;

use smallvec::SmallVec;
use throng_base::Time;

use crate::Libraries;
use crate::code::Code;
use crate::cpu::{Cpu, Guards, RSP};
use crate::memory::{Peek, Word};
use crate::turn::{LONGEST_STRETCH, Loop, Registers};
use crate::value::{CLOCK, Inputs, Trend, Value, mask, signed};

/// A loop that may end sooner than this many turns is left to run. One that counts up to a small number is often
/// part of a larger one that does not end, and that is the one to find.
const LEAST_TIMED: u64 = 16;
const LEAST_COUNTED: u64 = 4096;
/// Below the stack pointer, for a function that calls none.
const RED_ZONE: u64 = 128;
/// A stack ends at most this far below its pointer.
const DEEPEST_FRAMES: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    General(u8),
    Vector(u8),
    Memory { address: u64, width: u8 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counter {
    pub place: Place,
    pub width: u8,
    pub step: i64,
    start: u64,
}

impl Counter {
    /// For checking the interpreter against the processor, one real turn later.
    pub fn has_taken_a_step(&self, registers: &Registers, peek: Peek) -> bool {
        let bits = match self.place {
            Place::General(register) => Some(registers.general[usize::from(register)]),
            Place::Vector(register) => Some(registers.vector[usize::from(register)]),
            Place::Memory { address, width } => peek(address, width),
        };
        bits == Some(self.after(self.start, 1))
    }

    /// What it holds so many turns after it held `bits`.
    pub fn after(&self, bits: u64, turns: u64) -> u64 {
        bits.wrapping_add((self.step as u64).wrapping_mul(turns)) & mask(self.width)
    }
}

/// How many turns can be left out before the loop might end by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Endless,
    /// It watches the clock.
    Timed(u64),
    /// It watches a counter.
    Counted(u64),
}

/// To leave out turns, move the clock and the counters on. One real turn then mends all that is derived.
#[derive(Clone, Debug)]
pub struct Waiting {
    pub reach: Reach,
    pub counters: SmallVec<[Counter; 2]>,
    pub has_derived: bool,
    /// The verdict holds while these stay as they are, and the calls answer as they did.
    pub loads: SmallVec<[Word; 4]>,
    /// In one turn.
    pub calls: u32,
    pub instructions: u32,
    pub period: Time,
}

#[derive(Clone, Debug)]
pub enum Verdict {
    Waits(Waiting),
    /// It computes something, but only another answer from a call, or a change in these, can end it.
    WorksWithoutEnd(SmallVec<[Word; 4]>),
    MayEnd,
}

/// A place that changes, and the worst trend that it has been seen to end a turn with.
#[derive(Clone, Copy)]
struct Variable {
    place: Place,
    start: u64,
    trend: Trend,
}

#[derive(Default)]
pub struct Interpreter {
    code: Code,
}

impl Place {
    fn width(self) -> u8 {
        if let Place::Memory { width, .. } = self { width } else { 8 }
    }

    fn overlaps(self, word: &Word) -> bool {
        let Place::Memory { address, width } = self else { return false };
        address < word.address + u64::from(word.width) && word.address < address + u64::from(width)
    }
}

impl Cpu {
    fn get(&mut self, place: Place) -> Option<Value> {
        match place {
            Place::General(register) => Some(self.general[usize::from(register)]),
            Place::Vector(register) => Some(self.vector[usize::from(register)][0]),
            Place::Memory { address, width } => self.memory.load(address, width),
        }
    }

    fn set(&mut self, place: Place, value: Value) -> Option<()> {
        match place {
            Place::General(register) => self.general[usize::from(register)] = value,
            Place::Vector(register) => self.vector[usize::from(register)][0] = value,
            Place::Memory { address, width } => return self.memory.store(address, width, value),
        }
        Some(())
    }
}

impl Loop<'_> {
    fn is_dead_stack(&self, address: u64) -> bool {
        let live = self.registers.general[RSP] - if self.calls.is_empty() { RED_ZONE } else { 0 };
        (live.saturating_sub(DEEPEST_FRAMES)..live).contains(&address)
    }

    /// The places that do not end the turn as they really are now.
    fn changes(&self, cpu: &Cpu) -> Option<SmallVec<[Variable; 8]>> {
        let mut changes = SmallVec::new();
        let is_after_call = !self.calls.is_empty();
        let mut note = |place, start, value: &Value| {
            if value.constant() != Some(start) {
                changes.push(Variable { place, start, trend: value.trend });
            }
        };
        // After a call, the rubbish in a scratch register is read by no one.
        let is_scratch = |register: u8| is_after_call && !matches!(register, 0 | 3..=5 | 12..);
        for (register, value) in (0..).zip(&cpu.general).filter(|(register, _)| !is_scratch(*register)) {
            note(Place::General(register), self.registers.general[usize::from(register)], value);
        }
        for (register, [value, _]) in (0..).zip(&cpu.vector) {
            if !is_after_call || value.trend != Trend::Unknown {
                note(Place::Vector(register), self.registers.vector[usize::from(register)], value);
            }
        }
        for cell in cpu.memory.cells.iter().filter(|cell| !self.is_dead_stack(cell.address)) {
            let place = Place::Memory { address: cell.address, width: cell.width };
            note(place, (self.peek)(cell.address, cell.width)?, &cell.value);
        }
        Some(changes)
    }

    fn cpu_with(&self, variables: &[Variable]) -> Option<Cpu> {
        let mut cpu = self.cpu();
        for (at, &Variable { place, start, trend }) in variables.iter().enumerate() {
            let offset_width = Some(place.width());
            cpu.set(place, Value { bits: start, inputs: 1 << at, wraps: 0, trend, offset_width })?;
        }
        Some(cpu)
    }
}

/// A loop's variables, sorted by what a turn does to them.
struct Roles {
    counters: SmallVec<[Counter; 2]>,
    derived: Inputs,
    /// What those are computed from.
    used: Inputs,
}

impl Roles {
    fn of(variables: &[Variable], cpu: &mut Cpu) -> Option<Roles> {
        let (mut counters, mut derived, mut used) = (SmallVec::new(), 0, 0);
        for (at, &Variable { place, start, .. }) in variables.iter().enumerate() {
            let end = cpu.get(place)?;
            let fits = |width: &u8| match place {
                Place::General(_) => *width >= 4 && start & !mask(*width) == 0,
                Place::Vector(_) => false,
                Place::Memory { width: stored, .. } => *width == stored,
            };
            match end
                .offset_width
                .filter(fits)
                .filter(|_| end.inputs == 1 << at && end.trend != Trend::Unknown)
            {
                Some(width) => counters.push(Counter {
                    place,
                    width,
                    start,
                    step: signed(end.bits.wrapping_sub(start), width),
                }),
                None => (derived, used) = (derived | 1 << at, used | end.inputs),
            }
        }
        Some(Roles { counters, derived, used })
    }
}

impl Interpreter {
    /// Whether the code at `start` always enters MPI within a few instructions.
    pub fn is_gap(&mut self, start: u64, libraries: &Libraries, peek: Peek) -> bool {
        crate::gap::is_gap(start, &mut self.code, libraries, peek)
    }

    /// Where the loop can end by itself, looks no more than `far` turns ahead.
    pub fn examine(&mut self, subject: &Loop, far: u64) -> Verdict {
        self.try_to_examine(subject, far).unwrap_or(Verdict::MayEnd)
    }

    /// For an interrupted rank: whether its code comes back to exactly this state, through any inner loops.
    pub fn repeats_exactly(&mut self, subject: &Loop) -> Option<Waiting> {
        let mut cpu = subject.cpu();
        let flags = cpu.flags.constant();
        while cpu.instructions < 4 * LONGEST_STRETCH {
            subject.take_turn(&mut cpu, &mut self.code, &mut Time::default())?;
            if subject.changes(&cpu)?.is_empty() && cpu.flags.constant() == flags {
                let (loads, instructions) = (cpu.memory.loads[..].into(), cpu.instructions);
                let (reach, counters) = (Reach::Endless, SmallVec::new());
                return Some(Waiting {
                    reach,
                    counters,
                    has_derived: false,
                    loads,
                    calls: 0,
                    instructions,
                    period: Time::ZERO,
                });
            }
        }
        None
    }

    fn try_to_examine(&mut self, subject: &Loop, far: u64) -> Option<Verdict> {
        let (variables, mut cpu, calls) = self.find_variables(subject)?;
        let is_input = |word: &Word| {
            !subject.is_dead_stack(word.address)
                && !variables.iter().any(|variable| variable.place.overlaps(word))
        };
        let loads = cpu.memory.loads.iter().copied().filter(is_input).collect();
        let Roles { counters, derived, used } = Roles::of(&variables, &mut cpu)?;
        let watched = cpu.guard_inputs.iter().fold(0, |all, inputs| all | inputs);
        // After turns are left out, what is derived is a turn behind. It must not be compared with what is not.
        let mixes = cpu.guard_inputs.iter().any(|inputs| inputs & derived != 0 && inputs & !derived != 0);
        if used & derived != 0 || mixes {
            return (watched == 0).then_some(Verdict::WorksWithoutEnd(loads));
        }
        let costs = subject.calls.iter().cycle().take(calls as usize).map(|call| call.cost);
        let period = costs.fold(Time::ZERO, |sum, cost| sum + cost);
        let (reach, instructions, has_derived) = (Reach::Endless, cpu.instructions, used != 0);
        let mut waiting = Waiting { reach, counters, has_derived, loads, calls, instructions, period };
        if watched != 0 {
            let sources = (0..variables.len()).filter(|at| watched & 1 << at != 0);
            let sources =
                sources.filter_map(|at| cpu.get(variables[at].place)).fold(0, |all, end| all | end.inputs);
            let (reach, near): (fn(u64) -> Reach, _) = if sources & !CLOCK == 0 {
                (Reach::Timed, LEAST_TIMED)
            } else {
                (Reach::Counted, LEAST_COUNTED)
            };
            waiting.reach = reach(self.reach(subject, &variables, &waiting, near..far)?);
        }
        Some(Verdict::Waits(waiting))
    }

    /// Takes turns until marking what changes shows nothing more to change. Gives the last, and its calls.
    fn find_variables(&mut self, subject: &Loop) -> Option<(SmallVec<[Variable; 8]>, Cpu, u32)> {
        const MOST_PASSES: usize = 8;
        let mut variables = SmallVec::<[Variable; 8]>::new();
        let mut flags_vary = false;
        for _ in 0..MOST_PASSES {
            let mut cpu = subject.cpu_with(&variables)?;
            if flags_vary {
                cpu.flags = Value::UNKNOWN;
            }
            let flags = cpu.flags.constant();
            let calls = subject.take_turn(&mut cpu, &mut self.code, &mut subject.now.clone())?;
            let mut is_settled = flags.is_none() || cpu.flags.constant() == flags;
            flags_vary |= !is_settled;
            for change in subject.changes(&cpu)? {
                let is_marked = cpu.get(change.place)?.inputs != 0 || change.trend == Trend::Unknown;
                let trend = if is_marked { change.trend } else { Trend::Linear };
                match variables.iter_mut().find(|known| known.place == change.place) {
                    Some(known) if known.trend >= trend => continue,
                    Some(known) => known.trend = trend,
                    None => variables.push(Variable { trend, ..change }),
                }
                is_settled = false;
            }
            if variables.len() > CLOCK.ilog2() as usize {
                return None;
            } else if is_settled {
                return Some((variables, cpu, calls));
            }
        }
        None
    }

    /// The decisions of the two turns that would follow if `skipped` turns were left out.
    fn guards_after(
        &mut self,
        subject: &Loop,
        variables: &[Variable],
        waiting: &Waiting,
        skipped: u64,
    ) -> Option<[Guards; 2]> {
        let mut cpu = subject.cpu_with(variables)?;
        for counter in &waiting.counters {
            let value = cpu.get(counter.place)?;
            let exact = i128::from(signed(value.bits, counter.width))
                + i128::from(counter.step) * i128::from(skipped);
            let moved = Value { bits: counter.after(value.bits, skipped), ..value };
            cpu.set(counter.place, moved.wrapping((exact >> (8 * counter.width - 1)) as u64))?;
        }
        let mut now = subject.now + waiting.period * skipped;
        let mut turn = || {
            let calls = subject.take_turn(&mut cpu, &mut self.code, &mut now)?;
            (calls == waiting.calls && now < Time::NEVER).then(|| std::mem::take(&mut cpu.guards))
        };
        Some([turn()?, turn()?])
    }

    /// The most turns, within the range, after which the loop still decides as it does now.
    fn reach(
        &mut self,
        subject: &Loop,
        variables: &[Variable],
        waiting: &Waiting,
        Range { start: near, end: far }: Range<u64>,
    ) -> Option<u64> {
        if far < near {
            return None;
        }
        let now = self.guards_after(subject, variables, waiting, 0)?;
        if now[0].outcomes != now[1].outcomes || self.guards_after(subject, variables, waiting, near)? != now
        {
            return None;
        }
        let (mut alike, mut differs, mut skipped) = (near, far + 1, far);
        while skipped > alike {
            if self.guards_after(subject, variables, waiting, skipped) == Some(now) {
                alike = skipped;
            } else {
                differs = skipped;
            }
            skipped = alike.midpoint(differs);
        }
        Some(alike)
    }
}
