//! Totals for each place in the program that calls MPI.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use throng_base::Time;

use super::callers::{self, Stack};
use super::located::Located;
use super::trail::Mark;
use super::{Total, naming};
use crate::document::{self, Activity};

const RECENT: usize = 256;

/// The spans of one kind at one site, over all ranks.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Spans {
    pub total: Total,
    /// The longest span above the inverted rank, so that the lowest rank wins a tie.
    longest: u128,
}

impl Spans {
    /// Says whether the span is the longest so far.
    #[inline]
    pub fn add(&mut self, rank: u32, span: Time) -> bool {
        self.total.add(span);
        let candidate = u128::from(span.picos()) << 64 | u128::from(!rank);
        if candidate > self.longest {
            std::hint::cold_path();
            self.longest = candidate;
            return true;
        }
        false
    }

    fn merge(&mut self, other: Spans) {
        self.total.merge(other.total);
        self.longest = self.longest.max(other.longest);
    }

    pub fn longest(&self) -> Option<document::RankValue> {
        let span = Time::from_picos((self.longest >> 64) as u64);
        (span > Time::ZERO)
            .then(|| document::RankValue { rank: !(self.longest as u32), value: span.seconds() })
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Site {
    pub calls: u64,
    /// Time inside the call, waiting included.
    pub inside: Spans,
    pub waiting: Total,
    /// The computation that this call ends.
    pub before: Spans,
    /// One of Throng's own calls, whose time stands for computation.
    pub models_computation: bool,
    mark: Mark,
    caller: Caller,
}

impl Site {
    #[inline]
    pub fn mark(&self, activity: Activity) -> Mark {
        self.mark << 1 | activity as Mark
    }

    pub fn spans(&self, activity: Activity) -> &Spans {
        match activity {
            Activity::Computation => &self.before,
            Activity::Communication => &self.inside,
        }
    }

    pub fn merge(&mut self, other: &Site) {
        self.calls += other.calls;
        self.inside.merge(other.inside);
        self.waiting.merge(other.waiting);
        self.before.merge(other.before);
        self.mark = other.mark;
    }

    pub fn weight(&self) -> Total {
        let mut weight = self.inside.total;
        weight.merge(self.before.total);
        weight
    }

    pub fn totals(&self) -> document::Totals {
        document::Totals {
            count: self.calls,
            seconds: self.inside.total.seconds(),
            waiting_seconds: self.waiting.seconds(),
            longest: self.inside.longest(),
        }
    }
}

/// Where a call comes from. One address may make several calls, through a pointer or a tail call.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    pub return_address: usize,
    /// Tells calls apart faster than their names.
    pub id: u16,
    pub name: &'static str,
}

impl Origin {
    pub(crate) const EXIT: Origin = Origin { return_address: 0, id: u16::MAX, name: "exit" };
    pub(crate) const EARLIER_ATTEMPTS: Origin =
        Origin { return_address: 0, id: u16::MAX - 6, name: "earlier attempts" };

    #[inline(always)]
    fn key(self) -> u64 {
        self.return_address as u64 ^ u64::from(self.id) << 48
    }

    /// One line of a script makes several calls.
    #[inline(always)]
    fn place_in_recent(self) -> usize {
        (self.return_address ^ usize::from(self.id)) % RECENT
    }
}

/// How to get from a site in a thin wrapper to the wrapper's caller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
enum Caller {
    /// The site is in no wrapper.
    #[default]
    Unwanted,
    Unknown,
    /// The wrapper's return address is this far up the [`Stack`].
    At(u32),
}

/// A site's call, and the return addresses from MPI outward through any wrappers.
struct Chain {
    call: &'static str,
    addresses: Vec<usize>,
}

/// This instance's sites, numbered in the order in which they were first seen.
pub struct Sites {
    sites: Vec<Site>,
    chains: Vec<Chain>,
    indices: FxHashMap<u64, u32>,
    /// A direct-mapped cache in front of `indices`.
    recent: [(u64, u32); RECENT],
    /// From a site in a wrapper and the wrapper's return address.
    callers: FxHashMap<(u32, usize), u32>,
    stack_page: usize,
    /// The latest caller found to lie in a runtime. All sites of a small `main` have the same, and asking is slow.
    in_a_runtime: usize,
    /// In a replay, the place of each return address from one up.
    named: Vec<document::Place>,
}

impl Sites {
    pub fn new() -> Sites {
        Sites {
            sites: Vec::new(),
            chains: Vec::new(),
            indices: FxHashMap::default(),
            recent: [(u64::MAX, 0); RECENT],
            callers: FxHashMap::default(),
            stack_page: 0,
            in_a_runtime: 0,
            named: Vec::new(),
        }
    }

    pub fn name(&mut self, places: Vec<document::Place>) {
        self.named = places;
    }

    fn named(&self, address: usize) -> Option<&document::Place> {
        self.named.get(address.wrapping_sub(1))
    }

