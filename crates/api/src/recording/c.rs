//! The C of the library that records a run under a native MPI. It is compiled against that MPI's own `mpi.h`.
//!
//! Its functions have names of their own and MPI's only as symbols, so it needs no prototype that the header lacks.

use super::{Completion, Done, Length, Role, Treatment, When};
use crate::c_header::declarator;
use crate::{Function, Parameter, Returns, Width, functions};

pub fn source() -> String {
    let mut text = include_str!("native.c").to_owned();
    // Conversions are macros in some MPIs, tools' calls take no time, and the start and the end are written by hand.
    let is_wrapped = |function: &&Function| {
        function.is_standard()
            && function.in_c()
            && !matches!(function.area, "languages" | "tools")
            && !matches!(function.stem, "Init" | "Init_thread" | "Finalize" | "Abort" | "Pcontrol")
    };
    for function in functions().iter().filter(is_wrapped) {
        function.widths().iter().for_each(|width| text += &wrapper(function, *width));
    }
    text
}

fn wrapper(function: &'static Function, width: Width) -> String {
    let (symbol, name) = (function.c_name(width), function.name());
    let list = |item: &dyn Fn(&Parameter) -> String| {
        function.parameters.iter().map(item).collect::<Vec<_>>().join(", ")
    };
    let arguments = list(&|parameter| parameter.name.to_owned());
    let or_void = |parameters: String| if parameters.is_empty() { "void".to_owned() } else { parameters };
    let (before, words) = match function.treatment() {
        Treatment::Replayed(roles) => noting_arguments(function, &roles),
        Treatment::Completion(completion) => noting_completion(function, &completion),
        treatment => {
            let course = if matches!(treatment, Treatment::Local) { "LOCAL" } else { "FIXED" };
            let result = match function.returns {
                Returns::Value(kind) => kind.c(width),
                _ => "int",
            };
            // Each of their arguments fits a register.
            let parameters = or_void(list(&|parameter| format!("uintptr_t {}", parameter.name)));
            return format!(
                "UNREPLAYED({symbol}, \"{name}\", {course}, {result}, ({parameters}), ({arguments}))\n"
            );
        }
    };
    let parameters = or_void(list(&|parameter| declarator(parameter, width)));
    format!(
        "WITH_WORDS({symbol}, \"{name}\", ({parameters}), ({arguments}),\n    ({before}),\n    ({words}))\n"
    )
}

fn noting_completion(function: &Function, completion: &Completion) -> (String, String) {
    let Completion { requests, count, done, polls, keeps } = completion;
    let (count, status) = (count.unwrap_or("1"), function.status().expect("a completion has a status"));
    let given = if requests.is_view() { requests.name.to_owned() } else { format!("&{}", requests.name) };
    let (status, ignore) =
        (status.name, if status.array { "MPI_STATUSES_IGNORE" } else { "MPI_STATUS_IGNORE" });
    let before =
        format!("{status} = hold_requests(&call, {given}, {count}, {status} == {ignore} ? NULL : {status});");
    let (found, positions) = match done {
        Done::All => (count, "NULL"),
        Done::AtIndex => ("*index != MPI_UNDEFINED", "index"),
        Done::AtIndices => ("(*outcount == MPI_UNDEFINED ? 0 : *outcount)", "array_of_indices"),
    };
    let found =
        if function.parameter("flag").is_some() { format!("*flag ? {found} : 0") } else { found.to_owned() };
    let (polls, keeps) = (u8::from(*polls), u8::from(*keeps));
    (before, format!("completed(&call, {found}, {positions}, {status}, {polls}, {keeps});"))
}

fn condition(when: When) -> String {
    match when {
        When::Always => "1".into(),
        When::AtRoot => "is_root(comm, root)".into(),
        When::AtLeaf(buffer) => format!("{buffer} != MPI_IN_PLACE && root >= 0"),
        When::NotInPlace(buffer) => format!("{buffer} != MPI_IN_PLACE"),
        When::NotStandingBy => "root != MPI_PROC_NULL".into(),
    }
}

