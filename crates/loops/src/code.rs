//! The program's instructions, each decoded once.

use iced_x86::{Decoder, DecoderOptions, Instruction, InstructionInfoFactory};
use rustc_hash::FxHashMap;

use crate::memory::Peek;

const LONGEST: u64 = 15;
/// Ticks of the preemption timer land all over a large program.
const MOST_KEPT: usize = 1 << 14;

pub struct Code {
    /// With their first bytes, since a library may be replaced by another at the same address.
    decoded: FxHashMap<u64, (Option<u64>, Instruction)>,
    pub effects: InstructionInfoFactory,
}

impl Default for Code {
    fn default() -> Code {
        Code { decoded: FxHashMap::default(), effects: InstructionInfoFactory::new() }
    }
}

impl Code {
    pub fn at(&mut self, address: u64, peek: Peek) -> Option<Instruction> {
        let head = peek(address, 8);
        if let Some((_, instruction)) = self.decoded.get(&address).filter(|(known, _)| *known == head) {
            return Some(*instruction);
        }
        let bytes = (0..LONGEST).map_while(|at| peek(address.wrapping_add(at), 1));
        let bytes: Vec<u8> = bytes.map(|byte| byte as u8).collect();
        let instruction = Decoder::with_ip(64, &bytes, address, DecoderOptions::NONE).decode();
        if instruction.is_invalid() {
            return None;
        }
        if self.decoded.len() == MOST_KEPT {
            self.decoded.clear();
        }
        self.decoded.insert(address, (head, instruction));
        Some(instruction)
    }
}
