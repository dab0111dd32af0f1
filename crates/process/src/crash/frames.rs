//! A list of return addresses, and how it is shown.

use std::ffi::{c_int, c_void};
use std::fmt;

use super::symbols::{self, Place};
use crate::loader::elf;

const MOST: usize = 128;

#[derive(Clone, Copy)]
pub struct Frames {
    addresses: [usize; MOST],
    len: usize,
    /// Frames are the signal handler's until this one is seen.
    skip_until: Option<usize>,
}

unsafe extern "C" {
    #[allow(improper_ctypes, reason = "the unwinder only hands the frames back")]
    fn _Unwind_Backtrace(
        visit: extern "C" fn(*mut c_void, &mut Frames) -> c_int,
        frames: &mut Frames,
    ) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
}

extern "C" fn visit(frame: *mut c_void, frames: &mut Frames) -> c_int {
    // SAFETY: the unwinder's own frame.
    let address = unsafe { _Unwind_GetIP(frame) };
    if frames.skip_until.is_some() {
        frames.skip_until.take_if(|first| *first == address);
    } else if address != 0 {
        frames.addresses[frames.len] = address;
        frames.len += 1;
    }
    c_int::from(frames.len == MOST)
}

impl Frames {
    pub const EMPTY: Frames = Frames { addresses: [0; MOST], len: 0, skip_until: None };

    pub fn addresses(&self) -> &[usize] {
        &self.addresses[..self.len]
    }

    pub fn walk(&mut self) {
        (self.len, self.skip_until) = (0, None);
        // SAFETY: the callback takes this argument.
        unsafe { _Unwind_Backtrace(visit, self) };
    }

    /// Starts at the instruction that faulted. May itself fault.
    pub fn walk_from_signal(&mut self, context: &mut libc::ucontext_t, fault_address: usize) {
        self.len = 0;
        let registers = &mut context.uc_mcontext.gregs;
        let (instruction, stack) = (libc::REG_RIP as usize, libc::REG_RSP as usize);
        if registers[instruction] as usize == fault_address && registers[libc::REG_TRAPNO as usize] == 14 {
            // A page fault on the instruction itself is a call through a bad pointer: undo the call.
            // SAFETY: if the stack pointer is bad too, the handler catches the fault.
            registers[instruction] = unsafe { *(registers[stack] as *const i64) } - 1;
            registers[stack] += 8;
        }
        let first = registers[instruction] as usize;
        // One more, to look like a return address.
        (self.addresses[0], self.len, self.skip_until) = (first.wrapping_add(1), 1, Some(first));
        // SAFETY: the callback takes this argument.
        unsafe { _Unwind_Backtrace(visit, self) };
    }
}

/// Throng's own frames tell a user nothing but the name of the MPI call.
fn mpi_call(addresses: &[usize]) -> Option<String> {
    let names = addresses.iter().rev().filter_map(|&address| symbols::symbol_at(address));
    let unprefixed = names.map(|name| name.strip_prefix(['P', 'p']).map_or(name.clone(), str::to_owned));
    unprefixed.into_iter().find(|name| name.to_ascii_uppercase().starts_with("MPI_"))
}

impl fmt::Display for Frames {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let show_all = std::env::var_os("RUST_BACKTRACE").is_some_and(|value| value == "full");
        let throng = elf::loaded().into_iter().find(|object| object.is_throng() && !show_all);
        let is_ours = |address: usize| throng.as_ref().is_some_and(|throng| throng.contains(address));
        let mut lines = Vec::new();
        for run in self.addresses[..self.len].chunk_by(|&a, &b| a == b || (is_ours(a) && is_ours(b))) {
            if is_ours(run[0]) {
                lines.extend(mpi_call(run));
                continue;
            }
            lines.extend(symbols::inlined_calls(run[0]).iter().map(Place::to_string));
            if let (Some(line), 2..) = (lines.last_mut(), run.len()) {
                *line += &format!(", {} times", run.len());
            }
        }
        if self.len == MOST {
            lines.push("and more".into());
        }
        let numbered = lines.iter().enumerate().map(|(number, line)| format!("    #{number} {line}"));
        out.write_str(&numbered.collect::<Vec<_>>().join("\n"))
    }
}