fn length(length: Length) -> String {
    match length {
        Length::Given(name) => name.into(),
        Length::Peers => "peers(comm)".into(),
        Length::Members => "members(comm)".into(),
        Length::Sources => "degree(comm, 0)".into(),
        Length::Destinations => "degree(comm, 1)".into(),
        Length::Axes => "degree(comm, 0) / 2".into(),
        Length::Last(array, n) => format!("{n} > 0 ? {array}[{n} - 1] : 0"),
        Length::Sum(array, n) => format!("sum({array}, {n})"),
    }
}

fn noting_arguments(function: &Function, roles: &[Role]) -> (String, String) {
    let (mut before, mut words) = (String::new(), String::new());
    if function.status().is_some() {
        before += "MPI_Status spare; if (status == MPI_STATUS_IGNORE) status = &spare;";
    }
    if function.parameter("flag").is_some() {
        words += "call.course = *flag ? SEEN : FOUND_NOTHING; if (!*flag) break;";
    }
    if function.races() {
        words += "call.course = CHOSEN;";
    }
    let bytes = if function.parameter("target_rank").is_some() { "ACCESS" } else { "NUMBER" };
    for (parameter, role) in function.parameters.iter().zip(roles) {
        let (name, kind) = (parameter.name, parameter.kind.name);
        let value = if parameter.is_view() { format!("*{name}") } else { name.to_owned() };
        if matches!(role, Role::Frees) {
            before += &format!("__typeof__({value}) freed = {value};");
        }
        words += &match *role {
            Role::Supplied(_) | Role::Discarded(_) => continue,
            Role::InPlace(_) => format!("word(NUMBER, {name} == MPI_IN_PLACE);"),
            Role::Bytes { datatype, when } => {
                format!("word({bytes}, {} ? size_of({name}, {datatype}) : 0);", condition(when))
            }
            Role::BytesEach { datatype, length: peers, when } => {
                let datatype = format!("{}{}", datatype.name, if datatype.array { "[at]" } else { "" });
                format!(
                    "ARRAY({} ? {} : 0, size_of({name}[at], {datatype}));",
                    condition(when),
                    length(peers)
                )
            }
            Role::ElementSize => format!("word(ACCESS, size_of(1, {name}));"),
            Role::OnlyFetches => format!("word(NUMBER, {name} == MPI_NO_OP);"),
            Role::Number => format!("word(NUMBER, {}_code({name}));", kind.replace("int?", "colour")),
            Role::Numbers(items) => format!("ARRAY({}, {kind}_code({name}[at]));", length(items)),
            Role::Source if function.status().is_some() => format!("source_of({name}, status);"),
            Role::Source => {
                format!("word({name} == MPI_ANY_SOURCE ? ANY_SOURCE : NUMBER, peer_code({name}));")
            }
            Role::Colour => "call.course = CHOSEN; word(NUMBER, colour_of(*newcomm));".into(),
            Role::Members => format!("members_of({name});"),
            Role::Uses => format!("{kind}_word(USES, {value});"),
            Role::UsesEach(items) => {
                format!(
                    "for (int at = 0; at < {}; at++) {{ {kind}_word(USES, {name}[at]); }} word(END, 0);",
                    length(items)
                )
            }
            Role::MayUse => format!("{kind}_word(MAY_USE, {value});"),
            Role::Makes if function.makes_persistent_request() => {
                format!("{kind}_word(MAKES_PERSISTENT, {value});")
            }
            Role::Makes => format!("{kind}_word(MAKES, {value});"),
            Role::Frees => format!("{kind}_word(FREES, freed);"),
            Role::Cancels => format!("has_cancelled = 1; {kind}_word(CANCELS, {value});"),
        };
    }
    (before, words)
}
