//! Brief spans are most of those measured, and judging one takes longer than it lasts. So a few stand for the rest.

/// A span of fewer nanoseconds is brief.
pub const BRIEF: f32 = 200.0;
/// How many are charged as the last one that was judged.
const UNJUDGED: u8 = 15;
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
pub struct BriefSpans(Box<[Slot; SLOTS]>);

impl BriefSpans {
    pub fn new() -> BriefSpans {
        BriefSpans(Box::new([Slot::default(); SLOTS]))
    }

    #[inline(always)]
    fn slot(&mut self, sites: u32) -> &mut Slot {
        &mut self.0[(sites.wrapping_mul(0x9e37_79b9) >> 24) as usize]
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
        *self.slot(sites) = Slot { sites, picos, left: UNJUDGED, skipped: 0 };
    }
}
