//! A rank that is held in its own code, with its registers open to be read and changed.

use std::sync::LazyLock;

use throng_base::Address;
use throng_loops::{Libraries, Place, Registers, StringFunction};

use crate::instance_cell::thread_pointer;
use crate::loader::elf;
use crate::{Memory, system};

/// The places in a signal's context of `rax`, `rcx` and so on, in the order of their encoding.
const IN_CONTEXT: [i32; 16] = {
    use libc::*;
    [
        REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI, REG_R8, REG_R9, REG_R10,
        REG_R11, REG_R12, REG_R13, REG_R14, REG_R15,
    ]
};

/// All that is live as a call returns, as `after_return` pushes it.
#[repr(C)]
pub struct Returned {
    xmm0: u64,
    /// The registers of `Returned::LIVE`.
    general: [u64; 7],
    padding: u64,
    pub(super) returns_to: u64,
}

impl Returned {
    const LIVE: [u8; 7] = [0, 3, 5, 12, 13, 14, 15];
}

pub enum Paused<'a> {
    AfterCall(&'a mut Returned),
    Interrupted(&'a mut libc::ucontext_t),
}

impl Paused<'_> {
    pub fn registers(&self) -> Registers {
        let mut registers = Registers { thread_pointer: thread_pointer() as u64, ..Registers::default() };
        match self {
            Paused::AfterCall(returned) => {
                for (register, bits) in Returned::LIVE.into_iter().zip(returned.general) {
                    registers.general[usize::from(register)] = bits;
                }
                registers.general[4] = std::ptr::from_ref(&returned.returns_to) as u64 + 8;
                (registers.vector[0], registers.next) = (returned.xmm0, returned.returns_to);
            }
            Paused::Interrupted(context) => {
                let saved = |register: i32| context.uc_mcontext.gregs[register as usize] as u64;
                registers.general = IN_CONTEXT.map(saved);
                (registers.flags, registers.next) = (saved(libc::REG_EFL), saved(libc::REG_RIP));
                // SAFETY: the kernel points this at the rest of the signal's frame.
                let vectors = unsafe { (*context.uc_mcontext.fpregs)._xmm };
                registers.vector =
                    vectors.map(|xmm| u64::from(xmm.element[0]) | u64::from(xmm.element[1]) << 32);
            }
        }
        registers
    }

    /// Changes a counter of the program's, which is in memory or in a live general register.
    pub fn change(&mut self, place: Place, change: impl FnOnce(u64) -> u64) {
        match (place, self) {
            (Place::Memory { address, width }, _) => {
                let (at, mut bytes) = (Address(address as usize), [0; 8]);
                Memory::current().read(at, &mut bytes[..width.into()]);
                Memory::current().write(at, &change(u64::from_le_bytes(bytes)).to_le_bytes()[..width.into()]);
            }
            (Place::General(register), Paused::AfterCall(returned)) => {
                let at =
                    Returned::LIVE.iter().position(|live| *live == register).expect("the register is live");
                returned.general[at] = change(returned.general[at]);
            }
            (Place::General(register), Paused::Interrupted(context)) => {
                let saved = &mut context.uc_mcontext.gregs[IN_CONTEXT[usize::from(register)] as usize];
                *saved = change(*saved as u64) as i64;
            }
            (Place::Vector(_), _) => unreachable!("no counter is in a vector register"),
        }
    }
}

/// Where Throng's own code lies, and the versions of the string functions that this processor gets.
pub fn libraries() -> &'static Libraries {
    static LIBRARIES: LazyLock<Libraries> = LazyLock::new(|| {
        use StringFunction::*;
        let here = libraries as *const () as usize;
        let code =
            elf::loaded().iter().find_map(|object| object.segment_of(here)).expect("this code is loaded");
        let names = [
            (c"strlen", Strlen),
            (c"strcmp", Strcmp),
            (c"strncmp", Strncmp),
            (c"memcmp", Memcmp),
            (c"memcpy", Memmove),
            (c"memmove", Memmove),
            (c"memset", Memset),
        ];
        let found =
            names.into_iter().filter_map(|(name, function)| Some((system::symbol(name)? as u64, function)));
        Libraries { simulation: code.start as u64..code.end as u64, string_functions: found.collect() }
    });
    &LIBRARIES
}
