//! Who may touch the simulation, and when.
//!
//! There is one [`Sim`], and the scheduler and every rank reach it through a [`Cx`]. Only one of them
//! runs at a time, and control passes only inside the methods here that take `&mut self`. So the borrow
//! checker proves that no reference into the simulation lives across a switch or a callback.

use std::cell::UnsafeCell;
use std::fmt::Display;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering};

use throng_base::exit;
use throng_mpi_types::Callback;
use throng_process::Stop;

use crate::sched::LocalRank;
use crate::sim::Sim;

struct Instance(UnsafeCell<MaybeUninit<Sim>>);

// SAFETY: a `Cx` is used only on the instance's one thread.
unsafe impl Sync for Instance {}

static INSTANCE: Instance = Instance(UnsafeCell::new(MaybeUninit::uninit()));
static INSTALLED: AtomicBool = AtomicBool::new(false);

/// The right to use the simulation. It has no size, so it costs a suspended rank nothing.
pub struct Cx(PhantomData<*mut ()>);

impl Cx {
    /// Makes the scheduler's context.
    pub(crate) fn install(sim: Sim) -> Cx {
        assert!(!INSTALLED.swap(true, Ordering::Relaxed), "an instance has one simulation");
        // SAFETY: no context exists yet.
        unsafe { (*INSTANCE.0.get()).write(sim) };

        Cx(PhantomData)
    }

    /// For code that the program has just called into. Only the scheduler's context resumes ranks, and
    /// the program runs only inside `resume` or `call_back`, so every other context is lent out.
    #[inline(always)]
    pub(crate) fn of_running_rank() -> Option<Cx> {
        throng_process::on_rank_thread().then_some(Cx(PhantomData))
    }

    /// Stands in the signature of a call that may be made on any thread.
    ///
    /// # Safety
    /// It is never dereferenced, and none of its methods is called.
    pub(crate) unsafe fn unusable() -> Cx {
        Cx(PhantomData)
    }

    #[inline(always)]
    pub(crate) fn resume(&mut self, index: LocalRank) -> Stop {
        throng_process::resume(index.0)
    }

    /// Gives way to the scheduler. The rank runs again once something has made it ready.
    #[inline(always)]
    pub(crate) fn suspend(&mut self) {
        throng_process::suspend();
    }

    /// Calls a function of the program, which may itself call MPI.
    pub fn call_back<Args, Output>(&mut self, function: Callback<Args, Output>, arguments: Args) -> Output {
        function.call(arguments)
    }
}

impl Cx {
    /// Ends the run because of the running rank's current call.
    #[cold]
    pub fn fatal(&mut self, cause: impl Display) -> ! {
        self.abort(exit::FAILURE, cause)
    }

    #[cold]
    pub fn abort(&mut self, status: i32, cause: impl Display) -> ! {
        let call = self.thread().call_name();
        if self.abort_after_failure(status, &format_args!("{call}: {cause}")) {
            self.halt();
        }
        let rank = self.world_rank();
        let mut text = format!("rank {rank}: {}: {cause}", self.thread().call_name());
        if let Some(backtrace) = throng_process::backtrace(self.current.0) {
            text = format!("{text}\n{}", backtrace.trim_end());
        }
        self.ending.fail(rank, status, text);
        self.halt()
    }

    /// Leaves the running rank for good, once the run has failed.
    pub(crate) fn halt(&mut self) -> ! {
        loop {
            self.suspend();
        }
    }
}

impl Deref for Cx {
    type Target = Sim;
    #[inline(always)]
    fn deref(&self) -> &Sim {
        // SAFETY: a context exists only after `install`, and no other context is in use.
        unsafe { (*INSTANCE.0.get()).assume_init_ref() }
    }
}

impl DerefMut for Cx {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Sim {
        // SAFETY: as for `deref`.
        unsafe { (*INSTANCE.0.get()).assume_init_mut() }
    }
}
