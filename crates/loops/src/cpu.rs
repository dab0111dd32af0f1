//! An x86-64 processor on paper: its registers, its operands, and the flow of control.
//!
//! Every function gives `None` where the turn cannot be followed any further.

use iced_x86::{
    ConditionCode, FlowControl, Instruction, InstructionInfoFactory, Mnemonic, OpAccess, OpKind, Register,
};

use crate::memory::Overlay;
use crate::value::{Inputs, Trend, Value, mask, mix};

pub const RAX: usize = 0;
pub const RDX: usize = 2;
pub const RSP: usize = 4;
pub const RBP: usize = 5;

/// Bits of the flags register.
pub const CARRY: u64 = 1;
pub const PARITY: u64 = 1 << 2;
pub const ZERO: u64 = 1 << 6;
pub const SIGN: u64 = 1 << 7;
pub const OVERFLOW: u64 = 1 << 11;
pub const ARITHMETIC: u64 = CARRY | PARITY | ZERO | SIGN | OVERFLOW;

/// The decisions that depended on what changes from turn to turn.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Guards {
    /// A digest of how each comparison came out.
    pub outcomes: u64,
    pub wraps: u64,
}

pub struct Cpu {
    /// In the order of their encoding.
    pub general: [Value; 16],
    /// The two halves of each `xmm` register.
    pub vector: [[Value; 2]; 16],
    pub flags: Value,
    pub next: u64,
    pub thread_pointer: u64,
    pub memory: Overlay,
    pub guards: Guards,
    /// What each such decision depended on, without repeats.
    pub guard_inputs: smallvec::SmallVec<[Inputs; 4]>,
    pub instructions: u32,
}

fn is_high_byte(register: Register) -> bool {
    matches!(register, Register::AH | Register::BH | Register::CH | Register::DH)
}

impl Cpu {
    pub fn register(&self, register: Register) -> Option<Value> {
        let whole = *self.general.get(register.full_register().number()).filter(|_| register.is_gpr())?;
        Some(match register.size() as u8 {
            _ if is_high_byte(register) => whole.derive(whole.bits >> 8 & 0xff, whole.trend.scrambled()),
            width => whole.narrowed(width),
        })
    }

    pub fn set_register(&mut self, register: Register, value: Value) -> Option<()> {
        let whole = self.general.get_mut(register.full_register().number()).filter(|_| register.is_gpr())?;
        let (width, shift) = (register.size() as u8, if is_high_byte(register) { 8 } else { 0 });
        let (field, bits) = (mask(width) << shift, (value.bits & mask(width)) << shift);
        *whole = if width >= 4 || (whole.trend == Trend::Unknown && shift == 0) {
            // Code that sets the low byte of a register full of rubbish goes on to use only that byte.
            Value { bits, ..value }
        } else if whole.trend <= Trend::Rounded && whole.inputs != 0 && shift == 0 && value.inputs == 0 {
            // The same, over a dead counter or reading of the clock.
            Value { bits, ..value }
        } else {
            whole.join(value, whole.bits & !field | bits, whole.trend.max(value.trend).scrambled())
        };
        Some(())
    }

    /// The address in the instruction's memory operand, without its segment.
    pub fn effective_address(&self, instruction: &Instruction) -> Option<Value> {
        let part = |register| match register {
            Register::None | Register::RIP => Some(Value::steady(0)),
            _ => self.register(register),
        };
        let (base, index) = (part(instruction.memory_base())?, part(instruction.memory_index())?);
        let scale = i128::from(instruction.memory_index_scale());
        let displacement = instruction.memory_displacement64() as i64;
        let sum =
            i128::from(base.bits as i64) + i128::from(index.bits as i64) * scale + i128::from(displacement);
        let offset_width = match (base.constant(), index.constant()) {
            (_, Some(_)) => base.offset_width,
            (Some(_), _) if scale == 1 => index.offset_width,
            _ => None,
        };
        let address = base.join(index, sum as u64, base.trend.of_sum(index.trend));
        Some(Value { offset_width, ..address.wrapping((sum >> 63) as u64) })
    }

