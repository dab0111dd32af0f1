//! One turn of a loop: the program's code, and between its stretches the calls that it was seen to make.

use std::ops::Range;

use iced_x86::Mnemonic;
use smallvec::SmallVec;
use throng_base::Time;

use crate::code::Code;
use crate::cpu::{ARITHMETIC, Cpu, RAX, RSP};
use crate::memory::{Overlay, Peek};
use crate::strings::StringFunction;
use crate::value::{CLOCK, Trend, Value};

/// A loop with more instructions than this between two calls is at work.
pub const LONGEST_STRETCH: u32 = 512;
/// The registers of the first arguments, and the others that a call may change.
pub const ARGUMENTS: [usize; 6] = [7, 6, 2, 1, 8, 9];
const SCRATCH: [usize; 3] = [RAX, 10, 11];

#[derive(Clone, Copy, Default)]
pub struct Registers {
    /// In the order of their encoding: `rax`, `rcx`, `rdx`, `rbx`, `rsp`, `rbp`, `rsi`, `rdi`, `r8` and on.
    pub general: [u64; 16],
    /// The low halves of the `xmm` registers.
    pub vector: [u64; 16],
    pub flags: u64,
    /// The next instruction.
    pub next: u64,
    pub thread_pointer: u64,
}

/// How a call is recognised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callee {
    ReturningTo(u64),
    Function(u64),
}

/// How a call shows the clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// As a `double`.
    Seconds,
    /// Whole units of so many nanoseconds, from `origin` at time zero.
    Units {
        origin: u64,
        nanos: u32,
    },
    /// The seconds field of a structure, and the field beside it.
    WholeSeconds {
        origin: u64,
    },
    Fraction {
        nanos: u32,
    },
}

impl Reading {
    fn at(self, now: Time) -> Value {
        const SECOND: u64 = 1_000_000_000;
        let (seconds, fraction) = (now.picos() / 1000 / SECOND, now.picos() / 1000 % SECOND);
        let in_units_of = |nanos| if nanos == 1 { Trend::Linear } else { Trend::Rounded };
        let (bits, trend, lap) = match self {
            Reading::Seconds => (now.seconds().to_bits(), Trend::Linear, 0),
            Reading::Units { origin, nanos } => {
                (origin + now.picos() / 1000 / u64::from(nanos), in_units_of(nanos), 0)
            }
            Reading::WholeSeconds { origin } => (origin + seconds, Trend::Flat, seconds),
            Reading::Fraction { nanos } => (fraction / u64::from(nanos), in_units_of(nanos), seconds),
        };
        Value { inputs: CLOCK, trend, ..Value::steady(bits) }.wrapping(lap)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Fixed(u64),
    Clock(Reading),
}

/// A result of a call. One that does not say otherwise returns zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    Returned(Reading),
    Stored { address: u64, width: u8, source: Source },
}

/// A call into the simulation that changed nothing there but the caller's clock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    pub callee: Callee,
    /// How many of the first arguments decide what it does.
    pub arguments: u8,
    /// How many bytes it reads behind each of those, if that is a pointer.
    pub pointee: u8,
    pub cost: Time,
    pub outputs: SmallVec<[Output; 2]>,
}

/// The code that is not followed instruction by instruction.
pub struct Libraries {
    pub simulation: Range<u64>,
    pub string_functions: Vec<(u64, StringFunction)>,
}

/// A rank that may be going round a loop.
pub struct Loop<'a> {
    pub registers: &'a Registers,
    /// The calls that it repeats. It has just returned from the last. With none, it was interrupted.
    pub calls: &'a [Call],
    pub now: Time,
    pub libraries: &'a Libraries,
    pub peek: Peek,
}

