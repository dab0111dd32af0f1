//! The datatype constructors with their arguments, and the type map that each one makes.

use std::rc::Rc;

use throng_mpi_types::{Distribution, MpiResult, Order, Predefined, TypeClass, mpi_error};

use crate::Datatype;
use crate::element::{self, Format};
use crate::typemap::{Typemap, product};

/// What a stride or a displacement counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unit {
    Extents,
    Bytes,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Subarray {
    pub sizes: Vec<i64>,
    pub subsizes: Vec<i64>,
    pub starts: Vec<i64>,
    pub order: Order,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Darray {
    pub size: i32,
    pub rank: i32,
    pub dimensions: Vec<DarrayDimension>,
    pub order: Order,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DarrayDimension {
    pub size: i64,
    pub distribution: Distribution,
    /// `None` for the distribution's default.
    pub block_len: Option<i32>,
    pub processes: i32,
}

/// One call of a constructor. The types that it names are compared by identity.
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Recipe {
    Named(Predefined),
    /// The type of a Fortran kind with this decimal precision and exponent range.
    Kind {
        class: TypeClass,
        precision: Option<i32>,
        range: Option<i32>,
    },
    Dup(Rc<Datatype>),
    Contiguous {
        count: i64,
        old: Rc<Datatype>,
    },
    Vector {
        count: i64,
        block_len: i64,
        stride: i64,
        unit: Unit,
        old: Rc<Datatype>,
    },
    Indexed {
        block_lens: Vec<i64>,
        displacements: Vec<i64>,
        unit: Unit,
        old: Rc<Datatype>,
    },
    IndexedBlock {
        block_len: i64,
        displacements: Vec<i64>,
        unit: Unit,
        old: Rc<Datatype>,
    },
    Struct {
        block_lens: Vec<i64>,
        displacements: Vec<i64>,
        members: Vec<Rc<Datatype>>,
    },
    Subarray(Box<Subarray>, Rc<Datatype>),
    Darray(Box<Darray>, Rc<Datatype>),
    Resized {
        lb: i64,
        extent: i64,
        old: Rc<Datatype>,
    },
}

#[derive(Clone, Copy)]
pub(crate) enum Representation<'a> {
    Native,
    /// Elements have these sizes, and no padding.
    Foreign(&'a dyn Fn(Predefined) -> u64),
}

fn non_negative(value: i64, what: &'static str) -> MpiResult<i64> {
    if value < 0 { Err(mpi_error!(Count, "the {what} is negative: {value}")) } else { Ok(value) }
}

fn block_len(value: i64) -> MpiResult<i64> {
    if value < 0 { Err(mpi_error!(Arg, "a block length is negative: {value}")) } else { Ok(value) }
}

impl Unit {
    fn bytes(self, value: i64, old: &Typemap) -> MpiResult<i64> {
        match self {
            Unit::Extents => product(value, old.extent()),
            Unit::Bytes => Ok(value),
        }
    }
}

impl Recipe {
    /// The types that it is made of, in the order of the constructor's arguments.
    pub fn members(&self) -> &[Rc<Datatype>] {
        match self {
            Recipe::Named(_) | Recipe::Kind { .. } => &[],
            Recipe::Struct { members, .. } => members,
            Recipe::Dup(old)
            | Recipe::Contiguous { old, .. }
            | Recipe::Vector { old, .. }
            | Recipe::Indexed { old, .. }
            | Recipe::IndexedBlock { old, .. }
            | Recipe::Subarray(_, old)
            | Recipe::Darray(_, old)
            | Recipe::Resized { old, .. } => std::slice::from_ref(old),
        }
    }

    /// The predefined type that a named type or a Fortran kind stands for.
    pub fn element(&self) -> Option<Predefined> {
        match *self {
            Recipe::Named(element) => Some(element),
            Recipe::Kind { class, precision, range } => element_of_kind(class, precision, range),
            _ => None,
        }
    }

    /// Checks the arguments. `alignment` is the strictest among the members.
    pub(crate) fn typemap(&self, representation: Representation, alignment: u64) -> MpiResult<Typemap> {
        let map = |member: &Datatype| match representation {
            Representation::Native => Ok(member.typemap().clone()),
            Representation::Foreign(size_of) => member.typemap_with_sizes(size_of),
        };
        match self {
            Recipe::Named(_) | Recipe::Kind { .. } => {
                let missing = || mpi_error!(Arg, "no Fortran kind has this precision and range");
                element_typemap(self.element().ok_or_else(missing)?, representation)
            }
            Recipe::Dup(old) => map(old),
            Recipe::Contiguous { count, old } => map(old)?.block(non_negative(*count, "count")?, 0),
            Recipe::Vector { count, block_len: len, stride, unit, old } => {
                let old = map(old)?;
                old.block(block_len(*len)?, 0)?
                    .repeated(non_negative(*count, "count")?, unit.bytes(*stride, &old)?)
            }
            Recipe::Indexed { block_lens, displacements, unit, old } => {
                indexed(block_lens.iter().copied(), displacements, *unit, &map(old)?)
            }
            Recipe::IndexedBlock { block_len: len, displacements, unit, old } => {
                indexed(std::iter::repeat(block_len(*len)?), displacements, *unit, &map(old)?)
            }
            Recipe::Struct { block_lens, displacements, members } => {
                let blocks = members.iter().zip(block_lens).zip(displacements);
                Typemap::joined(blocks.map(|((member, &len), &at)| map(member)?.block(block_len(len)?, at)))?
                    .padded(alignment)
            }
            Recipe::Subarray(subarray, old) => subarray.typemap(map(old)?),
            Recipe::Darray(darray, old) => darray.typemap(map(old)?),
            Recipe::Resized { lb, extent, old } => map(old)?.resized(*lb, *extent),
        }
    }
}

fn indexed(lens: impl Iterator<Item = i64>, places: &[i64], unit: Unit, old: &Typemap) -> MpiResult<Typemap> {
    Typemap::joined(lens.zip(places).map(|(len, &at)| match block_len(len)? {
        // An empty block's displacement is often left unset.
        0 => Ok(Typemap::default()),
        len => old.block(len, unit.bytes(at, old)?),
    }))
}

fn element_typemap(element: Predefined, representation: Representation) -> MpiResult<Typemap> {
    match element::format(element) {
        Format::Marker => Ok(Typemap::marker(element == Predefined::Ub)),
        _ if let Representation::Foreign(size_of) = representation => Ok(Typemap::run(size_of(element))),
        Format::Pair(value, index) => {
            let index_at = element::size(value).next_multiple_of(element::alignment(index));
            let index = Typemap::run(element::size(index)).shifted(index_at as i64);
            Typemap::joined([Ok(Typemap::run(element::size(value))), index])?
                .padded(element::alignment(element))
        }
        _ => Ok(Typemap::run(element::size(element))),
    }
}

/// Chooses as gfortran's `selected_int_kind` and `selected_real_kind` do.
fn element_of_kind(class: TypeClass, precision: Option<i32>, range: Option<i32>) -> Option<Predefined> {
    use Predefined::*;
    precision.or(range)?;
    let kinds: &[(i32, i32, Predefined)] = match class {
        TypeClass::Integer => {
            &[(0, 2, Integer1), (0, 4, Integer2), (0, 9, Integer4), (0, 18, Integer8), (0, 38, Integer16)]
        }
        TypeClass::Real => &[(6, 37, Real4), (15, 307, Real8), (18, 4931, LongDouble), (33, 4931, Real16)],
        TypeClass::Complex => {
            &[(6, 37, Complex8), (15, 307, Complex16), (18, 4931, CLongDoubleComplex), (33, 4931, Complex32)]
        }
    };
    let fits =
        |kind: &&(i32, i32, Predefined)| precision.unwrap_or(0) <= kind.0 && range.unwrap_or(0) <= kind.1;
    kinds.iter().find(fits).map(|kind| kind.2)
}
