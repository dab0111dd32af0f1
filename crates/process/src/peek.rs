//! Reads the program's memory at addresses that may be wrong.

use std::arch::naked_asm;

#[repr(C)]
struct Loaded {
    bits: u64,
    is_mapped: u64,
}

/// Only its first instruction can fault.
#[unsafe(naked)]
extern "C" fn load(_aligned: u64) -> Loaded {
    naked_asm!("mov rax, [rdi]", "mov edx, 1", "ret")
}

#[unsafe(naked)]
extern "C" fn give_up() -> Loaded {
    naked_asm!("xor edx, edx", "ret")
}

/// One to eight bytes, if they can be read.
pub fn peek(address: u64, width: u8) -> Option<u64> {
    // An aligned word lies in one page.
    let word = |aligned| Some(load(aligned)).filter(|loaded| loaded.is_mapped != 0).map(|loaded| loaded.bits);
    let (first, skipped) = (address & !7, address % 8);
    let mut bits = word(first)? >> (8 * skipped);
    if skipped + u64::from(width) > 8 {
        bits |= word(first.checked_add(8)?)? << (64 - 8 * skipped);
    }
    Some(bits & u64::MAX >> (64 - 8 * u32::from(width)))
}

/// For the handler of faults: whether this one is a peek's, which then fails when the handler returns.
pub(crate) fn recover(context: &mut libc::ucontext_t) -> bool {
    let next = &mut context.uc_mcontext.gregs[libc::REG_RIP as usize];
    let is_peek = *next == load as *const () as i64;
    if is_peek {
        *next = give_up as *const () as i64;
    }
    is_peek
}
