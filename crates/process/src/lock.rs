//! A lock that a signal handler may try.

use std::cell::UnsafeCell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::switch::running;

/// Knows its holder, so a thread that interrupts itself is turned away instead of waiting for ever.
pub struct Lock<T> {
    holder: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: only the holder reaches the value.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Lock { holder: AtomicUsize::new(0), value: UnsafeCell::new(value) }
    }

    /// `None` if the calling thread holds the lock already.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        let thread = running::thread_pointer();
        while let Err(holder) = self.holder.compare_exchange(0, thread, Acquire, Relaxed) {
            if holder == thread {
                return None;
            }
            crate::system::sleep(20_000);
        }
        // SAFETY: this thread holds the lock.
        let result = work(unsafe { &mut *self.value.get() });
        self.holder.store(0, Release);
        Some(result)
    }

    pub fn is_held_here(&self) -> bool {
        self.holder.load(Relaxed) == running::thread_pointer()
    }

    /// # Safety
    /// If the calling thread was inside [`Lock::with`], that call never continues.
    pub unsafe fn abandon(&self) {
        let _ = self.holder.compare_exchange(running::thread_pointer(), 0, Release, Relaxed);
    }
}
