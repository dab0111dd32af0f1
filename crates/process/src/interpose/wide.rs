//! Wide-character output. The C library cannot do it on the streams that stand for `stdout` and `stderr`.

use std::ffi::{c_char, c_int, c_void};

use libc::{FILE, wchar_t};

use super::streams::{standard_output, stream_of};

/// A `va_list`.
type Arguments = *mut c_void;

/// `MB_LEN_MAX`.
const LONGEST_CHARACTER: usize = 16;
const FAILED: c_int = -1;

unsafe extern "C" {
    fn wcrtomb(into: *mut c_char, character: wchar_t, state: &mut u64) -> isize;
}

/// Writes the text in the locale's encoding, with a question mark for what that lacks.
unsafe fn put(text: &[wchar_t], file: *mut FILE) -> bool {
    let (mut bytes, mut state) = (Vec::new(), 0);
    for &character in text {
        let mut encoded = [0u8; LONGEST_CHARACTER];
        // SAFETY: there is room for any character.
        let len = unsafe { wcrtomb(encoded.as_mut_ptr().cast(), character, &mut state) };
        bytes.extend_from_slice(usize::try_from(len).map_or(b"?", |len| &encoded[..len]));
    }
    // SAFETY: the caller passes an open stream.
    unsafe { libc::fwrite(bytes.as_ptr().cast(), 1, bytes.len(), file) == bytes.len() }
}

interpose! {
    fn fputwc(character: wchar_t, file: *mut FILE) -> c_int, if stream_of(file).is_some() => {
        if put(&[character], file) { character } else { FAILED }
    }

    fn putwc(character: wchar_t, file: *mut FILE) -> c_int, if stream_of(file).is_some() => {
        fputwc(character, file)
    }

    fn fputws(text: *const wchar_t, file: *mut FILE) -> c_int, if stream_of(file).is_some() => {
        if put(std::slice::from_raw_parts(text, libc::wcslen(text)), file) { 1 } else { FAILED }
    }

    fn vfwprintf(file: *mut FILE, format: *const wchar_t, arguments: Arguments) -> c_int,
        if stream_of(file).is_some() => {
        let (mut text, mut len) = (std::ptr::null_mut(), 0);
        let memory = libc::open_wmemstream(&raw mut text, &raw mut len);
        if memory.is_null() {
            return FAILED;
        }
        let count = vfwprintf::real(memory, format, arguments);
        let written = libc::fclose(memory) == 0 && put(std::slice::from_raw_parts(text, len), file);
        libc::free(text.cast());
        if written { count } else { FAILED }
    }
}

pub unsafe extern "C" fn putwchar(character: wchar_t) -> c_int {
    // SAFETY: the caller's promise is the same.
    unsafe { fputwc(character, standard_output()) }
}

pub unsafe extern "C" fn vwprintf(format: *const wchar_t, arguments: Arguments) -> c_int {
    // SAFETY: the caller's promise is the same.
    unsafe { vfwprintf(standard_output(), format, arguments) }
}

pub unsafe extern "C" fn __vwprintf_chk(_: c_int, format: *const wchar_t, arguments: Arguments) -> c_int {
    // SAFETY: the caller's promise is the same.
    unsafe { vwprintf(format, arguments) }
}

pub unsafe extern "C" fn __vfwprintf_chk(
    file: *mut FILE,
    _: c_int,
    format: *const wchar_t,
    arguments: Arguments,
) -> c_int {
    // SAFETY: the caller's promise is the same.
    unsafe { vfwprintf(file, format, arguments) }
}

variadic! {
    wprintf(1, "rsi") => vwprintf;
    fwprintf(2, "rdx") => vfwprintf;
    __wprintf_chk(2, "rdx") => __vwprintf_chk;
    __fwprintf_chk(3, "rcx") => __vfwprintf_chk;
}
