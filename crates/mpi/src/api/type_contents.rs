//! Decoding a datatype into the arguments of its constructor.

use throng_datatype::{Datatype, Recipe, Unit};
use throng_mpi_types::{
    Combiner, ContentsInteger as Integer, DatatypeId, MpiResult, Ptr, TypeClass, mpi_error,
};

use crate::cx::Cx;

/// The arguments, sorted into the standard's arrays.
#[derive(Default)]
struct Arguments {
    is_large: bool,
    integers: Vec<Integer>,
    addresses: Vec<i64>,
    large_counts: Vec<i64>,
}

impl Arguments {
    /// `unit` tells which array a constructor without large counts uses.
    fn counts(&mut self, values: &[i64], unit: Unit) -> &mut Arguments {
        match unit {
            _ if self.is_large => self.large_counts.extend(values),
            Unit::Bytes => self.addresses.extend(values),
            Unit::Extents => self.integers.extend(values.iter().map(|&value| Integer::Plain(value as i32))),
        }
        self
    }

    fn lens(&mut self, values: &[i64]) -> &mut Arguments {
        self.counts(values, Unit::Extents)
    }

    fn integers(&mut self, values: impl IntoIterator<Item = Integer>) -> &mut Arguments {
        self.integers.extend(values);
        self
    }

    fn of(datatype: &Datatype) -> Arguments {
        use Integer::Plain;
        let mut all = Arguments { is_large: datatype.has_large_counts(), ..Arguments::default() };
        let optional = |value: &Option<i32>| value.map_or(Integer::Undefined, Plain);
        match datatype.recipe() {
            Recipe::Named(_) | Recipe::Dup(_) => &mut all,
            Recipe::Kind { class: TypeClass::Integer, range, .. } => all.integers([optional(range)]),
            Recipe::Kind { precision, range, .. } => all.integers([precision, range].map(optional)),
            Recipe::Contiguous { count, .. } => all.lens(&[*count]),
            Recipe::Vector { count, block_len, stride, unit, .. } => {
                all.lens(&[*count, *block_len]).counts(&[*stride], *unit)
            }
            Recipe::Indexed { block_lens, displacements, unit, .. } => {
                all.lens(&[block_lens.len() as i64]).lens(block_lens).counts(displacements, *unit)
            }
            Recipe::IndexedBlock { block_len, displacements, unit, .. } => {
                all.lens(&[displacements.len() as i64, *block_len]).counts(displacements, *unit)
            }
            Recipe::Struct { block_lens, displacements, .. } => {
                all.lens(&[block_lens.len() as i64]).lens(block_lens).counts(displacements, Unit::Bytes)
            }
            Recipe::Subarray(array, _) => all
                .integers([Plain(array.sizes.len() as i32)])
                .lens(&array.sizes)
                .lens(&array.subsizes)
                .lens(&array.starts)
                .integers([Integer::Order(array.order)]),
            Recipe::Darray(array, _) => {
                let axes = || array.dimensions.iter();
                all.integers([array.size, array.rank, axes().len() as i32].map(Plain))
                    .lens(&axes().map(|axis| axis.size).collect::<Vec<_>>())
                    .integers(axes().map(|axis| Integer::Distribution(axis.distribution)))
                    .integers(axes().map(|axis| axis.block_len.map_or(Integer::DefaultBlockLen, Plain)))
                    .integers(axes().map(|axis| Plain(axis.processes)))
                    .integers([Integer::Order(array.order)])
            }
            Recipe::Resized { lb, extent, .. } => all.counts(&[*lb, *extent], Unit::Bytes),
        };
        all
    }
}

fn combiner_of(recipe: &Recipe) -> Combiner {
    match recipe {
        Recipe::Named(_) => Combiner::Named,
        Recipe::Kind { class: TypeClass::Integer, .. } => Combiner::F90Integer,
        Recipe::Kind { class: TypeClass::Real, .. } => Combiner::F90Real,
        Recipe::Kind { class: TypeClass::Complex, .. } => Combiner::F90Complex,
        Recipe::Dup(_) => Combiner::Dup,
        Recipe::Contiguous { .. } => Combiner::Contiguous,
        Recipe::Vector { unit: Unit::Extents, .. } => Combiner::Vector,
        Recipe::Vector { .. } => Combiner::Hvector,
        Recipe::Indexed { unit: Unit::Extents, .. } => Combiner::Indexed,
        Recipe::Indexed { .. } => Combiner::Hindexed,
        Recipe::IndexedBlock { unit: Unit::Extents, .. } => Combiner::IndexedBlock,
        Recipe::IndexedBlock { .. } => Combiner::HindexedBlock,
        Recipe::Struct { .. } => Combiner::Struct,
        Recipe::Subarray(..) => Combiner::Subarray,
        Recipe::Darray(..) => Combiner::Darray,
        Recipe::Resized { .. } => Combiner::Resized,
    }
}

