//! The definition of a symbol that Throng's own hides.

use std::arch::naked_asm;
use std::ffi::CStr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::sharing::off_the_clock;
use crate::switch::running::on_rank_thread;
use crate::system;

/// Before glibc 2.36 the next definition of these is an old one, with other types.
const VERSIONS: [(&str, &CStr); 6] = [
    ("pthread_cond_", c"GLIBC_2.3.2"),
    ("timer_", c"GLIBC_2.3.3"),
    ("sched_", c"GLIBC_2.3.4"),
    ("pthread_getaffinity_np", c"GLIBC_2.3.4"),
    ("pthread_setaffinity_np", c"GLIBC_2.3.4"),
    ("posix_spawn", c"GLIBC_2.15"),
];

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
            self.address.store(
                if on_rank_thread() { off_the_clock(|| self.look_up()) } else { self.look_up() },
                Relaxed,
            );
        }
        Some(self.address.load(Relaxed)).filter(|&address| address != 0)
    }

    #[inline]
    pub(crate) extern "C" fn address(&self) -> usize {
        self.find().unwrap_or_else(|| self.find_in_late_runtime())
    }

    fn name(&self) -> &CStr {
        CStr::from_bytes_until_nul(self.name.as_bytes()).expect("`new` checked the end")
    }

    #[cold]
    fn look_up(&self) -> usize {
        let (name, errno) = (self.name().as_ptr(), system::errno());
        let version = VERSIONS.iter().find(|(start, _)| self.name.starts_with(start));
        // SAFETY: the names are terminated.
        let address = unsafe {
            let newest = version.map(|(_, version)| libc::dlvsym(libc::RTLD_NEXT, name, version.as_ptr()));
            newest.filter(|address| !address.is_null()).unwrap_or_else(|| libc::dlsym(libc::RTLD_NEXT, name))
        };
        system::set_errno(errno);
        address as usize
    }

    /// A library from `dlopen` may have brought a runtime with it, out of `RTLD_NEXT`'s sight. A sanitizer's
    /// comes before Throng.
    #[cold]
    fn find_in_late_runtime(&self) -> usize {
        let earlier = || system::symbol(self.name()).filter(|_| self.name.starts_with("__asan_"));
        let address = earlier().or_else(|| crate::loader::runtime_definition(self.name())).unwrap_or(0);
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
