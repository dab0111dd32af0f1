//! Functions of the C library that return a buffer of their own, or keep a table. Each rank gets its own.

use std::ffi::{CStr, c_char, c_int, c_long, c_uint, c_void};
use std::ptr::null_mut;

use libc::{time_t, tm};

use super::identity;
use crate::switch::extras;
use crate::switch::running::on_rank_thread;

/// Room for a user's, a group's or a host's entry and its strings.
const ENTRY_BYTES: usize = 16 << 10;

/// A rank's buffers, by the name of the function or family that fills them.
#[derive(Default)]
pub(crate) struct Buffers(Vec<(&'static str, Box<[u64]>)>);

/// The running rank's buffer of this name, which starts as zeros and moves only to grow.
fn buffer<T>(name: &'static str, bytes: usize) -> *mut T {
    extras::with(|extras| {
        let Buffers(all) = &mut extras.seldom().buffers;
        all.retain(|(known, words)| *known != name || words.len() * 8 >= bytes);
        let position = all.iter().position(|(known, _)| *known == name).unwrap_or_else(|| {
            all.push((name, vec![0; bytes.div_ceil(8)].into()));
            all.len() - 1
        });
        all[position].1.as_mut_ptr().cast()
    })
}

unsafe fn own_copy<T>(name: &'static str, shared: *mut T) -> *mut T {
    if shared.is_null() {
        return shared;
    }
    let own = buffer::<T>(name, size_of::<T>());
    // SAFETY: the C library has just filled `shared`, and the buffer is that long.
    unsafe { own.copy_from(shared, 1) };
    own
}

unsafe fn own_text(name: &'static str, shared: *mut c_char) -> *mut c_char {
    if shared.is_null() {
        return shared;
    }
    // SAFETY: the C library has just written the text, and the buffer is at least that long.
    unsafe {
        let len = CStr::from_ptr(shared).count_bytes() + 1;
        let own = buffer::<c_char>(name, len.max(64));
        own.copy_from(shared, len);
        own
    }
}

/// Runs the reentrant form of a look-up with the rank's entry, the room for its strings, and the result.
fn look_up<T>(
    name: &'static str,
    reentrant: impl FnOnce(*mut T, *mut c_char, usize, *mut *mut T) -> c_int,
) -> *mut T {
    let (entry, mut found) = (buffer::<T>(name, size_of::<T>() + ENTRY_BYTES), null_mut());
    match reentrant(entry, entry.wrapping_add(1).cast(), ENTRY_BYTES, &raw mut found) {
        0 => {}
        error => crate::system::set_errno(error),
    }
    found
}

/// `ENTRY` of `hsearch`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Item(usize, usize);

fn hash_table() -> *mut c_void {
    buffer("hsearch", 16)
}

unsafe extern "C" {
    fn hcreate_r(size: usize, table: *mut c_void) -> c_int;
    fn hsearch_r(item: Item, action: c_int, found: &mut *mut Item, table: *mut c_void) -> c_int;
    fn hdestroy_r(table: *mut c_void);
    fn gethostbyname2_r(
        name: *const c_char,
        family: c_int,
        entry: *mut libc::hostent,
        strings: *mut c_char,
        room: usize,
        found: *mut *mut libc::hostent,
        error: *mut c_int,
    ) -> c_int;
    fn __h_errno_location() -> *mut c_int;
}

rebind! {
    fn localtime(time: *const time_t) -> *mut tm, if on_rank_thread() => { own_copy("tm", localtime::real(time)) }

    fn gmtime(time: *const time_t) -> *mut tm, if on_rank_thread() => { own_copy("tm", gmtime::real(time)) }

    fn getdate(text: *const c_char) -> *mut tm, if on_rank_thread() => { own_copy("getdate", getdate::real(text)) }

    fn localeconv() -> *mut libc::lconv, if on_rank_thread() => { own_copy("localeconv", localeconv::real()) }

    fn asctime(time: *const tm) -> *mut c_char, if on_rank_thread() => { own_text("asctime", asctime::real(time)) }

    fn ctime(time: *const time_t) -> *mut c_char, if on_rank_thread() => { asctime(localtime(time)) }

    // The messages for known numbers are constants.
    fn strerror(code: c_int) -> *mut c_char, if on_rank_thread() && !(0..=libc::EHWPOISON).contains(&code) => {
        own_text("strerror", strerror::real(code))
    }

    fn strsignal(signal: c_int) -> *mut c_char, if on_rank_thread() && !(1..32).contains(&signal) => {
        own_text("strsignal", strsignal::real(signal))
    }

    fn inet_ntoa(address: c_uint) -> *mut c_char, if on_rank_thread() => { own_text("inet_ntoa", inet_ntoa::real(address)) }

    fn ttyname(fd: c_int) -> *mut c_char, if on_rank_thread() => { own_text("ttyname", ttyname::real(fd)) }

    fn ptsname(fd: c_int) -> *mut c_char, if on_rank_thread() => { own_text("ptsname", ptsname::real(fd)) }

    fn l64a(value: c_long) -> *mut c_char, if on_rank_thread() => { own_text("l64a", l64a::real(value)) }

    fn tmpnam(into: *mut c_char) -> *mut c_char, if on_rank_thread() && into.is_null() => { own_text("tmpnam", tmpnam::real(into)) }

    fn ecvt(value: f64, digits: c_int, point: usize, sign: usize) -> *mut c_char, if on_rank_thread() => {
        own_text("ecvt", ecvt::real(value, digits, point, sign))
    }

    fn fcvt(value: f64, digits: c_int, point: usize, sign: usize) -> *mut c_char, if on_rank_thread() => {
        own_text("fcvt", fcvt::real(value, digits, point, sign))
    }

    // Looking the real function up would clear the error.
    fn dlerror() -> *mut c_char, if on_rank_thread() => { own_text("dlerror", libc::dlerror()) }

    fn getpwuid(user: libc::uid_t) -> *mut libc::passwd, if on_rank_thread() => {
        look_up("passwd", |entry, strings, room, found| libc::getpwuid_r(user, entry, strings, room, found))
    }

    fn getpwnam(name: *const c_char) -> *mut libc::passwd, if on_rank_thread() => {
        look_up("passwd", |entry, strings, room, found| libc::getpwnam_r(name, entry, strings, room, found))
    }

    fn getgrgid(group: libc::gid_t) -> *mut libc::group, if on_rank_thread() => {
        look_up("group", |entry, strings, room, found| libc::getgrgid_r(group, entry, strings, room, found))
    }

    fn getgrnam(name: *const c_char) -> *mut libc::group, if on_rank_thread() => {
        look_up("group", |entry, strings, room, found| libc::getgrnam_r(name, entry, strings, room, found))
    }

    fn gethostbyname(name: *const c_char) -> *mut libc::hostent, if on_rank_thread() => { gethostbyname2(name, libc::AF_INET) }

    fn gethostbyname2(name: *const c_char, family: c_int) -> *mut libc::hostent, if on_rank_thread() => {
        let name = if identity::is_node(name) { c"localhost".as_ptr() } else { name };
        look_up("host", |entry, strings, room, found| gethostbyname2_r(name, family, entry, strings, room, found, __h_errno_location()))
    }

    fn hcreate(size: usize) -> c_int, if on_rank_thread() => { hcreate_r(size, hash_table()) }

    fn hsearch(item: Item, action: c_int) -> *mut Item, if on_rank_thread() => {
        let mut found = null_mut();
        hsearch_r(item, action, &mut found, hash_table());
        found
    }

    fn hdestroy(), if on_rank_thread() => { hdestroy_r(hash_table()) }

    fn mbrtowc(into: usize, text: usize, len: usize, state: *mut u64) -> usize, if state.is_null() && on_rank_thread() => {
        mbrtowc::real(into, text, len, buffer("mbrtowc", 8))
    }
}
