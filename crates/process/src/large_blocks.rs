//! The program's large heap blocks: shared among all ranks on request, and otherwise counted on one rank, so that a
//! run that is short of memory can say which they are.

use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{LazyLock, Mutex, MutexGuard};

use throng_base::units::{exact_size, rounded_size};

use crate::crash::Frames;
use crate::diversion::diversions;
use crate::sharing::off_the_clock;
use crate::switch::running;
use crate::{inlined_calls, loader, system};

const PAGE: usize = 4096;
/// No smaller block is counted.
const LARGE: usize = 16 << 10;
/// The local rank whose blocks are counted. The first often has work of its own.
const COUNTED: u32 = 1;
/// Counting ends after so many blocks, which bounds its cost to a program that allocates in every step.
const MOST_COUNTED: usize = 2048;

/// The innermost return addresses in the program's own code. There are several, to see through its wrappers.
type Site = [usize; 4];

struct Shared {
    address: usize,
    /// A bit for each local rank that has allocated it and not freed it.
    holders: Vec<u64>,
    held: u32,
}

/// Blocks are shared by site, and by the power of two that their size is rounded up to.
type Class = (Site, usize);

#[derive(Default)]
struct Blocks {
    shared: HashMap<Class, Vec<Shared>>,
    places: HashMap<usize, (Class, usize)>,
    counted: HashMap<usize, (Site, usize)>,
    allocations: usize,
    failed: Option<(Site, usize)>,
}

static BLOCKS: LazyLock<Mutex<Blocks>> = LazyLock::new(Mutex::default);
/// From this size on, blocks are shared.
static THRESHOLD: AtomicUsize = AtomicUsize::new(usize::MAX);
static HAS_COUNTED: AtomicBool = AtomicBool::new(false);
/// Whether the functions here count, or those that watch the allocator for measuring.
static COUNTS_HERE: AtomicBool = AtomicBool::new(false);

fn blocks() -> MutexGuard<'static, Blocks> {
    BLOCKS.lock().expect("nothing panics with the lock")
}

/// `is_watched` if something else calls [`count`]. It must come after all that watch the allocator.
pub fn start(threshold: Option<u64>, is_watched: bool) {
    THRESHOLD.store(threshold.map_or(usize::MAX, |bytes| bytes as usize), Relaxed);
    COUNTS_HERE.store(!is_watched, Relaxed);
    if threshold.is_some() || !is_watched {
        divert_all();
    }
}

/// None for an allocation that the program did not ask for.
fn site() -> Option<Site> {
    let mut frames = Frames::EMPTY;
    frames.walk();
    let mut own = frames.addresses().iter().copied().filter(|address| loader::is_private(*address));
    Some(std::array::from_fn(|_| own.next().unwrap_or(0))).filter(|site| *site != Site::default())
}

/// The running rank has allocated `bytes`, or failed to if `block` is null. No bytes mean that it has freed it.
#[inline(always)]
pub(crate) fn count(block: *mut c_void, bytes: usize) {
    let is_counted = if bytes == 0 { HAS_COUNTED.load(Relaxed) } else { bytes >= LARGE };
    if is_counted
        && (running::index() == COUNTED || (block.is_null() && bytes > 0))
        && running::on_rank_thread()
    {
        off_the_clock(|| count_apart(block as usize, bytes));
    }
}

#[cold]
fn count_apart(address: usize, bytes: usize) {
    let is_over = blocks().allocations >= MOST_COUNTED;
    if bytes == 0 {
        blocks().counted.remove(&address);
    } else if let Some(site) = (address == 0 || !is_over).then(site).flatten() {
        let mut blocks = blocks();
        if address == 0 {
            blocks.failed.get_or_insert((site, bytes));
        } else {
            blocks.counted.insert(address, (site, bytes));
            blocks.allocations += 1;
            HAS_COUNTED.store(true, Relaxed);
        }
    }
}

impl Shared {
    fn is_held_by(&self, rank: usize) -> bool {
        self.holders.get(rank / 64).is_some_and(|bits| bits >> (rank % 64) & 1 == 1)
    }

