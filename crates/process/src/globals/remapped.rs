//! Large data, swapped by moving its page tables. Pages that a rank never touches do not exist.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::FileExt;

use crate::memory::Found;
use crate::system::{self, HUGE_PAGE, PAGE};

pub struct RemappedPages {
    live: Range<usize>,
    /// The first contents, which ranks map copy-on-write; `None` for zeros.
    pristine: Option<File>,
    /// Each rank has a slot for its pages while it is suspended.
    first_slot: usize,
    stride: usize,
    parked: Vec<bool>,
}

impl RemappedPages {
    /// # Safety
    /// `live` is whole pages of private data in which no Rust value lives.
    pub unsafe fn new(live: Range<usize>, zeros: bool, ranks: usize) -> io::Result<RemappedPages> {
        // At the same offset within 2 MiB, the kernel moves whole page tables instead of their entries.
        let alignment = if live.len() >= HUGE_PAGE { HUGE_PAGE } else { PAGE };
        let stride = live.len().next_multiple_of(alignment);
        let slots = system::map(stride * ranks + 2 * alignment, libc::PROT_NONE)?;
        let first_slot = slots.next_multiple_of(alignment) + live.start % alignment;
        // SAFETY: the caller vouches for the range.
        let contents = unsafe { std::slice::from_raw_parts(live.start as *const u8, live.len()) };
        let pristine = if zeros { None } else { Some(store(contents)?) };
        let remapped = RemappedPages { live, pristine, first_slot, stride, parked: vec![false; ranks] };
        remapped.map_pristine()?;
        Ok(remapped)
    }

    #[inline]
    pub fn live(&self) -> &Range<usize> {
        &self.live
    }

    fn slot(&self, index: u32) -> usize {
        self.first_slot + index as usize * self.stride
    }

    pub fn take_out(&mut self, index: u32) {
        self.move_pages(self.live.start, self.slot(index)).unwrap_or_else(|error| fail(error));
        self.parked[index as usize] = true;
    }

    pub fn put_in(&mut self, index: u32) {
        match std::mem::take(&mut self.parked[index as usize]) {
            true => self.move_pages(self.slot(index), self.live.start),
            false => self.map_pristine(),
        }
        .unwrap_or_else(|error| fail(error));
    }

    /// Gives a rank that has never been in place its first contents.
    #[inline]
    pub fn park_pristine(&mut self, index: u32) {
        if !std::mem::replace(&mut self.parked[index as usize], true) {
            let slot = self.slot(index);
            self.map_over(slot, system::READ_WRITE, self.pristine.as_ref())
                .unwrap_or_else(|error| fail(error));
        }
    }

    /// Copies a stretch of a parked rank's pages to its address.
    pub fn load(&self, index: u32, stretch: &Range<usize>) {
        let Found::At { start, len } = self.find(index, stretch.clone()) else { return };
        // SAFETY: both are within this value's pages.
        unsafe { start.copy_to_nonoverlapping(stretch.start as *mut u8, len) };
    }

    /// A parked rank has ended.
    pub fn forget(&mut self, index: u32) {
        self.parked[index as usize] = false;
        self.map_over(self.slot(index), libc::PROT_NONE, None).unwrap_or_else(|error| fail(error));
    }

    pub fn find(&self, index: u32, range: Range<usize>) -> Found {
        if !self.parked[index as usize] {
            return Found::Gone;
        }
        Found::at(
            self.slot(index) + (range.start - self.live.start),
            range.end.min(self.live.end) - range.start,
        )
    }

    fn map_pristine(&self) -> io::Result<()> {
        self.map_over(self.live.start, system::READ_WRITE, self.pristine.as_ref())
    }

    fn map_over(&self, start: usize, protection: i32, file: Option<&File>) -> io::Result<()> {
        let (kind, fd) = file.map_or((libc::MAP_ANONYMOUS, -1), |file| (0, file.as_raw_fd()));
        let flags = kind | libc::MAP_PRIVATE | libc::MAP_FIXED | libc::MAP_NORESERVE;
        // SAFETY: `start` is the live range or a slot, which this value owns.
        system::mapped(unsafe { libc::mmap(start as _, self.live.len(), protection, flags, fd, 0) }).map(drop)
    }

    /// The source stays mapped, or `malloc` could take its addresses.
    fn move_pages(&self, from: usize, to: usize) -> io::Result<()> {
        let remap = |keep| {
            let (len, flags) = (self.live.len(), libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED | keep);
            // SAFETY: this value owns both ranges. MPICH's UCX patches libc's `mremap` and drops `to`.
            let moved = unsafe { libc::syscall(libc::SYS_mremap, from, len, len, flags as usize, to) };
            system::mapped(moved as _).map(drop)
        };
        match remap(libc::MREMAP_DONTUNMAP) {
            // Kernels before 5.13 refuse the flag.
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
                remap(0).and_then(|()| self.map_over(from, libc::PROT_NONE, None))
            }
            result => result,
        }
    }
}

fn store(contents: &[u8]) -> io::Result<File> {
    // SAFETY: the name is terminated, and the new descriptor has no other owner.
    let file = unsafe {
        File::from_raw_fd(system::checked(libc::memfd_create(c"throng-globals".as_ptr(), libc::MFD_CLOEXEC))?)
    };
    file.write_all_at(contents, 0)?;
    Ok(file)
}

#[cold]
fn fail(error: io::Error) -> ! {
    system::die(format_args!(
        "cannot swap the program's large global arrays: {error}; \
         check `ulimit -v`, `ulimit -d` and vm.max_map_count, or run fewer ranks"
    ))
}
