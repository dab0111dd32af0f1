//! Kinds of parameters, from `table/kinds.txt`.

use std::sync::LazyLock;

use crate::{camel_case, rows};

/// How a parameter reaches the Rust function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passing {
    Plain,
    Whole,
    View,
    Opaque,
}

/// Which twin of a function with counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Small,
    Large,
}

#[derive(Debug)]
pub struct Kind {
    pub name: &'static str,
    pub passing: Passing,
    pub rust: &'static str,
    c: &'static str,
    fortran: &'static str,
}

static KINDS: LazyLock<Vec<Kind>> =
    LazyLock::new(|| rows(include_str!("../table/kinds.txt")).map(parse).collect());

pub fn kinds() -> &'static [Kind] {
    &KINDS
}

fn parse(row: &'static str) -> Kind {
    let cells: Vec<_> = row.split('|').map(str::trim).collect();
    let [name, passing, rust, c, fortran] = cells[..] else { panic!("a kind has five cells: {row}") };
    let passing = match passing {
        "plain" => Passing::Plain,
        "whole" => Passing::Whole,
        "view" => Passing::View,
        "opaque" => Passing::Opaque,
        _ => panic!("unknown passing in: {row}"),
    };
    Kind { name, passing, rust, c, fortran }
}

impl Width {
    fn pick(self, cell: &'static str) -> &'static str {
        let (small, large) = cell.split_once('/').unwrap_or((cell, cell));
        if self == Width::Small { small } else { large }
    }
}

impl Kind {
    pub fn named(name: &str) -> &'static Kind {
        KINDS.iter().find(|kind| kind.name == name).unwrap_or_else(|| panic!("`{name}` is not in kinds.txt"))
    }

    pub fn c(&self, width: Width) -> &'static str {
        width.pick(self.c)
    }

    pub fn fortran(&self, width: Width) -> &'static str {
        width.pick(self.fortran)
    }

    pub fn is_handle(&self) -> bool {
        self.fortran == "handle"
    }

    pub fn is_procedure(&self) -> bool {
        self.fortran == "procedure"
    }

    pub fn is_string(&self) -> bool {
        matches!(self.fortran, "text" | "words" | "word_lists")
    }

    pub fn in_fortran(&self) -> bool {
        self.fortran != "-"
    }

    /// The type in `capi` that converts this kind.
    pub fn converter(&self) -> String {
        match self.name.strip_suffix('?') {
            Some(name) => format!("Maybe{}", camel_case(name)),
            None => camel_case(self.name),
        }
    }
}

/// A kind's place here is its number at run time.
pub fn handle_kinds() -> impl Iterator<Item = &'static Kind> {
    kinds().iter().filter(|kind| kind.is_handle())
}
