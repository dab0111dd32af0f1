//! Brief spans are most of those measured, and judging one takes longer than it lasts. So a few stand for the rest.

use crate::filter::MANY_RANKS;

/// A span of fewer nanoseconds is brief. Among many ranks, a few misses in the caches leave it so.
const BRIEF: f32 = 200.0;
const BRIEF_AMONG_MANY: f32 = 600.0;
/// At least so many are charged as the last one that was judged.
const UNJUDGED: u8 = 24;
const SLOTS: usize = 256;

#[derive(Clone, Copy, Default)]
struct Slot {
    sites: u32,
    /// What the last one was charged.
    picos: u32,
    left: u8,
    /// How many have gone unjudged since.
    skipped: u8,
}

/// By pair of sites. A pair that loses its slot to another is only judged more often.
pub struct BriefSpans {
    slots: Box<[Slot; SLOTS]>,
    /// In nanoseconds.
    pub longest: f32,
    judged: u32,
}

impl BriefSpans {
    pub fn new(ranks: u32) -> BriefSpans {
        let longest = if ranks as f32 > MANY_RANKS { BRIEF_AMONG_MANY } else { BRIEF };
        BriefSpans { slots: Box::new([Slot::default(); SLOTS]), longest, judged: 0 }
    }

    #[inline(always)]
    fn slot(&mut self, sites: u32) -> &mut Slot {
        &mut self.slots[(sites.wrapping_mul(0x9e37_79b9) >> 24) as usize]
    }

    /// The picoseconds to charge for a brief span, unless it is its turn to be judged.
    #[inline(always)]
    pub fn charge(&mut self, sites: u32) -> Option<u32> {
        let slot = self.slot(sites);
        slot.left = slot.left.checked_sub(1).filter(|_| slot.sites == sites)?;
        slot.skipped += 1;
        Some(slot.picos)
    }

    /// How many spans the one that is now to be judged stands for.
    pub fn take_count(&mut self, sites: u32) -> u32 {
        let slot = self.slot(sites);
        1 + if slot.sites == sites { u32::from(std::mem::take(&mut slot.skipped)) } else { 0 }
    }

    pub fn judged(&mut self, sites: u32, picos: u32) {
        // A fixed stride could keep in step with the program's loop, and never see some of its spans.
        self.judged = self.judged.wrapping_add(0x9e37_79b9);
        *self.slot(sites) = Slot { sites, picos, left: UNJUDGED + (self.judged >> 28) as u8, skipped: 0 };
    }
}
