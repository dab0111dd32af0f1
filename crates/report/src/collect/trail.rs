//! The critical path that leads to a moment of one rank: its latest stretch in 32 bytes, and a link to the rest.
//!
//! A rank extends its own trail as its clock moves, and takes over another rank's whenever that one holds it
//! up. The trail of the last rank to finish is then the critical path of the run.
//!
//! Time is counted in 16-bit ticks, whose length doubles as the clock grows. A step is charged the tick
//! boundaries that it crosses, so steps far shorter than a tick still add up. When six slots no longer hold the
//! marks, the trail goes to the [`Archive`] and starts again empty. If the archive declines, the two lightest
//! slots become one, under either mark with odds in proportion to its ticks: each mark's expected total stays right.

use std::hash::BuildHasher;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};
use throng_base::Time;
use wide::u16x8;

use super::archive::{Archive, Link};

const SLOTS: usize = 6;
/// The first tick is 2^this picoseconds. A finer one would have every rank rescale in its first microseconds.
const FIRST_SHIFT: u32 = 10;

// The parts of `Trail::scale`.
/// How often the tick has doubled.
const SHIFT: u16 = 63;
/// Slots were merged.
const SAMPLED: u16 = 64;
/// The top of `position` when the path's rank was last noted.
const NOTED: u16 = 0xfe00;

// Lanes, when a trail is read as two vectors.
const SLOT_LANES: u16x8 = u16x8::from_array([!0, !0, !0, !0, !0, !0, 0, 0]);
const POSITION_LANE: u16x8 = u16x8::from_array([0, 0, 0, 0, 0, 0, 0, !0]);

/// Stands for the call at one site, or for the computation before it. Never zero, and the same on every instance.
pub type Mark = u16;

/// The call sites on the critical path up to some moment. All zeros is the start of the run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Trail {
    marks: [Mark; SLOTS],
    earlier: Link,
    ticks: [u16; SLOTS],
    scale: u16,
    /// The moment reached, in ticks.
    position: u16,
}

impl Trail {
    /// Charges `mark` with the time from the moment reached to `until`.
    #[inline(always)]
    pub(crate) fn extend(&mut self, mark: Mark, until: Time, archive: &mut Archive) {
        let mut position = until.picos() >> FIRST_SHIFT >> (self.scale & SHIFT);
        if position <= u64::from(self.position) {
            return;
        }
        if position > u64::from(u16::MAX) {
            position = self.coarsen(position);
        }
        let step = position as u16 - self.position;
        let [marks, ticks] = self.lanes();
        let held = marks.simd_eq(u16x8::splat(mark)) & SLOT_LANES;
        self.set_ticks(ticks + ((held | POSITION_LANE) & u16x8::splat(step)));
        if held.none() {
            self.admit(mark, step, archive);
        }
    }

    #[inline(always)]
    fn lanes(&self) -> [u16x8; 2] {
        bytemuck::cast(*self)
    }

    /// Sets the second half in one store, which a copy of the trail can then read without a stall.
    #[inline(always)]
    fn set_ticks(&mut self, lanes: u16x8) {
        bytemuck::cast_mut::<Trail, [[u16; 8]; 2]>(self)[1] = lanes.to_array();
    }

    /// Lengthens the tick until `position` fits, and returns it in the new ticks.
    #[inline(always)]
    fn coarsen(&mut self, position: u64) -> u64 {
        let (doublings, scale) = (position.ilog2() + 1 - u16::BITS, self.scale);
        self.set_ticks(self.lanes()[1].unbounded_shr_scalar(doublings));
        self.scale = scale + doublings as u16;
        position >> doublings
    }

    #[inline(never)]
    fn admit(&mut self, mark: Mark, step: u16, archive: &mut Archive) {
        let unused = self.ticks.iter().position(|&ticks| ticks == 0);
        match unused.or_else(|| archive.take_full(self).then_some(0)) {
            Some(slot) => (self.marks[slot], self.ticks[slot]) = (mark, step),
            None => self.merge_lightest(mark, step),
        }
    }

    fn merge_lightest(&mut self, mut mark: Mark, mut step: u16) {
        let lightest = |ticks: &[u16; SLOTS]| (0..SLOTS).min_by_key(|&slot| ticks[slot]).unwrap_or(0);
        let slot = lightest(&self.ticks);
        if self.ticks[slot] < step {
            std::mem::swap(&mut self.marks[slot], &mut mark);
            std::mem::swap(&mut self.ticks[slot], &mut step);
        }
        let slot = lightest(&self.ticks);
        self.ticks[slot] += step;
        // The link is left out because it depends on the number of instances.
        let chance = FxBuildHasher.hash_one((self.marks, self.ticks, self.position));
        let chance = (chance ^ chance >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        if (chance * u64::from(self.ticks[slot])) >> 32 < u64::from(step) {
            self.marks[slot] = mark;
        }
        self.scale |= SAMPLED;
    }

    /// Empties the slots, whose contents are now found at `link`.
    pub(super) fn restart(&mut self, link: Link) {
        *self = Trail {
            earlier: link,
            scale: self.scale & !SAMPLED,
            position: self.position,
            ..Trail::default()
        };
    }

    #[inline(always)]
    pub(super) fn earlier(&self) -> Link {
        self.earlier
    }

    /// Whether about a hundredth of the path has passed since [`Self::note_rank`].
    pub(super) fn rank_is_due(&self) -> bool {
        (self.scale ^ self.position) & NOTED != 0
    }

    pub(super) fn note_rank(&mut self) {
        self.scale = self.scale & !NOTED | self.position & NOTED;
    }

    fn span(&self, ticks: u16) -> Time {
        Time::from_picos(1 << (FIRST_SHIFT + u32::from(self.scale & SHIFT))) * u64::from(ticks)
    }

    pub(super) fn reached(&self) -> Time {
        self.span(self.position)
    }

    /// The marks since the link, with their times.
    pub(super) fn slots(&self) -> impl Iterator<Item = (Mark, Time)> {
        let used = self.marks.into_iter().zip(self.ticks).filter(|&(_, ticks)| ticks > 0);
        used.map(|(mark, ticks)| (mark, self.span(ticks)))
    }

    /// The time that the slots cover.
    pub(super) fn length(&self) -> Time {
        self.span(self.ticks.iter().sum())
    }

    /// About the most time that merging can have moved from one mark to another at once. Zero if none was.
    pub(super) fn grain(&self) -> Time {
        let lightest = self.slots().map(|(_, span)| span).min();
        lightest.filter(|_| self.scale & SAMPLED != 0).unwrap_or(Time::ZERO)
    }
}
