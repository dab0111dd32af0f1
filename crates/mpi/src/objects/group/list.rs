//! Irregular sequences of ranks, each stored once per instance.

use std::cell::{OnceCell, RefCell};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::{Rc, Weak};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

/// Up to this length a scan beats building an index.
const SCANNED: usize = 16;

/// The lists that have one digest.
type Namesakes = SmallVec<[Weak<RankList>; 1]>;

thread_local! {
    static LIVE: RefCell<FxHashMap<u64, Namesakes>> = RefCell::default();
}

#[derive(Debug)]
pub struct RankList {
    ranks: Box<[u32]>,
    digest: u64,
    bounds: (u32, u32),
    positions: OnceCell<FxHashMap<u32, u32>>,
}

/// The hasher has fixed keys, so all instances agree.
pub fn digest(numbers: &[u32]) -> u64 {
    let mut hasher = DefaultHasher::new();
    numbers.hash(&mut hasher);
    hasher.finish()
}

impl RankList {
    /// The one list of these ranks.
    pub fn shared(ranks: Vec<u32>) -> Rc<RankList> {
        let digest = digest(&ranks);
        LIVE.with_borrow_mut(|live| {
            let namesakes = live.entry(digest).or_default();
            if let Some(known) = namesakes.iter().filter_map(Weak::upgrade).find(|list| *list.ranks == *ranks)
            {
                return known;
            }
            let bounds =
                ranks.iter().fold((u32::MAX, 0), |(least, most), &rank| (least.min(rank), most.max(rank)));
            let list = Rc::new(RankList { ranks: ranks.into(), digest, bounds, positions: OnceCell::new() });
            namesakes.push(Rc::downgrade(&list));
            list
        })
    }

    pub fn deserialize_shared<'de, D: Deserializer<'de>>(source: D) -> Result<Rc<RankList>, D::Error> {
        Vec::deserialize(source).map(RankList::shared)
    }

    #[inline]
    pub fn ranks(&self) -> &[u32] {
        &self.ranks
    }

    pub fn digest(&self) -> u64 {
        self.digest
    }

    pub fn bounds(&self) -> (u32, u32) {
        self.bounds
    }

    pub fn position(&self, rank: u32) -> Option<u32> {
        if self.ranks.len() <= SCANNED {
            return self.ranks.iter().position(|&listed| listed == rank).map(|at| at as u32);
        }
        self.positions.get_or_init(|| self.ranks.iter().copied().zip(0..).collect()).get(&rank).copied()
    }
}

impl Drop for RankList {
    fn drop(&mut self) {
        // At the thread's end the registry may have gone first, and then there is nothing to tidy.
        let _ = LIVE.try_with(|live| {
            let mut live = live.borrow_mut();
            let namesakes = live.entry(self.digest).or_default();
            namesakes.retain(|list| list.strong_count() > 0);
            if namesakes.is_empty() {
                live.remove(&self.digest);
            }
        });
    }
}

impl PartialEq for RankList {
    fn eq(&self, other: &RankList) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for RankList {}

impl Hash for RankList {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.digest.hash(hasher);
    }
}

impl Serialize for RankList {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        self.ranks.serialize(sink)
    }
}
