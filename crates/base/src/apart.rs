//! Keeping work out of its caller's code.

/// Runs `work` in a function of its own. What the closure captures is stored only on the path that calls this, and
/// the compiler moves none of its work into the caller.
#[inline(never)]
pub fn apart<R>(work: impl FnOnce() -> R) -> R {
    work()
}
