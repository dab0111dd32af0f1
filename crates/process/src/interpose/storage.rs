//! Hands a rank's calls on ordinary files to the simulation, in place of their time on the host.
//!
//! Only a run that models storage or failures binds these, in front of whatever it would bind otherwise. The C
//! library's streams make their system calls where no binding reaches, so their table of methods is changed.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use libc::{FILE, iovec, mode_t, off_t};

use super::{fortran, input};
use crate::sharing::off_the_clock;
use crate::switch::running::{in_child_process, on_rank_thread};
use crate::{Error, descriptors, loader, system, threads};

/// What a call asks of the storage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileUse {
    Open,
    /// Removing, renaming, or making a folder.
    Metadata,
    Read,
    Write {
        fd: c_int,
        bytes: u64,
    },
    Sync(c_int),
    Close(c_int),
}

#[derive(Clone, Copy)]
pub struct StorageHooks {
    /// Gets the call's return address in the program, and the real call, which says how many bytes it moved.
    pub call: fn(FileUse, usize, &mut dyn FnMut() -> u64),
    /// The running rank has moved so many bytes where it cannot wait. Its next call pays for them.
    pub owe: fn(FileUse, u64),
    pub discards_writes: bool,
}

static HOOKS: OnceLock<StorageHooks> = OnceLock::new();

fn is_on_storage(fd: c_int) -> bool {
    let is_ordinary = || {
        // SAFETY: the call fills the structure, for which zeros are valid.
        let kind = unsafe {
            let mut found: libc::statfs = std::mem::zeroed();
            libc::fstatfs(fd, &raw mut found);
            found.f_type
        };
        system::file_status(fd).is_some_and(|status| status.st_mode & libc::S_IFMT == libc::S_IFREG)
            && ![libc::PROC_SUPER_MAGIC, libc::SYSFS_MAGIC, libc::CGROUP2_SUPER_MAGIC].contains(&kind)
    };
    on_rank_thread() && descriptors::is_held(fd) && off_the_clock(|| !in_child_process() && is_ordinary())
}

/// # Safety
/// The path is null or terminated.
unsafe fn names_storage(path: *const c_char) -> bool {
    // SAFETY: as the caller promised.
    let is_special = |start: &&str| unsafe { CStr::from_ptr(path) }.to_bytes().starts_with(start.as_bytes());
    on_rank_thread()
        && !path.is_null()
        && !["/dev/", "/proc/", "/sys/"].iter().any(is_special)
        && !in_child_process()
}

/// The first return address on the stack that is in the program's own code, or else the outermost.
fn site() -> usize {
    extern "C" fn visit(frame: *mut c_void, found: &mut usize) -> c_int {
        // SAFETY: the unwinder's own frame.
        let address = unsafe { _Unwind_GetIP(frame) };
        *found = if address == 0 { *found } else { address };
        c_int::from(loader::is_private(address) && !fortran::contains(address))
    }
    let mut found = 1;
    // SAFETY: the callback takes this argument.
    unsafe { _Unwind_Backtrace(visit, &mut found) };
    found
}

unsafe extern "C" {
    #[allow(clashing_extern_declarations, reason = "the unwinder only hands the second argument back")]
    fn _Unwind_Backtrace(visit: extern "C" fn(*mut c_void, &mut usize) -> c_int, found: &mut usize) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
}

fn timed<R>(is_timed: bool, what: FileUse, real: impl FnOnce() -> R, moved: impl Fn(&R) -> u64) -> R {
    let Some(hooks) = HOOKS.get().filter(|_| is_timed) else { return real() };
    let (mut real, mut result, mut errno) = (Some(real), None, system::errno());
    (hooks.call)(what, off_the_clock(site), &mut || {
        system::set_errno(errno);
        result = real.take().map(|real| real());
        errno = system::errno();
        result.as_ref().map_or(0, &moved)
    });
    system::set_errno(errno);
    result.expect("the hook makes the real call")
}

/// # Safety
/// The path is null or terminated.
unsafe fn by_name<R>(what: FileUse, path: *const c_char, real: impl FnOnce() -> R) -> R {
    // SAFETY: as the caller promised.
    timed(unsafe { names_storage(path) }, what, real, |_| 0)
}

/// A stream's method runs under a lock of the C library's, on which another thread of the rank would block the
/// whole instance. Such a rank pays later.
fn in_stream(
    fd: c_int,
    what: FileUse,
    timed: impl FnOnce() -> isize,
    at_once: impl FnOnce() -> isize,
) -> isize {
    let Some(hooks) = HOOKS.get().filter(|_| on_rank_thread() && threads::active() && is_on_storage(fd))
    else {
        return timed();
    };
    let moved = off_the_clock(at_once);
    (hooks.owe)(what, moved.max(0) as u64);
    moved
}

fn reading(fd: c_int, real: impl FnOnce() -> isize) -> isize {
    timed(is_on_storage(fd), FileUse::Read, real, |read| (*read).max(0) as u64)
}

