//! Rounding modes, trap masks and exception flags.

use std::arch::asm;

/// Nearly every operation raises "inexact", so keeping it apart would reload the register at each switch.
const INEXACT: u16 = 0x20;
const SSE_DEFAULT: u16 = 0x1f80 | INEXACT;
const X87_DEFAULT: u16 = 0x037f;

/// How the SSE control and status register differs from the default.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Sse(u16);

/// How the x87 control word differs from the default.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct X87(u16);

impl Sse {
    #[inline(always)]
    pub fn read() -> Sse {
        let mut register = std::mem::MaybeUninit::<u32>::uninit();
        // SAFETY: the instruction fills the four bytes.
        let register = unsafe {
            asm!("stmxcsr [{}]", in(reg) register.as_mut_ptr(), options(nostack, preserves_flags));
            register.assume_init()
        };
        Sse((register as u16 | INEXACT) ^ SSE_DEFAULT)
    }

    #[inline]
    pub fn load(self) {
        let register = u32::from(self.0 ^ SSE_DEFAULT);
        // SAFETY: the value was read from the register, or is the default.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const register, options(nostack, readonly)) };
    }
}

impl X87 {
    #[inline(always)]
    pub fn read() -> X87 {
        let mut word = std::mem::MaybeUninit::<u16>::uninit();
        // SAFETY: the instruction fills the two bytes.
        let word = unsafe {
            asm!("fnstcw [{}]", in(reg) word.as_mut_ptr(), options(nostack, preserves_flags));
            word.assume_init()
        };
        X87(word ^ X87_DEFAULT)
    }

    /// Also clears the flags, since another rank's flag would trap once it is unmasked.
    pub fn load(self) {
        let word = self.0 ^ X87_DEFAULT;
        // SAFETY: the value was read from the register, or is the default.
        unsafe { asm!("fnclex", "fldcw [{}]", in(reg) &raw const word, options(nostack, readonly)) };
    }
}

/// Both units' modes, as one thread of a rank has them.
#[derive(Clone, Copy, Default)]
pub struct Modes(Sse, X87);

impl Modes {
    pub fn read() -> Modes {
        Modes(Sse::read(), X87::read())
    }

    pub fn restore(self) {
        if Sse::read() != self.0 {
            self.0.load();
        }
        if X87::read() != self.1 {
            self.1.load();
        }
    }
}
