//! The definition of a symbol that Throng's own hides.

use std::arch::naked_asm;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::system;

pub struct NextSymbol {
    name: &'static str,
    address: AtomicUsize,
}

impl NextSymbol {
    /// The name ends with a zero byte.
    pub const fn new(name: &'static str) -> NextSymbol {
        assert!(name.as_bytes()[name.len() - 1] == 0);
        NextSymbol { name, address: AtomicUsize::new(0) }
    }

    #[inline]
    pub(crate) fn find(&self) -> Option<usize> {
        if self.address.load(Relaxed) == 0 {
            // SAFETY: the name is terminated.
            self.address
                .store(unsafe { libc::dlsym(libc::RTLD_NEXT, self.name.as_ptr().cast()) } as usize, Relaxed);
        }
        Some(self.address.load(Relaxed)).filter(|&address| address != 0)
    }

    #[inline]
    pub(crate) extern "C" fn address(&self) -> usize {
        self.find().unwrap_or_else(|| self.find_in_late_runtime())
    }

    /// A library from `dlopen` may have brought libgfortran with it, out of `RTLD_NEXT`'s sight.
    #[cold]
    fn find_in_late_runtime(&self) -> usize {
        // SAFETY: the names are terminated.
        let address = unsafe {
            let runtime =
                super::libraries::real(c"libgfortran.so.5".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
            if runtime.is_null() { 0 } else { libc::dlsym(runtime, self.name.as_ptr().cast()) as usize }
        };
        if address == 0 {
            system::die(format_args!(
                "the program calls {}, but is not linked to the shared library that has it; \
                 link with -Wl,--no-as-needed, and without -static-libgfortran",
                self.name.trim_end_matches('\0')
            ));
        }
        self.address.store(address, Relaxed);
        address
    }
}

/// Calls the function in `r10` with the first argument, then jumps to the [`NextSymbol`] in `r11` with all of
/// them. This replaces functions without naming their parameters, provided that none is floating-point.
#[unsafe(naked)]
pub unsafe extern "C" fn notify_and_forward() {
    naked_asm!(
        ".cfi_startproc",
        "push rdi; push rsi; push rdx; push rcx; push r8; push r9; push r11",
        ".cfi_adjust_cfa_offset 56",
        "call r10",
        "mov rdi, [rsp]",
        "call {address}",
        "pop r11; pop r9; pop r8; pop rcx; pop rdx; pop rsi; pop rdi",
        ".cfi_adjust_cfa_offset -56",
        "jmp rax",
        ".cfi_endproc",
        address = sym NextSymbol::address,
    )
}
