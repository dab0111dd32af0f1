//! Holds a rank at the moment that a call into Throng returns.
//!
//! Only then are the program's registers in one known place: during the call they are spread over Throng's
//! frames. So the call's return address is replaced by that of a trampoline, which saves them and runs a hook.

use std::arch::{asm, naked_asm};
use std::collections::BTreeMap;
use std::ffi::{c_int, c_void};

use super::paused::{Paused, Returned, libraries};
use crate::instance_cell::InstanceCell;

/// A way into Throng: where it is called from, or else the function; and which call it is.
pub type Route = (u64, u16);

type Hook = fn(Paused);

/// How far above the frame of `after_return` each route has its return address. Unwinding is too slow to repeat.
static DEPTHS: InstanceCell<BTreeMap<Route, Option<usize>>> = InstanceCell::new(BTreeMap::new());
static PENDING: InstanceCell<Option<(u64, Hook)>> = InstanceCell::new(None);

unsafe extern "C" {
    #[allow(clashing_extern_declarations, reason = "the state is the caller's to choose")]
    fn _Unwind_Backtrace(
        visit: extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        state: *mut c_void,
    ) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
    fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
}

/// Where the return address of the outermost of the innermost run of Throng's frames is.
#[cold]
fn find_return_address() -> Option<usize> {
    extern "C" fn visit(frame: *mut c_void, found: *mut c_void) -> c_int {
        // SAFETY: the unwinder's own frame. Its callee's frame ends with the address that it continues at.
        unsafe {
            let (continues_at, slot) = (_Unwind_GetIP(frame), _Unwind_GetCFA(frame) - 8);
            let is_outside = !libraries().simulation.contains(&(continues_at as u64));
            if is_outside && *(slot as *const usize) == continues_at {
                *found.cast::<Option<usize>>() = Some(slot);
            }
            is_outside.into()
        }
    }
    let mut found = None::<usize>;
    // SAFETY: the callback takes this argument.
    unsafe { _Unwind_Backtrace(visit, (&raw mut found).cast()) };
    found
}

/// Runs `hook` as the current call returns to the program. False if that cannot be arranged.
///
/// # Safety
/// Each `route` always comes here through the same frames, and the rank does not suspend before it returns.
#[inline(never)]
pub unsafe fn after_return(route: Route, hook: Hook) -> bool {
    let here: usize;
    // SAFETY: only reads a register.
    unsafe { asm!("mov {}, rsp", out(reg) here, options(nomem, nostack, preserves_flags)) };
    let depth =
        DEPTHS.with(|depths| *depths.entry(route).or_insert_with(|| Some(find_return_address()? - here)));
    let Some(depth) = depth else { return false };
    // SAFETY: by the caller's promise this is the return address, which no Rust code reads again.
    let returns_to = unsafe { ((here + depth) as *mut u64).replace(trampoline as *const () as u64) };
    PENDING.set(Some((returns_to, hook)));
    true
}

extern "C" fn run_hook(returned: &mut Returned) {
    let (returns_to, hook) = PENDING.with(Option::take).expect("the trampoline was asked for");
    returned.returns_to = returns_to;
    hook(Paused::AfterCall(returned));
}

/// Builds a [`Returned`]. Once that has its return address, this looks to an unwinder like the original call.
#[unsafe(naked)]
unsafe extern "C" fn trampoline() {
    naked_asm!(
        ".cfi_startproc",
        "sub rsp, 16",
        "push r15; push r14; push r13; push r12; push rbp; push rbx; push rax",
        "movq rax, xmm0",
        "push rax",
        ".cfi_def_cfa_offset 80",
        "mov rdi, rsp",
        "call {run_hook}",
        "pop rax",
        "movq xmm0, rax",
        "pop rax; pop rbx; pop rbp; pop r12; pop r13; pop r14; pop r15",
        "add rsp, 8",
        "ret",
        ".cfi_endproc",
        run_hook = sym run_hook,
    )
}
