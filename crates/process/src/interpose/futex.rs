//! The kernel's `futex`, through `syscall` as libstdc++ and TBB make it, or by the instruction as libgomp does.

use std::arch::naked_asm;
use std::ffi::{c_int, c_long};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use throng_base::Time;

use super::{affinity, deadlines, fail, identity, time};
use crate::instance_cell::InstanceCell;
use crate::loader::{elf, stubs};
use crate::switch::running::on_rank_thread;
use crate::threads::{self, Woken};

/// `syscall; cmp rax, -ENOSYS`, which is how libgomp makes each of its calls: room for a jump.
const INLINE_CALL: [u8; 6] = [0x0f, 0x05, 0x48, 0x83, 0xf8, 0xda];

/// The thread functions whose objects have been searched for such calls.
static SEARCHED: InstanceCell<Vec<usize>> = InstanceCell::new(Vec::new());

fn command(operation: usize) -> c_int {
    operation as c_int & !(libc::FUTEX_PRIVATE_FLAG | libc::FUTEX_CLOCK_REALTIME)
}

fn is_wait(operation: usize) -> bool {
    [libc::FUTEX_WAIT, libc::FUTEX_WAIT_BITSET].contains(&command(operation))
}

fn is_wake(operation: usize) -> bool {
    [libc::FUTEX_WAKE, libc::FUTEX_WAKE_BITSET].contains(&command(operation))
}

/// Returns zero or an error number.
unsafe fn wait(word: usize, operation: usize, expected: usize, timeout: *const libc::timespec) -> c_int {
    // SAFETY: the caller passes a futex's word, and a time or null.
    let (word, timeout) = unsafe { (AtomicU32::from_ptr(word as *mut u32), timeout.as_ref()) };
    let clock = if operation as c_int & libc::FUTEX_CLOCK_REALTIME == 0 {
        libc::CLOCK_MONOTONIC
    } else {
        libc::CLOCK_REALTIME
    };
    let until = match timeout {
        None => Some(Time::NEVER),
        Some(span) if command(operation) == libc::FUTEX_WAIT => {
            deadlines::span_of(span).map(|span| threads::clock() + span)
        }
        Some(moment) => deadlines::moment_of(clock, moment),
    };
    match until {
        None => libc::EINVAL,
        Some(_) if word.load(SeqCst) != expected as u32 => libc::EAGAIN,
        Some(until) => match threads::wait(word.as_ptr() as usize, until) {
            Woken::Thread => 0,
            Woken::Timeout => libc::ETIMEDOUT,
            Woken::Signal => libc::EINTR,
        },
    }
}

/// Sends the inline calls of the object that holds a new thread's function to [`inline_call`].
pub(super) fn divert_inline_calls(routine: usize) {
    if SEARCHED.with(|searched| searched.contains(&routine)) {
        return;
    }
    SEARCHED.with(|searched| searched.push(routine));
    let Some(object) = elf::loaded().into_iter().find(|object| object.contains(routine)) else { return };
    for site in object.find_in_code(&INLINE_CALL) {
        let back = site + INLINE_CALL.len();
        let stub = stubs::store(Some(site), |start| {
            let mut code = vec![0x48, 0x8d, 0x64, 0x24, 0x80]; // lea rsp, [rsp - 128]: past the red zone
            code.extend([0x49, 0xbb].into_iter().chain((save_and_call as *const () as usize).to_le_bytes())); // mov r11, ...
            code.extend([0xb9].into_iter().chain((site as u32).to_le_bytes())); // mov ecx, ...
            code.extend([0x41, 0xff, 0xd3]); // call r11
            code.extend([0x48, 0x8d, 0xa4, 0x24, 0x80, 0, 0, 0]); // lea rsp, [rsp + 128]
            code.extend(&INLINE_CALL[2..]);
            code.extend(jump(start + code.len(), back));
            code
        });
        // SAFETY: the stub does what the two instructions did, and nothing jumps to the second of them.
        unsafe { object.patch_code(site, &jump(site, stub)) };
    }
}

