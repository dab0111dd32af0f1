//! Scalar floating-point arithmetic and moves of vector registers, with or without a VEX prefix.

use iced_x86::{Instruction, Mnemonic, OpKind, Register};

use crate::cpu::{CARRY, Cpu, PARITY, Understood, ZERO};
use crate::value::{Trend, Value, signed};

const SINGLE: u8 = 4;
const DOUBLE: u8 = 8;
const ZEROS: Value = Value::steady(0);

/// An unknown value is taken as one, which raises no exception in a program that traps them.
fn number(value: Value, width: u8) -> f64 {
    if value.trend == Trend::Unknown {
        return 1.0;
    }
    if width == DOUBLE { f64::from_bits(value.bits) } else { f32::from_bits(value.bits as u32).into() }
}

fn bits(number: f64, width: u8) -> u64 {
    if width == DOUBLE { number.to_bits() } else { (number as f32).to_bits().into() }
}

fn vector_of(instruction: &Instruction, operand: u32) -> Option<usize> {
    let register = instruction.op_register(operand);
    (instruction.op_kind(operand) == OpKind::Register && register.is_xmm()).then(|| register.number())
}

impl Cpu {
    pub fn floating(&mut self, instruction: &Instruction) -> Option<Understood> {
        use Mnemonic::*;
        let is_modelled = |register: Register| {
            register == Register::None || register.is_gpr() || (register.is_xmm() && register.number() < 16)
        };
        let count = instruction.op_count();
        if !(2..=3).contains(&count)
            || instruction.op_mask() != Register::None
            || !(0..count).all(|operand| is_modelled(instruction.op_register(operand)))
        {
            return Some(Understood::No);
        }
        match instruction.mnemonic() {
            Movsd | Vmovsd | Movq | Vmovq if count == 2 => self.move_scalar(instruction, DOUBLE)?,
            Vmovsd => {
                let value = self.scalar(instruction, 2, DOUBLE)?;
                self.set_scalar(instruction, value)?;
            }
            Movss | Vmovss | Movd | Vmovd if count == 2 => self.move_scalar(instruction, SINGLE)?,
            Movaps | Movapd | Movups | Movupd | Movdqa | Movdqu | Vmovaps | Vmovapd | Vmovups | Vmovupd
            | Vmovdqa | Vmovdqu => {
                let halves = self.halves(instruction, 1)?;
                self.set_halves(instruction, halves)?;
            }
            Pxor | Xorps | Xorpd | Vpxor | Vxorps | Vxorpd
                if vector_of(instruction, count - 1) == vector_of(instruction, count - 2) =>
            {
                self.set_halves(instruction, [ZEROS; 2])?;
            }
            Addsd | Vaddsd => self.calculate(instruction, DOUBLE, |a, b| a + b, Trend::of_sum)?,
            Addss | Vaddss => self.calculate(instruction, SINGLE, |a, b| a + b, Trend::of_sum)?,
            Subsd | Vsubsd => self.calculate(instruction, DOUBLE, |a, b| a - b, Trend::of_sum)?,
            Subss | Vsubss => self.calculate(instruction, SINGLE, |a, b| a - b, Trend::of_sum)?,
            Mulsd | Vmulsd => self.calculate(instruction, DOUBLE, |a, b| a * b, Trend::of_product)?,
            Mulss | Vmulss => self.calculate(instruction, SINGLE, |a, b| a * b, Trend::of_product)?,
            Divsd | Vdivsd => self.calculate(instruction, DOUBLE, |a, b| a / b, of_quotient)?,
            Divss | Vdivss => self.calculate(instruction, SINGLE, |a, b| a / b, of_quotient)?,
            Vfmadd132sd => self.multiply_and_add(instruction, [0, 2, 1])?,
            Vfmadd213sd => self.multiply_and_add(instruction, [1, 0, 2])?,
            Vfmadd231sd => self.multiply_and_add(instruction, [1, 2, 0])?,
            Comisd | Ucomisd | Vcomisd | Vucomisd => self.compare(instruction, DOUBLE)?,
            Comiss | Ucomiss | Vcomiss | Vucomiss => self.compare(instruction, SINGLE)?,
            Cvtsi2sd | Vcvtsi2sd => self.convert_integer(instruction, DOUBLE)?,
            Cvtsi2ss | Vcvtsi2ss => self.convert_integer(instruction, SINGLE)?,
            Cvtsd2ss | Vcvtsd2ss => self.convert(instruction, DOUBLE, SINGLE)?,
            Cvtss2sd | Vcvtss2sd => self.convert(instruction, SINGLE, DOUBLE)?,
            Cvttsd2si | Vcvttsd2si => self.truncate(instruction, DOUBLE)?,
            Cvttss2si | Vcvttss2si => self.truncate(instruction, SINGLE)?,
            _ => return Some(Understood::No),
        }
        Some(Understood::Yes)
    }