    /// On the stack of the rank that makes the call.
    #[inline(always)]
    pub fn find(&mut self, origin: Origin) -> (u32, &mut Site) {
        let (held, index) = self.recent[origin.place_in_recent()];
        let Origin { return_address, id, name } = origin;
        let mut index = if held == origin.key() { index } else { self.find_slowly(return_address, id, name) };
        if self.get(index).caller != Caller::Unwanted {
            index = self.find_caller(index);
        }
        (index, self.get(index))
    }

    /// As [`Self::find`], for a site that was found lately and is in no wrapper.
    #[inline(always)]
    pub fn find_recent(&mut self, origin: Origin) -> Option<(u32, &mut Site)> {
        let (held, index) = self.recent[origin.place_in_recent()];
        let site = self.sites.get_mut(index as usize)?;
        (held == origin.key() && site.caller == Caller::Unwanted).then_some((index, site))
    }

    /// Takes the origin in registers, so that the fast path need not store it.
    #[cold]
    fn find_slowly(&mut self, return_address: usize, id: u16, name: &'static str) -> u32 {
        let origin = Origin { return_address, id, name };
        let key = origin.key();
        let known = self.indices.get(&key).copied();
        let index =
            known.unwrap_or_else(|| self.add(Chain { call: name, addresses: vec![return_address] }, 0));
        self.indices.insert(key, index);
        self.recent[origin.place_in_recent()] = (key, index);
        index
    }

    fn add(&mut self, chain: Chain, wrapper: Mark) -> u32 {
        let depth = chain.addresses.len() - 1;
        let address = chain.addresses[depth];
        let is_named = self.named(address).is_some();
        let is_thin = address != 0 && !is_named && callers::is_thin(address, depth);
        self.sites.push(Site {
            // It has no address, like the end of a rank.
            mark: naming::mark_of(
                if is_named { 5 * address } else { address },
                wrapper + Mark::from(chain.call == Origin::EARLIER_ATTEMPTS.name),
            ),
            models_computation: chain.call.starts_with("throng_"),
            caller: if is_thin { Caller::Unknown } else { Caller::Unwanted },
            ..Site::default()
        });
        self.chains.push(chain);
        self.sites.len() as u32 - 1
    }

    #[inline(never)]
    fn find_caller(&mut self, mut index: u32) -> u32 {
        let mut page = self.stack_page;
        let mut stack = Stack::here(&mut page);
        loop {
            let address = match self.get(index).caller {
                Caller::Unwanted => break,
                Caller::Unknown => None,
                Caller::At(distance) => stack.word(distance),
            };
            let known = address.and_then(|address| self.callers.get(&(index, address)).copied());
            index = known.unwrap_or_else(|| self.unwind(index, &mut stack));
        }
        self.stack_page = page;
        index
    }

    /// Gives the site of the caller, or else makes this one final.
    #[cold]
    fn unwind(&mut self, index: u32, stack: &mut Stack) -> u32 {
        let Chain { call, addresses } = &self.chains[index as usize];
        let Site { caller, mark, .. } = self.sites[index as usize];
        let found =
            stack.unwind(addresses[0], addresses.len() - 1).filter(|(frame, distance)| match caller {
                Caller::At(known) => known == *distance,
                _ if frame.return_address == self.in_a_runtime => false,
                _ if naming::is_in_a_runtime(frame.return_address) => {
                    self.in_a_runtime = frame.return_address;
                    false
                }
                _ => true,
            });
        let Some((frame, distance)) = found else {
            self.get(index).caller = Caller::Unwanted;
            return index;
        };
        let chain = Chain { call, addresses: [addresses, &[frame.return_address][..]].concat() };
        self.get(index).caller = Caller::At(distance);
        let key = (index, frame.return_address);
        let outer = self.callers.get(&key).copied().unwrap_or_else(|| self.add(chain, mark));
        self.callers.insert(key, outer);
        outer
    }

    #[inline(always)]
    pub fn get(&mut self, index: u32) -> &mut Site {
        &mut self.sites[index as usize]
    }

    /// The ranks that have the longest span at some site.
    pub fn record_holders(&self) -> impl Iterator<Item = u32> {
        let records = self.sites.iter().flat_map(|site| [site.before.longest(), site.inside.longest()]);
        records.flatten().map(|record| record.rank)
    }

    /// Reads the program's debug information.
    pub fn places(&self) -> Vec<document::Place> {
        let place = |chain: &Chain| {
            self.named(chain.addresses[0])
                .cloned()
                .unwrap_or_else(|| naming::place_of(chain.call, &chain.addresses))
        };
        self.chains.iter().map(place).collect()
    }

    pub fn located(&self, places: &[document::Place]) -> Located {
        let used = places
            .iter()
            .zip(&self.sites)
            .filter(|(_, site)| site.calls > 0 || site.weight() > Total::default());
        used.map(|(place, site)| (place.clone(), *site)).collect()
    }
}
