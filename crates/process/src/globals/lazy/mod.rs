//! Swaps only the pages that ranks use, where swapping everything would cost more.
//!
//! All other pages are *closed*: any access faults. The eager methods then hold every rank's data, and nobody's is in
//! place. A fault opens its page, fills it with the running rank's bytes, and adds it to the working set, which is
//! all that a switch swaps. A system call that might reach a closed page puts the whole rank in place, as eagerly,
//! and so does a working set that has stopped paying. The policy decides when to close the pages again.

mod policy;
pub mod system_calls;
mod working_set;

use std::ops::Range;

use policy::{Policy, price};
use working_set::WorkingSet;

use super::eager::Eager;
use super::{Changes, GLOBALS};
use crate::memory::Found;
use crate::system::{self, PAGE};
use crate::{debugger, sharing};

/// Where the program's private data is.
pub struct Extent {
    /// Both are ordered by address.
    regions: Vec<Range<usize>>,
    closable: Vec<Range<usize>>,
}

fn insert(ranges: &mut Vec<Range<usize>>, range: Range<usize>) {
    if !range.is_empty() {
        ranges.insert(ranges.partition_point(|known| known.start < range.start), range);
    }
}

fn holds(ranges: &[Range<usize>], address: usize) -> bool {
    ranges
        .get(ranges.partition_point(|range| range.end <= address))
        .is_some_and(|range| range.start <= address)
}

impl Extent {
    pub const fn new() -> Extent {
        Extent { regions: Vec::new(), closable: Vec::new() }
    }

    pub fn add_region(&mut self, region: Range<usize>) {
        insert(&mut self.regions, region);
    }

    pub fn add_closable(&mut self, pages: Range<usize>) {
        insert(&mut self.closable, pages);
    }

    /// The private parts of a page.
    fn stretches_in(&self, page: usize) -> impl Iterator<Item = Range<usize>> {
        let regions = self.regions[self.regions.partition_point(|region| region.end <= page)..].iter();
        regions
            .take_while(move |region| region.start < page + PAGE)
            .map(move |region| region.start.max(page)..region.end.min(page + PAGE))
    }

    fn pages_that_stay_open(&self) -> Vec<usize> {
        let mut pages = Vec::new();
        for region in &self.regions {
            let mut page = system::page_start(region.start);
            while page < region.end {
                match self.closable.iter().find(|closable| closable.contains(&page)) {
                    Some(closable) => page = closable.end,
                    None => {
                        pages.push(page);
                        page += PAGE;
                    }
                }
            }
        }
        pages.dedup();
        pages
    }

    /// False if the program has given any of the pages a protection of its own.
    fn is_plainly_writable(&self) -> bool {
        let Ok(maps) = std::fs::read("/proc/self/maps") else { return false };
        let is_plain = |line: &str| {
            let ((start, rest), number) =
                (line.split_once('-')?, |text| usize::from_str_radix(text, 16).ok());
            let (end, rest) = rest.split_once(' ')?;
            let (start, end) = (number(start)?, number(end)?);
            Some(
                rest.starts_with("rw-p")
                    || self.closable.iter().all(|pages| pages.end <= start || end <= pages.start),
            )
        };
        String::from_utf8_lossy(&maps).lines().all(|line| is_plain(line) == Some(true))
    }
}

/// The rank that runs, or ran last, while pages are closed.
struct Resident {
    index: u32,
    /// What the eager methods hold for it.
    older: Changes,
}

pub struct Lazy {
    set: WorkingSet,
    /// The closable pages that are in the working set, in order.
    open: Vec<usize>,
    is_closed: bool,
    resident: Option<Resident>,
    /// The working set must be found anew before pages are closed again.
    is_outdated: bool,
    policy: Policy,
    eager_cost: i64,
}

fn protect(pages: &Range<usize>, protection: i32) {
    // SAFETY: no Rust value lives in closable pages, and whoever touches one has it opened.
    if let Err(error) = system::checked(unsafe { libc::mprotect(pages.start as _, pages.len(), protection) })
    {
        system::die(format_args!(
            "cannot protect the program's global data: {error}; raise vm.max_map_count, or use --eager-globals"
        ));
    }
}