impl Loop<'_> {
    pub(crate) fn cpu(&self) -> Cpu {
        let Registers { general, vector, flags, next, thread_pointer } = *self.registers;
        let mut cpu = Cpu {
            general: general.map(Value::steady),
            vector: vector.map(|low| [Value::steady(low), Value::UNKNOWN]),
            flags: Value::steady(flags & ARITHMETIC),
            next,
            thread_pointer,
            memory: Overlay::new(self.peek),
            guards: Default::default(),
            guard_inputs: SmallVec::new(),
            instructions: 0,
        };
        if !self.calls.is_empty() {
            let results = (cpu.general[RAX], cpu.vector[0][0]);
            cpu.clobber();
            (cpu.general[RAX], cpu.vector[0][0]) = results;
        }
        cpu
    }

    /// Follows the code until it is back where it started, and gives how many calls that took. The calls of
    /// one function from two places look alike, so that may be a multiple of those seen.
    pub(crate) fn take_turn(&self, cpu: &mut Cpu, code: &mut Code, now: &mut Time) -> Option<u32> {
        const MOST_ROUNDS: u32 = 8;
        let stack_pointer = self.registers.general[RSP];
        let is_back = |cpu: &Cpu| cpu.next == self.registers.next && cpu.general[RSP].bits == stack_pointer;
        if self.calls.is_empty() {
            for _ in 0..LONGEST_STRETCH {
                if self.libraries.simulation.contains(&cpu.next) {
                    return None;
                }
                self.step(cpu, code)?;
                if is_back(cpu) {
                    return Some(0);
                }
            }
            return None;
        }
        for round in 1..=MOST_ROUNDS {
            for call in self.calls {
                self.run_to(call.callee, cpu, code)?;
                *now += call.cost;
                cpu.make(call, *now)?;
            }
            if is_back(cpu) {
                return Some(round * self.calls.len() as u32);
            }
        }
        None
    }

    fn step(&self, cpu: &mut Cpu, code: &mut Code) -> Option<()> {
        match self.libraries.string_functions.iter().find(|(address, _)| *address == cpu.next) {
            Some(&(_, function)) => cpu.call_string_function(function),
            None => cpu.execute(&code.at(cpu.next, self.peek)?, &mut code.effects),
        }
    }

    fn run_to(&self, callee: Callee, cpu: &mut Cpu, code: &mut Code) -> Option<()> {
        for _ in 0..LONGEST_STRETCH {
            let is_inside = self.libraries.simulation.contains(&cpu.next);
            match callee {
                Callee::Function(address) if cpu.next == address => return Some(()),
                Callee::ReturningTo(site) if is_inside => {
                    let returns_to = cpu.memory.load(cpu.general[RSP].constant()?, 8)?;
                    return (returns_to.constant() == Some(site)).then_some(());
                }
                _ => {}
            }

            // An exported symbol is a jump to its function.
            if is_inside
                && !matches!(code.at(cpu.next, self.peek)?.mnemonic(), Mnemonic::Jmp | Mnemonic::Endbr64)
            {
                return None;
            }
            self.step(cpu, code)?;
        }
        None
    }
}

impl Cpu {
    pub fn clobber(&mut self) {
        ARGUMENTS.iter().chain(&SCRATCH).for_each(|register| self.general[*register] = Value::UNKNOWN);
        (self.vector, self.flags) = ([[Value::UNKNOWN; 2]; 16], Value::UNKNOWN);
    }

    /// Does what the call was seen to do, provided that it is asked the same in every turn.
    fn make(&mut self, call: &Call, now: Time) -> Option<()> {
        for register in &ARGUMENTS[..call.arguments.into()] {
            let address = self.general[*register].constant()?;
            let mut behind = self.memory.cells.iter().filter(|cell| cell.overlaps(address, call.pointee));
            if call.pointee > 0 && behind.any(|cell| cell.value.constant().is_none()) {
                return None;
            }
        }
        self.clobber();
        self.general[RAX] = Value::steady(0);
        for output in &call.outputs {
            match *output {
                Output::Returned(Reading::Seconds) => self.vector[0][0] = Reading::Seconds.at(now),
                Output::Returned(reading) => self.general[RAX] = reading.at(now),
                Output::Stored { address, width, source } => {
                    let value = match source {
                        Source::Fixed(bits) => Value::steady(bits),
                        Source::Clock(reading) => reading.at(now),
                    };
                    self.memory.store(address, width, value)?;
                }
            }
        }
        self.next = self.pop()?.constant()?;
        Some(())
    }
}
