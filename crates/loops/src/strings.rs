//! The C library's string functions, by what they do. Their code is all vector instructions.

use crate::cpu::{Cpu, RAX};
use crate::turn::ARGUMENTS;
use crate::value::Value;

/// A loop that handles longer strings is at work.
const LONGEST: u64 = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StringFunction {
    Strlen,
    Strcmp,
    Strncmp,
    Memcmp,
    Memmove,
    Memset,
}

impl Cpu {
    fn byte(&mut self, start: u64, at: u64) -> Option<u64> {
        self.memory.load(start.checked_add(at).filter(|_| at < LONGEST)?, 1)?.constant()
    }

    /// Does what the function would, up to its return.
    pub fn call_string_function(&mut self, function: StringFunction) -> Option<()> {
        use StringFunction::*;
        let [first, second, third] = [0, 1, 2].map(|argument| self.general[ARGUMENTS[argument]].constant());
        let (first, len) = (first?, if matches!(function, Strlen | Strcmp) { u64::MAX } else { third? });
        let mut result = 0;
        match function {
            Strlen => {
                while self.byte(first, result)? != 0 {
                    result += 1;
                }
            }
            Strcmp | Strncmp | Memcmp => {
                for at in 0..len {
                    let (left, right) = (self.byte(first, at)?, self.byte(second?, at)?);
                    result = left.wrapping_sub(right);
                    if left != right || (left == 0 && function != Memcmp) {
                        break;
                    }
                }
            }
            Memmove | Memset => {
                let pieces = (0..Some(len).filter(|len| *len <= LONGEST)?)
                    .step_by(8)
                    .map(|at| (at, (len - at).min(8) as u8));
                let piece = |(at, width)| match function {
                    Memset => Some(Value::steady(second? % 256 * 0x0101_0101_0101_0101)),
                    _ => self.memory.load(second?.checked_add(at)?, width),
                };
                let values: Vec<Value> = pieces.clone().map(piece).collect::<Option<_>>()?;
                for ((at, width), value) in pieces.zip(values) {
                    self.memory.store(first.checked_add(at)?, width, value)?;
                }
                result = first;
            }
        }
        self.clobber();
        self.general[RAX] = Value::steady(result);
        self.next = self.pop()?.constant()?;
        Some(())
    }
}
