//! Tells from the code alone that a call of MPI is always followed by another within a few instructions.

use iced_x86::{FlowControl, Instruction, Mnemonic, OpKind, Register};

use crate::code::Code;
use crate::{Libraries, Peek};

/// On all paths together. So a loop is never a gap, and a gap takes less time than can be measured.
const MOST_INSTRUCTIONS: usize = 48;

/// Whether every path from `start` enters MPI at once, whatever the registers and memory hold.
pub(crate) fn is_gap(start: u64, code: &mut Code, libraries: &Libraries, peek: Peek) -> bool {
    let mut paths = vec![start];
    for _ in 0..MOST_INSTRUCTIONS {
        let Some(address) = paths.pop() else { return true };
        let Some(instruction) = code.at(address, peek) else { return false };
        if libraries.simulation.contains(&address) {
            if !enters_mpi(&instruction) {
                return false;
            }
            continue;
        }
        match instruction.flow_control() {
            FlowControl::Next if is_quick(&instruction) => paths.push(instruction.next_ip()),
            FlowControl::ConditionalBranch => {
                paths.extend([instruction.next_ip(), instruction.near_branch_target()]);
            }
            FlowControl::UnconditionalBranch | FlowControl::Call
                if instruction.op0_kind() == OpKind::NearBranch64 =>
            {
                paths.push(instruction.near_branch_target());
            }
            FlowControl::IndirectBranch => match linked_target(&instruction, code, libraries, peek) {
                Some(target) => paths.push(target),
                None => return false,
            },
            _ => return false,
        }
    }
    false
}

/// The stub of a call with an entry of its own begins by reading its return address. Other code of the simulation
/// stands in for the C library, and is part of the program's time.
fn enters_mpi(first: &Instruction) -> bool {
    first.mnemonic() == Mnemonic::Movq
        && first.memory_base() == Register::RSP
        && first.memory_displacement64() == 0
}

/// What a call's arguments, and a loop around it, are made with.
fn is_quick(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    let is_plain = !instruction.has_lock_prefix() && !instruction.is_string_instruction();
    let is_conditional = instruction.condition_code() != iced_x86::ConditionCode::None;
    is_plain
        && (is_conditional
            || matches!(
                instruction.mnemonic(),
                Mov | Movzx
                    | Movsx
                    | Movsxd
                    | Movd
                    | Movq
                    | Movsd
                    | Movaps
                    | Movups
                    | Movdqa
                    | Movdqu
                    | Vmovd
                    | Vmovq
                    | Vmovsd
                    | Vzeroupper
                    | Lea
                    | Push
                    | Pop
                    | Nop
                    | Endbr64
                    | Cdqe
                    | Add
                    | Sub
                    | Inc
                    | Dec
                    | Neg
                    | Not
                    | And
                    | Or
                    | Xor
                    | Pxor
                    | Shl
                    | Shr
                    | Sar
                    | Imul
                    | Cmp
                    | Test
            ))
}

/// Where a jump through the linker's table goes, if that is into the simulation.
fn linked_target(jump: &Instruction, code: &mut Code, libraries: &Libraries, peek: Peek) -> Option<u64> {
    // A tail call through a static pointer is the same jump, and the pointer may change. Only the linker's stub goes on
    // to push its number.
    let is_stub = code.at(jump.next_ip(), peek)?.code() == iced_x86::Code::Pushq_imm32;
    if !is_stub || !jump.is_ip_rel_memory_operand() {
        return None;
    }
    peek(jump.ip_rel_memory_address(), 8).filter(|target| libraries.simulation.contains(target))
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    thread_local!(static MEMORY: RefCell<[u8; 256]> = const { RefCell::new([0xcc; 256]) });

    fn peek(address: u64, width: u8) -> Option<u64> {
        let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, byte| word << 8 | u64::from(*byte));
        MEMORY.with_borrow(|memory| {
            memory.get(address as usize..address as usize + usize::from(width)).map(word)
        })
    }

    /// The code, and then a call by way of the linker's table of a function that begins with `callee`.
    fn is_gap_before(code: &[u8], callee: &[u8]) -> bool {
        let call = [0xe8, 0x80 - 5 - code.len() as u8, 0, 0, 0];
        let (jump, table) = ([0xff, 0x25, 10, 0, 0, 0, 0x68, 0, 0, 0, 0], 0xc0u64.to_le_bytes());
        MEMORY.with_borrow_mut(|memory| {
            for (at, bytes) in [(0, code), (code.len(), &call), (0x80, &jump), (0x90, &table), (0xc0, callee)]
            {
                memory[at..][..bytes.len()].copy_from_slice(bytes);
            }
        });
        let libraries = Libraries { simulation: 0xc0..0x100, string_functions: Vec::new() };
        is_gap(0, &mut Code::default(), &libraries, peek)
    }

    #[test]
    fn only_a_few_quick_instructions_before_mpi_are_a_gap() {
        let (stub, replacement) = (&[0xf3, 0x0f, 0x7e, 0x04, 0x24], &[0x55]);
        assert!(is_gap_before(&[0x48, 0x89, 0xef, 0x6a, 0x01], stub), "arguments");
        assert!(is_gap_before(&[0x74, 0x02, 0x31, 0xc0], stub), "a branch forward");
        assert!(!is_gap_before(&[], replacement), "a function of the C library");
        let work: [(&str, &[u8]); 8] = [
            ("a loop", &[0xff, 0xc9, 0x75, 0xfc]),
            ("a return on one path", &[0x74, 0x01, 0xc3]),
            ("a copy", &[0xf3, 0xa4]),
            ("a system call", &[0x0f, 0x05]),
            ("a call through a register", &[0xff, 0xd0]),
            ("a call through a variable", &[0xff, 0x15, 0x8a, 0, 0, 0]),
            ("a tail call through a variable", &[0xff, 0x25, 0x8a, 0, 0, 0]),
            ("many instructions", &[0x90; 60]),
        ];
        for (name, code) in work {
            assert!(!is_gap_before(code, stub), "{name}");
        }
    }
}
