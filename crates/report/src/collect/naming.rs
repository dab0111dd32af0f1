//! From return addresses to what is the same on every instance: a mark, and a place in the source.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use throng_process::{Place as Frame, inlined_calls};

use super::callers::thin_size;
use super::trail::Mark;
use crate::document::{Place, Wrapper};

/// To name these as a caller would tell the user nothing.
const RUNTIMES: [&str; 5] = ["libthrong.", "libc.", "libgomp.", "libstdc++.", "libffi."];
/// Inlined code is measured by looking at every so many bytes.
const STRIDE: usize = 16;

fn module_of(address: usize) -> (String, u64) {
    // SAFETY: `dladdr` takes any address, and on success names a loaded object by a C string.
    unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr(address as *const _, &mut found) == 0 || found.dli_fname.is_null() {
            return (String::new(), address as u64);
        }
        let name = std::ffi::CStr::from_ptr(found.dli_fname).to_string_lossy();
        (name.rsplit('/').next().unwrap_or_default().into(), (address - found.dli_fbase as usize) as u64)
    }
}

pub fn is_in_a_runtime(address: usize) -> bool {
    let (module, _) = module_of(address);
    module.is_empty() || RUNTIMES.iter().any(|runtime| module.starts_with(runtime))
}

/// Instances load the program at different addresses, so a mark comes from the offset in its module. Calls lie
/// at least five bytes apart, which keeps marks distinct over 160 kB of code. `wrapper` is zero for a direct call.
pub fn mark_of(address: usize, wrapper: Mark) -> Mark {
    let (module, offset) = module_of(address);
    let first = FxBuildHasher.hash_one((module, wrapper)) >> 1;
    1 + ((first + offset / 5) % u64::from(Mark::MAX >> 1)) as Mark
}

/// Whether the copy of a function that is inlined at `address`, in the calls `outer`, has few enough bytes.
fn is_thin_inline(address: usize, outer: &[Frame], depth: usize) -> bool {
    let source = |frame: &Frame| (frame.function.clone(), frame.line);
    let is_inside = |address: &usize| {
        let there = inlined_calls(*address);
        there.len() > outer.len()
            && there[there.len() - outer.len()..].iter().map(source).eq(outer.iter().map(source))
    };
    // Inlining takes away the saving of registers and the passing of arguments.
    let size = thin_size(depth) * 2 / 3;
    let around = (address - size..=address + size).step_by(STRIDE);
    size > 0 && around.filter(is_inside).count() * STRIDE <= size
}

/// The C `main` that a Fortran compiler makes only calls the main program.
fn starts_fortran(frame: &Frame, callee: &Frame) -> bool {
    let extension =
        frame.file.as_deref().and_then(|file| file.rsplit_once('.')).map(|(_, extension)| extension);
    frame.function.as_deref() == Some("main")
        && (callee.function.as_deref() == Some("MAIN__")
            || extension.is_some_and(|it| it.starts_with(['f', 'F'])))
}

/// The place of a call. `addresses` are its return address, and then that of each wrapper round it.
pub fn place_of(call: &str, addresses: &[usize]) -> Place {
    let Some((&outermost, wrappers)) = addresses.split_last().filter(|(address, _)| **address != 0) else {
        return Place { call: call.into(), ..Place::default() };
    };
    let mut frames: Vec<Frame> = wrappers.iter().flat_map(|&address| inlined_calls(address)).collect();
    let mut named = frames.len();
    frames.extend(inlined_calls(outermost));
    while named + 1 < frames.len() && is_thin_inline(outermost, &frames[named + 1..], named) {
        named += 1;
    }
    if named > 0 && starts_fortran(&frames[named], &frames[named - 1]) {
        named -= 1;
    }
    let Frame { module, offset, function, file, line } = frames[named].clone();
    let wrapper = |Frame { function, file, line, .. }| Wrapper { function, file, line };
    let via = frames.into_iter().take(named).rev().map(wrapper).collect();
    Place { call: call.into(), module, offset, function, file, line, via }
}

/// The place of a call that another process made, from the file and the address in it that it returned to.
pub fn place_in_file(call: &str, path: &std::path::Path, address: u64) -> Place {
    let Frame { module, offset, function, file, line } =
        throng_process::locate_in_file(path, address).unwrap_or_default();
    Place { call: call.into(), module, offset, function, file, line, via: Vec::new() }
}