/// `large_counts` is the room for them, which only the large-count calls have.
fn decode(datatype: &Datatype, large_counts: Option<Ptr<i64>>) -> MpiResult<Arguments> {
    if datatype.has_large_counts() && large_counts.is_none() {
        return Err(mpi_error!(
            Other,
            "a large-count constructor made the datatype: decode it with the _c call"
        ));
    }
    Ok(Arguments::of(datatype))
}

fn envelope(
    cx: &Cx,
    datatype: DatatypeId,
    [integers, addresses, datatypes]: [Ptr<i64>; 3],
    large_counts: Option<Ptr<i64>>,
    combiner: Ptr<Combiner>,
) -> MpiResult<()> {
    let datatype = cx.objects.types.get(cx.current, datatype)?;
    let arguments = decode(&datatype, large_counts)?;
    integers.set(arguments.integers.len() as i64)?;
    addresses.set(arguments.addresses.len() as i64)?;
    large_counts.map_or(Ok(()), |count| count.set(arguments.large_counts.len() as i64))?;
    datatypes.set(datatype.recipe().members().len() as i64)?;
    combiner.set(combiner_of(datatype.recipe()))
}

pub fn type_get_envelope(
    cx: &mut Cx,
    datatype: DatatypeId,
    num_integers: Ptr<i64>,
    num_addresses: Ptr<i64>,
    num_datatypes: Ptr<i64>,
    combiner: Ptr<Combiner>,
) -> MpiResult<()> {
    envelope(cx, datatype, [num_integers, num_addresses, num_datatypes], None, combiner)
}

pub fn type_get_envelope_c(
    cx: &mut Cx,
    datatype: DatatypeId,
    num_integers: Ptr<i64>,
    num_addresses: Ptr<i64>,
    num_large_counts: Ptr<i64>,
    num_datatypes: Ptr<i64>,
    combiner: Ptr<Combiner>,
) -> MpiResult<()> {
    envelope(cx, datatype, [num_integers, num_addresses, num_datatypes], Some(num_large_counts), combiner)
}

/// `room` is for integers, addresses, large counts and datatypes.
fn contents(
    cx: &mut Cx,
    datatype: DatatypeId,
    room: [i64; 4],
    (integers, addresses, datatypes): (Ptr<Integer>, Ptr<i64>, Ptr<DatatypeId>),
    large_counts: Option<Ptr<i64>>,
) -> MpiResult<()> {
    let owner = cx.current;
    let datatype = cx.objects.types.get(owner, datatype)?;
    if let Recipe::Named(element) = *datatype.recipe() {
        return Err(mpi_error!(Type, "{} is predefined, so it has no contents", element.name()));
    }
    let (arguments, members) = (decode(&datatype, large_counts)?, datatype.recipe().members());
    let needed =
        [arguments.integers.len(), arguments.addresses.len(), arguments.large_counts.len(), members.len()];
    for ((needed, room), what) in
        needed.into_iter().zip(room).zip(["integers", "addresses", "large counts", "datatypes"])
    {
        if room < needed as i64 {
            return Err(mpi_error!(Arg, "the contents have {needed} {what}, but there is room for {room}"));
        }
    }
    integers.set_all(arguments.integers)?;
    addresses.set_all(arguments.addresses)?;
    large_counts.map_or(Ok(()), |counts| counts.set_all(arguments.large_counts))?;
    for (index, member) in members.iter().enumerate() {
        datatypes.set_at(index, cx.objects.types.handle_to(owner, member.clone(), true)?)?;
    }
    Ok(())
}

pub fn type_get_contents(
    cx: &mut Cx,
    datatype: DatatypeId,
    max_integers: i64,
    max_addresses: i64,
    max_datatypes: i64,
    array_of_integers: Ptr<Integer>,
    array_of_addresses: Ptr<i64>,
    array_of_datatypes: Ptr<DatatypeId>,
) -> MpiResult<()> {
    contents(
        cx,
        datatype,
        [max_integers, max_addresses, 0, max_datatypes],
        (array_of_integers, array_of_addresses, array_of_datatypes),
        None,
    )
}

pub fn type_get_contents_c(
    cx: &mut Cx,
    datatype: DatatypeId,
    max_integers: i64,
    max_addresses: i64,
    max_large_counts: i64,
    max_datatypes: i64,
    array_of_integers: Ptr<Integer>,
    array_of_addresses: Ptr<i64>,
    array_of_large_counts: Ptr<i64>,
    array_of_datatypes: Ptr<DatatypeId>,
) -> MpiResult<()> {
    let room = [max_integers, max_addresses, max_large_counts, max_datatypes];
    contents(
        cx,
        datatype,
        room,
        (array_of_integers, array_of_addresses, array_of_datatypes),
        Some(array_of_large_counts),
    )
}
