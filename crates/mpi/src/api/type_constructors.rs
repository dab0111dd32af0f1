//! Making and freeing datatypes.

use std::rc::Rc;

use throng_datatype::{Darray, DarrayDimension, Datatype, Recipe, Subarray, Unit};
use throng_mpi_types::{
    Attributed, DatatypeId, Distribution, MpiResult, Order, Predefined, Ptr, TypeClass, mpi_error,
};

use crate::cx::Cx;

fn create(cx: &mut Cx, recipe: Recipe, new: Ptr<DatatypeId>) -> MpiResult<()> {
    let large_counts = cx.thread().call.is_some_and(|call| call.name.ends_with("_c"));
    let owner = cx.current;
    new.set(cx.objects.types.create(owner, recipe, large_counts)?)
}

fn member(cx: &Cx, id: DatatypeId) -> MpiResult<Rc<Datatype>> {
    cx.objects.types.get(cx.current, id)
}

fn array<T>(values: Ptr<T>, count: i64) -> MpiResult<Vec<T>> {
    values.to_vec(usize::try_from(count).map_err(|_| mpi_error!(Count, "the count is negative: {count}"))?)
}

pub fn type_contiguous(cx: &mut Cx, count: i64, old: DatatypeId, newtype: Ptr<DatatypeId>) -> MpiResult<()> {
    create(cx, Recipe::Contiguous { count, old: member(cx, old)? }, newtype)
}

/// Defines the constructors that differ only in the unit of their strides and displacements.
macro_rules! constructors_in {
    ($unit:ident: $vector:ident $indexed:ident $indexed_block:ident) => {
        pub fn $vector(
            cx: &mut Cx,
            count: i64,
            block_len: i64,
            stride: i64,
            old: DatatypeId,
            new: Ptr<DatatypeId>,
        ) -> MpiResult<()> {
            create(
                cx,
                Recipe::Vector { count, block_len, stride, unit: Unit::$unit, old: member(cx, old)? },
                new,
            )
        }

        pub fn $indexed(
            cx: &mut Cx,
            count: i64,
            block_lens: Ptr<i64>,
            displacements: Ptr<i64>,
            old: DatatypeId,
            new: Ptr<DatatypeId>,
        ) -> MpiResult<()> {
            let (block_lens, displacements) = (array(block_lens, count)?, array(displacements, count)?);
            let old = member(cx, old)?;
            create(cx, Recipe::Indexed { block_lens, displacements, unit: Unit::$unit, old }, new)
        }

        pub fn $indexed_block(
            cx: &mut Cx,
            count: i64,
            block_len: i64,
            displacements: Ptr<i64>,
            old: DatatypeId,
            new: Ptr<DatatypeId>,
        ) -> MpiResult<()> {
            let (displacements, old) = (array(displacements, count)?, member(cx, old)?);
            create(cx, Recipe::IndexedBlock { block_len, displacements, unit: Unit::$unit, old }, new)
        }
    };
}

constructors_in!(Extents: type_vector type_indexed type_create_indexed_block);
constructors_in!(Bytes: type_create_hvector type_create_hindexed type_create_hindexed_block);

pub fn type_create_struct(
    cx: &mut Cx,
    count: i64,
    block_lens: Ptr<i64>,
    displacements: Ptr<i64>,
    members: Ptr<DatatypeId>,
    newtype: Ptr<DatatypeId>,
) -> MpiResult<()> {
    let (block_lens, displacements) = (array(block_lens, count)?, array(displacements, count)?);
    let members = array(members, count)?.into_iter().map(|id| member(cx, id)).collect::<MpiResult<_>>()?;
    create(cx, Recipe::Struct { block_lens, displacements, members }, newtype)
}

pub fn type_create_subarray(
    cx: &mut Cx,
    ndims: i32,
    sizes: Ptr<i64>,
    subsizes: Ptr<i64>,
    starts: Ptr<i64>,
    order: Order,
    oldtype: DatatypeId,
    newtype: Ptr<DatatypeId>,
) -> MpiResult<()> {
    let read = |values: Ptr<i64>| values.to_vec(ndims.max(0) as usize);
    let subarray = Subarray { sizes: read(sizes)?, subsizes: read(subsizes)?, starts: read(starts)?, order };
    create(cx, Recipe::Subarray(Box::new(subarray), member(cx, oldtype)?), newtype)
}