    /// A loop whose addresses move is at work.
    pub fn address(&self, instruction: &Instruction) -> Option<u64> {
        let segment = match instruction.memory_segment() {
            Register::FS => self.thread_pointer,
            Register::GS => return None,
            _ => 0,
        };
        Some(self.effective_address(instruction)?.constant()?.wrapping_add(segment))
    }

    /// The bytes of a register or memory operand.
    pub fn width(instruction: &Instruction, operand: u32) -> Option<u8> {
        let width = match instruction.op_kind(operand) {
            OpKind::Register => instruction.op_register(operand).size(),
            OpKind::Memory => instruction.memory_size().size(),
            _ => 0,
        };
        matches!(width, 1 | 2 | 4 | 8).then_some(width as u8)
    }

    pub fn operand(&mut self, instruction: &Instruction, operand: u32) -> Option<Value> {
        match instruction.op_kind(operand) {
            OpKind::Register => self.register(instruction.op_register(operand)),
            OpKind::Memory => self.memory.load(self.address(instruction)?, Cpu::width(instruction, operand)?),
            OpKind::NearBranch64 => Some(Value::steady(instruction.near_branch64())),
            _ => instruction.try_immediate(operand).ok().map(Value::steady),
        }
    }

    pub fn set_operand(&mut self, instruction: &Instruction, operand: u32, value: Value) -> Option<()> {
        match instruction.op_kind(operand) {
            OpKind::Register => self.set_register(instruction.op_register(operand), value),
            _ => self.memory.store(self.address(instruction)?, Cpu::width(instruction, operand)?, value),
        }
    }

    fn push(&mut self, value: Value) -> Option<()> {
        let top = self.general[RSP].constant()?.checked_sub(8)?;
        self.general[RSP] = Value::steady(top);
        self.memory.store(top, 8, value)
    }

    pub fn pop(&mut self) -> Option<Value> {
        let top = self.general[RSP].constant()?;
        self.general[RSP] = Value::steady(top.checked_add(8)?);
        self.memory.load(top, 8)
    }

    /// Decides on the flags. A decision on what changes holds for as long as the comparison comes out alike.
    pub fn holds(&mut self, condition: ConditionCode) -> Option<bool> {
        let Value { bits, inputs, wraps, trend, .. } = self.flags;
        if trend >= Trend::Wild {
            return None;
        }
        if inputs != 0 {
            let Guards { outcomes, wraps: earlier } = self.guards;
            self.guards =
                Guards { outcomes: mix(outcomes, bits & !PARITY), wraps: mix(earlier, wraps.into()) };
            if !self.guard_inputs.contains(&inputs) {
                self.guard_inputs.push(inputs);
            }
        }
        let [carry, parity, zero, sign, overflow] =
            [CARRY, PARITY, ZERO, SIGN, OVERFLOW].map(|flag| bits & flag != 0);
        Some(match condition {
            ConditionCode::None => return None,
            ConditionCode::o => overflow,
            ConditionCode::no => !overflow,
            ConditionCode::b => carry,
            ConditionCode::ae => !carry,
            ConditionCode::e => zero,
            ConditionCode::ne => !zero,
            ConditionCode::be => carry || zero,
            ConditionCode::a => !carry && !zero,
            ConditionCode::s => sign,
            ConditionCode::ns => !sign,
            ConditionCode::p => parity,
            ConditionCode::np => !parity,
            ConditionCode::l => sign != overflow,
            ConditionCode::ge => sign == overflow,
            ConditionCode::le => zero || sign != overflow,
            ConditionCode::g => !zero && sign == overflow,
        })
    }

