//! Constants, from `table/constants.txt`.

use std::sync::LazyLock;

use crate::kind::Kind;
use crate::{Abi, camel_case, rows};

#[derive(Debug)]
pub struct Constant {
    /// Without `MPI_`.
    pub stem: &'static str,
    /// Each ABI's value as the table writes it, in decimal or hexadecimal.
    literals: [&'static str; Abi::ALL.len()],
    /// The object whose address is this handle in Open MPI's C interface.
    pub open_mpi_object: Option<&'static str>,
    variant: Option<&'static str>,
}

/// Constants of one kind.
#[derive(Debug)]
pub struct ConstantGroup {
    pub kind: &'static Kind,
    pub constants: Vec<Constant>,
    marks: Vec<&'static str>,
}

pub fn constant_groups() -> &'static [ConstantGroup] {
    static GROUPS: LazyLock<Vec<ConstantGroup>> = LazyLock::new(|| {
        let mut groups: Vec<ConstantGroup> = Vec::new();
        for row in rows(include_str!("../table/constants.txt")) {
            let mut words = row.trim_matches(['[', ']']).split_whitespace();
            if row.starts_with('[') {
                let kind = Kind::named(words.next().unwrap_or_default());
                groups.push(ConstantGroup { kind, constants: Vec::new(), marks: words.collect() });
            } else {
                groups.last_mut().expect("a group comes first").constants.push(Constant::parse(row));
            }
        }
        groups
    });
    &GROUPS
}

impl Constant {
    fn parse(row: &'static str) -> Constant {
        let cells: Vec<_> = row.split_whitespace().collect();
        let [name, mpich, standard, open_mpi, ref object @ ..] = cells[..] else {
            panic!("a constant has a value for each ABI: {row}")
        };
        let (stem, variant) =
            name.split_once(':').map_or((name, None), |(stem, variant)| (stem, Some(variant)));
        Constant {
            stem,
            literals: [mpich, standard, open_mpi],
            open_mpi_object: object.first().copied(),
            variant,
        }
    }

    pub fn is_extension(&self) -> bool {
        self.stem.starts_with("MPIX_")
    }

    pub fn name(&self) -> String {
        if self.is_extension() { self.stem.into() } else { format!("MPI_{}", self.stem) }
    }

    pub fn literal(&self, abi: Abi) -> Option<&'static str> {
        Some(self.literals[abi as usize]).filter(|&literal| literal != "-")
    }

    /// Hexadecimal values are the bits of a C `int`.
    pub fn value(&self, abi: Abi) -> Option<i32> {
        let literal = self.literal(abi)?;
        let value = match literal.strip_prefix("0x") {
            Some(digits) => u32::from_str_radix(digits, 16).map(u32::cast_signed),
            None => literal.parse(),
        };
        Some(value.unwrap_or_else(|error| panic!("constant {}: {error}", self.stem)))
    }
}

impl ConstantGroup {
    pub fn in_c(&self) -> bool {
        !self.marks.contains(&"fortran-only")
    }

    pub fn in_fortran(&self) -> bool {
        !self.marks.contains(&"c-only")
    }

    /// The constants that this ABI's headers have.
    pub fn declared(&self, abi: Abi) -> impl Iterator<Item = &Constant> {
        let is_named = |constant: &&Constant| !(constant.is_extension() && self.kind.is_handle());
        self.constants.iter().filter(is_named).filter(move |constant| constant.literal(abi).is_some())
    }

    pub fn fortran_value(&self, constant: &Constant, abi: Abi) -> Option<i32> {
        let above = abi == Abi::Mpich && self.marks.contains(&"mpich-fortran+1");
        Some(constant.value(abi)? + i32::from(above) - i32::from(self.marks.contains(&"fortran-1")))
    }

    /// The Rust enum that the group numbers, with the variant of each constant.
    pub fn rust_enum(&self) -> Option<(&'static str, Vec<(String, &Constant)>)> {
        let mark = self.marks.iter().find(|mark| mark.starts_with(char::is_uppercase))?;
        let (name, prefix) = mark.split_once(':').unwrap_or((mark, ""));
        let variant = |constant: &Constant| {
            constant.variant.map_or_else(|| camel_case(&constant.stem[prefix.len()..]), str::to_owned)
        };
        Some((name, self.constants.iter().map(|constant| (variant(constant), constant)).collect()))
    }
}