/// Leaves a hole where the bytes would go: `at` that offset, or else at the descriptor's position.
fn skip(fd: c_int, len: usize, at: Option<off_t>) -> isize {
    // SAFETY: no memory is involved.
    unsafe {
        let flags = libc::fcntl(fd, libc::F_GETFL);
        if flags & libc::O_ACCMODE == libc::O_RDONLY {
            return super::fail(libc::EBADF);
        }
        let whence = if flags & libc::O_APPEND == 0 { libc::SEEK_CUR } else { libc::SEEK_END };
        let end =
            at.map_or_else(|| libc::lseek(fd, len as off_t, whence), |at| at.saturating_add(len as off_t));
        let is_longer = system::file_status(fd).is_some_and(|status| status.st_size < end);
        if end < 0 || (is_longer && len > 0 && libc::ftruncate(fd, end) < 0) { -1 } else { len as isize }
    }
}

fn writing(fd: c_int, len: usize, at: Option<off_t>, real: impl FnOnce() -> isize) -> isize {
    let is_timed = is_on_storage(fd);
    let discards = is_timed && HOOKS.get().is_some_and(|hooks| hooks.discards_writes);
    let write = || if discards { skip(fd, len, at) } else { real() };
    timed(is_timed, FileUse::Write { fd, bytes: len as u64 }, write, |_| 0)
}

/// # Safety
/// There are so many parts.
unsafe fn total(parts: *const iovec, count: c_int) -> usize {
    // SAFETY: as the caller promised.
    (0..count.max(0) as usize).map(|at| unsafe { (*parts.add(at)).iov_len }).sum()
}

/// # Safety
/// The stream is open.
unsafe fn descriptor_of(stream: *mut FILE) -> c_int {
    // SAFETY: as the caller promised.
    unsafe { (*stream.cast::<input::File>()).fd }
}

/// A function that stands in front of another: its names, its address, and where it finds that one's.
type Wrapper = (&'static [&'static str], *const (), &'static AtomicUsize);

/// In each body, `$real` is the function that would have been called.
macro_rules! wrappers {
    ($(fn $name:ident $(| $alias:ident)* ($($argument:ident: $kind:ty),*) -> $result:ty = |$real:ident| $body:expr;)*) => {
        fn wrappers() -> Vec<Wrapper> {
            vec![$({
                static REAL: AtomicUsize = AtomicUsize::new(0);
                #[allow(non_snake_case)]
                unsafe extern "C" fn $name($($argument: $kind),*) -> $result {
                    type Real = unsafe extern "C" fn($($kind),*) -> $result;
                    // SAFETY: the function of this name has this type, and gets the program's own arguments.
                    unsafe {
                        let $real = || std::mem::transmute::<usize, Real>(REAL.load(Relaxed))($($argument),*);
                        $body
                    }
                }
                (&[stringify!($name) $(, stringify!($alias))*], $name as *const (), &REAL)
            }),*]
        }
    };
}

type Name = *const c_char;