    fn set_held(&mut self, rank: usize, is_held: bool) {
        if self.is_held_by(rank) != is_held {
            self.holders.resize(self.holders.len().max(rank / 64 + 1), 0);
            self.holders[rank / 64] ^= 1 << (rank % 64);
            self.held = if is_held { self.held + 1 } else { self.held - 1 };
        }
    }
}

/// The first block of its site and size that the running rank does not hold, so that a rank's own never overlap.
#[inline(never)]
fn share(bytes: usize, is_zeroed: bool) -> Option<*mut c_void> {
    let (class, rank) = ((site()?, bytes.checked_next_power_of_two()?), running::index() as usize);
    let Blocks { shared, places, .. } = &mut *blocks();
    let all = shared.entry(class).or_default();
    let position = all.iter().position(|block| !block.is_held_by(rank)).unwrap_or(all.len());
    if position == all.len() {
        let (access, flags) = (
            libc::PROT_READ | libc::PROT_WRITE,
            libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE,
        );
        // SAFETY: a new mapping, wherever the kernel likes. It is never removed.
        let address =
            system::mapped(unsafe { libc::mmap(std::ptr::null_mut(), class.1, access, flags, -1, 0) })
                .ok()?;
        all.push(Shared { address, holders: Vec::new(), held: 0 });
        places.insert(address, (class, position));
    } else if is_zeroed && all[position].held == 0 {
        // SAFETY: the mapping has that many bytes, and no rank is using it.
        unsafe { (all[position].address as *mut u8).write_bytes(0, bytes) };
    }
    all[position].set_held(rank, true);
    Some(all[position].address as *mut c_void)
}

#[inline(always)]
fn allocate(
    bytes: usize,
    alignment: usize,
    is_zeroed: bool,
    real: impl FnOnce() -> *mut c_void,
) -> *mut c_void {
    if bytes < PAGE { real() } else { allocate_large(bytes, alignment, is_zeroed, real) }
}

#[inline(never)]
fn allocate_large(
    bytes: usize,
    alignment: usize,
    is_zeroed: bool,
    real: impl FnOnce() -> *mut c_void,
) -> *mut c_void {
    if bytes >= THRESHOLD.load(Relaxed)
        && alignment <= PAGE
        && running::on_rank_thread()
        && let Some(block) = off_the_clock(|| share(bytes, is_zeroed))
    {
        return block;
    }
    let block = real();
    if COUNTS_HERE.load(Relaxed) {
        count(block, bytes);
    }
    block
}

/// The room in a shared block.
#[inline(always)]
fn shared_size(block: *mut c_void) -> Option<usize> {
    if !(block as usize).is_multiple_of(PAGE) || block.is_null() || THRESHOLD.load(Relaxed) == usize::MAX {
        return None;
    }
    blocks().places.get(&(block as usize)).map(|((_, size), _)| *size)
}

/// Says whether the block is a shared one, of which the running rank has now let go.
#[inline(always)]
fn release(block: *mut c_void) -> bool {
    let is_shared = shared_size(block).is_some();
    if is_shared {
        let Blocks { shared, places, .. } = &mut *blocks();
        let (class, position) = &places[&(block as usize)];
        shared
            .get_mut(class)
            .into_iter()
            .for_each(|all| all[*position].set_held(running::index() as usize, false));
    } else if COUNTS_HERE.load(Relaxed) {
        count(block, 0);
    }
    is_shared
}

/// # Safety
/// `block` is null or a live block, and `real` is the allocator's `realloc`.
unsafe fn resize(
    block: *mut c_void,
    bytes: usize,
    real: impl Fn(*mut c_void, usize) -> *mut c_void,
) -> *mut c_void {
    let room = shared_size(block);
    if room.is_some_and(|room| (1..=room).contains(&bytes)) {
        return block;
    }
    if bytes == 0 || (room.is_none() && bytes < THRESHOLD.load(Relaxed)) {
        return if release(block) {
            std::ptr::null_mut()
        } else {
            allocate(bytes, usize::MAX, false, || real(block, bytes))
        };
    }
    let moved = allocate(bytes, 0, false, || real(std::ptr::null_mut(), bytes));
    if !moved.is_null() && !block.is_null() {
        // SAFETY: both blocks are live and have that many bytes.
        unsafe { moved.copy_from(block, bytes.min(room.unwrap_or_else(|| libc::malloc_usable_size(block)))) };
        if !release(block) {
            real(block, 0);
        }
    }
    moved
}

