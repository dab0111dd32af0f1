//! The marks of `throng.h`.

use throng_mpi_types::{Address, MpiResult, Ptr, Text, mpi_error};

use crate::cx::Cx;

pub fn throng_shared_alloc(cx: &mut Cx, name: Text, size: i64, baseptr: Ptr<Address>) -> MpiResult<()> {
    let bytes = usize::try_from(size).map_err(|_| mpi_error!(Arg, "invalid size {size}: it is negative"))?;
    baseptr.set(cx.shared_blocks.allocate(name.get()?, bytes)?)
}

pub fn throng_shared_free(cx: &mut Cx, base: Address) -> MpiResult<()> {
    if base == Address::NULL { Ok(()) } else { cx.shared_blocks.free(base) }
}

fn communication(cx: &Cx) -> u64 {
    cx.rank().sequence + u64::from(cx.rank().mpi.world_collectives)
}

/// Gives 1 if the region is to be run and ended, and 0 if it has been charged instead.
pub fn throng_sample_begin(cx: &mut Cx, name: Text, runs: i32) -> MpiResult<i32> {
    if runs < 1 {
        return Err(mpi_error!(Arg, "invalid number of runs {runs}: a region must be timed at least once"));
    }
    let (name, rank, communication) = (name.get()?, cx.current, communication(cx));
    match cx.samples.settled(&name, runs as usize) {
        Some(work) => {
            cx.charge(work);
            Ok(0)
        }
        None => cx.samples.begin(rank, name, communication).map(|()| 1),
    }
}

pub fn throng_sample_end(cx: &mut Cx, name: Text) -> MpiResult<()> {
    let (rank, communication) = (cx.current, communication(cx));
    cx.samples.end(rank, name.get()?, communication)
}
