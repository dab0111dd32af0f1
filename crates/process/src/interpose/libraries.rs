//! `dlopen`.

use std::arch::naked_asm;
use std::ffi::{c_char, c_int, c_void};

use super::NextSymbol;
use crate::loader::{self, late};
use crate::switch::running::on_rank_thread;

static NEXT: NextSymbol = NextSymbol::new("dlopen\0");

pub(crate) unsafe fn real(name: *const c_char, flags: c_int) -> *mut c_void {
    type Function = unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void;
    // SAFETY: the C library's function.
    unsafe { std::mem::transmute::<usize, Function>(NEXT.address())(name, flags) }
}

/// Jumps rather than calls, because the real function finds the search path from its return address.
#[unsafe(naked)]
pub unsafe extern "C" fn dlopen() {
    naked_asm!(
        "push rdi; push rsi; push rax",
        "mov rsi, [rsp + 24]",
        "call {choose}",
        "pop rsi; pop rsi; pop rdi",
        "mov rdx, [rsp]",
        "jmp rax",
        choose = sym choose,
    )
}

extern "C" fn choose(name: *const c_char, caller: usize) -> usize {
    let for_rank = on_rank_thread() && !name.is_null() && loader::is_private(caller);
    if for_rank { late::open as *const () as usize } else { NEXT.address() }
}

pub extern "C" fn __gmon_start__() {
    // Only one library is initialised first, and up to glibc 2.33 that is libpthread.
    super::entry::before_constructors();
    late::library_starts();
}

rebind! {
    fn dlclose(handle: *mut c_void) -> c_int, if on_rank_thread() => {
        late::close(handle);
        dlclose::real(handle)
    }
}