diversions! {
    fn malloc(bytes: usize) -> *mut c_void = |real| allocate(bytes, 0, false, move || real(bytes));
    fn calloc(items: usize, bytes: usize) -> *mut c_void =
        |real| allocate(items.saturating_mul(bytes), 0, true, move || real(items, bytes));
    fn aligned_alloc(alignment: usize, bytes: usize) -> *mut c_void =
        |real| allocate(bytes, alignment, false, move || real(alignment, bytes));
    fn memalign(alignment: usize, bytes: usize) -> *mut c_void =
        |real| allocate(bytes, alignment, false, move || real(alignment, bytes));
    fn posix_memalign(block: *mut *mut c_void, alignment: usize, bytes: usize) -> c_int = |real| {
        let mut error = 0;
        let made = allocate(bytes, alignment, false, || {
            error = real(block, alignment, bytes);
            if error == 0 { *block } else { std::ptr::null_mut() }
        });
        if error == 0 {
            *block = made;
        }
        error
    };
    fn realloc(block: *mut c_void, bytes: usize) -> *mut c_void = |real| resize(block, bytes, |block, bytes| real(block, bytes));
    fn free(block: *mut c_void) -> () = |real| if !release(block) { real(block) };
    fn malloc_usable_size(block: *mut c_void) -> usize = |real| shared_size(block).unwrap_or_else(|| real(block));
}

/// The first two places that are not in a system's header, such as that of `std::vector`.
fn describe(site: &Site) -> String {
    let frames = site.iter().filter(|address| **address != 0).flat_map(|address| inlined_calls(*address));
    let is_own = |place: &crate::Place| {
        !place.file.as_ref().is_some_and(|file| file.starts_with("/usr/"))
            && place.function.as_deref() != Some("_start")
    };
    frames.filter(is_own).take(2).map(|place| place.to_string()).collect::<Vec<_>>().join(", from ")
}

/// Whether the program has been refused a large block.
pub fn has_run_out() -> bool {
    blocks().failed.is_some()
}

/// Which sites hold a rank's memory, and the option that would share them. None if no large block is known.
pub fn advice() -> Option<String> {
    let mut sites = HashMap::<String, (usize, usize)>::new();
    let known = {
        let blocks = blocks();
        let failed =
            blocks.failed.filter(|(site, _)| blocks.counted.values().all(|counted| counted.0 != *site));
        blocks.counted.values().copied().chain(failed).collect::<Vec<_>>()
    };
    for (site, bytes) in known {
        let (all, least) = sites.entry(describe(&site)).or_insert((0, bytes));
        (*all, *least) = (all.saturating_add(bytes), bytes.min(*least));
    }
    let mut sites: Vec<_> = sites.into_iter().collect();
    sites.sort_by(|(site, (all, _)), (other, (more, _))| more.cmp(all).then(site.cmp(other)));
    let most = sites.first()?.1.0;
    sites.retain(|(_, (all, _))| *all >= most / 64);
    let threshold = exact_size(1 << sites.iter().map(|(_, (_, least))| *least).min()?.ilog2());
    let lines = sites
        .iter()
        .take(5)
        .map(|(site, (all, _))| format!("\n  {} a rank: {site}", rounded_size(*all as u64)));
    let others =
        if sites.len() > 5 { format!("\n  and {} more sites", sites.len() - 5) } else { String::new() };
    Some(format!(
        "with `share-allocations` {threshold} all ranks would share these blocks, if you need the program's time and not its results:{}{others}",
        lines.collect::<String>()
    ))
}
