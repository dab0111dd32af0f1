//! `dlsym`. A program that opens an MPI library and asks it for a call by name gets Throng's.

use std::arch::naked_asm;
use std::ffi::{CStr, c_char, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use throng_api::{Abi, is_mpi_symbol};

use crate::abi;

type Dlsym = unsafe extern "C" fn(*mut c_void, *const c_char) -> *mut c_void;

fn real() -> Dlsym {
    static ADDRESS: AtomicUsize = AtomicUsize::new(0);
    if ADDRESS.load(Relaxed) == 0 {
        // SAFETY: both strings are terminated.
        let found = unsafe { libc::dlvsym(libc::RTLD_NEXT, c"dlsym".as_ptr(), c"GLIBC_2.2.5".as_ptr()) };
        ADDRESS.store(found as usize, Relaxed);
    }
    // SAFETY: every glibc for this processor has that version of the function.
    unsafe { std::mem::transmute::<usize, Dlsym>(ADDRESS.load(Relaxed)) }
}

/// Jumps rather than calls, because the real function finds `RTLD_NEXT` from its return address.
#[unsafe(naked)]
#[unsafe(no_mangle)]
unsafe extern "C" fn dlsym() {
    naked_asm!(
        "push rdi; push rsi; push rax",
        "mov rdx, [rsp + 24]",
        "call {choose}",
        "pop rsi; pop rsi; pop rdi",
        "jmp rax",
        choose = sym choose,
    )
}

unsafe extern "C" fn choose(handle: *mut c_void, name: *const c_char, caller: *const c_void) -> Dlsym {
    // SAFETY: the caller passes a terminated name.
    let is_mpi = || unsafe { CStr::from_ptr(name) }.to_str().is_ok_and(is_mpi_symbol);
    // Throng's own look-ups are those of the bridge, which wants the native library.
    let from_program = || file_at(caller) != file_at(choose as *const c_void);
    let in_library = handle != libc::RTLD_DEFAULT && handle != libc::RTLD_NEXT;
    if in_library && is_mpi() && from_program() { in_mpi_library } else { real() }
}

fn file_at(address: *const c_void) -> Option<&'static CStr> {
    // SAFETY: the result is writable, and names a file that is loaded while its address is in use.
    unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        (libc::dladdr(address, &mut found) != 0).then(|| CStr::from_ptr(found.dli_fname))
    }
}

/// The file and the ABI of the MPI library that a handle stands for, or that it brings with it.
fn library_of(handle: *mut c_void, symbol: *mut c_void) -> Option<(String, Abi)> {
    let files = throng_process::loaded_files();
    // SAFETY: a handle is a link map, whose third word is the address of the file's dynamic section.
    let own = unsafe { *handle.cast::<usize>().add(2) };
    [own, symbol as usize].into_iter().find_map(|address| {
        let file = files.iter().find(|file| file.contains(address))?;
        Some((file.path(), Abi::of_library(file.name())?))
    })
}

unsafe extern "C" fn in_mpi_library(handle: *mut c_void, name: *const c_char) -> *mut c_void {
    // SAFETY: the program's own request.
    let theirs = unsafe { real()(handle, name) };
    let Some((path, abi)) = library_of(handle, theirs) else { return theirs };
    abi::note_lookup(&path, abi);
    // SAFETY: the same name. Throng is before any MPI among the global symbols.
    let ours = unsafe { real()(libc::RTLD_DEFAULT, name) };
    // Asked again, so that `dlerror` tells of this handle.
    // SAFETY: as above.
    if ours.is_null() { unsafe { real()(handle, name) } } else { ours }
}
