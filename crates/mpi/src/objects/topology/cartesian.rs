//! Arithmetic on a grid of ranks in row-major order.

use throng_mpi_types::{MpiResult, mpi_error};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Axis {
    pub length: u32,
    pub periodic: bool,
}

impl Axis {
    /// The coordinate that `position` names, wrapped if the axis is periodic.
    fn locate(self, position: i64) -> Option<u32> {
        let wrapped = position.rem_euclid(self.length.into());
        (self.periodic || wrapped == position).then_some(wrapped as u32)
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Cartesian {
    axes: Vec<Axis>,
}

impl Cartesian {
    /// A grid that needs at most `available` ranks.
    pub fn new(lengths: &[i32], periods: &[bool], available: u32) -> MpiResult<Cartesian> {
        if let Some(&length) = lengths.iter().find(|&&length| length < 1) {
            return Err(mpi_error!(Dims, "a dimension's length is {length}; it must be positive"));
        }
        let size = lengths.iter().fold(1u64, |size, &length| size.saturating_mul(length as u64));
        if size > available.into() {
            return Err(mpi_error!(Arg, "the grid needs {size} ranks, and the communicator has {available}"));
        }
        let axis = |(&length, &periodic)| Axis { length: length as u32, periodic };
        Ok(Cartesian { axes: lengths.iter().zip(periods).map(axis).collect() })
    }

    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    pub fn size(&self) -> u32 {
        self.axes.iter().map(|axis| axis.length).product()
    }

    /// Each axis, with the distance in ranks between neighbours along it.
    fn strides(&self) -> impl Iterator<Item = (Axis, u32)> + '_ {
        self.axes.iter().scan(self.size(), |stride, &axis| {
            *stride /= axis.length;
            Some((axis, *stride))
        })
    }

    pub fn coordinates(&self, member: u32) -> impl Iterator<Item = u32> + '_ {
        self.strides().map(move |(axis, stride)| member / stride % axis.length)
    }

    pub fn member_at(&self, coordinates: &[i32]) -> MpiResult<u32> {
        self.axes.iter().zip(coordinates).try_fold(0, |member, (&axis, &position)| {
            let Axis { length, .. } = axis;
            let coordinate = axis.locate(position.into()).ok_or_else(|| {
                mpi_error!(
                    Arg,
                    "coordinate {position} is outside a dimension of {length} that is not periodic"
                )
            })?;
            Ok(member * length + coordinate)
        })
    }

    /// The member `steps` away along an axis, unless that is over the edge.
    pub fn shifted(&self, member: u32, axis: usize, steps: i64) -> Option<u32> {
        let (axis, stride) = self.strides().nth(axis)?;
        let from = member / stride % axis.length;
        Some(member - from * stride + axis.locate(i64::from(from) + steps)? * stride)
    }

    /// For each axis, the neighbour below and then the one above.
    pub fn neighbours(&self, member: u32) -> impl Iterator<Item = Option<u32>> + '_ {
        (0..self.axes.len()).flat_map(move |axis| [-1, 1].map(|steps| self.shifted(member, axis, steps)))
    }

    /// The grid of the kept axes, and the first member of the copy of it that holds `member`.
    pub fn slice(&self, keep: &[bool], member: u32) -> (Cartesian, u32) {
        let kept = || self.strides().zip(keep).filter(|(_, keep)| **keep).map(|(axis, _)| axis);
        let offset: u32 = kept().map(|(axis, stride)| member / stride % axis.length * stride).sum();
        (Cartesian { axes: kept().map(|(axis, _)| axis).collect() }, member - offset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coordinates_shifts_and_slices_agree() {
        let grid = Cartesian::new(&[2, 3, 4], &[false, true, false], 30).unwrap();
        for member in 0..24 {
            let at: Vec<i32> = grid.coordinates(member).map(|coordinate| coordinate as i32).collect();
            assert_eq!(at[0] * 12 + at[1] * 4 + at[2], member as i32);
            for (axis, steps) in [(0, 1), (1, -7), (2, -1), (2, 3)] {
                let mut to = at.clone();
                to[axis] += steps;
                assert_eq!(grid.shifted(member, axis, steps.into()), grid.member_at(&to).ok());
            }
            let (plane, corner) = grid.slice(&[true, false, true], member);
            assert_eq!((plane.size(), corner), (8, at[1] as u32 * 4));
        }
    }
}
