//! What a rank of a replay keeps: its place in the recording, and the objects that it has made.

use smallvec::SmallVec;
use throng_mpi_types::{GroupId, MpiError, MpiResult, RequestId, mpi_error};
use throng_recording::words::{FIRST_NAME, Key, NULL};
use throng_recording::{Cursor, Head};

use super::Stage;
use super::arguments::{Handle, Number};
use super::lent::Items;
use crate::cx::Cx;
use crate::objects::group::Group;
use crate::sched::WorldRank;

/// No array is longer.
const LONGEST: i64 = 1 << 28;
/// In place of a slot.
const NO_OBJECT: u32 = u32::MAX;

pub struct Script {
    pub(super) stage: &'static Stage,
    cursor: Cursor,
    /// The slot behind each name, from the first.
    slots: SmallVec<[u32; 4]>,
}

/// The file has its checksums, so it was written wrongly or has changed since it was opened.
#[cold]
pub fn damage(script: &Script) -> MpiError {
    mpi_error!(Other, "the recording makes no sense before byte {}", script.cursor.position())
}

#[cold]
pub fn unknown(call: &str) -> MpiError {
    mpi_error!(Other, "this Throng cannot replay {call}: upgrade it")
}

impl Script {
    pub(super) fn new(stage: &'static Stage, rank: u32) -> Script {
        Script { stage, cursor: stage.recording.cursor(rank), slots: SmallVec::new() }
    }

    #[inline(always)]
    pub fn head(&mut self) -> MpiResult<Head> {
        self.cursor.head().ok_or_else(|| damage(self))
    }

    #[inline(always)]
    pub fn unsigned(&mut self) -> MpiResult<u64> {
        self.cursor.unsigned().ok_or_else(|| damage(self))
    }

    #[inline(always)]
    pub fn number<T: Number>(&mut self) -> MpiResult<T> {
        self.cursor.signed().map(T::of).ok_or_else(|| damage(self))
    }

    /// A number from 0 below `limit`.
    pub fn below(&mut self, limit: i64) -> MpiResult<usize> {
        let number = self.number()?;
        if (0..limit).contains(&number) { Ok(number as usize) } else { Err(damage(self)) }
    }

    /// The length of a list whose items each take a byte or more.
    pub fn length(&mut self) -> MpiResult<usize> {
        self.below(self.cursor.bytes_left() as i64)
    }

    /// An array, as each step between its items with how often that repeats.
    fn runs(&mut self) -> MpiResult<SmallVec<[(i64, usize); 2]>> {
        let (mut left, mut runs) = (self.below(LONGEST)?, SmallVec::new());
        while left > 0 {
            let run = (self.number()?, self.below(left as i64 + 1)?);
            left -= run.1;
            runs.push(run);
        }
        Ok(runs)
    }

    fn expand(runs: &[(i64, usize)]) -> impl Iterator<Item = i64> {
        let steps = runs.iter().flat_map(|&(step, repeats)| std::iter::repeat_n(step, repeats));
        steps.scan(0i64, |item, step| {
            *item = item.wrapping_add(step);
            Some(*item)
        })
    }

    pub fn numbers<T: Number>(&mut self) -> MpiResult<Items<T>> {
        Ok(Script::expand(&self.runs()?).map(T::of).collect())
    }

    pub fn group(&mut self, cx: &mut Cx) -> MpiResult<GroupId> {
        let runs = self.runs()?;
        let is_rank = |rank: i64| (0..cx.share.ranks.into()).contains(&rank);
        let group = match runs[..] {
            [(first, 1), (stride, more)]
                if is_rank(first)
                    && stride != 0
                    && is_rank(stride.saturating_mul(more as i64).saturating_add(first)) =>
            {
                Group::strided(WorldRank(first as u32), stride, more as u32 + 1)
            }
            _ if Script::expand(&runs).all(is_rank) => {
                Script::expand(&runs).map(|rank| WorldRank(rank as u32)).collect()
            }
            _ => return Err(damage(self)),
        };
        cx.objects.new_group(group)
    }

    #[inline(always)]
    fn named<H: Handle>(&self, name: u64) -> MpiResult<H> {
        let Some(at) = name.checked_sub(FIRST_NAME.into()) else { return Ok(H::predefined(name as u32)) };
        match self.slots.get(at as usize) {
            Some(&NO_OBJECT) => Ok(H::predefined(NULL)),
            Some(&slot) => Ok(H::user(slot)),
            None => Err(damage(self)),
        }
    }

    #[inline(always)]
    pub fn handle<H: Handle>(&mut self) -> MpiResult<H> {
        let name = self.unsigned()?;
        self.named(name)
    }

    #[inline(always)]
    pub fn requests(&mut self) -> MpiResult<Items<RequestId>> {
        let mut requests = Items::new();
        while let name @ 1.. = self.unsigned()? {
            requests.push(self.named(name)?);
        }
        Ok(requests)
    }

    /// The name for what the call makes. None if that was cancelled, so that the call is left out.
    #[inline(always)]
    pub fn new_name(&mut self) -> MpiResult<Option<u32>> {
        let bits = self.unsigned()?;
        if let Some(at) = (bits >> 1).checked_sub(FIRST_NAME.into()) {
            match (at as usize).cmp(&self.slots.len()) {
                std::cmp::Ordering::Less => self.slots[at as usize] = NO_OBJECT,
                std::cmp::Ordering::Equal => self.slots.push(NO_OBJECT),
                std::cmp::Ordering::Greater => return Err(damage(self)),
            }
        }
        Ok((bits & 1 == 0).then_some((bits >> 1) as u32))
    }

    #[inline(always)]
    pub fn bind(&mut self, name: u32, handle: impl Handle) {
        if let (Some(at), Key::User(_, slot)) = (name.checked_sub(FIRST_NAME), handle.key()) {
            self.slots[at as usize] = slot as u32;
        }
    }
}
