//! The table of ranks, and the switch from one to the next.

use std::ffi::c_int;
use std::num::NonZeroU32;
use std::ops::Range;

use throng_base::cache::prefetch_bytes;

use crate::globals::{self, Changes, Globals};
use crate::instance_cell::InstanceCell;
use crate::interpose::sanitizer;
use crate::memory::Found;
use crate::pool::Block;
use crate::switch::float_modes::{Sse, X87};
use crate::switch::running::{self, NOBODY};
use crate::switch::stacks::{self, Stacks};
use crate::switch::{context, extras};
use crate::{Crash, Error, crash, output, system};

/// Why [`resume`] returned.
#[derive(Debug)]
pub enum Stop {
    Suspended,
    Exited(i32),
    Crashed(Box<Crash>),
    /// It was still computing when the run had to stop.
    CutOff,
}

/// All that a rank costs for certain. A rank that has not started is all zeros, and one that has ended may be.
struct Record {
    /// Its frames, while another rank is on its stack.
    frames: Option<Block>,
    /// Its globals, while another rank's are in place.
    changes: Changes,
    /// Words on its stack. Zero before it starts and after it ends.
    depth: u32,
    errno: c_int,
    extras: Option<NonZeroU32>,
    sse: Sse,
    stack: u16,
}

const _: () = assert!(size_of::<Record>() == 32);
const RECORDS_IN_A_PAGE: usize = system::HUGE_PAGE / size_of::<Record>();

impl Record {
    #[inline(always)]
    fn live_bytes(&self) -> usize {
        self.depth as usize * 8
    }
}

struct Table {
    records: &'static mut [Record],
    /// For each huge page of records, how many of its ranks have ended.
    ended: Vec<u32>,
    stacks: Stacks,
    /// The rank whose globals are in place.
    resident: u32,
    errno: *mut c_int,
    /// Set by a rank that ends on purpose.
    exit_status: Option<i32>,
}

static TABLE: InstanceCell<Table> = InstanceCell::new(Table {
    records: &mut [],
    ended: Vec::new(),
    stacks: Stacks::NONE,
    resident: NOBODY,
    errno: std::ptr::null_mut(),
    exit_status: None,
});

pub fn set_up(count: u32, stack: u64, executable_stack: bool) -> Result<(), Error> {
    let stacks = Stacks::new(stack as usize, count, executable_stack).map_err(|cause| {
        let size = throng_base::units::exact_size(stack);
        Error::Memory { what: format!("a stack of {size} (the `stack` option)"), cause }
    })?;
    let len = size_of::<Record>() * count.max(1) as usize;
    let start =
        if len < system::HUGE_PAGE { system::map(len, system::READ_WRITE) } else { system::map_huge(len) };
    let start = start.map_err(|cause| Error::Memory { what: format!("{count} ranks"), cause })?;
    // SAFETY: the mapping is ours for good, and all zeros is a valid record.
    let records = unsafe { std::slice::from_raw_parts_mut(start as *mut Record, count as usize) };
    TABLE.set(Table {
        records,
        ended: vec![0; count as usize / RECORDS_IN_A_PAGE],
        stacks,
        resident: NOBODY,
        errno: system::errno_location(),
        exit_status: None,
    });
    Ok(())
}

/// Runs a rank until it suspends or ends; starts it the first time. A rank that ended must not be resumed.
#[inline(always)]
pub fn resume(index: u32) -> Stop {
    let stack_pointer = bring_in(index);
    // SAFETY: `bring_in` put the rank's frames back, or made the first.
    match unsafe { context::enter(stack_pointer) } {
        0 => retire(index),
        stack_pointer => {
            park(index, stack_pointer);
            Stop::Suspended
        }
    }
}

/// Returns from [`resume`], and continues when the rank is next resumed.
#[inline(always)]
pub fn suspend() {
    debug_assert!(running::on_rank_thread());
    // SAFETY: ranks run only under `context::enter`.
    unsafe { context::leave() };
}

/// Starts loading what resuming this rank will read. Worth calling a few ranks ahead, when there are many.
#[inline]
pub fn prefetch(index: u32) {
    TABLE.with(|table| {
        let Some(record @ Record { frames: Some(frames), .. }) = table.records.get(index as usize) else {
            return;
        };
        prefetch_bytes(frames.start(), record.live_bytes().min(1024));
        record.changes.prefetch();
    });
}

