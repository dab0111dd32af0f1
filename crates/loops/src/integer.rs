//! The integer instructions that compilers put in the loops round a poll.

use iced_x86::{ConditionCode, Instruction, Mnemonic, OpKind, Register};

use crate::cpu::{CARRY, Cpu, OVERFLOW, PARITY, RAX, RDX, SIGN, Understood, ZERO};
use crate::value::{Trend, Value, mask, signed};

fn flags_of(result: Value, width: u8, carries: u64) -> Value {
    let set = |flag, condition| if condition { flag } else { 0 };
    let sign = set(SIGN, signed(result.bits, width) < 0);
    let parity = set(PARITY, (result.bits as u8).count_ones().is_multiple_of(2));
    result.derive(carries | set(ZERO, result.bits & mask(width) == 0) | sign | parity, result.trend)
}

/// `left + direction * (right + carry)`, and the flags that it sets.
fn sum(left: Value, right: Value, carry: bool, direction: i128, width: u8) -> (Value, Value) {
    let total = |left: i128, right: i128| left + direction * (right + i128::from(carry));
    let unsigned = total((left.bits & mask(width)).into(), (right.bits & mask(width)).into());
    let exact = total(signed(left.bits, width).into(), signed(right.bits, width).into());
    let bits = unsigned as u64 & mask(width);
    let carries = (u64::from(unsigned != bits.into()) * CARRY)
        | (u64::from(exact != signed(bits, width).into()) * OVERFLOW);
    let offset_width = match (left.constant(), right.constant()) {
        (_, Some(_)) => left.offset_width,
        (Some(_), _) if direction == 1 => right.offset_width,
        _ => None,
    };
    let result = left.join(right, bits, left.trend.of_sum(right.trend));
    (Value { offset_width, ..result.wrapping(carries) }, flags_of(result, width, carries))
}

fn product(left: Value, right: Value, exact: i128, width: u8) -> Value {
    let result = left.join(right, exact as u64 & mask(width), left.trend.of_product(right.trend));
    result.wrapping((exact >> (8 * width - 1)) as u64)
}

/// Copies of the top bit, or that bit alone: flat until the sign changes.
fn sign_of(value: Value, bits: u64) -> Value {
    value.derive(bits, if value.trend < Trend::Wild { Trend::Flat } else { value.trend }).wrapping(bits)
}

fn is_on_one_register(instruction: &Instruction) -> bool {
    instruction.op0_kind() == OpKind::Register
        && instruction.op1_kind() == OpKind::Register
        && instruction.op0_register() == instruction.op1_register()
}

impl Cpu {
    pub fn integer(&mut self, instruction: &Instruction) -> Option<Understood> {
        use Mnemonic::*;
        let mnemonic = instruction.mnemonic();
        let result = match mnemonic {
            Mov => self.operand(instruction, 1)?,
            Movzx => Value { offset_width: Option::None, ..self.operand(instruction, 1)? },
            Movsx | Movsxd => {
                let value = self.operand(instruction, 1)?;
                value.derive(signed(value.bits, Cpu::width(instruction, 1)?) as u64, value.trend)
            }
            Lea => self.effective_address(instruction)?.narrowed(Cpu::width(instruction, 0)?),
            Cdqe | Cwde | Cdq | Cqo => return self.extend_accumulator(mnemonic),
            Xor | Sub if is_on_one_register(instruction) => {
                self.flags = Value::steady(ZERO | PARITY);
                Value::steady(0)
            }
            Add | Sub | Cmp | Adc | Sbb | Inc | Dec | Neg => self.add(instruction)?,
            And | Or | Xor | Test => self.combine_bits(instruction)?,
            Not => {
                let value = self.operand(instruction, 0)?;
                value.derive(!value.bits, value.trend)
            }
            Shl | Sal | Shr | Sar => self.shift(instruction)?,
            Imul if instruction.op_count() > 1 => {
                let (last, width) = (instruction.op_count() - 1, Cpu::width(instruction, 0)?);
                let (left, right) = (self.operand(instruction, last - 1)?, self.operand(instruction, last)?);
                let exact = i128::from(signed(left.bits, width)) * i128::from(signed(right.bits, width));
                self.flags = Value::UNKNOWN;
                product(left, right, exact, width)
            }
            Mul | Imul | Div | Idiv => return self.use_register_pair(instruction),
            Xchg | Xadd | Cmpxchg => return self.exchange(instruction),
            _ if instruction.condition_code() == ConditionCode::None => return Some(Understood::No),
            // What is left that has a condition is a `setcc` or a `cmovcc`.
            _ if instruction.op_count() == 1 => {
                Value::steady(self.holds(instruction.condition_code())?.into())
            }
            _ => {
                let chosen = self.holds(instruction.condition_code())?;
                self.operand(instruction, chosen.into())?
            }
        };
        if !matches!(mnemonic, Cmp | Test) {
            self.set_operand(instruction, 0, result)?;
        }
        Some(Understood::Yes)
    }