wrappers! {
    fn open | open64 | __open_2 | __open64_2(path: Name, flags: c_int, mode: mode_t) -> c_int = |real| by_name(FileUse::Open, path, real);
    fn openat | openat64 | __openat_2 | __openat64_2(folder: c_int, path: Name, flags: c_int, mode: mode_t) -> c_int = |real| by_name(FileUse::Open, path, real);
    fn creat | creat64(path: Name, mode: mode_t) -> c_int = |real| by_name(FileUse::Open, path, real);
    fn mkstemp | mkstemp64(pattern: Name) -> c_int = |real| by_name(FileUse::Open, pattern, real);
    fn fopen | fopen64(path: Name, mode: Name) -> *mut FILE = |real| by_name(FileUse::Open, path, real);
    fn freopen | freopen64(path: Name, mode: Name, stream: *mut FILE) -> *mut FILE = |real| by_name(FileUse::Open, path, real);
    fn rename(from: Name, to: Name) -> c_int = |real| by_name(FileUse::Metadata, from, real);
    fn renameat(folder: c_int, from: Name, other: c_int, to: Name) -> c_int = |real| by_name(FileUse::Metadata, from, real);
    fn remove(path: Name) -> c_int = |real| by_name(FileUse::Metadata, path, real);
    fn unlink(path: Name) -> c_int = |real| by_name(FileUse::Metadata, path, real);
    fn unlinkat(folder: c_int, path: Name, flags: c_int) -> c_int = |real| by_name(FileUse::Metadata, path, real);
    fn mkdir(path: Name, mode: mode_t) -> c_int = |real| by_name(FileUse::Metadata, path, real);

    fn read(fd: c_int, into: usize, len: usize) -> isize = |real| reading(fd, real);
    fn __read_chk(fd: c_int, into: usize, len: usize, room: usize) -> isize = |real| reading(fd, real);
    fn readv(fd: c_int, parts: usize, count: c_int) -> isize = |real| reading(fd, real);
    fn pread | pread64(fd: c_int, into: usize, len: usize, at: off_t) -> isize = |real| reading(fd, real);
    fn __pread_chk | __pread64_chk(fd: c_int, into: usize, len: usize, at: off_t, room: usize) -> isize = |real| reading(fd, real);
    fn preadv | preadv64(fd: c_int, parts: usize, count: c_int, at: off_t) -> isize = |real| reading(fd, real);
    fn _IO_file_read(stream: *mut FILE, into: usize, len: usize) -> isize = |real| {
        in_stream(descriptor_of(stream), FileUse::Read, || reading(descriptor_of(stream), real), real)
    };

    fn write(fd: c_int, bytes: usize, len: usize) -> isize = |real| writing(fd, len, None, real);
    fn writev(fd: c_int, parts: *const iovec, count: c_int) -> isize = |real| writing(fd, total(parts, count), None, real);
    fn pwrite | pwrite64(fd: c_int, bytes: usize, len: usize, at: off_t) -> isize = |real| writing(fd, len, Some(at), real);
    fn pwritev | pwritev64(fd: c_int, parts: *const iovec, count: c_int, at: off_t) -> isize = |real| writing(fd, total(parts, count), Some(at), real);
    fn _IO_file_write(stream: *mut FILE, bytes: usize, len: usize) -> isize = |real| {
        // The real method keeps the stream's idea of its position, so a write that is skipped must have it asked again.
        let (fd, discards) = (descriptor_of(stream), HOOKS.get().is_some_and(|hooks| hooks.discards_writes));
        if discards {
            stream.byte_add(STREAM_OFFSET).cast::<i64>().write(-1);
        }
        let what = FileUse::Write { fd, bytes: len as u64 };
        in_stream(fd, what, || writing(fd, len, None, real), || if discards { skip(fd, len, None) } else { real() })
    };

    // Which pages the program will touch cannot be seen, so all count.
    fn mmap | mmap64(address: usize, len: usize, protection: c_int, flags: c_int, fd: c_int, at: off_t) -> isize = |real| {
        let bytes = len as u64;
        let writes = flags & libc::MAP_SHARED != 0 && protection & libc::PROT_WRITE != 0;
        let what = if writes { FileUse::Write { fd, bytes } } else { FileUse::Read };
        timed(flags & libc::MAP_ANONYMOUS == 0 && is_on_storage(fd), what, real, |_| bytes)
    };

    fn fsync | fdatasync(fd: c_int) -> c_int = |real| timed(is_on_storage(fd), FileUse::Sync(fd), real, |_| 0);
    fn close(fd: c_int) -> c_int = |real| timed(is_on_storage(fd), FileUse::Close(fd), real, |_| 0);
    fn fclose(stream: *mut FILE) -> c_int = |real| {
        let fd = if stream.is_null() { -1 } else { descriptor_of(stream) };
        // Once it closes, the descriptor is no longer the rank's.
        let flushed = if is_on_storage(fd) { libc::fflush(stream) } else { 0 };
        timed(is_on_storage(fd), FileUse::Close(fd), real, |_| 0).min(flushed)
    };
}

/// Where glibc's `FILE` has `_offset`.
const STREAM_OFFSET: usize = 144;

/// What to bind in place of `real` for the function `name`, in a run that times files.
pub(super) fn wrapper(name: &[u8], real: impl FnOnce() -> Option<usize>) -> Option<usize> {
    HOOKS.get()?;
    thread_local!(static ALL: Vec<Wrapper> = wrappers());
    let is_it = |(names, ..): &&Wrapper| names.iter().any(|known| known.as_bytes() == name);
    let (_, wrapper, slot) = ALL.with(|all| all.iter().find(is_it).copied())?;
    slot.store(real()?, Relaxed);
    Some(wrapper as usize)
}

/// Before the program's objects are bound.
pub fn start(hooks: StorageHooks) -> Result<(), Error> {
    /// Where a table of a stream's methods has these two.
    const METHODS: [(usize, &CStr); 2] = [(14, c"_IO_file_read"), (15, c"_IO_file_write")];
    HOOKS.get_or_init(|| hooks);
    let unknown = || Error::system("time this C library's streams")(std::io::ErrorKind::Unsupported.into());
    for table in [c"_IO_file_jumps", c"_IO_wfile_jumps"] {
        for (position, name) in METHODS {
            let slot = (system::symbol(table).ok_or_else(unknown)? as *mut usize).wrapping_add(position);
            // SAFETY: the table has more entries than this, and the one is replaced only if it is what it should be.
            unsafe {
                let real = system::symbol(name).filter(|real| *real == slot.read());
                let method = wrapper(name.to_bytes(), || real).ok_or_else(unknown)?;
                let page = slot.map_addr(|address| address & !(system::PAGE - 1));
                system::checked(libc::mprotect(page.cast(), system::PAGE, system::READ_WRITE))
                    .map_err(Error::system("time the C library's streams"))?;
                slot.write(method);
            }
        }
    }
    Ok(())
}

/// What the running rank has left in its streams' buffers is written while it can still wait.
pub(crate) fn rank_exits() {
    if HOOKS.get().is_some() && on_rank_thread() {
        // SAFETY: null stands for all of the rank's streams.
        unsafe { super::files::fflush(std::ptr::null_mut()) };
        timed(threads::active(), FileUse::Close(-1), || (), |()| 0);
    }
}
