//! AddressSanitizer. It marks the gaps between variables in shadow memory, one byte for eight.
//!
//! The marks for globals are the same in every rank, and are made once. Those for a stack go with the rank.

use std::collections::BTreeSet;
use std::ops::Range;

use super::time;
use crate::instance_cell::InstanceCell;
use crate::loader::{self, elf};
use crate::switch::extras;
use crate::switch::running::on_rank_thread;
use crate::system;

const SHADOW_OFFSET: usize = 0x7fff_8000;

#[derive(Clone, Copy)]
#[repr(C)]
struct Runtime {
    start_switch: extern "C" fn(&mut usize, usize, usize),
    finish_switch: extern "C" fn(usize, &mut usize, &mut usize),
}

static RUNTIME: InstanceCell<Option<Runtime>> = InstanceCell::new(None);
static REGISTERED: InstanceCell<BTreeSet<usize>> = InstanceCell::new(BTreeSet::new());

pub(super) fn set_up() {
    let find = |name| system::symbol(name);
    let (Some(start), Some(finish)) =
        (find(c"__sanitizer_start_switch_fiber"), find(c"__sanitizer_finish_switch_fiber"))
    else {
        return;
    };
    // SAFETY: the sanitizer's interface gives the functions these types.
    unsafe {
        RUNTIME.set(Some(std::mem::transmute::<[usize; 2], Runtime>([start, finish])));
        // A rank's globals go when it ends, so everything that they point to would seem to have leaked.
        find(c"__lsan_disable").inspect(|&disable| std::mem::transmute::<usize, extern "C" fn()>(disable)());
    }
    extras::always_look();
    // Throng copies whole frames and globals, gaps and all, so its copies must not be checked.
    for throng in elf::loaded().iter().filter(|object| object.is_throng()) {
        for name in [c"memcpy", c"memmove", c"memset", c"memcmp", c"bcmp"] {
            // SAFETY: the C library's own function of that name.
            unsafe { throng.rebind(name, libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) as usize) };
        }
    }
}

/// The sanitizer replaces `clock_gettime` too, and reads the time through its pointer to the next one, Throng's.
/// The program's calls then have to come to Throng directly.
pub(super) fn give_real_time(runtime: &elf::Object) {
    let throng = elf::loaded().into_iter().find(elf::Object::is_throng).filter(|_| is_present());
    let Some(ours) = throng.and_then(|throng| loader::look_up_from(&throng, c"clock_gettime")) else {
        return;
    };
    // SAFETY: the runtime's own data, in which that address can only be that pointer.
    unsafe {
        runtime
            .data_words()
            .into_iter()
            .filter(|&word| *word == ours)
            .for_each(|word| *word = time::clock_gettime::NEXT.address());
        for object in elf::loaded().iter().filter(|object| !object.is(runtime) && !object.is_throng()) {
            object.rebind(c"clock_gettime", ours);
        }
    }
}

#[inline]
pub(crate) fn is_present() -> bool {
    RUNTIME.get().is_some()
}

/// Tells the sanitizer which stack is about to be used, so that it can clear it for a `longjmp` or an exception.
pub(crate) fn use_stack(stack: Range<usize>) {
    if let Some(runtime) = RUNTIME.get() {
        let mut fake_stack = 0;
        (runtime.start_switch)(&mut fake_stack, stack.start, stack.len());
        (runtime.finish_switch)(fake_stack, &mut 0, &mut 0);
    }
}

/// # Safety
/// The sanitizer is present, and the result is dropped before anything else runs.
unsafe fn shadow_of<'a>(memory: &Range<usize>) -> &'a mut [u8] {
    // SAFETY: the sanitizer has mapped the shadow of every address.
    unsafe { std::slice::from_raw_parts_mut((memory.start / 8 + SHADOW_OFFSET) as *mut u8, memory.len() / 8) }
}

/// The marks on a suspended rank's frames.
pub(crate) struct StackMarks {
    stack: Range<usize>,
    frames: Range<usize>,
    marks: Vec<u8>,
}

/// For a rank that ends, and leaves its frames where they are.
pub(crate) fn clear_stack(stack: Range<usize>) {
    let marker = 0u8;
    let here = Some(&raw const marker as usize & !7).filter(|here| stack.contains(here));
    StackMarks::take(stack.clone(), here.unwrap_or(stack.start));
}

impl StackMarks {
    /// Leaves the frames unmarked, for the next rank on that stack.
    pub fn take(stack: Range<usize>, stack_pointer: usize) -> Option<Box<StackMarks>> {
        let frames = stack_pointer..stack.end;
        // SAFETY: checked here.
        let shadow = is_present().then(|| unsafe { shadow_of(&frames) })?;
        let marks = shadow.to_vec();
        shadow.fill(0);
        Some(Box::new(StackMarks { stack, frames, marks }))
    }

    pub fn put_back(&self) {
        // SAFETY: there would be no marks otherwise.
        unsafe { shadow_of(&self.frames) }.copy_from_slice(&self.marks);
        use_stack(self.stack.clone());
    }
}

fn is_repeated(globals: usize) -> bool {
    on_rank_thread() && !REGISTERED.with(|registered| registered.insert(globals))
}

rebind! {
    fn __asan_register_globals(globals: usize, count: usize), if is_repeated(globals) => {}

    fn __asan_unregister_globals(globals: usize, count: usize), if on_rank_thread() => {}

    fn __asan_register_elf_globals(flag: usize, start: usize, stop: usize), if is_repeated(start) => {}

    fn __asan_unregister_elf_globals(flag: usize, start: usize, stop: usize), if on_rank_thread() => {}

    // These hide other files' globals while one file's are constructed, which they would do for every rank.
    fn __asan_before_dynamic_init(file: usize), if on_rank_thread() => {}

    fn __asan_after_dynamic_init(), if on_rank_thread() => {}
}