/// Ends the running rank.
pub fn end(status: i32) -> ! {
    if sanitizer::is_present() {
        sanitizer::clear_stack(own_stack());
    }
    TABLE.with(|table| table.exit_status = Some(status));
    // SAFETY: ranks run only under `context::enter`.
    unsafe { context::abandon() }
}

#[inline]
fn bring_in(index: u32) -> usize {
    TABLE.with(|table| {
        let stack_pointer = table.load_stack(index);
        if table.resident != index {
            table.load_globals(index);
        }
        let record = &table.records[index as usize];
        if let Some(slot) = record.extras {
            extras::enter(slot);
        }
        if record.sse != Sse::default() {
            record.sse.load();
        }
        // SAFETY: this thread's errno.
        unsafe { *table.errno = record.errno };
        running::enter(index);
        stack_pointer
    })
}

#[inline]
fn park(index: u32, stack_pointer: usize) {
    let has_extras = TABLE.with(|table| {
        let record = &mut table.records[index as usize];
        let stack = &table.stacks.all[record.stack as usize];
        if !stack.holds(stack_pointer) {
            on_foreign_stack(index);
        }
        record.depth = ((stack.top - stack_pointer) / 8) as u32;
        // SAFETY: this thread's errno.
        record.errno = unsafe { *table.errno };
        record.sse = Sse::read();
        if record.sse != Sse::default() {
            Sse::default().load();
        }
        record.extras.is_some()
    });
    if has_extras || extras::may_be_needed() {
        extras::leave(stack_pointer);
    }
    running::leave();
}

#[cold]
fn on_foreign_stack(index: u32) -> ! {
    system::die(format_args!(
        "rank {} waits in an MPI call outside its stack: either it overflowed (raise the `stack` option), \
         or it runs coroutines of its own, which is not supported",
        running::world_rank(index)
    ))
}

#[inline(never)]
fn retire(index: u32) -> Stop {
    running::leave();
    if Sse::read() != Sse::default() {
        Sse::default().load();
    }
    if X87::read() != X87::default() {
        X87::default().load();
    }
    let (status, slot) = TABLE.with(|table| {
        let record = &mut table.records[index as usize];
        table.stacks.all[record.stack as usize].occupant = NOBODY;
        table.resident = NOBODY;
        record.depth = 0;
        let slot = record.extras.take();
        table.count_ended(index as usize / RECORDS_IN_A_PAGE);
        (table.exit_status.take(), slot)
    });
    globals::with(Globals::discard);
    extras::retire(slot);
    output::retire(index);
    crate::sharing::forget(index);
    match status {
        Some(status) => Stop::Exited(status),
        None if crate::cutoff::take() => Stop::CutOff,
        None => Stop::Crashed(crash::take()),
    }
}

impl Table {
    /// Gives a page of records back once all its ranks have ended. Of several stacks, it would forget which was theirs.
    #[inline(always)]
    fn count_ended(&mut self, page: usize) {
        let Some(ended) = self.ended.get_mut(page) else { return };
        *ended += 1;
        if *ended as usize == RECORDS_IN_A_PAGE && self.stacks.all.len() == 1 {
            let records = &mut self.records[page * RECORDS_IN_A_PAGE..][..RECORDS_IN_A_PAGE];
            // SAFETY: the records own nothing any more, and all zeros is a valid one.
            unsafe { libc::madvise(records.as_mut_ptr().cast(), size_of_val(records), libc::MADV_DONTNEED) };
        }
    }

    /// Puts a rank's frames on its stack, and returns its stack pointer.
    #[inline(always)]
    fn load_stack(&mut self, index: u32) -> usize {
        let record = &self.records[index as usize];
        if record.depth == 0 {
            return self.first_frame(index);
        }
        let (stack, len) = (record.stack as usize, record.live_bytes());
        let stack_pointer = self.stacks.all[stack].top - len;
        if let Some(frames) = self.records[index as usize].frames.take() {
            self.occupy(stack, index);
            // SAFETY: the block was filled from this place, which is vacant now.
            unsafe {
                stacks::restore(frames.start(), stack_pointer as *mut u8, len);
                frames.free(len);
            }
        }
        stack_pointer
    }

    #[inline(never)]
    fn first_frame(&mut self, index: u32) -> usize {
        if let Some(previous) = self.records.get((index as usize).wrapping_sub(1)) {
            crate::sharing::note_frames(previous.live_bytes());
        }
        let stack = self.stacks.bind(|occupant| self.records[occupant as usize].live_bytes());
        self.occupy(stack, index);
        self.records[index as usize].stack = stack as u16;
        // SAFETY: the stack is vacant.
        unsafe { context::prepare(self.stacks.all[stack].top, context::run_main) }
    }