fn eager_cost(eager: &Eager) -> i64 {
    let (lines, remapped, sparse) = eager.census();
    lines as i64 * price::LINE + remapped as i64 * price::REMAPPED + i64::from(sparse > 0) * price::SPARSE
}

impl Lazy {
    /// `None` while an eager switch is cheap.
    pub fn if_worthwhile(eager: &Eager) -> Option<Box<Lazy>> {
        let set = (eager_cost(eager) >= policy::LEAST_EAGER_COST)
            .then(|| WorkingSet::new(eager.ranks()))
            .flatten()?;
        let (open, policy) = (Vec::new(), Policy::default());
        Some(Box::new(Lazy {
            set,
            open,
            is_closed: false,
            resident: None,
            is_outdated: true,
            policy,
            eager_cost: 0,
        }))
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// From now on only the overlays that are left matter.
    pub fn give_up(&mut self) {
        self.policy.give_up();
    }

    /// There is more private data.
    pub fn outdate(&mut self) {
        self.is_outdated = true;
    }

    /// Pages are closed. Gives back what the eager methods hold for the rank.
    #[inline]
    pub fn take_out(&mut self) -> Changes {
        let Some(Resident { index, older }) = self.resident.take() else { return Changes::default() };
        self.set.take_out(index);
        older
    }

    /// Pages are closed, and the resident rank has ended.
    pub fn discard(&mut self, eager: &mut Eager) {
        if let Some(Resident { index, older }) = self.resident.take() {
            self.set.discard(index);
            eager.forget(index, older);
        }
    }

    /// No rank is in place. `stored` swaps what is kept for a suspended rank.
    #[inline]
    pub fn put_in(
        &mut self,
        (eager, extent): (&mut Eager, &Extent),
        index: u32,
        stored: &mut dyn FnMut(u32, Changes) -> Changes,
    ) {
        if !self.is_closed {
            self.consider_closing(eager, extent, stored);
        }
        let mut older = stored(index, Changes::default());
        if !self.is_closed {
            eager.put_in(index, older);
            return self.set.merge(index);
        }
        let missing = self.set.put_in(index);
        let mut cost = 0;
        eager.expect(index);
        for stretch in missing {
            eager.load(index, &mut older, stretch);
            cost += (stretch.len() / 64) as i64 * price::LINE;
        }
        self.resident = Some(Resident { index, older });
        self.policy.spend(cost + i64::from(system_calls::take_count()) * price::TRAP);
        self.policy.count_switch(self.set.line_count() as i64 * price::LINE, self.eager_cost);
        let relearning = self.set_up_cost(eager) + self.open.len() as i64 * price::PAGE + self.merging_cost();
        if self.is_outdated || self.policy.is_losing() || self.policy.wants_to_relearn(relearning) {
            self.is_outdated = true;
            self.open_all(eager, extent);
        }
    }

    fn set_up_cost(&self, eager: &Eager) -> i64 {
        price::CLOSING + eager.census().1 as i64 * i64::from(eager.ranks()) * price::MAPPING
    }

    fn merging_cost(&self) -> i64 {
        2 * self.set.holders().len() as i64 * self.eager_cost
    }

    #[inline(never)]
    fn consider_closing(
        &mut self,
        eager: &mut Eager,
        extent: &Extent,
        stored: &mut dyn FnMut(u32, Changes) -> Changes,
    ) {
        self.eager_cost = eager_cost(eager);
        let set_up = self.set_up_cost(eager);
        if !self.policy.wants_lazy(self.eager_cost, set_up) {
            return;
        }
        self.policy.begin(set_up);
        if debugger::is_traced() || !system_calls::can_trap() || !extent.is_plainly_writable() {
            return self.policy.end();
        }
        self.set.tidy_holders();
        if self.is_outdated {
            for index in self.set.holders().to_vec() {
                eager.put_in(index, stored(index, Changes::default()));
                self.set.merge(index);
                stored(index, eager.take_out(index)).discard();
            }
            self.set.clear();
            self.open.clear();
            self.policy.note_relearning();
            let pages = extent.pages_that_stay_open();
            // SAFETY: these are private bytes, and each is added once.
            let fits = pages
                .iter()
                .flat_map(|&page| extent.stretches_in(page))
                .all(|part| unsafe { self.set.add(part) });
            if !fits {
                return self.policy.end();
            }
            self.is_outdated = false;
        }
        self.set.reset();
        extent.closable.iter().for_each(|pages| protect(pages, libc::PROT_NONE));
        self.open.iter().for_each(|&page| protect(&(page..page + PAGE), system::READ_WRITE));
        self.is_closed = true;
        system_calls::start_trapping();
    }

    /// Puts all of the resident rank's data in place, and goes back to eager switches.
    #[inline(never)]
    pub fn open_all(&mut self, eager: &mut Eager, extent: &Extent) {
        let Some(Resident { index, older }) = self.resident.take() else { return };
        system_calls::stop_trapping();
        self.set.take_out(index);
        extent.closable.iter().for_each(|pages| protect(pages, system::READ_WRITE));
        eager.put_in(index, older);
        self.set.merge(index);
        self.is_closed = false;
        self.policy.spend(i64::from(system_calls::take_count()) * price::TRAP);
        self.policy.end();
    }

    /// Makes the byte at `address` accessible. False if it was already, or is none of the program's data.
    pub fn open(&mut self, eager: &mut Eager, extent: &Extent, address: usize) -> bool {
        let page = system::page_start(address);
        let Err(position) = self.open.binary_search(&page) else { return false };
        if !self.is_closed || !holds(&extent.closable, page) {
            return false;
        }
        self.open.insert(position, page);
        system_calls::untrapped(|| protect(&(page..page + PAGE), system::READ_WRITE));
        self.policy.spend(price::PAGE);
        let mut fits = true;
        for stretch in extent.stretches_in(page) {
            if let Some(Resident { index, older }) = &mut self.resident {
                eager.load(*index, older, &stretch);
            }
            // SAFETY: these are private bytes, and each is added once.
            fits &= unsafe { self.set.add(stretch) };
        }
        if !fits || self.policy.is_losing() {
            self.is_outdated = true;
            self.open_all(eager, extent);
        }
        true
    }

    /// How many of the resident rank's bytes from the start of `range` on are in place, once some are.
    pub fn reach(&mut self, eager: &mut Eager, extent: &Extent, range: Range<usize>) -> usize {
        if holds(&extent.closable, range.start) {
            self.open(eager, extent, range.start);
            return range.len().min(PAGE - range.start % PAGE);
        }
        let next = extent.closable.iter().map(|pages| pages.start).find(|&start| start > range.start);
        range.end.min(next.unwrap_or(usize::MAX)) - range.start
    }

    /// Where the start of `range` is in a suspended rank's overlay, or else how much of it is surely not there.
    pub fn find(&mut self, index: u32, range: Range<usize>, writing: bool) -> Result<Found, Range<usize>> {
        self.set.find(index, range, writing)
    }
}

/// Whether a buffer that starts here may reach a closed page. Safe in a signal handler.
fn is_private(address: usize) -> bool {
    let is_inside = |extent: &Extent| holds(&extent.regions, address) || holds(&extent.closable, address);
    GLOBALS.try_with(|globals| is_inside(&globals.extent)) == Some(true)
}

/// Puts all of the running rank's data in place. False if the call comes from the midst of this module.
pub fn open_all() -> bool {
    let opened =
        system_calls::untrapped(|| sharing::off_the_clock(|| GLOBALS.try_with(super::Globals::open_all)));
    opened.is_some()
}

/// For the handler of faults: whether this one was on a closed page, which is open now.
pub fn open_on_fault(address: usize, stack_pointer: usize) -> bool {
    if GLOBALS.try_with(|globals| globals.is_lazy()) != Some(true) {
        return false;
    }
    let errno = system::errno();
    let open = |globals: &mut super::Globals| {
        let opened =
            globals.lazy.as_mut().is_some_and(|lazy| lazy.open(&mut globals.eager, &globals.extent, address));
        // The kernel could not put a signal's frame on a stack that is a static array.
        if opened && holds(&globals.extent.closable, stack_pointer) {
            globals.stay_eager();
        }
        opened
    };
    let opened = system_calls::untrapped(|| sharing::off_the_clock(|| GLOBALS.with(open)));
    sharing::excuse(system_calls::trap_time());
    system::set_errno(errno);
    opened
}