    fn add(&mut self, instruction: &Instruction) -> Option<Value> {
        use Mnemonic::{Adc, Add, Dec, Inc, Neg, Sbb};
        let (mnemonic, width) = (instruction.mnemonic(), Cpu::width(instruction, 0)?);
        let (left, right) = match mnemonic {
            Sbb if is_on_one_register(instruction) => (Value::steady(0), Value::steady(0)),
            Inc | Dec => (self.operand(instruction, 0)?, Value::steady(1)),
            Neg => (Value::steady(0), self.operand(instruction, 0)?),
            _ => (self.operand(instruction, 0)?, self.operand(instruction, 1)?),
        };
        let carry = matches!(mnemonic, Adc | Sbb) && self.holds(ConditionCode::b)?;
        let direction = if matches!(mnemonic, Add | Adc | Inc) { 1 } else { -1 };
        let (result, mut flags) = sum(left, right, carry, direction, width);
        if matches!(mnemonic, Inc | Dec) {
            flags.bits = flags.bits & !CARRY | self.flags.bits & CARRY;
        }
        self.flags = flags;
        Some(result)
    }

    fn combine_bits(&mut self, instruction: &Instruction) -> Option<Value> {
        let (left, right) = (self.operand(instruction, 0)?, self.operand(instruction, 1)?);
        let width = Cpu::width(instruction, 0)?;
        let bits = match instruction.mnemonic() {
            Mnemonic::Or => left.bits | right.bits,
            Mnemonic::Xor => left.bits ^ right.bits,
            _ => left.bits & right.bits,
        };
        let is_fence = instruction.mnemonic() == Mnemonic::Or && right.constant() == Some(0);
        let result = if is_on_one_register(instruction) || is_fence {
            left
        } else {
            left.join(right, bits & mask(width), left.trend.max(right.trend).scrambled())
        };
        self.flags = flags_of(result, width, 0);
        Some(result)
    }

    fn shift(&mut self, instruction: &Instruction) -> Option<Value> {
        let (value, width) = (self.operand(instruction, 0)?, Cpu::width(instruction, 0)?);
        let count = self.operand(instruction, 1)?.constant()? & if width == 8 { 63 } else { 31 };
        if count == 0 {
            return Some(value);
        }
        let (result, last_out) = match instruction.mnemonic() {
            Mnemonic::Shr | Mnemonic::Sar => {
                let is_signed = instruction.mnemonic() == Mnemonic::Sar;
                let wide = if is_signed { signed(value.bits, width).into() } else { i128::from(value.bits) };
                let bits = (wide >> count) as u64 & mask(width);
                let is_sign = count == 8 * u64::from(width) - 1;
                let result =
                    if is_sign { sign_of(value, bits) } else { value.derive(bits, value.trend.rounded()) };
                (result, wide >> (count - 1))
            }
            _ => {
                let exact = i128::from(signed(value.bits, width)) << count;
                (product(value, Value::steady(0), exact, width), exact >> (8 * width))
            }
        };
        // The bit that is shifted out of a counter follows no trend.
        let flags = flags_of(result, width, last_out as u64 & CARRY);
        self.flags = Value { trend: value.trend.scrambled(), ..flags };
        Some(result)
    }