    #[inline(always)]
    fn occupy(&mut self, stack: usize, index: u32) {
        let stack = &mut self.stacks.all[stack];
        let previous = std::mem::replace(&mut stack.occupant, index);
        if let Some(evicted) = self.records.get_mut(previous as usize) {
            let len = evicted.live_bytes();
            let frames = evicted.frames.insert(Block::new(len));
            // SAFETY: a suspended rank's frames are the top `len` bytes, and the block is that long.
            unsafe { stacks::save((stack.top - len) as *const u8, frames.start(), len) };
        }
    }

    #[inline(always)]
    fn load_globals(&mut self, index: u32) {
        let resident = Some(self.resident).filter(|&resident| resident != NOBODY);
        let stored =
            |index: u32, changes| std::mem::replace(&mut self.records[index as usize].changes, changes);
        globals::with(|globals| globals.switch(resident, index, stored));
        self.resident = index;
    }
}

/// A range around `address` that holds no rank's frames or globals, if one is known.
#[inline]
pub fn still_range_around(address: usize) -> Option<Range<usize>> {
    let gap = Some(globals::with(|globals| globals.known_gap())).filter(|gap| gap.contains(&address))?;
    let stacks = TABLE.with(|table| table.stacks.extent.clone());
    [gap.start..gap.end.min(stacks.start), gap.start.max(stacks.end)..gap.end]
        .into_iter()
        .find(|still| still.contains(&address))
}

/// Where up to `len` bytes at a rank's `address` are now.
pub fn find(index: u32, address: usize, len: usize, writing: bool) -> Found {
    TABLE.with(|table| {
        let Some(record) = table.records.get_mut(index as usize) else { return Found::at(address, len) };
        let stack = &table.stacks.all[record.stack as usize];
        if stack.holds(address) {
            let offset = address.checked_sub(stack.top - record.live_bytes());
            return match (&record.frames, offset) {
                _ if stack.occupant == index => Found::at(address, len),
                (Some(frames), Some(offset)) => {
                    Found::at(frames.start() as usize + offset, len.min(stack.top - address))
                }
                _ => Found::Gone,
            };
        }
        if table.resident == index {
            return globals::with(|globals| globals.find_resident(address..address + len));
        }
        globals::with(|globals| globals.find(index, &mut record.changes, address..address + len, writing))
    })
}

/// Runs `code` on a suspended rank's stack until it calls [`context::abandon`]. False if there is none.
///
/// # Safety
/// No rank is running, and `code` leaves the frames above it alone.
pub unsafe fn visit(index: u32, code: unsafe extern "C" fn() -> !) -> bool {
    let stack_pointer = TABLE.with(|table| {
        let suspended = table.records.get(index as usize).is_some_and(|record| record.depth != 0);
        suspended.then(|| table.load_stack(index))
    });
    // SAFETY: the space below a suspended rank's frames is free.
    stack_pointer.map(|above| unsafe { context::enter(context::prepare(above, code)) }).is_some()
}

/// The running rank's entry among the extras.
#[inline]
pub fn extras_slot<R>(work: impl FnOnce(&mut Option<NonZeroU32>) -> R) -> R {
    TABLE.with(|table| work(&mut table.records[running::index() as usize].extras))
}

/// Where a rank's frames were when it last suspended.
#[inline]
pub fn frames_of(index: u32) -> Range<usize> {
    TABLE.with(|table| {
        let record = &table.records[index as usize];
        let top = table.stacks.all[record.stack as usize].top;
        top - record.live_bytes()..top
    })
}

/// False while the running rank is in a coroutine of its own, or on a stack for signals.
pub fn on_own_stack() -> bool {
    let here = 0u8;
    own_stack().contains(&(&raw const here as usize))
        || crate::threads::current() != crate::threads::ThreadId::MAIN
}

/// The stack of the running rank's main thread.
pub fn own_stack() -> Range<usize> {
    TABLE.with(|table| {
        let stack = &table.stacks.all[table.records[running::index() as usize].stack as usize];
        stack.bottom..stack.top
    })
}

/// The guard below the running rank's stack, and the stack's size.
pub fn guard_and_size() -> (Range<usize>, usize) {
    TABLE.with(|table| {
        let stack = table.records[running::index() as usize].stack;
        (table.stacks.guard_of(stack as usize), table.stacks.size())
    })
}