    fn scalar(&mut self, instruction: &Instruction, operand: u32, width: u8) -> Option<Value> {
        let value = match vector_of(instruction, operand) {
            Some(register) => self.vector[register][0],
            None => self.operand(instruction, operand)?,
        };
        Some(value.narrowed(width))
    }

    /// Scalar code never looks at the rest of the register.
    fn set_scalar(&mut self, instruction: &Instruction, value: Value) -> Option<()> {
        self.vector[vector_of(instruction, 0)?] = [value, Value::UNKNOWN];
        Some(())
    }

    fn move_scalar(&mut self, instruction: &Instruction, width: u8) -> Option<()> {
        let value = self.scalar(instruction, 1, width)?;
        match vector_of(instruction, 0) {
            Some(_) => self.set_scalar(instruction, value),
            None => self.set_operand(instruction, 0, value),
        }
    }

    fn halves(&mut self, instruction: &Instruction, operand: u32) -> Option<[Value; 2]> {
        if let Some(register) = vector_of(instruction, operand) {
            return Some(self.vector[register]);
        }
        let address = self.address(instruction)?;
        Some([self.memory.load(address, 8)?, self.memory.load(address.checked_add(8)?, 8)?])
    }

    fn set_halves(&mut self, instruction: &Instruction, halves: [Value; 2]) -> Option<()> {
        if let Some(register) = vector_of(instruction, 0) {
            self.vector[register] = halves;
            return Some(());
        }
        let address = self.address(instruction)?;
        self.memory.store(address, 8, halves[0])?;
        self.memory.store(address + 8, 8, halves[1])
    }

    fn last_two(&mut self, instruction: &Instruction, width: u8) -> Option<(Value, Value)> {
        let last = instruction.op_count() - 1;
        Some((self.scalar(instruction, last - 1, width)?, self.scalar(instruction, last, width)?))
    }

    fn calculate(
        &mut self,
        instruction: &Instruction,
        width: u8,
        operation: fn(f64, f64) -> f64,
        trend: fn(Trend, Trend) -> Trend,
    ) -> Option<()> {
        let (left, right) = self.last_two(instruction, width)?;
        let result = bits(operation(number(left, width), number(right, width)), width);
        self.set_scalar(instruction, left.join(right, result, trend(left.trend, right.trend)))
    }

    /// The first two operands in `order` are the factors.
    fn multiply_and_add(&mut self, instruction: &Instruction, order: [u32; 3]) -> Option<()> {
        let [left, right, term] = order.map(|operand| self.scalar(instruction, operand, DOUBLE));
        let (left, right, term) = (left?, right?, term?);
        let result = number(left, DOUBLE).mul_add(number(right, DOUBLE), number(term, DOUBLE));
        let trend = left.trend.of_product(right.trend).of_sum(term.trend);
        self.set_scalar(instruction, left.join(right, 0, trend).join(term, result.to_bits(), trend))
    }

    fn compare(&mut self, instruction: &Instruction, width: u8) -> Option<()> {
        let (left, right) = self.last_two(instruction, width)?;
        let flags = match number(left, width).partial_cmp(&number(right, width)) {
            Some(std::cmp::Ordering::Greater) => 0,
            Some(std::cmp::Ordering::Less) => CARRY,
            Some(std::cmp::Ordering::Equal) => ZERO,
            None => CARRY | ZERO | PARITY,
        };
        self.flags = left.join(right, flags, left.trend.of_sum(right.trend));
        Some(())
    }

    fn convert_integer(&mut self, instruction: &Instruction, to: u8) -> Option<()> {
        let last = instruction.op_count() - 1;
        let value = self.operand(instruction, last)?;
        let number = signed(value.bits, Cpu::width(instruction, last)?) as f64;
        self.set_converted(instruction, value, number, to)
    }

    fn convert(&mut self, instruction: &Instruction, from: u8, to: u8) -> Option<()> {
        let value = self.scalar(instruction, instruction.op_count() - 1, from)?;
        self.set_converted(instruction, value, number(value, from), to)
    }

    fn set_converted(&mut self, instruction: &Instruction, from: Value, number: f64, to: u8) -> Option<()> {
        let trend = if to == SINGLE { from.trend.rounded() } else { from.trend };
        self.set_scalar(instruction, from.derive(bits(number, to), trend))
    }

    fn truncate(&mut self, instruction: &Instruction, from: u8) -> Option<()> {
        let (value, width) = (self.scalar(instruction, 1, from)?, Cpu::width(instruction, 0)?);
        let whole = number(value, from) as i64;
        let trend = if signed(whole as u64, width) == whole { value.trend.rounded() } else { Trend::Unknown };
        self.set_operand(instruction, 0, value.derive(whole as u64, trend))
    }
}

fn of_quotient(dividend: Trend, divisor: Trend) -> Trend {
    dividend.of_product(divisor.scrambled())
}
