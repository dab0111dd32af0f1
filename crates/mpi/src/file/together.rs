//! The steps of collective calls on files. Each waits for every member, and fails for all or for none.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use throng_machine::CollectiveKind;
use throng_mpi_types::{CommId, FileId, MpiResult, mpi_error};

use super::Question;
use crate::collective::Rows;
use crate::cx::Cx;

fn decode<T: DeserializeOwned>(row: &[u8]) -> T {
    postcard::from_bytes(row).expect("members that make the same call give the same type")
}

/// The lowest member's failure, if there is any.
fn first_failure(rows: &Rows) -> MpiResult<()> {
    // A result starts with its variant, and a success decodes as one whatever follows.
    rows.iter().try_for_each(decode)
}

impl Cx {
    fn gather<T: 'static>(
        &mut self,
        comm: CommId,
        mine: &impl Serialize,
        compute: impl FnOnce(&Rows) -> T,
    ) -> MpiResult<Rc<T>> {
        let mine = postcard::to_stdvec(mine).expect("a contribution serialises");
        let participation = self.next_collective(comm)?;
        self.agree(&participation, CollectiveKind::Allreduce, &mine, |_, rows| compute(rows))
    }

    /// Fails if any member's argument is invalid, or differs from the others'.
    pub fn check_same(
        &mut self,
        comm: CommId,
        what: &'static str,
        mine: MpiResult<impl Serialize>,
    ) -> MpiResult<()> {
        let verdict = self.gather(comm, &mine, |rows| {
            first_failure(rows)?;
            match rows.iter().position(|row| row != rows.of(0)) {
                Some(member) => Err(mpi_error!(NotSame, "ranks 0 and {member} differ in the {what}")),
                None => Ok(()),
            }
        })?;
        mine.and((*verdict).clone())
    }

    pub(super) fn first_unless_any_failed(&mut self, comm: CommId, mine: MpiResult<u32>) -> MpiResult<u32> {
        let first = self.gather(comm, &mine, |rows| first_failure(rows).and_then(|()| decode(rows.of(0))))?;
        mine.and((*first).clone())
    }

    /// The first member does `work` as it arrives, and all get the result.
    pub fn on_first<T: Clone + Serialize + DeserializeOwned + 'static>(
        &mut self,
        comm: CommId,
        work: impl FnOnce(&mut Cx) -> MpiResult<T>,
    ) -> MpiResult<T> {
        let mine = (self.objects.comm(comm)?.1 == 0).then(|| work(self));
        let first = self.gather(comm, &mine, |rows| decode::<Option<MpiResult<T>>>(rows.of(0)))?;
        (*first).clone().expect("the first member did the work")
    }

    /// One member on each instance does `work`, after all members have arrived.
    pub fn once_an_instance(&mut self, comm: CommId, work: impl FnOnce() -> MpiResult<()>) -> MpiResult<()> {
        (*self.gather(comm, &(), |_| work())?).clone()
    }

    /// Where the running rank's `etypes` go when all members' follow the shared pointer in rank order.
    pub(super) fn take_turn(&mut self, id: FileId, etypes: u64) -> MpiResult<u64> {
        let comm = self.file(id)?.comm;
        let ends = self.gather(comm, &etypes, |rows| {
            let mut end = 0u64;
            let after = |row| {
                end = end.saturating_add(decode(row));
                end
            };
            rows.iter().map(after).collect::<Vec<_>>()
        })?;
        let total = ends[ends.len() - 1];
        let start = self.on_first(comm, |cx| Ok(cx.file(id)?.answer(Question::Advance(total), &[])?.0))?;
        Ok(start + ends[self.objects.comm(comm)?.1 as usize] - etypes)
    }
}
