//! Short pieces of code that are written at run time, to carry an address that is known only then.

use std::arch::naked_asm;
use std::collections::BTreeMap;
use std::ops::Range;

use crate::instance_cell::InstanceCell;
use crate::system;

const AREA: usize = 64 << 10;
const ANY_USE: i32 = system::READ_WRITE | libc::PROT_EXEC;
/// How far a jump of five bytes surely reaches, from anywhere in an object.
const REACH: usize = 1 << 30;

static UNUSED: InstanceCell<Vec<Range<usize>>> = InstanceCell::new(Vec::new());
static MADE: InstanceCell<BTreeMap<[usize; 3], usize>> = InstanceCell::new(BTreeMap::new());

fn map_near(near: Option<usize>) -> Range<usize> {
    let distances = (0..REACH / 2).step_by(REACH / 256);
    let mut hints =
        distances.flat_map(|far| [near.unwrap_or(0).saturating_sub(far), near.map_or(0, |near| near + far)]);
    let start = hints.find_map(|hint| {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: without MAP_FIXED the kernel chooses a free address, and what is too far is given back.
        unsafe {
            let start =
                system::mapped(libc::mmap(system::page_start(hint) as _, AREA, ANY_USE, flags, -1, 0))
                    .ok()?;
            if near.is_none_or(|near| near.abs_diff(start) < REACH) {
                return Some(start);
            }
            libc::munmap(start as _, AREA);
            None
        }
    });
    let start = start.unwrap_or_else(|| {
        system::die("cannot map executable memory for the program's thread and signal calls")
    });
    start..start + AREA
}

/// Stores code, within a short jump of `near` if that is given. `code` is told where it will be.
pub fn store(near: Option<usize>, code: impl Fn(usize) -> Vec<u8>) -> usize {
    let len = code(0).len().next_multiple_of(16);
    let start = UNUSED.with(|areas| {
        let fits = |area: &Range<usize>| {
            area.len() >= len && near.is_none_or(|near| near.abs_diff(area.start) < REACH)
        };
        let position = areas.iter().position(fits).unwrap_or_else(|| {
            areas.push(map_near(near));
            areas.len() - 1
        });
        areas[position].start += len;
        areas[position].start - len
    });
    let bytes = code(start);
    // SAFETY: the bytes were just set aside.
    unsafe { (start as *mut u8).copy_from(bytes.as_ptr(), bytes.len()) };
    start
}

/// Code that puts two words in `r10` and `r11`, which hold no argument, and jumps to `target`.
pub fn carrying(r10: usize, r11: usize, target: unsafe extern "C" fn()) -> usize {
    const MOV_R10: &[u8] = &[0x49, 0xba];
    const MOV_R11: &[u8] = &[0x49, 0xbb];
    const JUMP_TO_NEXT_WORD: &[u8] = &[0xff, 0x25, 0, 0, 0, 0];
    let words = [r10, r11, target as usize];
    let [r10, r11, target] = words.map(usize::to_le_bytes);
    let code = |_| [MOV_R10, &r10, MOV_R11, &r11, JUMP_TO_NEXT_WORD, &target].concat();
    MADE.with(|made| *made.entry(words).or_insert_with(|| store(None, code)))
}

/// Code that calls `notice` and then jumps to `function`, whatever its parameters.
pub fn with_notice(function: usize, notice: crate::interpose::binding::Notice) -> usize {
    carrying(notice as usize, function, notify_then_jump)
}

/// Where the call that a notice is for returns to.
///
/// # Safety
/// These are the arguments that the notice was given.
pub unsafe fn caller(arguments: *mut [usize; 4]) -> usize {
    // SAFETY: the frame below has thirteen words, and the return address is above them.
    unsafe { arguments.cast::<usize>().add(13).read() }
}

#[unsafe(naked)]
unsafe extern "C" fn notify_then_jump() {
    naked_asm!(
        ".cfi_startproc",
        "sub rsp, 32; movups [rsp], xmm0; movups [rsp + 16], xmm1",
        "push rax; push r11; push r11; push r9; push r8; push rcx; push rdx; push rsi; push rdi",
        ".cfi_adjust_cfa_offset 104",
        "mov rdi, rsp",
        "call r10",
        "pop rdi; pop rsi; pop rdx; pop rcx; pop r8; pop r9; pop r11; pop r11; pop rax",
        "movups xmm0, [rsp]; movups xmm1, [rsp + 16]; add rsp, 32",
        ".cfi_adjust_cfa_offset -104",
        "jmp r11",
        ".cfi_endproc",
    )
}
