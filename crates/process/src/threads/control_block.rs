//! A stack, thread-local storage and a `pthread_t` for a thread that is a coroutine.
//!
//! Only the C library can lay these out, so it is asked for a real thread. That thread leaves the kernel at once,
//! behind the library's back, and what it leaves is used by one coroutine after another.

use std::ffi::{c_int, c_void};
use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use crate::instance_cell::InstanceCell;
use crate::switch::running;
use crate::system::{self, PAGE};

const GUARD: usize = 16 * PAGE;
/// Room for the C library's own structure, and for a signal's frame on top of the thread's deepest.
const EXTRA: usize = 64 << 10;
/// A guard that is no mapping of its own, from Linux 6.13 on.
const MADV_GUARD_INSTALL: c_int = 102;
/// On older kernels each guard makes two mappings, of the 65,530 that are allowed.
const MOST_MAPPED_GUARDS: usize = 12_000;
/// Waiting for the kernel to run a new thread takes longer than making it, so several are made at once.
const LARGEST_BATCH: usize = 64;

pub struct ControlBlock {
    /// Both the thread pointer and the `pthread_t`.
    pub pointer: usize,
    pub stack: Range<usize>,
    pub kernel_id: c_int,
    /// Its thread-local data is not as a new thread's.
    pub is_used: bool,
    size: usize,
}

struct Pool {
    idle: Vec<ControlBlock>,
    made: usize,
}

static POOL: InstanceCell<Pool> = InstanceCell::new(Pool { idle: Vec::new(), made: 0 });

/// What the real thread tells before it leaves.
#[derive(Default)]
struct Handover {
    /// The kernel clears this when the thread is gone.
    is_running: AtomicU32,
    stack_top: usize,
    kernel_id: c_int,
}

impl ControlBlock {
    /// With a stack of at least `size` bytes.
    pub fn take(size: usize) -> io::Result<ControlBlock> {
        let take_idle = |pool: &mut Pool| {
            let position = pool.idle.iter().rposition(|block| block.size == size)?;
            Some(pool.idle.swap_remove(position))
        };
        if let Some(block) = POOL.with(take_idle) {
            return Ok(block);
        }
        let mut batch = running::as_host(|| make_batch(size, POOL.with(|pool| pool.made)))?;
        let block = batch.pop().expect("a batch is not empty");
        POOL.with(|pool| {
            pool.made += batch.len() + 1;
            pool.idle.append(&mut batch);
        });
        Ok(block)
    }

    pub fn give_back(mut self) {
        self.is_used = true;
        POOL.with(|pool| pool.idle.push(self));
    }
}

fn make_batch(size: usize, made: usize) -> io::Result<Vec<ControlBlock>> {
    if made == 0 {
        // SAFETY: a setting. The threads never run at once, so arenas of their own would only cost memory.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
    let mut handovers: Vec<Handover> =
        (0..(made / 4).clamp(1, LARGEST_BATCH)).map(|_| Handover::default()).collect();
    let (mut started, mut failure) = (Vec::new(), None);
    for handover in &mut handovers {
        let handover = &raw mut *handover;
        // SAFETY: the handover is not looked at again until its thread has gone.
        match map_stack(size, made).and_then(|stack| Ok((unsafe { start(&stack, handover) }?, stack.start))) {
            Ok((pointer, bottom)) => started.push((pointer, bottom, handover)),
            Err(error) => failure = Some(error),
        }
    }
    let blocks = started.into_iter().map(|(pointer, bottom, handover)| {
        // SAFETY: the word is atomic, and the rest is read once the thread has gone.
        unsafe {
            let is_running = &(*handover).is_running;
            while is_running.load(Acquire) != 0 {
                libc::syscall(libc::SYS_futex, is_running.as_ptr(), libc::FUTEX_WAIT, 1, 0usize);
            }
            let Handover { stack_top, kernel_id, .. } = *handover;
            ControlBlock { pointer, stack: bottom..stack_top, kernel_id, is_used: false, size }
        }
    });
    let blocks: Vec<_> = blocks.collect();
    failure.filter(|_| blocks.is_empty()).map_or(Ok(blocks), Err)
}

fn map_stack(size: usize, made: usize) -> io::Result<Range<usize>> {
    let len = (size + EXTRA + crate::loader::thread_data_bytes()).next_multiple_of(PAGE);
    let guard = system::map(GUARD + len, system::READ_WRITE)?;
    // SAFETY: the ranges are in the new mapping.
    unsafe {
        libc::madvise(guard as _, GUARD + len, libc::MADV_NOHUGEPAGE);
        if libc::madvise(guard as _, GUARD, MADV_GUARD_INSTALL) != 0 && made < MOST_MAPPED_GUARDS {
            libc::mprotect(guard as _, GUARD, libc::PROT_NONE);
        }
    }
    Ok(guard + GUARD..guard + GUARD + len)
}

/// # Safety
/// The stack is unused, and `handover` is left to the thread until it has gone.
unsafe fn start(stack: &Range<usize>, handover: *mut Handover) -> io::Result<usize> {
    extern "C" fn hand_over(handover: *mut c_void) -> *mut c_void {
        let (handover, marker) = (handover.cast::<Handover>(), 0u8);
        // SAFETY: the handover is this thread's. Another address for the kernel to clear keeps the id in the
        // control block, where recursive locks look for it.
        unsafe {
            (*handover).stack_top = (&raw const marker) as usize & !15;
            (*handover).kernel_id =
                libc::syscall(libc::SYS_set_tid_address, &raw const (*handover).is_running) as c_int;
            libc::syscall(libc::SYS_exit, 0);
        }
        unreachable!("the thread has left the kernel")
    }
    // SAFETY: as the caller promised.
    unsafe {
        (*handover).is_running.store(1, Relaxed);
        system::start_kernel_thread(Some(stack.clone()), hand_over, handover.cast())
    }
}