fn jump(from: usize, to: usize) -> Vec<u8> {
    [&[0xe9][..], &(to.wrapping_sub(from + 5) as u32).to_le_bytes()].concat()
}

/// Like the instruction, it changes only `rax`, `rcx` and `r11`.
#[unsafe(naked)]
unsafe extern "C" fn save_and_call() {
    naked_asm!(
        ".cfi_startproc",
        ".cfi_undefined rip",
        "push rbp; mov rbp, rsp; and rsp, -16; sub rsp, 256",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movaps [rsp + 16 * \\n], xmm\\n",
        ".endr",
        "push r9; push r8; push r10; push rdx; push rsi; push rdi",
        "mov rdi, rax; mov rsi, rsp; mov edx, ecx",
        "call {}",
        "pop rdi; pop rsi; pop rdx; pop r10; pop r8; pop r9",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movaps xmm\\n, [rsp + 16 * \\n]",
        ".endr",
        "leave; ret",
        ".cfi_endproc",
        sym inline_call,
    )
}

/// The caller has changed its word already, out of the order of virtual time. So a waiter takes its place at once,
/// and the thread that opens a barrier, which may not have been the last to reach it, waits for the one that was.
unsafe extern "C" fn inline_call(
    number: c_long,
    &[word, operation, value, timeout, fifth, sixth]: &[usize; 6],
    site: usize,
) -> c_long {
    if threads::is_scheduled() {
        threads::with(|threads| threads.place = site ^ threads.region);
    }
    // SAFETY: the program's own system call.
    unsafe {
        if number == libc::SYS_futex && threads::is_scheduled() && is_wait(operation) {
            return -c_long::from(wait(word, operation, value, timeout as _));
        }
        if number == libc::SYS_futex && threads::is_scheduled() && is_wake(operation) {
            threads::end_span();
            if value as c_int == c_int::MAX {
                threads::advance_to(threads::with(|threads| threads.waiters(word).1));
            }
            return threads::wake(word, value as u32 as usize) as c_long;
        }
        match libc::syscall(number, word, operation, value, timeout, fifth, sixth) {
            -1 => -c_long::from(crate::system::errno()),
            result => result,
        }
    }
}

fn is_replaced(number: c_long, operation: usize, timeout: usize) -> bool {
    match number {
        libc::SYS_futex if is_wait(operation) => threads::active() || timeout != 0,
        libc::SYS_futex => threads::active() && is_wake(operation),
        _ => [
            libc::SYS_getpid,
            libc::SYS_gettid,
            libc::SYS_clock_gettime,
            libc::SYS_sched_getaffinity,
            libc::SYS_sched_setaffinity,
        ]
        .contains(&number),
    }
}

rebind! {
    fn syscall(number: c_long, first: usize, second: usize, third: usize, fourth: usize, fifth: usize, sixth: usize) -> c_long,
        if on_rank_thread() && is_replaced(number, second, fourth) => {
        match number {
            libc::SYS_getpid => identity::process_id().into(),
            libc::SYS_gettid => identity::gettid().into(),
            libc::SYS_clock_gettime => time::clock_gettime(first as _, second as _).into(),
            libc::SYS_sched_setaffinity => affinity::sched_setaffinity(first as _, second, third as _).into(),
            libc::SYS_sched_getaffinity => match affinity::sched_getaffinity(first as _, second.min(affinity::MASK_BYTES), third as _) {
                0 => second.min(affinity::MASK_BYTES) as c_long,
                _ => -1,
            },
            _ => {
                threads::keep_order();
                if is_wake(second) {
                    let outside = syscall::real(number, first, second, third, fourth, fifth, sixth);
                    return outside.max(0) + threads::wake(first, third as u32 as usize) as c_long;
                }
                match wait(first, second, third, fourth as _) {
                    0 => 0,
                    error => fail(error),
                }
            }
        }
    }
}
