//! Tells a loop that only waits from one that works, by following its machine code without running it.
//!
//! From outside, `while (!flag) { MPI_Test(); turns++; }` and `for (i = 0; i < n; i++) MPI_Test();` look
//! alike. So an [`Interpreter`] takes one turn of the loop on paper, from the program's real registers and
//! memory, and notes what changes and what each branch depends on. It changes nothing in the program.
//! Whatever it does not understand makes the verdict [`Verdict::MayEnd`], and the loop then simply runs.

#![forbid(unsafe_code)]

mod analysis;
mod code;
mod cpu;
mod floating;
mod gap;
mod integer;
mod memory;
mod strings;
mod turn;
mod value;

pub use analysis::{Counter, Interpreter, Place, Reach, Verdict, Waiting};
pub use memory::{Peek, Word};
pub use strings::StringFunction;
pub use turn::{Call, Callee, Libraries, Loop, Output, Reading, Registers, Source};