pub fn type_create_darray(
    cx: &mut Cx,
    size: i32,
    rank: i32,
    dimensions: i32,
    array_of_gsizes: Ptr<i64>,
    array_of_distribs: Ptr<Distribution>,
    array_of_dargs: Ptr<Option<i32>>,
    processes: Ptr<i32>,
    order: Order,
    oldtype: DatatypeId,
    newtype: Ptr<DatatypeId>,
) -> MpiResult<()> {
    let dimension = |index| {
        Ok(DarrayDimension {
            size: array_of_gsizes.at(index)?,
            distribution: array_of_distribs.at(index)?,
            block_len: array_of_dargs.at(index)?,
            processes: processes.at(index)?,
        })
    };
    let dimensions = (0..dimensions.max(0) as usize).map(dimension).collect::<MpiResult<_>>()?;
    create(
        cx,
        Recipe::Darray(Box::new(Darray { size, rank, dimensions, order }), member(cx, oldtype)?),
        newtype,
    )
}

pub fn type_create_resized(
    cx: &mut Cx,
    old: DatatypeId,
    lb: i64,
    extent: i64,
    newtype: Ptr<DatatypeId>,
) -> MpiResult<()> {
    create(cx, Recipe::Resized { lb, extent, old: member(cx, old)? }, newtype)
}

pub fn type_create_f90_integer(cx: &mut Cx, range: Option<i32>, newtype: Ptr<DatatypeId>) -> MpiResult<()> {
    create(cx, Recipe::Kind { class: TypeClass::Integer, precision: None, range }, newtype)
}

pub fn type_create_f90_real(
    cx: &mut Cx,
    precision: Option<i32>,
    range: Option<i32>,
    newtype: Ptr<DatatypeId>,
) -> MpiResult<()> {
    create(cx, Recipe::Kind { class: TypeClass::Real, precision, range }, newtype)
}

pub fn type_create_f90_complex(
    cx: &mut Cx,
    precision: Option<i32>,
    range: Option<i32>,
    newtype: Ptr<DatatypeId>,
) -> MpiResult<()> {
    create(cx, Recipe::Kind { class: TypeClass::Complex, precision, range }, newtype)
}

pub fn type_match_size(
    _: &mut Cx,
    typeclass: TypeClass,
    size: i32,
    datatype: Ptr<DatatypeId>,
) -> MpiResult<()> {
    use Predefined::*;
    let candidates: &[Predefined] = match typeclass {
        TypeClass::Integer => &[Integer1, Integer2, Integer4, Integer8, Integer16],
        TypeClass::Real => &[Real2, Real4, Real8, Real16],
        TypeClass::Complex => &[Complex4, Complex8, Complex16, Complex32],
    };
    let found = candidates.iter().find(|&&element| Datatype::predefined(element).size() == size as u64);
    let missing = || mpi_error!(Arg, "no type of class {typeclass:?} has {size} bytes");
    datatype.set(DatatypeId::Predefined(*found.ok_or_else(missing)?))
}

pub fn type_commit(cx: &mut Cx, datatype: Ptr<DatatypeId>) -> MpiResult<()> {
    let owner = cx.current;
    cx.objects.types.commit(owner, datatype.get()?)
}

pub fn type_dup(cx: &mut Cx, oldtype: DatatypeId, newtype: Ptr<DatatypeId>) -> MpiResult<()> {
    newtype.set(DatatypeId::Null)?;
    let (owner, recipe) = (cx.current, Recipe::Dup(member(cx, oldtype)?));
    let copy = cx.objects.types.create(owner, recipe, false)?;
    if cx.objects.types.committed(owner, oldtype).is_ok() {
        cx.objects.types.commit(owner, copy)?;
    }
    let copied = cx.copy_attributes(Attributed::Type(oldtype), Attributed::Type(copy));
    copied.inspect_err(|_| cx.objects.types.free(owner, copy))?;
    newtype.set(copy)
}

pub fn type_free(cx: &mut Cx, datatype: Ptr<DatatypeId>) -> MpiResult<()> {
    let (owner, id) = (cx.current, datatype.get()?);
    cx.objects.types.check_derived(owner, id)?;
    cx.delete_attributes(Attributed::Type(id))?;
    cx.objects.types.free(owner, id);
    datatype.set(DatatypeId::Null)
}

/// Only the named pairs can be reduced, so any other is `MPI_DATATYPE_NULL`, as the standard allows.
pub fn type_get_value_index(
    cx: &mut Cx,
    value_type: DatatypeId,
    index_type: DatatypeId,
    pair_type: Ptr<DatatypeId>,
) -> MpiResult<()> {
    cx.objects.types.get(cx.current, value_type)?;
    cx.objects.types.get(cx.current, index_type)?;
    let pair = match (value_type, index_type) {
        (DatatypeId::Predefined(value), DatatypeId::Predefined(index)) => {
            throng_datatype::named_pair(value, index)
        }
        _ => None,
    };
    pair_type.set(pair.map_or(DatatypeId::Null, DatatypeId::Predefined))
}
