//! Functions, from `table/functions/`.

use std::sync::LazyLock;

use crate::kind::{Kind, Passing, Width};
use crate::rows;

macro_rules! areas {
    ($($file:ident)*) => {
        &[$((stringify!($file), include_str!(concat!("../table/functions/", stringify!($file), ".txt")))),*]
    };
}

const AREAS: &[(&str, &str)] = areas! {
    environment point_to_point requests collectives neighbours datatypes groups communicators topologies
    attributes info errors sessions one_sided io languages throng dynamic tools fault_tolerance
};

const MARKS: &[&str] = &[
    "large",
    "async",
    "hot",
    "anytime",
    "old",
    "c-only",
    "fortran-only",
    "variadic",
    "handle-conversion",
    "unsupported",
    "extension",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    In,
    Out,
    InOut,
}

#[derive(Debug)]
pub struct Parameter {
    pub name: &'static str,
    pub kind: &'static Kind,
    pub intent: Intent,
    pub array: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Returns {
    Error,
    Nothing,
    Value(&'static Kind),
}

#[derive(Debug)]
pub struct Function {
    /// As in the table: `Comm_split`.
    pub stem: &'static str,
    /// The name of its file, and that file's first line.
    pub area: &'static str,
    pub area_title: &'static str,
    pub parameters: Vec<Parameter>,
    pub returns: Returns,
    marks: Vec<&'static str>,
}

/// Every row. A function's place here is its number at run time.
pub fn functions() -> &'static [Function] {
    static FUNCTIONS: LazyLock<Vec<Function>> = LazyLock::new(|| {
        let area = |&(area, text): &(&'static str, &'static str)| {
            let title = text.lines().next().unwrap_or_default().trim_start_matches("# ");
            rows(text).map(move |row| Function::parse(area, title, row))
        };
        AREAS.iter().flat_map(area).collect()
    });
    &FUNCTIONS
}

impl Parameter {
    fn parse(word: &'static str) -> Parameter {
        let intent = match word.as_bytes()[0] {
            b'*' => Intent::Out,
            b'&' => Intent::InOut,
            _ => Intent::In,
        };
        let bare = word.trim_start_matches(['*', '&']).trim_end_matches("[]");
        let (name, kind) = bare.split_once(':').unwrap_or((bare, bare));
        Parameter { name, kind: Kind::named(kind), intent, array: word.ends_with("[]") }
    }

    /// Whether the Rust function takes a `Ptr` of the kind's type.
    pub fn is_view(&self) -> bool {
        match self.kind.passing {
            Passing::Whole => false,
            Passing::View => true,
            _ => self.array || self.intent != Intent::In,
        }
    }

    pub fn rust_type(&self) -> String {
        if self.is_view() { format!("Ptr<{}>", self.kind.rust) } else { self.kind.rust.to_owned() }
    }
}

impl Function {
    fn parse(area: &'static str, area_title: &'static str, row: &'static str) -> Function {
        let (stem, parameters, rest) = row
            .split_once('(')
            .and_then(|(stem, rest)| rest.split_once(')').map(|(parameters, rest)| (stem, parameters, rest)))
            .unwrap_or_else(|| panic!("{area}.txt: no parameter list in: {row}"));
        let mut marks = rest.split_whitespace().peekable();
        let returns = match marks.next_if_eq(&"->").and_then(|_| marks.next()) {
            None => Returns::Error,
            Some("void") => Returns::Nothing,
            Some(kind) => Returns::Value(Kind::named(kind)),
        };
        let marks: Vec<_> = marks.collect();
        for mark in &marks {
            assert!(
                MARKS.contains(mark) || mark.starts_with('=') || mark.starts_with("fails:"),
                "{area}.txt: unknown mark `{mark}` in: {row}"
            );
        }
        let parameters = parameters.split_whitespace().map(Parameter::parse).collect();
        Function { stem, area, area_title, parameters, returns, marks }
    }

    pub fn has(&self, mark: &str) -> bool {
        debug_assert!(MARKS.contains(&mark));
        self.marks.contains(&mark)
    }

    pub fn is_supported(&self) -> bool {
        !self.has("unsupported")
    }

    /// The error of a tool's call that names a variable, an event or a category, of which there are none.
    pub fn tool_error(&self) -> Option<&'static str> {
        self.marks.iter().find_map(|mark| mark.strip_prefix("fails:"))
    }

    /// False for the calls of `throng.h`.
    pub fn is_standard(&self) -> bool {
        self.area != "throng"
    }

    pub fn in_c(&self) -> bool {
        !self.has("fortran-only")
    }

    /// Whether `mpif.h` and the `mpi` module have it.
    pub fn in_fortran(&self) -> bool {
        !self.has("c-only") && !self.has("handle-conversion") && self.widths().contains(&Width::Small)
    }

    pub fn in_f08(&self) -> bool {
        !self.has("c-only") && !self.has("handle-conversion") && !self.has("old")
    }

    /// Whether Fortran passes a last argument for the error code.
    pub fn has_ierror(&self) -> bool {
        matches!(self.returns, Returns::Error) && !self.has("variadic")
    }

    /// A row named `_c` is a large-count twin whose parameters differ from the small one's.
    pub fn widths(&self) -> &'static [Width] {
        if self.has("large") {
            &[Width::Small, Width::Large]
        } else if self.stem.ends_with("_c") {
            &[Width::Large]
        } else {
            &[Width::Small]
        }
    }

    /// The name that both twins share.
    pub fn generic_name(&self) -> String {
        let prefix = if self.has("extension") {
            "MPIX_"
        } else if self.is_standard() {
            "MPI_"
        } else {
            ""
        };
        format!("{prefix}{}", self.stem.trim_end_matches("_c"))
    }

    pub fn c_name(&self, width: Width) -> String {
        self.generic_name() + if width == Width::Large { "_c" } else { "" }
    }

    /// The name in messages and statistics.
    pub fn name(&self) -> String {
        self.c_name(self.widths()[0])
    }

    /// The Rust function that does the work, as a path from `capi`'s generated module.
    pub fn rust_path(&self) -> String {
        match self.marks.iter().find_map(|mark| mark.strip_prefix('=')) {
            Some(path) if path.contains("::") => path.to_owned(),
            Some(name) => format!("api::{name}"),
            None => format!("api::{}", self.stem.to_lowercase()),
        }
    }

    pub fn rust_signature(&self) -> String {
        let parameters: String =
            self.parameters.iter().map(|p| format!(", {}: {}", p.name, p.rust_type())).collect();
        let result = if let Returns::Value(kind) = self.returns { kind.rust } else { "()" };
        let path = self.rust_path();
        format!("pub fn {}(cx: &mut Cx{parameters}) -> MpiResult<{result}>", path.trim_start_matches("api::"))
    }
}
