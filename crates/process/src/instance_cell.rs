//! Instance-wide state without locks.

use std::arch::asm;
use std::cell::{Cell, UnsafeCell};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize, compiler_fence};

/// The thread pointer of the instance's thread, which is the first to use a cell.
static OWNER: AtomicUsize = AtomicUsize::new(0);
/// How many times code was left for good at an arbitrary point, perhaps with a cell open.
static ABANDONMENTS: AtomicU32 = AtomicU32::new(0);

/// Identifies the calling thread in one load; a shared library's thread-local costs a call.
#[inline(always)]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the x86-64 ABI keeps the thread pointer at fs:0.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, preserves_flags, pure, nomem)) };
    pointer
}

#[inline(always)]
pub fn on_instance_thread() -> bool {
    OWNER.load(Relaxed) == thread_pointer()
}

/// A rank's threads are coroutines on the instance's thread, each with a thread pointer of its own.
///
/// # Safety
/// The instance's thread calls this, and has just been given this pointer.
#[inline(always)]
pub unsafe fn follow_thread_pointer(pointer: usize) {
    OWNER.store(pointer, Relaxed);
}

/// Lets each cell that is open now be opened again.
///
/// # Safety
/// The code that the instance's thread was running never continues, and the run is ending.
pub unsafe fn forget_borrows() {
    ABANDONMENTS.fetch_add(1, Relaxed);
}

/// A `RefCell` that can be a static, because it turns away every thread but the instance's.
pub struct InstanceCell<T> {
    borrowed: Cell<bool>,
    abandonments_seen: Cell<u32>,
    value: UnsafeCell<T>,
}

// SAFETY: every method checks the thread before it touches a field.
unsafe impl<T> Sync for InstanceCell<T> {}

impl<T> InstanceCell<T> {
    pub const fn new(value: T) -> Self {
        InstanceCell {
            borrowed: Cell::new(false),
            abandonments_seen: Cell::new(0),
            value: UnsafeCell::new(value),
        }
    }

    /// Panics on another thread, and if the cell is open already.
    #[inline(always)]
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        if !on_instance_thread() || self.borrowed.get() {
            self.claim_or_panic();
        }
        // SAFETY: checked above.
        unsafe { self.open(work) }
    }

    /// For a signal handler, which may have interrupted a user of the cell.
    #[inline]
    pub fn try_with<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        // SAFETY: the condition is the contract.
        (on_instance_thread() && !self.borrowed.get()).then(|| unsafe { self.open(work) })
    }

    /// # Safety
    /// This is the instance's thread, and nothing that will continue has the cell open.
    #[inline(always)]
    unsafe fn open<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        self.borrowed.set(true);
        // The fences emit nothing. They keep the flag true for a signal handler.
        compiler_fence(SeqCst);
        // SAFETY: the flag keeps this the only reference.
        let result = work(unsafe { &mut *self.value.get() });
        compiler_fence(SeqCst);
        self.borrowed.set(false);
        result
    }

    #[cold]
    fn claim_or_panic(&self) {
        let _ = OWNER.compare_exchange(0, thread_pointer(), SeqCst, SeqCst);
        assert!(on_instance_thread(), "the instance's state was reached from another thread");
        let abandonments = ABANDONMENTS.load(Relaxed);
        let is_stale = self.abandonments_seen.replace(abandonments) != abandonments;
        assert!(!self.borrowed.get() || is_stale, "the instance's state was opened twice");
    }

    #[inline(always)]
    pub fn set(&self, value: T) {
        drop(self.with(|slot| std::mem::replace(slot, value)));
    }

    #[inline(always)]
    pub fn get(&self) -> T
    where
        T: Copy,
    {
        if !on_instance_thread() || self.borrowed.get() {
            self.claim_or_panic();
        }
        // SAFETY: checked above, and the copy lends nothing.
        unsafe { *self.value.get() }
    }

    #[inline(always)]
    pub const fn as_ptr(&self) -> *mut T {
        self.value.get()
    }
}

/// Makes a unit test's thread the instance's, while it holds the result.
#[cfg(test)]
pub fn become_instance_thread() -> impl Drop {
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    OWNER.store(thread_pointer(), SeqCst);
    turn
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_reference_and_a_second_thread_are_refused() {
        static CELL: InstanceCell<u32> = InstanceCell::new(1);
        let _turn = become_instance_thread();
        assert!(std::thread::spawn(|| CELL.get()).join().is_err());
        assert_eq!(CELL.with(|_| CELL.try_with(|value| *value)), None);
        assert_eq!(CELL.try_with(|value| *value), Some(1));
        assert!(std::panic::catch_unwind(|| CELL.with(|_| CELL.set(2))).is_err());
    }
}