    fn extend_accumulator(&mut self, mnemonic: Mnemonic) -> Option<Understood> {
        let (from, to) = match mnemonic {
            Mnemonic::Cwde => (Register::AX, Register::EAX),
            Mnemonic::Cdqe => (Register::EAX, Register::RAX),
            Mnemonic::Cdq => (Register::EAX, Register::EDX),
            _ => (Register::RAX, Register::RDX),
        };
        let value = self.register(from)?;
        let wide = signed(value.bits, from.size() as u8);
        let is_sign = from.size() == to.size();
        let result = if is_sign {
            sign_of(value, (wide >> 63) as u64)
        } else {
            value.derive(wide as u64, value.trend)
        };
        self.set_register(to, result).map(|()| Understood::Yes)
    }

    /// The multiplications and divisions on `rdx` and `rax` together.
    fn use_register_pair(&mut self, instruction: &Instruction) -> Option<Understood> {
        let Some(width @ (4 | 8)) = Cpu::width(instruction, 0) else { return Some(Understood::No) };
        let is_signed = matches!(instruction.mnemonic(), Mnemonic::Imul | Mnemonic::Idiv);
        let wide =
            |value: Value| if is_signed { signed(value.bits, width).into() } else { i128::from(value.bits) };
        let (low, by) = (self.general[RAX].narrowed(width), self.operand(instruction, 0)?);
        let (accumulator, data) = if matches!(instruction.mnemonic(), Mnemonic::Mul | Mnemonic::Imul) {
            let exact = wide(low).wrapping_mul(wide(by));
            let high = (exact >> (8 * width)) as u64 & mask(width);
            (product(low, by, exact, width), low.join(by, high, low.trend.of_product(by.trend).rounded()))
        } else {
            let high = self.general[RDX].narrowed(width);
            let dividend = wide(high) << (8 * width) | i128::from(low.bits);
            let trend = if high.trend == Trend::Flat {
                low.trend.of_product(by.trend)
            } else {
                high.trend.scrambled()
            };
            let part =
                |exact: i128, trend| low.join(high, 0, trend).join(by, exact as u64 & mask(width), trend);
            (
                part(dividend.checked_div(wide(by))?, trend.rounded()),
                part(dividend % wide(by), trend.scrambled()),
            )
        };
        (self.general[RAX], self.general[RDX], self.flags) = (accumulator, data, Value::UNKNOWN);
        Some(Understood::Yes)
    }

    /// The instructions of spin locks.
    fn exchange(&mut self, instruction: &Instruction) -> Option<Understood> {
        let (old, given) = (self.operand(instruction, 0)?, self.operand(instruction, 1)?);
        let width = Cpu::width(instruction, 0)?;
        let stored = match instruction.mnemonic() {
            Mnemonic::Cmpxchg => {
                let accumulator =
                    [Register::AL, Register::AX, Register::EAX, Register::RAX][width.ilog2() as usize];
                self.flags = sum(self.register(accumulator)?, old, false, -1, width).1;
                if !self.holds(ConditionCode::e)? {
                    return self.set_register(accumulator, old).map(|()| Understood::Yes);
                }
                return self.set_operand(instruction, 0, given).map(|()| Understood::Yes);
            }
            Mnemonic::Xadd => {
                let (total, flags) = sum(old, given, false, 1, width);
                self.flags = flags;
                total
            }
            _ => given,
        };
        // The address may use the register, so memory goes first.
        self.set_operand(instruction, 0, stored)?;
        self.set_operand(instruction, 1, old).map(|()| Understood::Yes)
    }
}