    pub fn execute(&mut self, instruction: &Instruction, effects: &mut InstructionInfoFactory) -> Option<()> {
        self.next = instruction.next_ip();
        self.instructions += 1;
        match instruction.mnemonic() {
            Mnemonic::Nop | Mnemonic::Endbr64 | Mnemonic::Pause | Mnemonic::Vzeroupper => {}
            Mnemonic::Lfence | Mnemonic::Sfence | Mnemonic::Mfence => {}
            Mnemonic::Jmp => self.next = self.operand(instruction, 0)?.constant()?,
            Mnemonic::Call => {
                self.next = self.operand(instruction, 0)?.constant()?;
                self.push(Value::steady(instruction.next_ip()))?;
            }
            Mnemonic::Ret if instruction.op_count() == 0 => self.next = self.pop()?.constant()?,
            Mnemonic::Push if instruction.stack_pointer_increment() == -8 => {
                let value = self.operand(instruction, 0)?;
                self.push(value)?;
            }
            Mnemonic::Pop if instruction.stack_pointer_increment() == 8 => {
                let value = self.pop()?;
                self.set_operand(instruction, 0, value)?;
            }
            Mnemonic::Leave => {
                self.general[RSP] = self.general[RBP];
                self.general[RBP] = self.pop()?;
            }
            _ if instruction.is_jcc_short_or_near() => {
                if self.holds(instruction.condition_code())? {
                    self.next = instruction.near_branch64();
                }
            }
            _ if instruction.flow_control() != FlowControl::Next => return None,
            _ if instruction.is_string_instruction() || instruction.is_stack_instruction() => return None,
            _ => {
                if self.integer(instruction)? == Understood::No
                    && self.floating(instruction)? == Understood::No
                {
                    self.spoil_results(instruction, effects)?;
                }
            }
        }
        Some(())
    }

    /// Any other instruction gives unknown results, which depend on all that it reads.
    fn spoil_results(
        &mut self,
        instruction: &Instruction,
        effects: &mut InstructionInfoFactory,
    ) -> Option<()> {
        let effects = effects.info(instruction);
        let reads = |access| !matches!(access, OpAccess::Write | OpAccess::None | OpAccess::NoMemAccess);
        let writes = |access| {
            reads(access) != matches!(access, OpAccess::Read | OpAccess::CondRead)
                || access == OpAccess::Write
        };
        let mut inputs = if instruction.rflags_read() == 0 { 0 } else { self.flags.inputs };
        for used in effects.used_registers().iter().filter(|used| reads(used.access())) {
            inputs |= self.parts_of(used.register()).iter().fold(0, |all, part| all | part.inputs);
        }
        let mut stored = Vec::new();
        match effects.used_memory() {
            [] => {}
            [used] => {
                let (start, len) = (self.address(instruction)?, used.memory_size().size() as u64);
                let words = (0..len).step_by(8).map(|at| (start.wrapping_add(at), (len - at).min(8) as u8));
                for (address, width) in Some(words).filter(|_| (1..=64).contains(&len))? {
                    inputs |= if reads(used.access()) { self.memory.load(address, width)?.inputs } else { 0 };
                    stored.extend(writes(used.access()).then_some((address, width)));
                }
            }
            _ => return None,
        }
        let result = Value { inputs, ..Value::UNKNOWN };
        for used in effects.used_registers().iter().filter(|used| writes(used.access())) {
            self.parts_of(used.register()).fill(result);
        }
        if instruction.rflags_modified() != 0 {
            self.flags = result;
        }
        stored.into_iter().try_for_each(|(address, width)| self.memory.store(address, width, result))
    }

    /// Nothing for a register that is not modelled, which only instructions with unknown results can read.
    fn parts_of(&mut self, register: Register) -> &mut [Value] {
        match register.full_register().number() {
            number @ 0..16 if register.is_gpr() => &mut self.general[number..=number],
            number @ 0..16 if register.is_vector_register() => &mut self.vector[number],
            _ => &mut [],
        }
    }
}

#[derive(PartialEq, Eq)]
pub enum Understood {
    No,
    Yes,
}
